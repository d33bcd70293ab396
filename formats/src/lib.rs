//! Streaming readers and writers of the files that microscopists hold.
