//! Carrying a cloud client's requests: how long to wait, and what to try again.
//!
//! A download is given up when the store falls silent. An upload cannot be, since the store says
//! nothing until it has the last byte, and the system's buffers hide how far the bytes have come.
//! So an upload goes on while the store answers other requests, for as long as a slow line needs.
//!
//! Every request of ours may be repeated: `Location::create` compares what it finds.

use super::refusal::{self, Answer};
use crate::Error;
use futures::future::{Either, select};
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpRequestBody,
    HttpResponse, HttpService, ReqwestConnector,
};
use object_store::{ClientConfigKey, ClientOptions};
use reqwest::Method;
use reqwest::header::{CONTENT_LENGTH, ETAG, IF_NONE_MATCH};
use std::pin::pin;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};
use tokio::time::{sleep, timeout};

/// 64 kbit/s, which all uploads of a process share.
const SLOWEST_BYTES_PER_SECOND: f64 = 8000.0;
/// How often a waiting upload looks at its time.
const TICK: Duration = Duration::from_millis(250);
/// Far above a page of a listing. A longer answer is a file, whose reader checks its size first.
const MAX_GATHERED_BYTES: u64 = 64 << 20;

/// The bytes of all uploads that have no answer yet.
static UNDER_WAY: AtomicU64 = AtomicU64::new(0);

/// Makes the HTTP clients of one bucket.
#[derive(Debug, Clone, Copy)]
pub(super) struct Connector {
    /// How long the store may say nothing.
    pub(super) silence: Duration,
    /// What the names of the provider's variables start with.
    pub(super) prefix: &'static str,
}

impl HttpConnector for Connector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        // The stock limit covers a whole transfer, however large.
        let options = options.clone().with_timeout_disabled();
        let reading = options.clone().with_read_timeout(self.silence);
        Ok(HttpClient::new(Transport {
            connector: *self,
            reading: ReqwestConnector::default().connect(&reading)?,
            sending: OnceLock::new(),
            options: options.with_read_timeout_disabled(),
        }))
    }
}

#[derive(Debug)]
struct Transport {
    connector: Connector,
    reading: HttpClient,
    /// Made for the first upload, since each client loads the CA roots.
    sending: OnceLock<HttpClient>,
    options: ClientOptions,
}

#[async_trait::async_trait]
impl HttpService for Transport {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let allows_http = self.options.get_config_value(&ClientConfigKey::AllowHttp);
        if request.uri().scheme_str() == Some("http") && !super::is_true(allows_http) {
            return Err(permanent(format!(
                "the endpoint is plain HTTP; set {}_ALLOW_HTTP=true to allow that",
                self.connector.prefix
            )));
        }
        let is_s3 = self.connector.prefix == "AWS";
        if request.body().content_length() == 0 {
            return exchange(&self.reading, request, is_s3).await;
        }
        let share = Share::new(request.body().content_length());
        let mut probe = HttpRequest::new(HttpRequestBody::empty());
        (*probe.method_mut(), *probe.uri_mut()) = (Method::HEAD, request.uri().clone());
        let answer = pin!(exchange(self.sending()?, request, is_s3));
        let (silent, overdue) = (pin!(self.silent(probe)), pin!(self.overdue()));
        match select(answer, select(silent, overdue)).await {
            Either::Left((answer, _)) => answer,
            Either::Right(_) => Err(transient(format!(
                "an upload of {} bytes timed out",
                share.bytes
            ))),
        }
    }
}

impl Transport {
    fn sending(&self) -> Result<&HttpClient, HttpError> {
        if let Some(client) = self.sending.get() {
            return Ok(client);
        }
        let client = (ReqwestConnector::default().connect(&self.options))
            .map_err(|error| HttpError::new(HttpErrorKind::Unknown, error))?;
        Ok(self.sending.get_or_init(|| client))
    }

    /// Returns once the store no longer answers `probe`. A refusal is an answer too.
    async fn silent(&self, probe: HttpRequest) {
        loop {
            sleep(self.connector.silence).await;
            let answered = async {
                while self.reading.execute(probe.clone()).await.is_err() {
                    sleep(TICK).await;
                }
            };
            if timeout(self.connector.silence, answered).await.is_err() {
                return;
            }
        }
    }

    /// Returns once the slowest line would have carried an upload, and those beside it.
    async fn overdue(&self) {
        let (start, mut bytes) = (Instant::now(), 0);
        loop {
            bytes = UNDER_WAY.load(Ordering::Relaxed).max(bytes);
            let sending = Duration::from_secs_f64(bytes as f64 / SLOWEST_BYTES_PER_SECOND);
            if start.elapsed() >= sending + self.connector.silence {
                return;
            }
            sleep(TICK).await;
        }
    }
}

/// One upload's part of [`UNDER_WAY`].
struct Share {
    bytes: u64,
}

impl Share {
    fn new(bytes: usize) -> Self {
        let bytes = bytes as u64;
        UNDER_WAY.fetch_add(bytes, Ordering::Relaxed);
        Self { bytes }
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        UNDER_WAY.fetch_sub(self.bytes, Ordering::Relaxed);
    }
}

/// Sends a request and gathers its answer, so that one which is cut short is asked for again.
async fn exchange(
    client: &HttpClient,
    request: HttpRequest,
    is_s3: bool,
) -> Result<HttpResponse, HttpError> {
    let is_get = request.method() == Method::GET;
    let is_conditional = request.headers().contains_key(IF_NONE_MATCH)
        || request.headers().contains_key("x-goog-if-generation-match");
    let response = client.execute(request).await.map_err(sort)?;
    let (head, body) = response.into_parts();
    let length = (head.headers.get(CONTENT_LENGTH))
        .and_then(|length| length.to_str().ok()?.parse::<u64>().ok());
    // object_store itself takes up a file with a tag where it was cut.
    let is_file = head.headers.contains_key(ETAG) || length > Some(MAX_GATHERED_BYTES);
    if is_get && head.status.is_success() && is_file {
        return Ok(HttpResponse::from_parts(head, body));
    }
    let body = body.bytes().await.map_err(transient)?;
    if !head.status.is_success() {
        refusal::check(&Answer {
            status: head.status,
            headers: &head.headers,
            body: &String::from_utf8_lossy(&body),
            is_conditional,
            is_s3,
        })?;
    }
    Ok(HttpResponse::from_parts(head, body.into()))
}

/// Decides whether a request that got no answer is tried again.
fn sort(error: HttpError) -> HttpError {
    let mut causes =
        std::iter::successors(Some(&error as &dyn std::error::Error), |one| one.source());
    if let Some(cause) = causes.find(|one| one.to_string().starts_with("invalid peer certificate"))
    {
        return permanent(format!(
            "{cause}; check the endpoint, or name its authority's certificate in SSL_CERT_FILE"
        ));
    }
    match error.kind() {
        HttpErrorKind::Timeout | HttpErrorKind::Interrupted => transient(error),
        _ => error,
    }
}

/// An error after which object_store repeats any request.
pub(super) fn transient(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> HttpError {
    HttpError::new_boxed(HttpErrorKind::Request, cause.into())
}

/// An error after which it repeats none, and which reaches the user as bad input.
pub(super) fn permanent(message: String) -> HttpError {
    HttpError::new(HttpErrorKind::Unknown, Error::Input(message))
}
