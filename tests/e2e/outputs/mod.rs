//! The one rule for every output: one owner, whole only at the end, resumed by the same command.

mod damage;
mod faults;
mod keys;
mod morning;
mod nights;

use crate::support::Lab;
use std::collections::BTreeMap;

fn flip_a_bit(lab: &Lab, file: &str) {
    let mut bytes = std::fs::read(lab.path(file)).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 16;
    std::fs::write(lab.path(file), bytes).unwrap();
}

fn write(lab: &Lab, file: &str, text: &str) {
    std::fs::create_dir_all(lab.path(file).parent().unwrap()).unwrap();
    std::fs::write(lab.path(file), text).unwrap();
}

/// A full scan of a few pixels, as `NAME.tif`.
fn scan(lab: &Lab, name: &str, seed: u64) {
    lab.ok(&format!(
        "simulate {name}.tif --raw --rows 6 --cols 6 --opd-samples 64 --even-steps 1 --ratio 1 --photons 5e5 --seed {seed} --overwrite"
    ));
}

/// Writes `job.toml`, a quick batch into `out`, with `top` before its tables and `solver` in the last.
fn batch(lab: &Lab, top: &str, solver: &str) {
    let text = format!(
        "kind = 'batch'\noutput = 'out'\n{top}\n[import]\nopd_step_nm = 81.21\n\
         [solver]\nmethod = 'nyquist'\n{solver}\n"
    );
    write(lab, "job.toml", &text);
}

fn read(lab: &Lab, file: &str) -> String {
    std::fs::read_to_string(lab.path(file)).unwrap()
}

/// A column of `out/summary.csv`, by name of the acquisition.
fn column(lab: &Lab, column: &str) -> BTreeMap<String, String> {
    let text = read(lab, "out/summary.csv");
    let table = fti_formats::table::Table::parse(text.as_bytes(), &["name"]).unwrap();
    let cell = |row, name| table.text(row, table.column(name).unwrap()).to_owned();
    BTreeMap::from_iter((0..table.len()).map(|row| (cell(row, "name"), cell(row, column))))
}

fn sweep(trials: u32, snr_db: u32) -> String {
    format!(
        "kind = 'sweep'\noutput = 'out'\ntrials = {trials}\ncubes = true\n\
         [scene]\nkind = 'cells'\nopd_samples = 32\nrows = 3\ncols = 3\n[grid]\nsnr_db = {snr_db}\n"
    )
}
