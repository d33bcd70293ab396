//! Many processes, and their faults.
