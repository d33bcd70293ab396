//! Damaged files, which the readers of `fti-formats` must refuse or read without a panic.
//!
//! The fixtures are mutated by a seeded generator. A mutant that gives a new kind of message joins
//! them, which leads deeper into the readers. `FTI_FUZZ_ROUNDS` sets the mutants of each format.

use crate::support::{files, repository};
use fti_formats::stack::{self, Axes};
use fti_formats::table::Table;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use std::collections::HashSet;
use std::io::Cursor;

const TABLES: [&str; 3] = [
    "opd_index,band_nm\n-3,380:800\n4,\"380:800\"\n",
    "\u{feff}sep=;\r\nA title\r\n\r\nOPD index;gain\r\n1;0,5\r\n# remark\r\n2;1.024\r\n",
    "1\t2\n3\t4e1\n",
];
const TOKENS: [&str; 12] = [
    "0",
    "4294967296",
    "18446744073709551615",
    "-1",
    ",",
    "\"",
    "\n",
    "{",
    "µ",
    "'",
    "=",
    "(1, ",
];
const WORDS: [u64; 10] = [
    0,
    1,
    2,
    0x7f,
    0xff,
    0xffff,
    1 << 24,
    0xffff_ffff,
    1 << 62,
    u64::MAX,
];

struct Random(Xoshiro256PlusPlus);

impl Random {
    fn below(&mut self, limit: usize) -> usize {
        self.0.random_range(0..limit.max(1))
    }

    fn mutate(&mut self, bytes: &mut Vec<u8>) {
        // Half of the changes go to the start, where most headers are.
        let reach = [bytes.len().min(512), bytes.len()][self.below(2)];
        let at = self.below(reach);
        let end = bytes.len().min(at + (1 << self.below(4)));
        let word = WORDS[self.below(WORDS.len())].to_le_bytes();
        match self.below(16) {
            _ if bytes.is_empty() => {}
            0 => bytes.truncate(at),
            1 => drop(bytes.drain(at..end)),
            2 => drop(bytes.splice(at..at, TOKENS[self.below(TOKENS.len())].bytes())),
            3 => drop(bytes.splice(at..end, TOKENS[self.below(TOKENS.len())].bytes())),
            4 | 5 => {
                let to = self.below(bytes.len() - (end - at));
                bytes.copy_within(at..end, to);
            }
            6..=9 => bytes[at..end].copy_from_slice(&word[..end - at]),
            10..=12 => bytes[at] ^= 1 << self.below(8),
            _ => bytes[at] = self.below(20) as u8,
        }
    }
}

/// Reads all that a file holds.
fn read(ending: &str, bytes: &[u8]) -> fti_formats::Result<()> {
    let array = match ending {
        "csv" => {
            let table = Table::parse(bytes, &["opd_index"])?;
            return (0..table.names().len())
                .try_for_each(|column| table.integers(column).map(drop));
        }
        "hdr" => stack::open_envi(bytes, Cursor::new([7; 720]))?,
        _ => {
            drop(fti_formats::npy::read_cube(bytes));
            stack::open(Cursor::new(bytes.to_vec()), None)?
        }
    };
    let axes = array
        .axes()
        .cloned()
        .or_else(|| Axes::with_opd_at(&array.shape(), 0));
    let mut stack = array.into_stack(&axes.map_or_else(|| "zyx".parse(), Ok)?, Some(0))?;
    stack
        .blocks(1 << 16)
        .into_iter()
        .try_for_each(|(rows, cols)| stack.read(rows, cols).map(drop))
}

#[test]
fn no_damaged_file_panics_a_reader() {
    let rounds = std::env::var("FTI_FUZZ_ROUNDS").map_or(300, |rounds| rounds.parse().unwrap());
    let (fixtures, mut findings) = (files(&repository("tests/fixtures/instrument")), Vec::new());
    for ending in ["csv", "hdr", "npy", "mat", "tif", "h5"] {
        let own = fixtures.iter().filter(|(name, _)| name.ends_with(ending));
        let mut corpus: Vec<Vec<u8>> = own.map(|(_, bytes)| bytes.clone()).collect();
        corpus.extend(
            TABLES
                .map(Vec::from)
                .into_iter()
                .filter(|_| ending == "csv"),
        );
        let (originals, mut messages) = (corpus.len(), HashSet::new());
        let mut random = Random(Xoshiro256PlusPlus::seed_from_u64(1));
        for round in 0..rounds {
            let among = [originals, corpus.len()][random.below(2)];
            let mut bytes = corpus[random.below(among)].clone();
            (0..=random.below(4)).for_each(|_| random.mutate(&mut bytes));
            let Ok(result) = std::panic::catch_unwind(|| read(ending, &bytes)) else {
                let file = format!("{}/finding-{round}.{ending}", env!("CARGO_TARGET_TMPDIR"));
                std::fs::write(&file, bytes).unwrap();
                findings.push(file);
                continue;
            };
            let message = result
                .err()
                .map(|error| error.to_string())
                .unwrap_or_default();
            let kind: String = message
                .chars()
                .filter(char::is_ascii_alphabetic)
                .take(80)
                .collect();
            if corpus.len() < 500 && messages.insert(kind) {
                corpus.push(bytes);
            }
        }
        println!(
            "{ending}: {rounds} files, {} kinds of message",
            messages.len()
        );
        assert!(messages.len() > 3);
    }
    assert_eq!(findings, [""; 0]);
}
