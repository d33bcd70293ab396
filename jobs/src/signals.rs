//! Stopping on SIGTERM and Ctrl-C.

pub(crate) fn watch(_: &crate::console::Console) {}
