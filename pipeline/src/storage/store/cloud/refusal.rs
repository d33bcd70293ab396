//! Which answers of a store no retry will change, and what mends each.

use super::transport::{permanent, transient};
use crate::storage::store::failure;
use object_store::client::HttpError;
use reqwest::StatusCode;
use reqwest::header::HeaderMap;

/// Codes that blame the request, but come of a bad line or a busy store.
const PASSING: [&str; 8] = [
    "BadDigest",
    "ConditionalRequestConflict",
    "IDPCommunicationError",
    "IncompleteBody",
    "OperationAborted",
    "RequestTimeout",
    "Throttling",
    "XAmzContentSHA256Mismatch",
];
/// An upload in parts that the store has dropped, or that another has overtaken. A rerun mends it.
const LOST_UPLOAD: [&str; 3] = ["InvalidBlockList", "InvalidPart", "NoSuchUpload"];

/// An answer that is no success.
pub(super) struct Answer<'a> {
    pub(super) status: StatusCode,
    pub(super) headers: &'a HeaderMap,
    /// Empty after a HEAD request, so that only the status and the headers tell.
    pub(super) body: &'a str,
    /// Whether the request was to write a file only if there is none.
    pub(super) is_conditional: bool,
    pub(super) is_s3: bool,
}

impl Answer<'_> {
    fn header(&self, name: &str) -> Option<&str> {
        let value = self.headers.get(name)?.to_str().ok();
        value.filter(|value| failure::is_code(value))
    }
}

/// Passes the answers that object_store understands by itself.
pub(super) fn check(answer: &Answer) -> Result<(), HttpError> {
    let code = (answer.header("x-ms-error-code"))
        .or(failure::code(answer.body))
        .unwrap_or_default();
    let region = answer.header("x-amz-bucket-region");
    let cause = format!("{} {code}", answer.status.as_u16());
    let cause = cause.trim_end();
    Err(permanent(match (answer.status.as_u16(), code) {
        _ if PASSING.contains(&code) => return Err(transient(cause)),
        _ if LOST_UPLOAD.contains(&code) => {
            let kind = object_store::client::HttpErrorKind::Unknown;
            return Err(HttpError::new_boxed(kind, cause.into()));
        }
        (_, "NoSuchBucket") => "no such bucket; check its name, or create it first".into(),
        (_, "ContainerNotFound" | "ContainerBeingDeleted") => {
            "no such container; check its name and the account, or create it first".into()
        }
        (
            _,
            "ExpiredToken" | "ExpiredTokenException" | "TokenRefreshRequired" | "invalid_grant",
        ) => {
            format!(
                "the credentials have expired ({code}); renew them, and run the same command again to resume"
            )
        }
        (301, _) | (_, "AuthorizationHeaderMalformed" | "IllegalLocationConstraintException")
            if answer.is_s3 =>
        {
            match region {
                Some(region) => {
                    format!("the bucket is in another region; set AWS_REGION={region}")
                }
                None => "the bucket is in another region; set AWS_REGION to its own".into(),
            }
        }
        (501, _) | (_, "NotImplemented") if answer.is_conditional => format!(
            "the store has no conditional writes ({cause}), which keep two runs from mixing; \
             update it, or write to a disk and copy the result"
        ),
        (400, "") => format!(
            "the store rejects the request ({cause}); the credentials may have expired, or the region may be wrong{}",
            region.map_or(String::new(), |region| format!(" (it is {region})"))
        ),
        (300..=303 | 305..=400 | 405 | 411 | 413 | 414 | 501, _)
        | (409, "BlobArchived" | "BlobImmutableDueToPolicy") => format!(
            "the store rejects the request ({cause}); check the URL, the endpoint and the credentials"
        ),
        _ => return Ok(()),
    }))
}
