//! From raw camera frames to a data set, and from a run to image files.
