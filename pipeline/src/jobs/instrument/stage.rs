//! From positions as they were listed, in any unit, to steps of the cube's grid.
//!
//! One step is half a fringe of the cube's shortest wavelength, which is twice `opd_step_nm`. So the
//! last bin of the scan and that of the cube coincide, for a mirror and for a wedge alike.

use super::gridding::{MAX_POSITION, ON_GRID, natural_step};
use super::positions::{Listing, Reading};
use super::sequence::Sequence;
use super::{ImportOptions, tables};
use crate::error::ensure;
use crate::{Error, Location, Result, check_opd_step};
use fti_operators::acquisition::Band;
use fti_operators::finding::{Code, Finding, Verdict};
use fti_operators::internal::optics::{Dispersion, Optics, StageErrors, Wedge};

const NM_PER_MM: f64 = 1e6;
/// A reading may lie this many of a laser's fringes beyond its scan.
const LASER_SLACK: f64 = 2.0;
/// Measured positions are those of a design if none is more steps than this from its index.
const DESIGN_SLACK: f64 = 1.5;
/// Two steps that differ by less are one: that is 0.06 nm at 600 nm.
const SAME_STEP: f64 = 1e-4;

/// What the options say about the stage and the optics.
#[derive(Default)]
pub(super) struct Stage {
    table: Option<Dispersion>,
    laser: Option<StageErrors>,
    response: Option<Vec<[f64; 2]>>,
}

/// How many fringes a wavelength makes over one unit of a list.
enum Scale<'a> {
    Mirror { opd_nm: f64 },
    Wedge { table: &'a Dispersion, mm: f64 },
}

impl Scale<'_> {
    /// The units in one fringe.
    fn period(&self, nm: f64) -> f64 {
        match *self {
            Self::Mirror { opd_nm } => nm / opd_nm,
            Self::Wedge { table, mm } => (table.fringes_per_mm(nm) * mm).recip(),
        }
    }

    fn wavelength_nm(&self, period: f64) -> f64 {
        match *self {
            Self::Mirror { opd_nm } => period * opd_nm,
            Self::Wedge { table, mm } => table.wavelength_nm((period * mm).recip()),
        }
    }
}

impl Stage {
    /// Reads the files that the options name. `own_table` is that of the scan's file.
    pub(super) fn read(options: &ImportOptions, own_table: Option<Vec<[f64; 2]>>) -> Result<Self> {
        fn read<T>(name: &Option<String>, read: fn(&Location) -> Result<T>) -> Result<Option<T>> {
            (name.as_deref().map(|name| read(&Location::parse(name)?))).transpose()
        }
        let own_table = own_table.filter(|_| options.opd_per_travel.is_none());
        let table = match read(&options.wavelength_table, tables::read_wavelength_table)? {
            None => own_table.map(Dispersion::smoothed).transpose()?,
            given => given,
        };
        Ok(Self {
            table,
            laser: read(&options.laser_scan, tables::read_laser_scan)?,
            response: read(&options.response, |file| {
                tables::read_spectrum(file, "response")
            })?,
        })
    }

    /// Whether a stage's readings can be turned into fringes.
    pub(super) fn knows_travel(&self, options: &ImportOptions) -> bool {
        self.table.is_some() || options.opd_per_travel.is_some()
    }

    /// Settles the step, and with it the options `opd_step_nm` and `opd_samples`.
    pub(super) fn place(
        &self,
        mut listing: Listing,
        options: &mut ImportOptions,
    ) -> Result<Sequence> {
        let mut findings = Vec::new();
        let indices = listing.indices.take();
        if let Some((indices, (readings, Reading::Travel { .. }))) =
            indices.as_ref().zip(listing.readings.as_ref())
            && !self.knows_travel(options)
            && !are_proportional(readings, indices)
        {
            let message = "opd_index was used, though the stage's readings beside it do not follow it; \
                           to use them, give --opd-per-travel or --wavelength-table";
            findings.push(Finding::new(Code::StepConflict, Verdict::Doubtful, message));
        }
        let (mut values, reading) = self.readings(&mut listing, indices.as_ref(), options)?;
        if let Some((given, own)) = options.opd_step_nm.zip(listing.step_nm)
            && reading == Reading::Steps
            && (given / own - 1.0).abs() > SAME_STEP
        {
            let message = format!(
                "--opd-step-nm {given} was used, but the pattern was designed for {own} nm; leave the flag out unless the mirror truly made other steps"
            );
            findings.push(Finding::new(Code::StepConflict, Verdict::Doubtful, message));
        }
        options.opd_step_nm = options.opd_step_nm.or(listing.step_nm);
        check_opd_step(options.opd_step_nm)?;

        let scale = match (reading, &self.table, options.opd_per_travel) {
            (Reading::Steps, ..) => Scale::Mirror {
                opd_nm: options.validate()?,
            },
            (Reading::Opd { nm }, ..) => Scale::Mirror { opd_nm: nm },
            (Reading::Travel { mm }, Some(table), _) => Scale::Wedge { table, mm },
            (Reading::Travel { mm }, None, Some(ratio)) => Scale::Mirror {
                opd_nm: mm * NM_PER_MM * ratio,
            },
            (Reading::Travel { .. }, None, None) => {
                let text = "the positions are a stage's readings; give --wavelength-table for a wedge, or --opd-per-travel 2 for a Michelson";
                return Err(Error::Input(text.into()));
            }
        };
        if let (Reading::Travel { mm }, Some(laser)) = (reading, &self.laser) {
            findings.push(correct(&mut values, mm, laser)?);
        }

        // The band as the periods of its fringes.
        let periods =
            |band: Band| Band::new(scale.period(band.low_nm()), scale.period(band.high_nm()));
        let band = options.band_nm.map(periods).transpose()?;
        let given = options
            .opd_step_nm
            .map(|step| scale.period(2.0 * step) / 2.0);
        let coarse = given.or_else(|| natural_step(&values, band));
        let coarse =
            coarse.ok_or_else(|| Error::Input("all frames have the same position".into()))?;
        // A band that lies mostly past the Nyquist frequency was undersampled on purpose.
        let is_beyond = |band: &Band| coarse / band.low_nm() + coarse / band.high_nm() > 1.0;
        let divisor = |band: Band| (2.0 * coarse / band.low_nm()).log2().ceil().exp2();
        let divisor = band.filter(is_beyond).map_or(1.0, divisor);
        let pitch = coarse / divisor;
        if given.is_none() || divisor > 1.0 {
            options.opd_step_nm = Some(scale.wavelength_nm(2.0 * pitch) / 2.0);
            options.opd_samples = (options.opd_samples).map(|n| n.saturating_mul(divisor as usize));
        }
        let step_nm = options.validate()?;
        values.iter_mut().for_each(|value| *value /= pitch);
        if given.is_none() {
            let message = format!(
                "the step of {step_nm:.2} nm comes from the gaps between the positions; give --band-nm \
                 if there is light below {:.0} nm",
                2.0 * step_nm
            );
            findings.push(Finding::new(Code::GridAssumed, Verdict::Good, message));
        }

        let indices = indices.map(|own| own.iter().map(|k| k * divisor).collect::<Vec<_>>());
        let is_centred = indices
            .as_ref()
            .is_some_and(|own| centre_on(&mut values, own, divisor));
        if indices.is_some() && !is_centred {
            let message = format!(
                "the measured positions were used, but are not opd_index times the step of {:.2} nm; check the step and the unit of that column",
                step_nm * divisor
            );
            findings.push(Finding::new(Code::StepConflict, Verdict::Doubtful, message));
        }
        if let Some(frame) = values
            .iter()
            .position(|steps| steps.is_nan() || steps.abs() > MAX_POSITION)
        {
            let text = format!("frame {frame} lies past the limit of {MAX_POSITION} steps from 0");
            return Err(Error::Input(text));
        }
        let wedge = match scale {
            Scale::Wedge { table, mm } => Some(Wedge {
                table: table.clone(),
                step_mm: pitch * mm,
            }),
            Scale::Mirror { .. } => None,
        };
        // The frames of a reference fix the grid.
        let may_shift = options.reference.is_none() && !is_centred;
        let mut sequence = Sequence::new(listing.schedule(values)?, is_centred, may_shift);
        sequence.is_travel = matches!(reading, Reading::Travel { .. });
        let counts_travel = sequence.is_travel && !is_centred && options.travel_step_um.is_none();
        sequence.unit = if counts_travel {
            pitch
        } else {
            divisor.recip()
        };
        (sequence.findings, sequence.mask_shape) = (findings, listing.shape);
        sequence.optics = Optics {
            wedge,
            range_nm: None,
            response: self.response.clone(),
        };
        sequence.settle_aliasing(options.band_nm, step_nm);
        sequence.optics.validate()?;
        Ok(sequence)
    }

    /// The column that says best where each frame stood.
    fn readings(
        &self,
        listing: &mut Listing,
        indices: Option<&Vec<f64>>,
        options: &ImportOptions,
    ) -> Result<(Vec<f64>, Reading)> {
        let knows_travel = self.knows_travel(options);
        let is_usable = |(_, reading): &(_, Reading)| match reading {
            Reading::Opd { .. } => true,
            Reading::Travel { .. } => knows_travel || indices.is_none(),
            Reading::Steps => indices.is_none(),
        };
        let counted = || {
            indices
                .cloned()
                .unwrap_or_else(|| (0..listing.len).map(|at| at as f64).collect())
        };
        let own = listing.readings.take().filter(is_usable);
        let (values, mut reading) = own.unwrap_or_else(|| (counted(), Reading::Steps));
        if let (Reading::Steps, Some(um)) = (reading, options.travel_step_um) {
            ensure!(
                self.laser.is_none(),
                "--laser-scan needs to know where the stage stood, not only its step; give the column position_mm in --positions"
            );
            reading = Reading::Travel { mm: um / 1e3 };
        }
        let is_travel = matches!(reading, Reading::Travel { .. });
        let needs_travel = knows_travel && (reading == Reading::Steps || self.table.is_some());
        ensure!(
            is_travel || !needs_travel && self.laser.is_none(),
            "--wavelength-table, --opd-per-travel and --laser-scan need the stage's readings; give them as \
             the column position_mm or position_um of --positions, or their step as --travel-step-um"
        );
        Ok((values, reading))
    }
}

/// Adds the stage's errors to readings in units of `mm`.
fn correct(readings: &mut [f64], mm: f64, laser: &StageErrors) -> Result<Finding> {
    let ([first, last], slack) = (laser.range_mm, LASER_SLACK / laser.fringes_per_mm);
    let mut squares = 0.0;
    for (frame, reading) in readings.iter_mut().enumerate() {
        let at = *reading * mm;
        ensure!(
            (first - slack..=last + slack).contains(&at),
            "frame {frame} stood at {at} mm, but --laser-scan covers only {first} to {last} mm; check the \
             units of both, or scan the laser over the same travel"
        );
        *reading += laser.at(at) / mm;
        squares += laser.at(at).powi(2);
    }
    let um = 1e3 * (squares / readings.len() as f64).sqrt();
    let message = format!("the laser scan moved the positions by {um:.2} µm rms");
    Ok(Finding::new(Code::StageErrors, Verdict::Good, message))
}

/// Whether readings lie on a straight line in a design's indices, as those that it wrote itself do.
fn are_proportional(readings: &[f64], indices: &[f64]) -> bool {
    let centred = |all: &[f64]| {
        let mean = all.iter().sum::<f64>() / all.len() as f64;
        Vec::from_iter(all.iter().map(|own| own - mean))
    };
    let (readings, indices) = (centred(readings), centred(indices));
    let pairs = || readings.iter().zip(&indices);
    let squares: f64 = indices.iter().map(|k| k * k).sum();
    let pitch = pairs().map(|(x, k)| x * k).sum::<f64>() / squares;
    !pairs().any(|(x, k)| (x - pitch * k).abs() > ON_GRID * pitch.abs())
}

/// Makes measured positions count from a design's index 0, if they follow its indices.
fn centre_on(positions: &mut [f64], indices: &[f64], divisor: f64) -> bool {
    let misses = || positions.iter().zip(indices).map(|(at, index)| at - index);
    let offset = misses().sum::<f64>() / indices.len() as f64;
    let follows = misses().all(|miss| (miss - offset).abs() <= DESIGN_SLACK * divisor);
    if follows {
        positions.iter_mut().for_each(|at| *at -= offset);
    }
    follows
}
