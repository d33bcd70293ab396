//! The clients of S3, Google Cloud Storage and Azure, with credentials from the environment.
//!
//! With no credentials, they would ask the machine's metadata address and wait minutes for it. That
//! happens here only on request.

use super::client::{Client, Provider};
use crate::error::ensure;
use crate::{Error, Result};
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey as Aws};
use object_store::azure::{AzureConfigKey as Azure, MicrosoftAzureBuilder};
use object_store::gcp::{GoogleCloudStorageBuilder, GoogleConfigKey as Google};
use object_store::{BackoffConfig, ClientConfigKey, RetryConfig};
use std::sync::Arc;
use std::time::Duration;

/// Set to `1` to let a client ask the machine's metadata service for credentials.
const INSTANCE_CREDENTIALS: &str = "FTI_INSTANCE_CREDENTIALS";
/// For how long a request is tried again before the store counts as lost.
const PATIENCE: &str = "FTI_STORE_TIMEOUT_SECONDS";
const DEFAULT_PATIENCE_SECONDS: u64 = 60;

/// The client of the bucket at `url`.
pub(super) fn connect(provider: Provider, url: &str) -> Result<Client> {
    // This fails only if the process has chosen its TLS cryptography already, which then serves.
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

/// Applies our timeouts to a provider's builder, and builds it.
macro_rules! build {
    ($builder:expr, $key:ident) => {{
        let patience = patience()?;
        let retry = RetryConfig {
            backoff: BackoffConfig {
                max_backoff: Duration::from_secs(3),
                ..BackoffConfig::default()
            },
            max_retries: 1000,
            retry_timeout: patience,
        };
        // The stock limit covers a whole transfer, however large. Limit silence instead.
        let silence = format!("{}s", patience.as_secs().min(20));
        let client = $builder
            .with_retry(retry)
            .with_config($key::Client(ClientConfigKey::Timeout), "15m")
            .with_config($key::Client(ClientConfigKey::ReadTimeout), silence)
            .build();
        match client {
            Ok(client) => Ok(Arc::new(client) as Client),
            Err(error) => Err(Error::Input(super::failure::redact(&error.to_string()))),
        }
    }};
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
    let endpoint = value(Aws::S3Endpoint)
        .or(value(Aws::Endpoint))
        .unwrap_or_default();
    ensure!(
        !endpoint.starts_with("http://") || is_true(value(Aws::Client(ClientConfigKey::AllowHttp))),
        "the endpoint is plain HTTP; set AWS_ALLOW_HTTP=true to allow that"
    );
    build!(builder, Aws)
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
        ]
        .into_iter()
        .any(|key| value(key).is_some())
            || login.is_some_and(|file| file.exists())
            || is_true(value(Google::SkipSignature)),
        "GOOGLE_APPLICATION_CREDENTIALS or GOOGLE_SERVICE_ACCOUNT_KEY",
    )?;
    build!(builder, Google)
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
    build!(builder, Azure)
}
