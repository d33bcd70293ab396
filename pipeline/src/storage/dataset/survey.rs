//! One pass over all rows before any is solved. It finds bad input before anything is written,
//! and the facts that a plan needs.

use super::decode::{Row, digest};
use super::{Dataset, record};
use crate::error::ensure;
use crate::team::Team;
use crate::{Error, Result, document};
use fti_operators::acquisition::{Interferogram, OpdGrid, Scheme, Window};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};

/// About how many pixels are kept for estimating the noise.
pub(super) const SAMPLE_PIXELS: u64 = 512;

/// Neighbouring pixels of one row: the row, the first column, and the one after the last.
type Run = [u32; 3];

/// A pixel on its way to the other workers: row, column, indices, samples and phase.
type Kept = (u32, u32, Vec<i32>, Vec<f64>, Vec<f32>);

/// What one segment holds.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Census {
    runs: Vec<Run>,
    digest: u64,
    record_digest: u64,
    /// Digests of the sets of indices that pixels have. Two are enough to tell SI from CI.
    masks: BTreeSet<u64>,
    /// The lowest and the highest index, each with a pixel that has it.
    extremes: Option<[(i32, u32, u32); 2]>,
    /// The magnitudes of the largest few distinct indices.
    outermost: BTreeSet<u32>,
    measured: u64,
    unmeasured: u64,
    empty_pixels: u64,
    most_samples: u64,
    has_phase: bool,
    sample: Vec<Kept>,
    /// The indices of the pixel before, with the lowest and the highest. Under CI the next has the same.
    #[serde(skip)]
    latest: (Vec<i32>, Option<[i32; 2]>),
}

/// What a data set holds.
pub(crate) struct Survey {
    censuses: Vec<Census>,
    /// The smallest rectangle that holds all pixels.
    pub(crate) window: Window,
    pub(crate) pixels: u64,
    pub(crate) scheme: Scheme,
    /// Samples with a value, and those that are NaN or null.
    pub(crate) measured: u64,
    pub(crate) unmeasured: u64,
    /// Pixels with no measured sample.
    pub(crate) empty_pixels: u64,
    /// The most measured samples of one pixel.
    pub(crate) most_samples: u64,
    pub(crate) has_phase: bool,
    /// A digest of all rows, of their cut into segments, and of any record and optics.
    pub(crate) identity: String,
}

/// SplitMix64's finaliser.
fn mix(value: u64) -> u64 {
    let value = (value ^ value >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let value = (value ^ value >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ value >> 31
}

impl Census {
    /// One pixel in `sampling` is kept, chosen by its position so that row order plays no part.
    pub(super) fn add(&mut self, row: Row, sampling: Option<u64>) {
        let (at, stored) = ((row.0.row, row.0.col), row.0.samples.len() as u64);
        match self.runs.last_mut() {
            Some(run) if run[0] == at.0 && run[2] == at.1 => run[2] += 1,
            _ => self.runs.push([at.0, at.1, at.1 + 1]),
        }
        self.digest = self.digest.wrapping_add(digest(&row.0));
        self.has_phase |= !row.0.phase.is_empty();
        if self.latest.0 != row.0.opd_index {
            self.add_indices(&row.0.opd_index);
        }
        if let Some([lowest, highest]) = self.latest.1 {
            let (lowest, highest) = ((lowest, at.0, at.1), (highest, at.0, at.1));
            let [low, high] = self.extremes.unwrap_or([lowest, highest]);
            self.extremes = Some([low.min(lowest), high.max(highest)]);
        }
        let pixel = row.measured();
        let measured = pixel.samples.len() as u64;
        self.measured += measured;
        self.unmeasured += stored - measured;
        self.empty_pixels += u64::from(measured == 0);
        self.most_samples = self.most_samples.max(measured);
        if sampling.is_some_and(|one_in| {
            mix(u64::from(at.0) << 32 | u64::from(at.1)).is_multiple_of(one_in)
        }) {
            self.sample
                .push((at.0, at.1, pixel.opd_index, pixel.samples, pixel.phase));
        }
    }

    fn add_indices(&mut self, indices: &[i32]) {
        let each = || indices.iter().copied();
        indices.clone_into(&mut self.latest.0);
        self.latest.1 = each().min().zip(each().max()).map(Into::into);
        if self.masks.len() < 2 && !indices.is_empty() {
            self.masks.insert(
                each()
                    .map(|k| mix(k as u64 ^ 1 << 40))
                    .fold(0, u64::wrapping_add),
            );
        }
        let least = (self.outermost.first())
            .filter(|_| self.outermost.len() == 3)
            .map_or(0, |&k| k + 1);
        self.outermost
            .extend(each().map(i32::unsigned_abs).filter(|&k| k >= least));
        while self.outermost.len() > 3 {
            self.outermost.pop_first();
        }
    }

    /// Sorts the runs and joins those that touch. Overlaps stay, to be found later.
    pub(super) fn compact(&mut self) {
        self.latest = Default::default();
        self.runs.sort_unstable();
        self.runs.dedup_by(|next, run| {
            let touches = run[0] == next[0] && run[2] == next[1];
            if touches {
                run[2] = next[2];
            }
            touches
        });
    }
}

impl Dataset {
    /// Reads and checks every row, shared among the team. With `keeps_sample`, some pixels are kept.
    pub(crate) fn survey(&self, team: &mut Team, keeps_sample: bool) -> Result<Survey> {
        let sampling = keeps_sample.then(|| self.pixels().div_ceil(SAMPLE_PIXELS));
        let has_record = self.has_record();
        let censuses = team.share_out(
            "checking the input",
            self.segments.len() as u64,
            self.location.reading_depth(),
            |segment, _| {
                let (mut rows, mut census) = (self.rows(segment as usize)?, Census::default());
                while let Some(batch) = rows.next_batch()? {
                    batch.into_iter().for_each(|row| census.add(row, sampling));
                }
                census.compact();
                if has_record {
                    census.record_digest = self.record_digest(segment as usize)?;
                }
                Ok(census)
            },
        )?;
        self.check_written(&censuses)?;
        let window = self.check_unique(&censuses)?;
        let mut survey = Survey::of_censuses(censuses, window, self.pixels());
        if has_record {
            let counts: Vec<u64> = survey
                .censuses
                .iter()
                .map(|census| census.record_digest)
                .collect();
            survey.identity = document::digest(&(&survey.identity, counts, &self.metadata.record));
        }
        if !self.metadata.optics.is_ideal() {
            survey.identity = document::digest(&(&survey.identity, &self.metadata.optics));
        }
        Ok(survey)
    }

    fn record_digest(&self, segment: usize) -> Result<u64> {
        let (segment, mut sum) = (&self.segments[segment], 0u64);
        self.files[segment.file].visit(segment, &record::NAMES, None, |batch| {
            sum = sum.wrapping_add(record::digest(batch)?);
            Ok(())
        })?;
        Ok(sum)
    }

    /// Parquet has no checksums of its own unless the writer adds them, so ours are compared.
    fn check_written(&self, censuses: &[Census]) -> Result<()> {
        let mut digests = vec![[0u64; 2]; self.files.len()];
        for (segment, census) in self.segments.iter().zip(censuses) {
            let [rows, record] = &mut digests[segment.file];
            *rows = rows.wrapping_add(census.digest);
            *record = record.wrapping_add(census.record_digest);
        }
        let has_record = self.has_record();
        for (file, digests) in self.files.iter().zip(digests) {
            let [rows, record] = digests.map(|digest| format!("{digest:016x}"));
            ensure!(
                file.written.as_ref().is_none_or(|part| {
                    let stored = part.record_checksum.as_ref().filter(|_| has_record);
                    part.checksum == rows && stored.is_none_or(|stored| *stored == record)
                }),
                "{}: is corrupted: its rows do not match the checksum in dataset.json; copy it again",
                file.location
            );
        }
        Ok(())
    }

    /// Fails on a pixel that stands twice, and returns the rectangle around all.
    fn check_unique(&self, censuses: &[Census]) -> Result<Window> {
        let segments = censuses.iter().zip(&self.segments);
        let mut runs: Vec<(Run, usize)> = segments
            .flat_map(|(census, segment)| census.runs.iter().map(|&run| (run, segment.file)))
            .collect();
        runs.sort_unstable();
        for pair in runs.windows(2) {
            let [([row, _, end], file), ([next_row, col, _], other)] = [pair[0], pair[1]];
            if row == next_row && col < end {
                let also = if file == other {
                    String::new()
                } else {
                    format!(", also in {}", self.files[other].location)
                };
                let text =
                    format!("pixel ({row}, {col}) stands twice{also}; join its lists into one row");
                return Err(Error::Input(text).at(&self.files[file].location));
            }
        }
        let edges = |field: usize| runs.iter().map(move |(run, _)| run[field] as usize);
        Ok(Window {
            rows: edges(0).min().unwrap_or(0)..edges(0).max().map_or(0, |row| row + 1),
            cols: edges(1).min().unwrap_or(0)..edges(2).max().unwrap_or(0),
        })
    }

    /// Fails on an index that is off the grid.
    pub(crate) fn check_grid(&self, survey: &Survey, grid: OpdGrid) -> Result<()> {
        for (census, segment) in survey.censuses.iter().zip(&self.segments) {
            for &(k, row, col) in census.extremes.iter().flatten() {
                Interferogram::new(row, col, vec![k], vec![0.0]).validate(grid).map_err(|error| {
                    let text = format!("{error}; indices count from the OPD origin, and --opd-samples sets the grid");
                    Error::Input(text).at(&self.files[segment.file].location)
                })?;
            }
        }
        Ok(())
    }
}

impl Survey {
    pub(super) fn of_censuses(censuses: Vec<Census>, window: Window, pixels: u64) -> Self {
        let masks: BTreeSet<u64> = censuses
            .iter()
            .flat_map(|census| census.masks.iter().copied())
            .collect();
        let sum = |count: fn(&Census) -> u64| censuses.iter().map(count).sum();
        let digests: Vec<u64> = censuses.iter().map(|census| census.digest).collect();
        Self {
            window,
            pixels,
            scheme: if masks.len() > 1 {
                Scheme::Si
            } else {
                Scheme::Ci
            },
            measured: sum(|census| census.measured),
            unmeasured: sum(|census| census.unmeasured),
            empty_pixels: sum(|census| census.empty_pixels),
            most_samples: censuses
                .iter()
                .map(|census| census.most_samples)
                .max()
                .unwrap_or(0),
            has_phase: censuses.iter().any(|census| census.has_phase),
            identity: document::checksum(bytemuck::cast_slice(&digests)),
            censuses,
        }
    }

    /// The lowest and the highest OPD index, if there is any.
    pub(crate) fn index_range(&self) -> Option<(i32, i32)> {
        let indices = || {
            self.censuses
                .iter()
                .flat_map(|census| census.extremes.iter().flatten())
                .map(|extreme| extreme.0)
        };
        indices().min().zip(indices().max())
    }

    /// The smallest grid that holds all indices, if several reach into its outer half. With fewer,
    /// the draws may just have missed the outer half of a larger grid.
    pub(crate) fn evident_grid(&self) -> Option<OpdGrid> {
        let (lowest, highest) = self.index_range()?;
        let grid = OpdGrid::covering(lowest, highest).ok()?;
        let outermost = self.censuses.iter().flat_map(|census| &census.outermost);
        let outer: BTreeSet<_> = outermost
            .filter(|&&k| k as usize > grid.samples() / 4)
            .collect();
        (outer.len() >= 3).then_some(grid)
    }

    /// The pixels that were kept, by row and column.
    pub(crate) fn sample(&self, grid: OpdGrid) -> Vec<Interferogram> {
        let mut pixels: Vec<Interferogram> = (self
            .censuses
            .iter()
            .flat_map(|census| census.sample.clone()))
        .map(|(row, col, indices, samples, phase)| {
            let mut pixel = Interferogram::new(row, col, indices, samples);
            pixel.phase = phase;
            Row(pixel).into_pixel(grid)
        })
        .collect();
        pixels.sort_unstable_by_key(|pixel| (pixel.row, pixel.col));
        pixels
    }

    /// The tiles of the window that hold a pixel.
    pub(crate) fn occupied_tiles(&self, side: usize) -> Vec<usize> {
        if self.pixels == self.window.shape().pixels() as u64 {
            return (0..self.window.tiles(side).pixels()).collect();
        }
        let mut tiles = BTreeSet::new();
        for &[row, start, end] in self.censuses.iter().flat_map(|census| &census.runs) {
            let ends = self
                .window
                .tile_of(side, row, start)
                .zip(self.window.tile_of(side, row, end - 1));
            tiles.extend(ends.into_iter().flat_map(|(first, last)| first..=last));
        }
        tiles.into_iter().collect()
    }

    /// By tile and then segment, how many pixels the two share.
    pub(super) fn tile_shares(&self, side: usize) -> BTreeMap<(usize, usize), usize> {
        let mut shares = BTreeMap::new();
        for (segment, census) in self.censuses.iter().enumerate() {
            for &[row, mut col, end] in &census.runs {
                while let Some(tile) = self.window.tile_of(side, row, col).filter(|_| col < end) {
                    let next = end.min(self.window.tile(side, tile).cols.end as u32);
                    *shares.entry((tile, segment)).or_default() += (next - col) as usize;
                    col = next;
                }
            }
        }
        shares
    }

    pub(super) fn segments_in(&self, window: &Window) -> Vec<usize> {
        let reaches = |&[row, start, end]: &Run| {
            window.rows.contains(&(row as usize))
                && (start as usize) < window.cols.end
                && end as usize > window.cols.start
        };
        (0..self.censuses.len())
            .filter(|&segment| self.censuses[segment].runs.iter().any(reaches))
            .collect()
    }
}
