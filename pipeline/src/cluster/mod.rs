//! Connecting the processes of a job, and noticing when one is lost.
