//! What a store's error means for the user, in one line and without secrets.

use crate::Error;
use std::io::ErrorKind;

fn cause<T: std::error::Error + 'static>(error: &object_store::Error) -> Option<&T> {
    std::iter::successors(Some(error as &dyn std::error::Error), |error| {
        error.source()
    })
    .find_map(|error| error.downcast_ref())
}

fn io_kind(error: &object_store::Error) -> Option<ErrorKind> {
    cause(error).map(std::io::Error::kind)
}

/// Whether the file is simply not there.
pub(super) fn is_absent(error: &object_store::Error) -> bool {
    matches!(error, object_store::Error::NotFound { .. })
        || io_kind(error) == Some(ErrorKind::NotADirectory)
}

pub(super) fn classify(error: &object_store::Error, is_local: bool) -> Error {
    use object_store::Error::{
        InvalidPath, NotFound, NotImplemented, PermissionDenied, Unauthenticated,
    };
    // The transport has read the store's answer, and knows best.
    if let Some(known) = cause::<Error>(error) {
        return known.clone();
    }
    let text = redact(&error.to_string());
    let is_refused = ["401 Unauthorized", "403 Forbidden"]
        .iter()
        .any(|status| text.contains(status));
    match (error, io_kind(error)) {
        (NotFound { .. }, _) => Error::Input("no such file".into()),
        (PermissionDenied { .. } | Unauthenticated { .. }, _) => refused(&text),
        _ if is_refused => refused(&text),
        (InvalidPath { .. } | NotImplemented { .. }, _) => Error::Input(text),
        (_, Some(ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge)) => {
            Error::Lost(
                "the disk is full; free some space and run the same command again to resume".into(),
            )
        }
        (
            _,
            Some(
                kind @ (ErrorKind::PermissionDenied
                | ErrorKind::ReadOnlyFilesystem
                | ErrorKind::NotADirectory
                | ErrorKind::IsADirectory
                | ErrorKind::AlreadyExists
                | ErrorKind::InvalidInput
                | ErrorKind::Unsupported
                | ErrorKind::InvalidFilename),
            ),
        ) if is_local => Error::Input(format!("cannot be used: {kind}")),
        _ => Error::Lost(format!(
            "the store failed; run the same command again to resume ({text})"
        )),
    }
}

fn refused(text: &str) -> Error {
    let code = code(text).unwrap_or("access denied");
    Error::Input(format!(
        "the store refused the credentials ({code}); check that they are valid and give access here"
    ))
}

/// The code in a store's XML or a token service's JSON. The rest may echo the signed request, so
/// it is never shown.
pub(super) fn code(answer: &str) -> Option<&str> {
    let in_xml = || answer.split_once("<Code>")?.1.split('<').next();
    let in_json = || answer.split_once("\"error\"")?.1.split('"').nth(1);
    in_xml().or_else(in_json).filter(|code| is_code(code))
}

/// Whether the text is one short word, such as `ExpiredToken` or `eu-west-1`.
pub(super) fn is_code(text: &str) -> bool {
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    (1..=64).contains(&text.len()) && text.chars().all(is_allowed)
}

/// One line, without URL queries (they may hold signatures) or the values of secret variables.
pub(crate) fn redact(text: &str) -> String {
    let mut text = text.to_owned();
    for (name, value) in std::env::vars_os() {
        let (name, value) = (name.to_string_lossy(), value.to_string_lossy());
        let is_secret = ["SECRET", "TOKEN", "_KEY"]
            .iter()
            .any(|word| name.contains(word));
        if is_secret && value.len() >= 8 {
            text = text.replace(&*value, "…");
        }
    }
    let words = text
        .split_whitespace()
        .map(|word| match word.split_once('?') {
            Some((url, _)) if url.contains("://") => url,
            _ => word,
        });
    words
        .collect::<Vec<_>>()
        .join(" ")
        .chars()
        .take(400)
        .collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn signatures_in_urls_are_dropped() {
        let text = super::redact("GET https://a.example/b?sig=hush in 3s\nfailed");
        assert_eq!(text, "GET https://a.example/b in 3s failed");
    }
}
