//! The record of every setting's value and of where it came from.

use super::{Setting, Source};
use crate::document;
use serde::Serialize;
use std::collections::BTreeMap;

#[derive(Default)]
pub(super) struct Record(pub(super) BTreeMap<String, Setting>);

impl Record {
    /// The first candidate that has a value, which is put on record.
    pub(super) fn pick<T: Serialize, const N: usize>(
        &mut self,
        key: &str,
        candidates: [(Source, Option<T>); N],
    ) -> Option<T> {
        let (source, value) = candidates
            .into_iter()
            .find(|(_, value)| value.is_some())
            .unwrap_or((Source::Default, None));
        let setting = Setting {
            value: document::to_value(&value),
            source,
        };
        self.0.insert(key.to_owned(), setting);
        value
    }

    /// The same for a setting that is given or else has a default.
    pub(super) fn or<T: Serialize + Copy>(
        &mut self,
        key: &str,
        given: Option<T>,
        preset: Option<T>,
        default: T,
    ) -> T {
        let candidates = [
            (Source::Given, given),
            (Source::Preset, preset),
            (Source::Default, Some(default)),
        ];
        self.pick(key, candidates).unwrap_or(default)
    }

    /// Replaces the default that `field` holds by what was given, if anything was.
    pub(super) fn settle<T: Serialize + Copy>(
        &mut self,
        key: &str,
        given: Option<T>,
        field: &mut T,
    ) {
        *field = self.or(key, given, None, *field);
    }
}
