//! The JSON files that describe data sets and runs. Each carries its format's version.

use crate::error::ensure;
use crate::{Error, Location, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

const MAX_BYTES: u64 = 256 << 20;
const VERSION_KEY: &str = "format_version";

/// Reads a document of format version `newest` or older, or `None` if there is no such file.
pub(crate) fn read<T: DeserializeOwned>(location: &Location, newest: u64) -> Result<Option<T>> {
    let Some(bytes) = location.get(MAX_BYTES)? else {
        return Ok(None);
    };
    let refuse = |error: &dyn std::fmt::Display| Error::Input(format!("{location}: {error}"));
    let text = fti_formats::text::decode(&bytes);
    let mut value: Value = serde_json::from_str(&text).map_err(|error| refuse(&error))?;
    let version = value[VERSION_KEY]
        .as_f64()
        .ok_or_else(|| refuse(&"it has no number `format_version`"))?;
    ensure!(
        version <= newest as f64,
        "{location}: format version {version} is newer than this fti reads ({newest}); upgrade fti"
    );
    // Reading the text gives errors with a line. Only then is 512.0 tried as the 512 it stands for.
    let strict = serde_json::from_str(&text);
    let lenient = strict.or_else(|error| {
        for field in value
            .as_object_mut()
            .into_iter()
            .flat_map(serde_json::Map::values_mut)
        {
            if let Some(number) = field
                .as_f64()
                .filter(|&number| f64::from(number as u32) == number)
            {
                *field = (number as u32).into();
            }
        }
        serde_json::from_value(value).map_err(|_| refuse(&error))
    });
    lenient.map(Some)
}

/// Whether there is a document of a later format version than `newest`.
pub(crate) fn is_newer(location: &Location, newest: u64) -> bool {
    let document = read::<Value>(location, u64::MAX).ok().flatten();
    document.is_some_and(|document| document[VERSION_KEY].as_f64() > Some(newest as f64))
}

/// The text of a document, with its version first.
pub(crate) fn encode(version: u64, document: &impl Serialize) -> Vec<u8> {
    let mut all = serde_json::Map::from_iter([(VERSION_KEY.to_owned(), version.into())]);
    all.extend(fields(document));
    format!("{:#}\n", Value::Object(all)).into_bytes()
}

pub(crate) fn to_value(value: &impl Serialize) -> Value {
    serde_json::to_value(value).expect("our types have text keys and no failing fields")
}

/// XXH3 with 64 bits, as 16 hexadecimal digits. It finds accidents, not forgeries.
pub(crate) fn checksum(bytes: &[u8]) -> String {
    format!("{:016x}", xxhash_rust::xxh3::xxh3_64(bytes))
}

/// The checksum of a value's JSON.
pub(crate) fn digest(value: &impl Serialize) -> String {
    checksum(to_value(value).to_string().as_bytes())
}

/// The checksum of a value's `Debug` text, for types that are not stored. Another release may
/// print them differently, so it belongs in no finished result.
pub(crate) fn fingerprint(value: &impl std::fmt::Debug) -> String {
    struct Hasher(xxhash_rust::xxh3::Xxh3);
    impl std::fmt::Write for Hasher {
        fn write_str(&mut self, text: &str) -> std::fmt::Result {
            self.0.update(text.as_bytes());
            Ok(())
        }
    }
    let mut hasher = Hasher(xxhash_rust::xxh3::Xxh3::new());
    let _ = std::fmt::write(&mut hasher, format_args!("{value:?}"));
    format!("{:016x}", hasher.0.digest())
}

/// The fields of a struct.
pub(crate) fn fields(value: &impl Serialize) -> serde_json::Map<String, Value> {
    match to_value(value) {
        Value::Object(fields) => fields,
        _ => serde_json::Map::new(),
    }
}

/// Those that are neither null nor false. A key that a later version adds is not among them.
pub(crate) fn set_fields(value: &impl Serialize) -> serde_json::Map<String, Value> {
    let mut fields = fields(value);
    fields.retain(|_, value| !value.is_null() && *value != false);
    fields
}
