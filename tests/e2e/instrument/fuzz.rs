//! Damaged files, which the readers of `fti-formats` must refuse or read without a panic.
//!
//! The fixtures are mutated by a seeded generator. A mutant that gives a new kind of message joins
//! them, which leads deeper into the readers. `FTI_FUZZ_ROUNDS` sets the mutants of each format.

use crate::support::{files, repository};
use fti_formats::stack::{self, Array, Axes, Folder, Input};
use fti_formats::table::Table;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use std::collections::{BTreeMap, HashSet};
use std::io::Cursor;
use std::path::Path;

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
    read_all(array)
}

fn read_all(array: Array) -> fti_formats::Result<()> {
    let own = array.possible_axes().first().map(|(axes, _)| axes.clone());
    let axes = own.or_else(|| Axes::with_opd_at(&array.shape(), 0));
    let axes = axes.map_or_else(|| "zyx".parse(), Ok)?;
    let place = array.places(&axes)?.pop().unwrap_or_default();
    let mut stack = array.into_stack_at(&axes, &place)?;
    // Zarr may leave out most of a large array, so a few blocks must do.
    let mut blocks = stack.blocks(1 << 16).into_iter().take(16);
    blocks.try_for_each(|(rows, cols)| stack.read(rows, cols).map(drop))
}

/// The files of a folder, by name.
#[derive(Clone)]
struct Memory(BTreeMap<String, Vec<u8>>);

impl Folder for Memory {
    fn open(&self, name: &str) -> fti_formats::Result<Option<Box<dyn Input>>> {
        assert!(!name.starts_with('/') && !name.split('/').any(|part| part == ".."));
        Ok((self.0.get(name)).map(|bytes| Box::new(Cursor::new(bytes.clone())) as _))
    }
}

impl Memory {
    fn load(folder: &Path) -> Self {
        let mut all = files(folder);
        for entry in std::fs::read_dir(folder).unwrap().map(Result::unwrap) {
            if entry.path().is_dir() {
                let below = entry.file_name().into_string().unwrap();
                let own = Self::load(&entry.path()).0.into_iter();
                all.extend(own.map(|(name, bytes)| (format!("{below}/{name}"), bytes)));
            }
        }
        Self(all)
    }

    /// Reads one of the files, or else the folder.
    fn read(self, name: Option<&str>) -> fti_formats::Result<()> {
        let sizes = self
            .0
            .iter()
            .map(|(name, own)| (name.clone(), own.len() as u64));
        let sizes = sizes.collect();
        read_all(match name {
            Some(name) => {
                drop(stack::named_files(self.clone(), name));
                stack::open_in(self, name, None)?
            }
            None => stack::open_folder(self, sizes, None, false)?,
        })
    }
}

fn rounds() -> usize {
    std::env::var("FTI_FUZZ_ROUNDS").map_or(300, |rounds| rounds.parse().unwrap())
}

/// Changes the content or the name of one of a stack's files.
#[test]
fn no_damaged_set_or_folder_panics_a_reader() {
    let (mut findings, mut messages) = (Vec::new(), HashSet::new());
    let mut random = Random(Xoshiro256PlusPlus::seed_from_u64(2));
    for line in super::stacks::lines() {
        let input = line.split(' ').next().unwrap();
        let (folder, name) = input
            .rsplit_once('/')
            .map_or((input, None), |(a, b)| (a, Some(b)));
        let sound = Memory::load(&repository("tests/fixtures/stacks").join(folder));
        let own = |other: &&String| folder != "single" || Some(other.as_str()) == name;
        let names: Vec<&String> = sound.0.keys().filter(own).collect();
        for round in 0..rounds() / 20 {
            let mut all = Memory(
                names
                    .iter()
                    .map(|&own| (own.clone(), sound.0[own].clone()))
                    .collect(),
            );
            let victim = names[random.below(names.len())];
            let mut parts = [all.0.remove(victim).unwrap(), victim.clone().into_bytes()];
            let part = usize::from(name.is_none() && random.below(4) == 0);
            (0..=random.below(3)).for_each(|_| random.mutate(&mut parts[part]));
            let [bytes, renamed] = parts;
            all.0.insert(
                String::from_utf8_lossy(&renamed)
                    .replace("..", "")
                    .trim_start_matches('/')
                    .into(),
                bytes,
            );
            match std::panic::catch_unwind(|| all.read(name)) {
                Ok(result) => messages.extend(result.err().map(|error| kind(&error.to_string()))),
                Err(_) => findings.push(format!("{input}: {victim} in round {round}")),
            }
        }
    }
    println!("sets and folders: {} kinds of message", messages.len());
    assert!(messages.len() > 20);
    assert_eq!(findings, [""; 0]);
}

fn kind(message: &str) -> String {
    let letters = message.chars().filter(char::is_ascii_alphabetic);
    letters.take(80).collect()
}

#[test]
fn no_damaged_file_panics_a_reader() {
    let rounds = rounds();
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
            if corpus.len() < 500 && messages.insert(kind(&message)) {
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

/// The lists and tables that describe an instrument.
#[test]
fn no_damaged_table_panics_a_parser() {
    let fringe = |at: u8| format!("{} {}\n", f64::from(at) / 1e3, at % 4);
    let laser: String = (0..90).map(fringe).collect();
    let cases: [(&str, &[&str]); 6] = [
        (
            "instrument",
            &[
                "format_version = 1\nband-nm = '380:800'\n[import]\nopd_step_nm = 81.2\nno_phase = true\ndark = \"d.tif\"\n",
            ],
        ),
        (
            "positions",
            &[
                "frame,position_mm,time_s\n0,3.2,0\n1,3.208,1\n2,3.2161,2\n3,3.224,3\n4,3.2161,4\n",
                "frame,opd_index,opd_nm,row,col,band_nm\n0,-1,-80,0,0,100:120\n1,0,3,0,1,\n2,2,161,1,1,\n",
            ],
        ),
        (
            "wavelength_table",
            &[
                "400\t500\t600\t610\n57.5\t44\t36\t35.3\n",
                "nm;fringes\n400;57,5\n800;26\n",
            ],
        ),
        ("laser_scan", &[&laser]),
        ("response", &["nm,response\n400,0.5\n500,1\n600,0\n"]),
        (
            "scan",
            &[
                "# position_um a b\n1 5 6\n2 7 8\n3 5 6\n4 7 8\n",
                "x,0.1,0.2,0.3,0.4\ny,1,2,1,0\n",
            ],
        ),
    ];
    let mut random = Random(Xoshiro256PlusPlus::seed_from_u64(3));
    for (option, sound) in cases {
        let parse = |bytes: &[u8]| fti_pipeline::instrument::parse_as(option, bytes);
        let mut corpus: Vec<Vec<u8>> = sound.iter().map(|&text| text.into()).collect();
        corpus.iter().for_each(|bytes| parse(bytes).unwrap());
        let mut messages = HashSet::new();
        for _ in 0..rounds() {
            let among = [sound.len(), corpus.len()][random.below(2)];
            let mut bytes = corpus[random.below(among)].clone();
            (0..=random.below(3)).for_each(|_| random.mutate(&mut bytes));
            let result = std::panic::catch_unwind(|| parse(&bytes));
            let result = result.unwrap_or_else(|_| panic!("{option}: {}", bytes.escape_ascii()));
            let message = result.err().map(|error| kind(&error.to_string()));
            if corpus.len() < 500 && messages.insert(message) {
                corpus.push(bytes);
            }
        }
        println!("{option}: {} kinds of message", messages.len());
        assert!(messages.len() > 3);
    }
}
