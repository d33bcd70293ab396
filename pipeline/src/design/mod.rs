//! Illumination patterns as files.
