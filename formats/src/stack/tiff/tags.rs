//! The descriptions of a TIFF file's first page.
//!
//! Micro-Manager writes that tag twice, for OME and for ImageJ, and the `tiff` crate keeps only the
//! last. So these entries are read from the directory itself (TIFF 6.0, section 2).

use crate::error::ensure;
use crate::stack::shared::Shared;
use crate::{Result, text};

const IMAGE_DESCRIPTION: u64 = 270;
/// OME-XML takes about 400 bytes a plane, so this is over 600 000 planes.
pub(super) const MAX_DESCRIPTION_BYTES: u64 = 1 << 28;
/// No program writes more than two.
const MAX_DESCRIPTIONS: usize = 4;

pub(super) fn descriptions(input: &Shared) -> Result<Vec<String>> {
    let start = input.get(0, 4)?;
    let number = |bytes: &[u8]| {
        let append = |number: u64, &byte: &u8| number << 8 | u64::from(byte);
        match start[0] {
            b'M' => bytes.iter().fold(0, append),
            _ => bytes.iter().rev().fold(0, append),
        }
    };
    // The widths of an offset and of the number of entries.
    let (word, counter) = if start.contains(&b'+') {
        (8, 8)
    } else {
        (4, 2)
    };
    let directory = number(&input.get(word, word)?);
    let (count, entry_bytes) = (number(&input.get(directory, counter)?), 4 + 2 * word);
    let entries = input.get(directory + counter, count.min(0xffff) * entry_bytes)?;
    let entries = entries.chunks(entry_bytes as usize);
    let read = |entry: &[u8]| {
        let (length, value) = entry[4..].split_at(word as usize);
        let length = number(length);
        ensure!(
            length <= MAX_DESCRIPTION_BYTES,
            "a description of {length} bytes is past the limit of 256 MiB"
        );
        let bytes = match length <= word {
            true => value[..length as usize].to_vec(),
            false => input.get(number(value), length)?,
        };
        Ok(text::decode(
            bytes.split(|&byte| byte == 0).next().unwrap_or_default(),
        ))
    };
    let own = entries.filter(|entry| number(&entry[..2]) == IMAGE_DESCRIPTION);
    own.take(MAX_DESCRIPTIONS).map(read).collect()
}
