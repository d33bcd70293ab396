//! An instrument's file: the options of an import that stay the same from scan to scan, as TOML.

use super::ImportOptions;
use crate::error::ensure;
use crate::{Error, Location, Result};
use toml::{Table, Value};

const VERSION: i64 = 1;
const MAX_BYTES: u64 = 1 << 20;

impl ImportOptions {
    /// The same options, with what they leave open taken from their instrument's file.
    pub(crate) fn with_instrument(&self) -> Result<Self> {
        let Some(name) = &self.instrument else {
            return Ok(self.clone());
        };
        let file = Location::parse(name)?;
        let mut own = parse(&file.read(MAX_BYTES)?).map_err(|error| error.at(&file))?;
        for path in own.files() {
            if !path.starts_with('/') && !path.contains("://") {
                *path = format!("{}/{}", file.parent(), path.replace('\\', "/"));
            }
        }
        let table = |options: &Self| Table::try_from(options).map_err(Error::internal);
        let (mut all, given) = (table(&own)?, table(self)?);
        all.extend(
            given
                .into_iter()
                .filter(|(_, value)| value.as_bool() != Some(false)),
        );
        Ok(Self {
            opened: self.opened.clone(),
            ..all.try_into().map_err(Error::internal)?
        })
    }
}

pub(super) fn parse(bytes: &[u8]) -> Result<ImportOptions> {
    let text = fti_formats::text::decode(bytes);
    let mut table: Table = text.parse().map_err(|error: toml::de::Error| {
        let line = (error.span()).map_or(1, |span| {
            1 + text[..span.start.min(text.len())].matches('\n').count()
        });
        Error::Input(format!(
            "line {line}: {}; write one key = value a line, with text in quotes and / in paths",
            error.message()
        ))
    })?;
    // The table of a batch's job file may be pasted in as it is.
    if let Some(Value::Table(inner)) = table.get("import").cloned() {
        table.remove("import");
        table.extend(inner);
    }
    let keys = table
        .into_iter()
        .map(|(key, value)| (key.replace('-', "_"), value));
    let mut table: Table = keys.collect();
    let version = table.remove("format_version");
    ensure!(
        version.is_none_or(|version| version.as_integer() == Some(VERSION)),
        "this fti reads format_version = {VERSION}, written without quotes; for a later one, upgrade fti"
    );
    ensure!(
        !table.contains_key("instrument"),
        "one instrument's file cannot name another; copy the keys that it needs"
    );
    // Each key is tried alone, so that a fault can name it.
    for (key, value) in &table {
        let alone = Table::from_iter([(key.clone(), value.clone())]).try_into::<ImportOptions>();
        alone.map_err(|error| Error::Input(format!("the key {key:?}: {}", error.message())))?;
    }
    (table.try_into()).map_err(|error: toml::de::Error| Error::Input(error.message().into()))
}
