//! The sample with its maps and its rig, and the rounds that bring them in line with given curves.

use super::Knowledge;
use super::curves::Curves;
use super::fringes::Equations;
use super::pixels::lanes::{self, Lanes, flat};
use super::pixels::survey::Survey;
use super::pixels::view::View;
use super::pixels::{Amounts, Sheet, Step, hot, smoothing, spikes};
use super::rank::{self, Candidate, Part, Scale};
use super::rig::{BlurSums, Freedom, NoiseSums, Rig};
use crate::acquisition::{Recording, Schedule};
use crate::linalg::factor::inverse;
use ndarray::{Array2, Axis};

/// The pixels' steps in a round: one for the new curves, and one for the new weights.
const STEPS: usize = 2;

/// The maps' weak prior is this many times as wide, in variance, as the maps themselves.
const PRIOR_WIDTH: f64 = 16.0;

pub(super) struct Workspace<'a> {
    pub known: &'a Knowledge,
    pub schedule: &'a Schedule,
    patches: Vec<&'a Recording>,
    pub rig: Rig,
    pub sheets: Vec<Sheet>,
    pub amounts: Vec<Amounts>,
    /// The precision of the maps' weak prior, once there are maps of every component.
    pub prior: Option<Array2<f64>>,
    is_robust: bool,
    pub holds_tilt: bool,
    /// Whether some patches were added because their pixels misfit.
    pub has_strangers: bool,
    is_rounded: bool,
    offsets: [f64; 2],
    pub hot_pixels: usize,
    pub gross_spikes: usize,
    /// The sums of the last survey.
    pub noise: NoiseSums,
}

/// The posterior of the sample's maps.
pub(super) struct Sample {
    /// Indexed `(pixel, component)`.
    pub amounts: Array2<f64>,
    /// The means over the pixels of the amounts' products, and of their covariance.
    pub moment: Array2<f64>,
    pub covariance: Array2<f64>,
    pub misfits: Vec<f64>,
    /// The variance of each pixel's light, in the mean over the frames.
    pub variances: Vec<f64>,
}

impl<'a> Workspace<'a> {
    pub(super) fn new(
        known: &'a Knowledge,
        schedule: &'a Schedule,
        patches: Vec<&'a Recording>,
    ) -> Self {
        let mut counts = patches.iter().flat_map(|patch| patch.counts());
        let mut this = Self {
            known,
            schedule,
            rig: Rig::start(known, schedule, &patches),
            is_rounded: counts.all(|&count| count.is_nan() || (count as i64) as f32 == count),
            patches,
            sheets: Vec::new(),
            amounts: Vec::new(),
            prior: None,
            is_robust: false,
            holds_tilt: false,
            has_strangers: false,
            offsets: [0.0; 2],
            hot_pixels: 0,
            gross_spikes: 0,
            noise: NoiseSums::default(),
        };
        this.load();
        this.offsets = match known.dark_level {
            Some(_) => [this.rig.offset; 2],
            None => this.rig.guess_offset(&this.sheets),
        };
        this.clear(1);
        this
    }

    fn load(&mut self) {
        self.sheets = self
            .patches
            .iter()
            .map(|patch| Sheet::new(&self.rig, self.schedule, patch))
            .collect();
    }

    /// Leaves out the frames for which `is_kept` is false. [`become_robust`](Self::become_robust) must follow.
    pub(super) fn retain(&mut self, is_kept: &[bool]) {
        let mut each = is_kept.iter();
        self.rig.frames.retain(|_| each.next() == Some(&true));
        self.rig.count_doses(self.schedule);
    }

    /// From now on outliers are rejected. The maps start anew, without the gross ones.
    pub(super) fn become_robust(&mut self, curves: &Curves) {
        self.load();
        self.gross_spikes = self
            .sheets
            .iter_mut()
            .map(|sheet| spikes::drop_gross(sheet, &self.rig))
            .sum();
        self.clear(curves.rank);
        self.is_robust = true;
    }

    pub(super) fn pixels(&self) -> usize {
        self.sheets
            .iter()
            .map(|sheet| sheet.window.shape().pixels())
            .sum()
    }

    /// One step of every pixel. It returns what [`rank::candidate`] needs, if that is wanted.
    fn step(&mut self, curves: &Curves, keeps_pulls: bool) -> Vec<[Vec<Lanes>; 2]> {
        let each = self.sheets.iter().zip(&mut self.amounts);
        let pulls = self.known.on_threads(each, |(sheet, amounts)| {
            let mut pulls = [Vec::new(), Vec::new()];
            let step = Step {
                prior: self.prior.as_ref(),
                // The first step has no fit to judge by.
                is_robust: self.is_robust && !amounts.is_empty,
                wants_constant: sheet.masks.is_none(),
                pulls: keeps_pulls.then_some(&mut pulls),
            };
            amounts.step(sheet, &self.rig, curves, step);
            pulls
        });
        self.prior = Some(inverse(&self.moment(curves.rank)).0 / PRIOR_WIDTH);
        pulls
    }

    /// Fits the maps to the curves, and then the rig to both. Returns the curves' equations.
    pub(super) fn round(&mut self, curves: &Curves) -> Equations {
        if self.is_robust {
            let find = |sheet| hot::find(sheet, &self.rig, curves);
            self.hot_pixels = self
                .known
                .on_threads(self.sheets.iter_mut(), find)
                .iter()
                .sum();
        }
        for _ in 0..STEPS {
            self.step(curves, false);
        }
        let survey = Survey::of(self.known, &self.sheets, &self.amounts, &self.rig, curves);
        let freedom = Freedom {
            offsets: self.offsets,
            holds_tilt: self.holds_tilt,
            gain: self
                .known
                .electrons_per_count
                .map(|electrons| (electrons * self.rig.unit).recip()),
            is_rounded: self.is_rounded,
            unknowns: (self.pixels() * curves.rank) as f64,
        };
        let equations = self.rig.refine(&survey, curves, freedom);
        self.noise = survey.noise;
        equations
    }

    /// One step of the masks' blur. It does nothing under CI.
    pub(super) fn refine_blur(&mut self, curves: &Curves) {
        if self.rig.blur.is_none() {
            return;
        }
        self.step(curves, false);
        let mut sums = BlurSums::new();
        for (sheet, amounts) in self.sheets.iter().zip(&self.amounts) {
            sums.add(sheet, amounts, &self.rig, curves);
        }
        self.rig.blur.iter_mut().for_each(|blur| sums.refine(blur));
        self.sheets
            .iter_mut()
            .for_each(|sheet| sheet.relight(&self.rig));
    }

    /// Keeps whichever rule for the masks beyond the image's edge fits better.
    pub(super) fn choose_edge(&mut self, curves: &Curves) {
        if self.rig.blur.is_none() {
            return;
        }
        let flip = |this: &mut Self| {
            this.rig
                .blur
                .iter_mut()
                .for_each(|blur| blur.has_dark_edge ^= true);
            this.sheets
                .iter_mut()
                .for_each(|sheet| sheet.relight(&this.rig));
            this.step(curves, false);
        };
        self.step(curves, false);
        let before = self.clipped_misfit(curves);
        flip(self);
        if self.clipped_misfit(curves) >= before {
            flip(self);
        }
    }

    /// The chi-square, in which an outlier counts as five standard deviations.
    fn clipped_misfit(&self, curves: &Curves) -> f64 {
        let mut sum = 0.0;
        for (sheet, amounts) in self.sheets.iter().zip(&self.amounts) {
            let mut view = View::new(sheet, &self.rig, curves);
            for frame in 0..sheet.frames() {
                view.turn_to(frame, amounts);
                let squares = view
                    .residual
                    .iter()
                    .zip(&view.precision)
                    .map(|(&miss, &precision)| miss * miss * precision);
                sum += squares
                    .map(|square| square.min(Lanes::splat(25.0)).sum())
                    .sum::<f64>();
            }
        }
        sum
    }

    pub(super) fn candidate(&mut self, curves: &Curves, scale: Scale) -> Candidate {
        self.step(curves, false);
        let pulls = self.step(curves, true);
        let each = self.sheets.iter().zip(&self.amounts).zip(pulls);
        let parts = each.map(|((sheet, amounts), [pulls, holds])| {
            Part {
                layout: sheet.layout,
                pulls,
                holds,
                maps: amounts.values.clone(),
            }
            .within(&sheet.inner(&self.rig))
            .at(scale)
        });
        rank::candidate(&parts.collect::<Vec<_>>(), curves)
    }

    /// Whether the pixels have samples to spare with so many components. Without, outliers could
    /// not be told.
    pub(super) fn has_room(&self, rank: usize) -> bool {
        rank as f64 <= 0.5 * self.noise.lit_samples / self.pixels() as f64 && rank < self.pixels()
    }

    /// Adds an empty map to the `rank` that there are.
    pub(super) fn add_map(&mut self, rank: usize) {
        self.mix(&Array2::from_shape_fn((rank + 1, rank), |(d, e)| {
            f64::from(d == e)
        }));
    }

    pub(super) fn posterior(&mut self, curves: &Curves) -> Sample {
        self.step(curves, false);
        let (gram, rank) = (curves.gram(), curves.rank);
        let each = self.sheets.iter().zip(&self.amounts);
        let smoothed: Vec<_> = each
            .map(|(sheet, amounts)| smoothing::smooth(sheet.layout, amounts, &gram))
            .collect();
        let amounts = self.table(smoothed.iter().map(|sheet| &sheet.values[..]), rank);
        let covariances = self.table(
            smoothed.iter().map(|sheet| &sheet.covariance[..]),
            lanes::packed(rank, 0),
        );
        let (sums, mut weights) = (
            covariances.sum_axis(Axis(0)),
            ndarray::Array1::zeros(covariances.ncols()),
        );
        gram.indexed_iter()
            .for_each(|((d, e), product)| weights[lanes::packed(d, e)] += product);
        Sample {
            moment: amounts.t().dot(&amounts) / self.pixels() as f64,
            covariance: Array2::from_shape_fn((rank, rank), |(d, e)| {
                sums[lanes::packed(d, e)] / self.pixels() as f64
            }),
            variances: covariances.dot(&weights).to_vec(),
            misfits: self
                .table(self.amounts.iter().map(|amounts| &amounts.misfit[..]), 1)
                .into_iter()
                .collect(),
            amounts,
        }
    }

    /// The amounts of all pixels, indexed `(pixel, component)`, from planes for each sheet.
    pub(super) fn table<'p>(
        &self,
        planes: impl Iterator<Item = &'p [Lanes]>,
        rank: usize,
    ) -> Array2<f64> {
        let mut table = Vec::with_capacity(self.pixels() * rank);
        for (sheet, planes) in self.sheets.iter().zip(planes) {
            let stride = flat(planes).len() / rank;
            for place in sheet.layout.places() {
                table.extend((0..rank).map(|d| f64::from(flat(planes)[d * stride + place])));
            }
        }
        Array2::from_shape_vec((self.pixels(), rank), table).expect("it has a row for each pixel")
    }

    /// The mean over the pixels of the amounts' products.
    pub(super) fn moment(&self, rank: usize) -> Array2<f64> {
        let table = self.table(self.amounts.iter().map(|amounts| &amounts.values[..]), rank);
        let mut moment = table.t().dot(&table) / self.pixels() as f64;
        // A component that nothing holds keeps a prior that single precision can invert.
        let least = 1e-9 * moment.diag().sum() + 1e-20;
        moment.diag_mut().mapv_inplace(|entry| entry + least);
        moment
    }

    /// The origin at which the curves are best known. Free curves of a dye that lies in one corner
    /// say nothing of other origins, so each pixel counts with its leverage squared.
    pub(super) fn best_known_origin(&self, rank: usize) -> f64 {
        let table = self.table(self.amounts.iter().map(|amounts| &amounts.values[..]), rank);
        let weights = (table.dot(&inverse(&self.moment(rank)).0) * &table)
            .sum_axis(Axis(1))
            .mapv(|leverage| leverage * leverage);
        let windows = self.sheets.iter().map(|sheet| &sheet.window);
        let origins = windows.flat_map(|window| {
            window.rows.clone().flat_map(|row| {
                window
                    .cols
                    .clone()
                    .map(move |col| self.rig.origin(row, col))
            })
        });
        origins
            .zip(&weights)
            .map(|(origin, weight)| origin * weight)
            .sum::<f64>()
            / weights.sum().max(f64::MIN_POSITIVE)
    }

    /// Replaces the maps by `matrix·maps`. It may have more rows or fewer.
    pub(super) fn mix(&mut self, matrix: &Array2<f64>) {
        for (sheet, amounts) in self.sheets.iter().zip(&mut self.amounts) {
            amounts.values = lanes::mix(matrix, &amounts.values, sheet.layout.len());
        }
        self.prior = matrix
            .is_square()
            .then(|| inverse(&self.moment(matrix.nrows())).0 / PRIOR_WIDTH);
    }

    /// Forgets the maps.
    pub(super) fn clear(&mut self, rank: usize) {
        self.amounts = self
            .sheets
            .iter()
            .map(|sheet| Amounts::new(sheet, rank))
            .collect();
        self.prior = None;
    }
}
