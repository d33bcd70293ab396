//! The clients of S3, Google Cloud Storage and Azure, with credentials from the environment.
//!
//! With no credentials, they would ask the machine's metadata address and wait minutes for it. That
//! happens here only on request.

mod refusal;
mod transport;

use super::client::{Client, Provider};
use crate::error::ensure;
use crate::{Error, Result};
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey as Aws};
use object_store::azure::{AzureConfigKey as Azure, MicrosoftAzureBuilder};
use object_store::gcp::{GoogleCloudStorageBuilder, GoogleConfigKey as Google};
use object_store::{BackoffConfig, RetryConfig};
use std::sync::Arc;
use std::time::Duration;

/// Set to `1` to let a client ask the machine's metadata service for credentials.
const INSTANCE_CREDENTIALS: &str = "FTI_INSTANCE_CREDENTIALS";
/// For how long a request is tried again before the store counts as lost.
const PATIENCE: &str = "FTI_STORE_TIMEOUT_SECONDS";
const DEFAULT_PATIENCE_SECONDS: u64 = 60;
/// A third of that, which leaves time for two more tries.
const LONGEST_SILENCE: Duration = Duration::from_secs(20);

/// The client of the bucket at `url`.
pub(super) fn connect(provider: Provider, url: &str) -> Result<Client> {
    // This fails only if the process has chosen its TLS cryptography already, which then serves.
    #[allow(
        deprecated,
        reason = "ring has no post-quantum key exchange, which docs/stores.md says"
    )]
    let _ = rustls::crypto::ring::default_provider().install_default();
    match provider {
        Provider::Amazon => amazon(url),
        Provider::Google => google(url),
        Provider::Azure => azure(url),
    }
}

fn patience() -> Result<Duration> {
    let Ok(text) = std::env::var(PATIENCE) else {
        return Ok(Duration::from_secs(DEFAULT_PATIENCE_SECONDS));
    };
    let seconds = text
        .parse()
        .ok()
        .filter(|seconds| (1..=86_400).contains(seconds));
    seconds.map(Duration::from_secs).ok_or_else(|| {
        Error::Input(format!(
            "{PATIENCE} is {text:?}, not a whole number from 1 to 86400"
        ))
    })
}

/// Builds a provider's client with our retries and transport. The `keys` travel in headers.
macro_rules! build {
    ($builder:expr, $prefix:literal, $keys:expr) => {{
        let (mut builder, patience) = ($builder, patience()?);
        for key in $keys {
            if let Some(value) = builder.get_config_value(&key) {
                builder = builder.with_config(key, header_value(key.as_ref(), &value)?);
            }
        }
        let retry = RetryConfig {
            backoff: BackoffConfig {
                max_backoff: Duration::from_secs(3),
                ..BackoffConfig::default()
            },
            max_retries: 1000,
            retry_timeout: patience,
        };
        let connector = transport::Connector {
            silence: patience.min(LONGEST_SILENCE),
            prefix: $prefix,
        };
        match builder
            .with_retry(retry)
            .with_http_connector(connector)
            .build()
        {
            Ok(client) => Ok(Arc::new(client) as Client),
            Err(error) => Err(unusable(&error.to_string())),
        }
    }};
}

/// A value that was read from a file often ends in a line break, which no header can hold.
fn header_value<'a>(key: &str, value: &'a str) -> Result<&'a str> {
    ensure!(
        value.trim().bytes().all(|byte| byte.is_ascii_graphic()),
        "{} holds a space or an unusual character; copy it again",
        key.to_uppercase()
    );
    Ok(value.trim())
}

/// Why no client could be made.
fn unusable(cause: &str) -> Error {
    let unsupported = ["external_account", "impersonated_service_account"];
    Error::Input(
        match unsupported.iter().find(|kind| cause.contains(*kind)) {
            Some(kind) => format!(
                "credentials files of the type {kind} are not supported; set GOOGLE_BEARER_TOKEN to \
             what `gcloud auth print-access-token` prints, or use a service account's key"
            ),
            None => super::failure::redact(cause),
        },
    )
}

fn require(has_credentials: bool, variables: &str) -> Result<()> {
    let may_ask =
        std::env::var(INSTANCE_CREDENTIALS).is_ok_and(|value| value == "1" || value == "true");
    ensure!(
        has_credentials || may_ask,
        "no credentials: set {variables}, or {INSTANCE_CREDENTIALS}=1 to use this machine's own role"
    );
    Ok(())
}

fn is_true(value: Option<String>) -> bool {
    value.is_some_and(|value| ["1", "true", "on", "yes", "y"].contains(&&*value.to_lowercase()))
}

fn amazon(url: &str) -> Result<Client> {
    let builder = AmazonS3Builder::from_env().with_url(url);
    let value = |key: Aws| builder.get_config_value(&key);
    let has = |key: Aws| value(key).is_some();
    require(
        has(Aws::AccessKeyId)
            || has(Aws::WebIdentityTokenFile) && has(Aws::RoleArn)
            || has(Aws::ContainerCredentialsRelativeUri)
            || has(Aws::ContainerCredentialsFullUri) && has(Aws::ContainerAuthorizationTokenFile)
            || is_true(value(Aws::SkipSignature)),
        "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
    )?;
    build!(builder, "AWS", [Aws::AccessKeyId, Aws::Token, Aws::Region])
}

fn google(url: &str) -> Result<Client> {
    let builder = GoogleCloudStorageBuilder::from_env().with_url(url);
    let value = |key: Google| builder.get_config_value(&key);
    let login = std::env::home_dir()
        .map(|home| home.join(".config/gcloud/application_default_credentials.json"));
    require(
        [
            Google::ServiceAccount,
            Google::ServiceAccountKey,
            Google::ApplicationCredentials,
            Google::BearerToken,
        ]
        .into_iter()
        .any(|key| value(key).is_some())
            || login.is_some_and(|file| file.exists())
            || is_true(value(Google::SkipSignature)),
        "GOOGLE_APPLICATION_CREDENTIALS, GOOGLE_SERVICE_ACCOUNT_KEY or GOOGLE_BEARER_TOKEN",
    )?;
    build!(builder, "GOOGLE", [Google::BearerToken])
}

fn azure(url: &str) -> Result<Client> {
    let builder = MicrosoftAzureBuilder::from_env().with_url(url);
    let value = |key: Azure| builder.get_config_value(&key);
    let has = |key: Azure| value(key).is_some();
    let has_principal = has(Azure::ClientId) && has(Azure::AuthorityId);
    require(
        [Azure::AccessKey, Azure::SasKey, Azure::Token]
            .into_iter()
            .any(has)
            || has_principal && (has(Azure::ClientSecret) || has(Azure::FederatedTokenFile))
            || [Azure::UseEmulator, Azure::UseAzureCli, Azure::SkipSignature]
                .into_iter()
                .any(|key| is_true(value(key))),
        "AZURE_STORAGE_ACCOUNT_NAME and AZURE_STORAGE_ACCOUNT_KEY",
    )?;
    build!(
        builder,
        "AZURE",
        [Azure::AccountName, Azure::AccessKey, Azure::Token]
    )
}
