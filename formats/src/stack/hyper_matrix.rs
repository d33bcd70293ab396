//! The MAT layout of birefringent (TWINS) microscopes, in v5 and v7.3 alike.
//!
//! `HyperMatrix` is (row, col, frame), and `t` is the wedge's travel in µm. A calibration has
//! `f_0`, in fringes per unit of travel, and the optical frequency `fr_real0` in THz.

use super::reader::Candidate;
use super::{Array, Note, hdf5, mat};
use crate::Result;
use crate::error::{ensure, invalid};

pub(super) const FRAMES: &str = "HyperMatrix";
/// The speed of light in nm·THz.
const LIGHT_SPEED: f64 = 299_792.458;
/// Fringes per µm times the wavelength in µm is the OPD per travel: 2 for a Michelson, and 0.01 to
/// 0.1 for a wedge. Fringes per mm give a thousand times that, so this tells the units apart.
const MAX_OPD_PER_TRAVEL: f64 = 4.0;

/// Reads a short variable by its name, if it is there.
type Numbers<'a> = &'a dyn Fn(&str) -> Result<Option<Vec<f64>>>;

/// Adds to the frames what the variables beside them say.
pub(super) fn describe(mut array: Array, numbers: Numbers) -> Result<Array> {
    let [_, _, frames] = array.shape()[..] else {
        return Ok(array);
    };
    let metadata = &mut array.metadata;
    match numbers("t")? {
        Some(t) if t.len() == frames && t.iter().all(|um| um.is_finite()) => {
            metadata.travel_mm = Some(t.iter().map(|um| um / 1e3).collect());
        }
        Some(t) => metadata.notes.push(Note::LeftOut(format!(
            "the {} values of t are not one position for each of the {frames} frames, and were \
             left out",
            t.len()
        ))),
        None => {}
    }
    metadata.wavelength_table = calibration(numbers)?;
    Ok(array.labelled("row,col,opd"))
}

/// The calibration in a MAT file: wavelengths in nm, rising, each with its fringes per mm.
pub fn wavelength_table(bytes: Vec<u8>) -> Result<Vec<[f64; 2]>> {
    let file = Candidate::alone(std::io::Cursor::new(bytes))?;
    let table = if (hdf5::READER.recognises)(&file)? {
        let file = hdf5::File::open(file.input, file.beside)?;
        calibration(&|name| file.numbers(name))
    } else {
        let variables = mat::Variables::list(file.input)?;
        calibration(&|name| variables.numbers(name))
    };
    table?.ok_or_else(|| invalid!("a MAT calibration needs the variables f_0 and fr_real0"))
}

fn calibration(numbers: Numbers) -> Result<Option<Vec<[f64; 2]>>> {
    let (Some(fringes), Some(terahertz)) = (numbers("f_0")?, numbers("fr_real0")?) else {
        return Ok(None);
    };
    ensure!(
        fringes.len() == terahertz.len(),
        "f_0 has {} values, but fr_real0 has {}; save the calibration again",
        fringes.len(),
        terahertz.len()
    );
    let pairs = terahertz.iter().zip(fringes);
    let mut table: Vec<[f64; 2]> = pairs.map(|(thz, f)| [LIGHT_SPEED / thz, f]).collect();
    // A fitted curve is often saved from a frequency of 0, or with NaN outside its range.
    table.retain(|pair| pair.iter().all(|value| value.is_finite() && *value > 0.0));
    table.sort_by(|a, b| a[0].total_cmp(&b[0]));
    ensure!(
        table.len() >= 2,
        "f_0 and fr_real0 have fewer than two positive pairs; save the calibration again"
    );
    let [nm, middle] = table[table.len() / 2];
    if middle * nm / 1e3 < MAX_OPD_PER_TRAVEL {
        table.iter_mut().for_each(|[_, per_um]| *per_um *= 1e3);
    }
    Ok(Some(table))
}
