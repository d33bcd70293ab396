//! The exposures of a scan, both at their true positions and on the grid.

use super::gridding::Gridding;
use crate::Result;
use crate::error::ensure;
use fti_operators::acquisition::{Band, Exposure, Schedule, Shape};
use fti_operators::calibration::Trace;
use fti_operators::finding::{Code, Finding, Verdict};
use fti_operators::internal::{optics::Optics, preparation::even_spacing};
use std::f64::consts::PI;
use std::ops::RangeInclusive;

/// Positions that are this many steps apart or more do not resolve the whole grid.
const COARSE: f64 = 1.25;
/// The share of a band that may lie beyond what the scan resolves, as its margins do.
const MARGINS: f64 = 0.15;

/// What was done in each frame of a stack.
#[derive(Clone)]
pub(super) struct Sequence {
    pub(super) schedule: Schedule,
    pub(super) gridding: Gridding,
    /// Whether the positions count from the origin.
    pub(super) is_centred: bool,
    /// Whether they come from a stage's readings.
    pub(super) is_travel: bool,
    /// One step on the scale on which the user gives and reads the origin.
    pub(super) unit: f64,
    /// The steps between the places of an even scan.
    pub(super) spacing: Option<f64>,
    /// The radians a step that the positions tell apart, and among which the light is.
    pub(super) band: RangeInclusive<f64>,
    pub(super) optics: Optics,
    /// The image that the masks were made for.
    pub(super) mask_shape: Option<Shape>,
    pub(super) findings: Vec<Finding>,
}

impl Sequence {
    /// One exposure every `spacing` steps.
    pub(super) fn full_scan(exposures: usize, spacing: f64) -> Result<Self> {
        let each = (0..exposures).map(|at| Exposure::new(at as f64, at as f64 * spacing));
        Ok(Self::new(Schedule::coded(each.collect())?, false, false))
    }

    pub(super) fn new(schedule: Schedule, is_centred: bool, may_shift: bool) -> Self {
        let exposures = schedule.exposures().iter();
        let positions: Vec<f64> = exposures.map(|exposure| exposure.position).collect();
        let gridding = Gridding::new(&positions, may_shift);
        // On the grid, only a scan that keeps to a coarser grid is even at another spacing.
        let fits = |spacing: &f64| !gridding.is_exact() || *spacing < gridding.stride() * COARSE;
        let spacing = even_spacing(&positions).filter(fits);
        Self {
            spacing: spacing.filter(|_| schedule.lit().is_none()),
            gridding,
            schedule,
            is_centred,
            is_travel: false,
            unit: 1.0,
            band: 0.0..=PI,
            optics: Optics::default(),
            mask_shape: None,
            findings: Vec::new(),
        }
    }

    /// The steps by which the positions repeat, and so the fringes alias.
    fn period(&self) -> f64 {
        self.spacing.unwrap_or(self.gridding.stride()).max(1.0)
    }

    /// Whether samples must be moved or added to stand on every step that they should.
    pub(super) fn needs_regridding(&self) -> bool {
        let is_coarse = self.spacing.is_some_and(|spacing| spacing >= COARSE);
        self.schedule.lit().is_none() && (is_coarse || self.gridding.is_worth_moving())
    }

    /// Settles which of the aliases of a coarse scan is the light: that which holds the middle of
    /// the band, or else the lowest.
    pub(super) fn settle_aliasing(&mut self, band: Option<Band>, step_nm: f64) {
        let period = self.period();
        // In widths of one alias, which are half a fringe a period.
        let place = |nm| 2.0 * period * self.optics.fringes_per_step(nm, step_nm);
        let places = band.map(|band| [band.high_nm(), band.low_nm()].map(place));
        let zone = places.map_or(0.0, |[low, high]| low.midpoint(high).floor());
        let edges = [zone, (zone + 1.0).min(period)].map(|edge| edge / (2.0 * period));
        let [longest, shortest] = edges.map(|edge| self.optics.wavelength_nm(edge, step_nm));
        self.band = 2.0 * PI * edges[0]..=2.0 * PI * edges[1];
        let mut tell = |code, verdict, text| self.findings.push(Finding::new(code, verdict, text));
        if zone > 0.0 {
            let text = format!(
                "the band is sampled below the Nyquist rate, so all light is taken to lie between {shortest:.1} and {longest:.1} nm"
            );
            tell(Code::Undersampled, Verdict::Good, text);
        } else if period >= COARSE {
            let text = format!(
                "the positions are {period:.2} steps of {step_nm:.2} nm apart, so the cube is 0 below {shortest:.0} nm, \
                 and light there would appear at longer waves; check --opd-step-nm, or give such a band as --band-nm"
            );
            tell(Code::StepConflict, Verdict::Good, text);
        }
        if let Some([low, high]) = places
            && (zone - low).max(0.0) + (high - zone - 1.0).max(0.0) > MARGINS * (high - low)
        {
            let edge = if zone - low > high - zone - 1.0 {
                longest
            } else {
                shortest
            };
            let text = format!(
                "at this step, light on one side of {edge:.1} nm makes the same fringes as light on the other, and the \
                 band holds both; narrow --band-nm to where there is light, or scan with a smaller step"
            );
            tell(Code::Undersampled, Verdict::Doubtful, text);
        }
        if zone > 0.0 || period >= COARSE {
            // JSON has no infinity.
            self.optics.range_nm = Some([shortest, longest.min(f32::MAX.into())]);
        }
    }

    pub(super) fn exposures(&self) -> usize {
        self.schedule.exposures().len()
    }

    /// The lowest and the highest grid point.
    pub(super) fn span(&self) -> RangeInclusive<i32> {
        let all = || self.gridding.points.iter().copied();
        all().min().unwrap_or(0)..=all().max().unwrap_or(0)
    }

    /// Fails if the masks were made for another image.
    pub(super) fn check_within(&self, shape: Shape) -> Result<()> {
        let Some(lit) = self.schedule.lit() else {
            return Ok(());
        };
        let Shape { rows, cols } = shape;
        if let Some(own) = self.mask_shape {
            ensure!(
                own == shape,
                "the pattern's masks are for {} × {} pixels, but the frames have {rows} × {cols}; crop or bin the \
                 frames to the masks, check --axes, or design the pattern for this size",
                own.rows,
                own.cols
            );
        }
        for &[row, col, _] in lit {
            ensure!(
                shape.window().contains(row, col),
                "the pattern lights pixel ({row}, {col}), but the frames have {rows} × {cols} pixels"
            );
        }
        Ok(())
    }

    /// Says so if masks that do not state their size leave the far edges of the image dark.
    pub(super) fn unlit_edges(&self, shape: Shape) -> Option<Finding> {
        let lit = self.schedule.lit().filter(|_| self.mask_shape.is_none())?;
        let [rows, cols] = [0, 1].map(|axis| lit.iter().map(|at| at[axis] as usize + 1).max());
        let (rows, cols) = (rows?, cols?);
        let message = format!(
            "the masks light only the first {rows} × {cols} of the frames' {} × {} pixels; check that they were made for this image",
            shape.rows, shape.cols
        );
        (Shape { rows, cols } != shape)
            .then(|| Finding::new(Code::Unmeasured, Verdict::Doubtful, message))
    }

    /// What one pixel measured while it was lit, from its count in every exposure.
    pub(super) fn trace(&self, row: u32, col: u32, counts: &[f32]) -> Trace {
        let sample = |exposure: u32| {
            let at = exposure as usize;
            (exposure, self.gridding.points[at], counts[at])
        };
        match self.schedule.lighting(row, col) {
            Some(lit) => Trace::new(row, col, lit.map(sample)),
            None => {
                let mut trace = Trace::full_scan(row, col, counts.to_vec());
                (trace.positions).copy_from_slice(&self.gridding.points[..counts.len()]);
                trace
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::{ImportOptions, positions};
    use super::*;

    #[test]
    fn a_structured_pixel_keeps_only_the_exposures_that_lit_it() {
        let text = b"frame,opd_index,row,col\n0,-1,0,1\n1,4,1,0\n2,4,0,1\n";
        let (schedule, _) = positions::parse(text, &mut ImportOptions::default()).unwrap();
        let sequence = Sequence::new(schedule, true, true);
        let trace = sequence.trace(0, 1, &[7.0, 8.0, 9.0]);
        assert_eq!(
            (trace.positions, trace.values),
            (vec![-1, 4], vec![7.0, 9.0])
        );
        assert!(sequence.trace(0, 0, &[7.0, 8.0, 9.0]).values.is_empty());
        assert!(sequence.check_within(Shape { rows: 1, cols: 2 }).is_err());
    }
}
