//! Running `fti` in a folder of its own, and reading what it wrote.

pub(crate) mod s3;

use fti_pipeline::Location;
use fti_pipeline::cube::{Cube, Pixel};
use serde_json::Value;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Command;

/// A temporary working folder. Its commands inherit no environment, so no real key or endpoint.
pub(crate) struct Lab {
    folder: tempfile::TempDir,
    pub(crate) environment: Vec<(String, String)>,
}

/// How a command ended.
pub(crate) struct Outcome {
    pub(crate) code: Option<i32>,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

impl Lab {
    pub(crate) fn new() -> Self {
        Self {
            folder: tempfile::tempdir().unwrap(),
            environment: Vec::new(),
        }
    }

    pub(crate) fn path(&self, relative: &str) -> PathBuf {
        self.folder.path().join(relative)
    }

    /// `fti` with the words of `line` as its arguments.
    pub(crate) fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_fti"));
        command
            .args(line.split_whitespace())
            .current_dir(self.folder.path());
        command
            .env_clear()
            .env("HOME", self.folder.path())
            .envs(self.environment.iter().cloned());
        command
    }

    pub(crate) fn run(&self, line: &str) -> Outcome {
        let output = self.command(line).output().unwrap();
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Outcome {
            code: output.status.code(),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
        }
    }

    /// Runs a command that must succeed, and returns its standard output.
    #[track_caller]
    pub(crate) fn ok(&self, line: &str) -> String {
        let outcome = self.run(line);
        assert_eq!(outcome.code, Some(0), "fti {line}\n{}", outcome.stderr);
        outcome.stdout
    }

    /// The same, with `--json`.
    #[track_caller]
    pub(crate) fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("{line} --json"))).unwrap()
    }

    /// Runs a command that must exit 2 with all of `phrases` in its message.
    #[track_caller]
    pub(crate) fn refused(&self, line: &str, phrases: &[&str]) {
        let outcome = self.run(line);
        assert_eq!(outcome.code, Some(2), "fti {line}\n{}", outcome.stderr);
        for phrase in phrases {
            assert!(
                outcome.stderr.contains(phrase),
                "fti {line}: no {phrase:?} in\n{}",
                outcome.stderr
            );
        }
    }

    /// Makes a file of `FTI_TEST_DATA` available under a short name.
    pub(crate) fn borrow(&self, relative: &str, name: &str) {
        std::fs::copy(test_data(relative), self.path(name)).unwrap();
    }

    /// The pixels of a finished run, by row and column.
    pub(crate) fn cube(&self, run: &str) -> Vec<Pixel> {
        let cube = Cube::open(&Location::parse(self.path(run).to_str().unwrap()).unwrap()).unwrap();
        let mut pixels: Vec<Pixel> = cube.parts().flat_map(Result::unwrap).collect();
        pixels.sort_by_key(|pixel| (pixel.row, pixel.col));
        pixels
    }
}

/// A file of the real measurements, which are not part of this repository.
pub(crate) fn test_data(relative: &str) -> PathBuf {
    Path::new(&std::env::var_os("FTI_TEST_DATA").expect("FTI_TEST_DATA names the data folder"))
        .join(relative)
}

/// A file of the repository.
pub(crate) fn repository(relative: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("..")
        .join(relative)
}

/// Copies a folder with all that is below it.
pub(crate) fn copy_tree(from: &Path, to: &Path) {
    std::fs::create_dir_all(to).unwrap();
    for entry in std::fs::read_dir(from).unwrap().map(Result::unwrap) {
        let target = to.join(entry.file_name());
        if entry.path().is_dir() {
            copy_tree(&entry.path(), &target);
        } else {
            std::fs::copy(entry.path(), target).unwrap();
        }
    }
}

/// The files directly in a folder, by name.
pub(crate) fn files(folder: &Path) -> BTreeMap<String, Vec<u8>> {
    let paths = std::fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let named = |path: PathBuf| {
        (
            path.file_name().unwrap().to_str().unwrap().to_owned(),
            std::fs::read(&path).unwrap(),
        )
    };
    paths.filter(|path| path.is_file()).map(named).collect()
}

/// The RSNR in dB of stored spectra against the cube in an npy file.
pub(crate) fn rsnr_db(pixels: &[Pixel], truth: &Path) -> f64 {
    let cube = fti_formats::npy::read_cube(&std::fs::read(truth).unwrap()).unwrap();
    let scene = fti_operators::scene::Scene::from_cube(cube).unwrap();
    let mut score = fti_operators::metrics::Score::default();
    for pixel in pixels {
        score.add_one_sided(&scene.spectrum(pixel.row, pixel.col), &pixel.spectrum);
    }
    score.rsnr_db()
}

/// The codes of a manifest's findings.
pub(crate) fn codes(run: &Value) -> Vec<&str> {
    let findings = run["findings"].as_array().unwrap().iter();
    findings
        .map(|finding| finding["code"].as_str().unwrap())
        .collect()
}
