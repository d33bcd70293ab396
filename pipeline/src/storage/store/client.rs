//! From a user's path or URL to a client, with credentials from the environment.
//!
//! With no credentials, the cloud clients would ask the machine's metadata address and wait
//! minutes for it. That happens here only on request.

use crate::error::ensure;
use crate::{Error, Result};
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey as Aws};
use object_store::azure::{AzureConfigKey as Azure, MicrosoftAzureBuilder};
use object_store::gcp::{GoogleCloudStorageBuilder, GoogleConfigKey as Google};
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{BackoffConfig, ClientConfigKey, ObjectStore, RetryConfig};
use std::collections::BTreeMap;
use std::path::{Component, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

/// Set to `1` to let a client ask the machine's metadata service for credentials.
const INSTANCE_CREDENTIALS: &str = "FTI_INSTANCE_CREDENTIALS";
/// For how long a request is tried again before the store counts as lost.
const PATIENCE: &str = "FTI_STORE_TIMEOUT_SECONDS";
const DEFAULT_PATIENCE_SECONDS: u64 = 60;

type Client = Arc<dyn ObjectStore>;

/// By bucket URL. Making a client loads the CA roots, and its connections are worth sharing.
static CLIENTS: Mutex<BTreeMap<String, Client>> = Mutex::new(BTreeMap::new());

pub(super) fn open(text: &str) -> Result<(Client, Path, Option<PathBuf>)> {
    let Some((scheme, rest)) = text
        .split_once("://")
        .filter(|(scheme, _)| !scheme.contains('/'))
    else {
        return local(text);
    };
    if scheme == "file" {
        return local(rest);
    }
    let (bucket, key) = rest.split_once('/').unwrap_or((rest, ""));
    // These messages leave the URL out, since it may hold a secret.
    ensure!(
        !bucket.contains([':', '@']) && !rest.contains('?'),
        "a {scheme}:// location must be {scheme}://BUCKET/PATH; give keys and endpoints in the environment"
    );
    let url = format!("{scheme}://{bucket}");
    ensure!(!bucket.is_empty(), "{text}: the bucket's name is missing");
    let path = Path::parse(key).map_err(|error| Error::Input(format!("{text}: {error}")))?;
    let mut clients = CLIENTS.lock().unwrap_or_else(PoisonError::into_inner);
    if !clients.contains_key(&url) {
        let client = match scheme {
            "s3" | "s3a" => amazon(&url),
            "gs" => google(&url),
            "az" | "azure" => azure(&url),
            _ => Err(Error::Input(
                "use a local path, or an s3://, gs:// or az:// URL".into(),
            )),
        };
        clients.insert(url.clone(), client.map_err(|error| error.at(text))?);
    }
    Ok((Arc::clone(&clients[&url]), path, None))
}

fn local(text: &str) -> Result<(Client, Path, Option<PathBuf>)> {
    let refuse = |error: &dyn std::fmt::Display| Error::Input(format!("{text}: {error}"));
    let mut resolved = PathBuf::new();
    for component in std::path::absolute(text)
        .map_err(|error| refuse(&error))?
        .components()
    {
        if component == Component::ParentDir {
            // `..` leaves the folder that a link points to, not the link's own.
            resolved = resolved.canonicalize().unwrap_or(resolved);
            resolved.pop();
        } else {
            resolved.push(component);
        }
    }
    let path = Path::from_absolute_path(&resolved).map_err(|error| refuse(&error))?;
    Ok((
        Arc::new(LocalFileSystem::new().with_fsync(true)),
        path,
        Some(resolved),
    ))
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
