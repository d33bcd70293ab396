//! The one error type. Failure to converge is not an error but a status of the solution.

/// Why a computation was refused or cut short.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The arguments or the data cannot be used. The text names the cause.
    #[error("{0}")]
    Invalid(String),
    /// Another worker of a shared computation has stopped.
    #[error("interrupted, because another worker stopped")]
    Interrupted,
}

/// A result whose error is this crate's.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Returns [`Error::Invalid`] with a formatted message unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Error::Invalid(format!($($message)+)));
        }
    };
}
pub(crate) use ensure;
