//! A series of acquisitions at rising lamp currents.
