//! The source of a file's bytes.

use std::io::{Read, Seek};

/// Whatever a stack can be read from.
pub trait Input: Read + Seek + Send + 'static {}

impl<T: Read + Seek + Send + 'static> Input for T {}
