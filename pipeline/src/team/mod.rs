//! The Timely workers of a job, in one process or many.
