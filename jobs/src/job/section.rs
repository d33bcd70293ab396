//! A TOML table whose keys and values know their lines.

use super::suggest;
use fti_pipeline::{Error, Result};
use serde::de::DeserializeOwned;
use serde_json::Value;
use serde_path_to_error::Segment;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

/// What is read is taken out, so that what remains can be refused.
#[derive(Clone)]
pub(super) struct Section<'a> {
    source: Source<'a>,
    /// As in `[grid]`; empty at the top.
    name: String,
    /// Where it starts in the text.
    offset: usize,
    entries: Vec<Entry<'a>>,
}

#[derive(Clone, Copy)]
struct Source<'a> {
    text: &'a str,
    file: &'a str,
}

/// A key with one value.
#[derive(Clone)]
pub(super) struct Entry<'a> {
    source: Source<'a>,
    pub(super) key: String,
    value: Spanned<DeValue<'a>>,
    is_taken: bool,
}

impl Source<'_> {
    fn fault(self, offset: usize, text: impl std::fmt::Display) -> Error {
        let line = 1 + self
            .text
            .bytes()
            .take(offset)
            .filter(|&byte| byte == b'\n')
            .count();
        Error::Input(format!("{}: line {line}: {text}", self.file))
    }
}

/// A whole float becomes an integer, which serde takes for either. `None` for what JSON lacks.
fn to_json(value: &DeValue) -> Option<Value> {
    Some(match value {
        DeValue::String(text) => text.as_ref().into(),
        DeValue::Boolean(flag) => (*flag).into(),
        DeValue::Integer(number) => serde_json::Number::from_i128(
            i128::from_str_radix(number.as_str(), number.radix()).ok()?,
        )?
        .into(),
        DeValue::Float(number) => match number.as_str().parse::<f64>().ok()? {
            whole if whole.fract() == 0.0 && whole.abs() < 9e15 => (whole as i64).into(),
            other => serde_json::Number::from_f64(other)?.into(),
        },
        DeValue::Array(items) => items
            .iter()
            .map(|item| to_json(item.get_ref()))
            .collect::<Option<_>>()?,
        DeValue::Table(table) => {
            let field = |(key, value): (&Spanned<std::borrow::Cow<str>>, &Spanned<DeValue>)| {
                Some((key.get_ref().to_string(), to_json(value.get_ref())?))
            };
            Value::Object(table.iter().map(field).collect::<Option<_>>()?)
        }
        DeValue::Datetime(_) => return None,
    })
}

impl<'a> Entry<'a> {
    pub(super) fn fault(&self, text: impl std::fmt::Display) -> Error {
        self.source.fault(self.value.span().start, text)
    }

    /// Whether the value is `inf`.
    pub(super) fn is_infinite(&self) -> bool {
        self.value
            .get_ref()
            .as_float()
            .is_some_and(|number| number.as_str().parse() == Ok(f64::INFINITY))
    }

    pub(super) fn json(&self) -> Result<Value> {
        to_json(self.value.get_ref()).ok_or_else(|| {
            self.fault(format!(
                "{}: expected text or a finite number of ordinary size",
                self.key
            ))
        })
    }

    /// Reads `value`, which is or holds this entry's, and blames this entry for any fault.
    pub(super) fn decode<T: DeserializeOwned>(&self, value: Value) -> Result<T> {
        serde_json::from_value(value).map_err(|error| {
            self.fault(format!(
                "{}: {}",
                self.key,
                suggest::explain(&error.to_string())
            ))
        })
    }

    /// The items of a list. A single value is a list of one.
    pub(super) fn items(&self) -> Vec<Self> {
        match self.value.get_ref() {
            DeValue::Array(items) => items
                .iter()
                .map(|item| Self {
                    value: item.clone(),
                    key: self.key.clone(),
                    ..*self
                })
                .collect(),
            _ => vec![self.clone()],
        }
    }

    fn section(&self) -> Result<Section<'a>> {
        let table =
            self.value.get_ref().as_table().ok_or_else(|| {
                self.fault(format!("{0} must be a table, written [{0}]", self.key))
            })?;
        Ok(Section::new(
            self.source,
            &self.key,
            self.value.span().start,
            table,
        ))
    }
}

impl<'a> Section<'a> {
    fn new(source: Source<'a>, name: &str, offset: usize, table: &DeTable<'a>) -> Self {
        let entry =
            |(key, value): (&Spanned<std::borrow::Cow<str>>, &Spanned<DeValue<'a>>)| Entry {
                source,
                key: key.get_ref().to_string(),
                value: value.clone(),
                is_taken: false,
            };
        let mut entries: Vec<Entry> = table.iter().map(entry).collect();
        entries.sort_by_key(|entry| entry.value.span().start);
        Self {
            source,
            name: name.to_owned(),
            offset,
            entries,
        }
    }

    /// The top of a file.
    pub(super) fn parse(text: &'a str, file: &'a str) -> Result<Self> {
        let source = Source { text, file };
        let table = DeTable::parse(text).map_err(|error| {
            let offset = error.span().map_or(0, |span| span.start);
            let line = text[text[..text.floor_char_boundary(offset)]
                .rfind('\n')
                .map_or(0, |end| end + 1)..]
                .lines()
                .next();
            source.fault(
                offset,
                format!(
                    "this is not TOML: {}{}",
                    error.message(),
                    suggest::syntax_hint(line.unwrap_or_default())
                ),
            )
        })?;
        Ok(Self::new(source, "", 0, table.get_ref()))
    }

    /// An error at a key's line, or at the table's if it has no such key.
    pub(super) fn fault(&self, key: &str, text: impl std::fmt::Display) -> Error {
        let entry = self.entries.iter().find(|entry| entry.key == key);
        self.source.fault(
            entry.map_or(self.offset, |entry| entry.value.span().start),
            text,
        )
    }

    /// Those that are not taken, in the order of the file.
    pub(super) fn entries(&self) -> impl Iterator<Item = &Entry<'a>> {
        self.entries.iter().filter(|entry| !entry.is_taken)
    }

    /// Refuses any key that is neither taken nor one of these.
    pub(super) fn allow(&self, keys: &[impl AsRef<str>]) -> Result<()> {
        let keys: Vec<&str> = keys.iter().map(AsRef::as_ref).collect();
        let Some(entry) = self
            .entries()
            .find(|entry| !keys.contains(&entry.key.as_str()))
        else {
            return Ok(());
        };
        let place = if self.name.is_empty() {
            "at the top of the file".into()
        } else {
            format!("in [{}]", self.name)
        };
        Err(entry.fault(format!(
            "unknown key `{}` {place}; {}",
            entry.key,
            suggest::choices(&entry.key, &keys)
        )))
    }

    pub(super) fn entry(&mut self, key: &str) -> Option<Entry<'a>> {
        let entry = self.entries.iter_mut().find(|entry| entry.key == key)?;
        entry.is_taken = true;
        Some(entry.clone())
    }

    pub(super) fn take<T: DeserializeOwned>(&mut self, key: &str) -> Result<Option<T>> {
        self.entry(key)
            .map(|entry| entry.decode(entry.json()?))
            .transpose()
    }

    /// The same for a key that must be there. `example` shows how.
    pub(super) fn require<T: DeserializeOwned>(&mut self, key: &str, example: &str) -> Result<T> {
        self.take(key)?.ok_or_else(|| {
            match self
                .entries()
                .find(|entry| strsim::damerau_levenshtein(&entry.key.to_lowercase(), key) <= 1)
            {
                Some(entry) => entry.fault(format!(
                    "unknown key `{}`; did you mean `{key}`?",
                    entry.key
                )),
                None => self.fault(key, format!("`{key}` is missing; add {example}")),
            }
        })
    }

    /// A path or URL that must be there.
    pub(super) fn location(&mut self, key: &str) -> Result<String> {
        let text: String = self.require(key, &format!("{key} = \"PATH\""))?;
        if text.is_empty() || text.contains(char::is_control) {
            return Err(self.fault(key, format!("{key} is empty or holds a control character; write a path with backslashes in 'single quotes'")));
        }
        Ok(text)
    }

    /// All that is not taken, as one struct. The keys in `lists` take a single value for a list.
    pub(super) fn rest<T: DeserializeOwned>(&self, lists: &[&str]) -> Result<T> {
        let field = |entry: &Entry| {
            let value = match lists.contains(&entry.key.as_str()) {
                true => entry.items().iter().map(Entry::json).collect(),
                false => entry.json(),
            };
            Ok((entry.key.clone(), value?))
        };
        let fields = Value::Object(self.entries().map(field).collect::<Result<_>>()?);
        serde_path_to_error::deserialize(fields).map_err(|error| {
            let text = format!(
                "{}: {}",
                error.path(),
                suggest::explain(&error.inner().to_string())
            );
            let top = |key: &str| {
                self.entries()
                    .find(|entry| entry.key == key)
                    .map(|entry| &entry.value)
            };
            // The path is followed as far as the file has it.
            let place = error
                .path()
                .iter()
                .fold(None, |place: Option<&Spanned<DeValue>>, step| {
                    match (place, step) {
                        (None, Segment::Map { key }) => top(key),
                        (Some(value), Segment::Map { key }) => {
                            value.get_ref().get(key.as_str()).or(place)
                        }
                        (Some(value), Segment::Seq { index }) => {
                            value.get_ref().get(*index).or(place)
                        }
                        _ => place,
                    }
                });
            self.source
                .fault(place.map_or(self.offset, |value| value.span().start), text)
        })
    }

    /// A table, which is empty if it is left out.
    pub(super) fn table(&mut self, key: &str) -> Result<Self> {
        self.entry(key).map_or(
            Ok(Self::new(self.source, key, self.offset, &DeTable::new())),
            |entry| entry.section(),
        )
    }

    /// The same, or several that are written `[[key]]`.
    pub(super) fn tables(&mut self, key: &str) -> Result<Vec<Self>> {
        match self.entry(key) {
            Some(entry) => entry.items().iter().map(Entry::section).collect(),
            None => Ok(vec![self.table(key)?]),
        }
    }
}
