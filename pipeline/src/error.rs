//! What can go wrong, sorted by what the user should do about it.

use crate::cluster::stopped;
use fti_operators::internal::{interruptible, is_interruption};
use serde::{Deserialize, Serialize};

/// Why a job stopped. The text names the file, the place, the cause and the mend.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Error {
    /// Bad input or usage. A retry is useless.
    #[error("{0}")]
    Input(String),
    /// A peer or the store was lost, or the job was told to stop. A retry resumes.
    #[error("{0}")]
    Lost(String),
    /// Anything else.
    #[error("{0}")]
    Other(String),
    /// Another worker stopped first, and holds the real cause.
    #[error("interrupted, because another worker stopped")]
    Interrupted,
}

/// A result whose error is this crate's.
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// The process exit code that tells a scheduler whether to retry.
    pub fn exit_code(&self) -> u8 {
        match self {
            Self::Input(_) => 2,
            Self::Lost(_) | Self::Interrupted => 3,
            Self::Other(_) => 1,
        }
    }

    /// A fault of `fti` itself.
    #[doc(hidden)]
    pub fn internal(cause: impl std::fmt::Display) -> Self {
        Self::Other(format!("internal error, please report it: {cause}"))
    }

    /// The same error with the file or place in front of its text.
    pub fn at(self, place: impl std::fmt::Display) -> Self {
        match self {
            Self::Input(text) => Self::Input(format!("{place}: {text}")),
            Self::Lost(text) => Self::Lost(format!("{place}: {text}")),
            Self::Other(text) => Self::Other(format!("{place}: {text}")),
            Self::Interrupted => Self::Interrupted,
        }
    }
}

impl From<fti_operators::Error> for Error {
    fn from(error: fti_operators::Error) -> Self {
        match error {
            fti_operators::Error::Interrupted => Self::Interrupted,
            other => Self::Input(other.to_string()),
        }
    }
}

impl From<fti_formats::Error> for Error {
    fn from(error: fti_formats::Error) -> Self {
        match error {
            fti_formats::Error::Invalid(text) => Self::Input(text),
            // A store's own error, on its way back through a reader.
            fti_formats::Error::Io(error) => {
                (error.downcast()).unwrap_or_else(|other| Self::Other(other.to_string()))
            }
            other => Self::Other(other.to_string()),
        }
    }
}

/// Returns [`Error::Input`] with a formatted message unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Error::Input(format!($($message)+)));
        }
    };
}
pub(crate) use ensure;

/// Runs `work`, and turns a panic into its message.
pub(crate) fn catch_panic<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)).map_err(|payload| {
        if is_interruption(&*payload) {
            std::panic::resume_unwind(payload);
        }
        let text = payload
            .downcast_ref::<&str>()
            .map(|text| (*text).to_owned());
        text.or_else(|| payload.downcast_ref::<String>().cloned())
            .unwrap_or_default()
    })
}

/// Runs `work`, and turns a panic into an [internal](Error::internal) error. Its solves end early
/// if this thread's job is cancelled.
pub(crate) fn contain<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    let ended = interruptible(|| stopped().is_err(), || catch_panic(work));
    let ended = ended.map_err(|error| stopped().err().unwrap_or(error.into()))?;
    ended.map_err(Error::internal)?
}
