//! The one error type.

use std::io::ErrorKind;

/// Why a file could not be read or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The content cannot be used. The text names the place, the cause and the mend.
    #[error("{0}")]
    Invalid(String),
    /// The reader or writer underneath failed.
    #[error("{0}")]
    Io(std::io::Error),
}

/// A result whose error is this crate's.
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// The same error with the file or place in front of its text. A reader's own names its file.
    pub(crate) fn at(self, place: impl std::fmt::Display) -> Self {
        match self {
            Self::Invalid(text) => Self::Invalid(format!("{place}: {text}")),
            other => other,
        }
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        match error.kind() {
            ErrorKind::UnexpectedEof => invalid!("the file is cut short; copy or save it again"),
            ErrorKind::InvalidData | ErrorKind::InvalidInput => {
                invalid!("the file is damaged ({error}); copy or save it again")
            }
            _ => Self::Io(error),
        }
    }
}

/// An [`Error::Invalid`] with a formatted message.
macro_rules! invalid {
    ($($message:tt)+) => {
        $crate::Error::Invalid(format!($($message)+))
    };
}
pub(crate) use invalid;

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
