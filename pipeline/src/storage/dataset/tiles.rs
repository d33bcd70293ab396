//! Square tiles of the image, read in about the order of their numbers.
//!
//! A row group can only be decoded from its start, and its rows belong to many tiles. So the threads
//! of a process share one forward stream for each segment, and the pixels that pass on the way wait
//! for their tiles. Rows in the image's order are decoded once, with one band of tiles waiting.
//! Rows in any other order are decoded once for each time that the waiting room fills.

use super::file::Rows;
use super::{Dataset, SEGMENT_ROWS, Survey};
use crate::store::behind;
use crate::{Error, Result};
use fti_operators::acquisition::{Interferogram, OpdGrid, Window};
use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

/// What waiting pixels may take, beyond two bands of tiles.
const SPARE_BYTES: u64 = 128 << 20;
/// So many tiles before the one that is being read are kept in any case, for threads that are late.
const LATE_TILES: usize = 16;

/// Reads each tile of one side once.
pub(crate) struct TileReader<'a> {
    dataset: &'a Dataset,
    window: &'a Window,
    side: usize,
    grid: OpdGrid,
    /// By tile and then segment, how many pixels the two share.
    shares: BTreeMap<(usize, usize), usize>,
    /// How many pixels may wait.
    capacity: usize,
    pass: Mutex<Pass>,
}

/// One pass over the segments.
#[derive(Default)]
struct Pass {
    /// The tiles of which no pixel that has passed was dropped.
    tiles: Range<usize>,
    /// By tile and then segment.
    waiting: BTreeMap<(usize, usize), Vec<Interferogram>>,
    waiting_pixels: usize,
    started: HashSet<usize>,
    /// By segment, those that are partly read.
    streams: HashMap<usize, Rows>,
}

impl<'a> TileReader<'a> {
    pub(crate) fn new(
        dataset: &'a Dataset,
        survey: &'a Survey,
        grid: OpdGrid,
        side: usize,
    ) -> Self {
        let phase_bytes = usize::from(survey.has_phase) * grid.bins() * size_of::<f32>();
        let pixel_bytes = (size_of::<Interferogram>() + phase_bytes) as u64
            + survey.measured / survey.pixels * (size_of::<i32>() + size_of::<f64>()) as u64;
        let tiles = 2 * survey.window.tiles(side).cols + LATE_TILES;
        Self {
            dataset,
            window: &survey.window,
            side,
            grid,
            shares: survey.tile_shares(side),
            capacity: (tiles.saturating_mul(side).saturating_mul(side))
                .saturating_add((SPARE_BYTES / pixel_bytes) as usize),
            pass: Mutex::default(),
        }
    }

    /// The pixels of a tile, by row and column.
    pub(crate) fn read(&self, tile: usize) -> Result<Vec<Interferogram>> {
        let mut shared = self.pass.lock().unwrap_or_else(PoisonError::into_inner);
        // The pass is out of the reader meanwhile, so that a failure leaves none behind.
        let mut pass = std::mem::take(&mut *shared);
        if !pass.tiles.contains(&tile) {
            pass = Pass::default();
            pass.tiles = tile.saturating_sub(LATE_TILES)..usize::MAX;
        }
        let shares = self.shares.range((tile, 0)..(tile + 1, 0));
        self.start(&mut pass, tile, shares.clone().map(|(key, _)| key.1))?;
        let mut pixels = Vec::new();
        for (&(_, segment), &count) in shares {
            pixels.append(&mut self.take(&mut pass, tile, segment, count)?);
        }
        *shared = pass;
        pixels.sort_unstable_by_key(|pixel| (pixel.row, pixel.col));
        Ok(pixels)
    }

    /// Opens those of the segments that are new. Short ones are read whole, several at a time.
    fn start(
        &self,
        pass: &mut Pass,
        tile: usize,
        segments: impl Iterator<Item = usize>,
    ) -> Result<()> {
        let new: Vec<usize> = segments.filter(|&each| pass.started.insert(each)).collect();
        let depth = self.dataset.location.reading_depth();
        for group in new.chunks(depth) {
            let opened = behind(group.iter().map(Ok), depth, |&segment| {
                let (mut rows, mut pixels) = (self.dataset.rows(segment)?, Vec::new());
                while rows.left() <= SEGMENT_ROWS
                    && let Some(batch) = self.next_pixels(&mut rows)?
                {
                    pixels.extend(batch);
                }
                Ok((segment, rows, pixels))
            })?;
            for (segment, rows, pixels) in opened {
                self.admit(pass, tile, segment, pixels);
                pass.streams.extend(unfinished(segment, rows));
            }
        }
        Ok(())
    }

    /// The `count` pixels that a tile has in a segment.
    fn take(
        &self,
        pass: &mut Pass,
        tile: usize,
        segment: usize,
        count: usize,
    ) -> Result<Vec<Interferogram>> {
        while pass.waiting.get(&(tile, segment)).map_or(0, Vec::len) < count {
            let mut rows = pass.streams.remove(&segment).ok_or_else(|| {
                let file = &self.dataset.files[self.dataset.segments[segment].file];
                Error::Input("changed while it was read; run the job again".into())
                    .at(&file.location)
            })?;
            let pixels = self.next_pixels(&mut rows)?.unwrap_or_default();
            self.admit(pass, tile, segment, pixels);
            pass.streams.extend(unfinished(segment, rows));
        }
        Ok(pass.remove((tile, segment)))
    }

    fn next_pixels(&self, rows: &mut Rows) -> Result<Option<Vec<Interferogram>>> {
        let batch = rows.next_batch()?.map(Vec::into_iter);
        Ok(batch.map(|batch| batch.map(|row| row.into_pixel(self.grid)).collect()))
    }

    /// Lets pixels wait while `tile` is being read. If they are too many, it drops the tiles that
    /// other processes must have taken, and then those that are needed last.
    fn admit(&self, pass: &mut Pass, tile: usize, segment: usize, pixels: Vec<Interferogram>) {
        for pixel in pixels {
            let own = self.window.tile_of(self.side, pixel.row, pixel.col);
            if let Some(own) = own.filter(|own| pass.tiles.contains(own)) {
                pass.waiting.entry((own, segment)).or_default().push(pixel);
                pass.waiting_pixels += 1;
            }
        }
        while pass.waiting_pixels > self.capacity {
            let mut keys = pass.waiting.keys().copied();
            match (keys.next(), keys.next_back()) {
                (Some(first), _) if first.0 + LATE_TILES < tile => {
                    pass.tiles.start = pass.tiles.start.max(first.0 + 1);
                    pass.remove(first);
                }
                (_, Some(last)) if last.0 > tile => {
                    pass.tiles.end = pass.tiles.end.min(last.0);
                    pass.remove(last);
                }
                _ => break,
            }
        }
    }
}

fn unfinished(segment: usize, rows: Rows) -> Option<(usize, Rows)> {
    (rows.left() > 0).then_some((segment, rows))
}

impl Pass {
    fn remove(&mut self, key: (usize, usize)) -> Vec<Interferogram> {
        let pixels = self.waiting.remove(&key).unwrap_or_default();
        self.waiting_pixels -= pixels.len();
        pixels
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Location;
    use crate::table::{self, column, list_column};
    use crate::team::{self, Execution};
    use arrow_array::types::Int32Type;

    const ROWS: i32 = 75;
    const COLS: i32 = 38;
    const SIDE: usize = 4;

    /// One row group, whose row `i` holds the pixel `i · stride`. A pixel's one sample is its number.
    fn one_row_group(folder: &std::path::Path, stride: i32) -> Dataset {
        let numbers = || (0..ROWS * COLS).map(move |i| i * stride % (ROWS * COLS));
        let lists = |value: fn(i32) -> i32| {
            list_column::<Int32Type, _>(numbers().map(move |i| [value(i)].into_iter()))
        };
        let columns = vec![
            ("row", column::<Int32Type>(numbers().map(|i| i / COLS))),
            ("col", column::<Int32Type>(numbers().map(|i| i % COLS))),
            ("opd_index", lists(|_| 0)),
            ("samples", lists(|i| i)),
        ];
        let path = folder.join(format!("{stride}.parquet"));
        std::fs::write(&path, table::encode(1, columns).unwrap()).unwrap();
        Dataset::open(&Location::parse(path.to_str().unwrap()).unwrap()).unwrap()
    }

    #[test]
    fn tiles_are_whole_in_any_order_and_ordered_rows_take_one_pass() {
        let (folder, grid) = (tempfile::tempdir().unwrap(), OpdGrid::new(8).unwrap());
        // The second stride is a prime, which scatters the rows.
        for stride in [1, 1009] {
            let dataset = one_row_group(folder.path(), stride);
            let survey = team::run(&Execution::default(), "", |team| {
                let survey = dataset.survey(team, false)?;
                let tiles = survey.occupied_tiles(SIDE);
                let every_third = tiles.iter().copied().step_by(3).collect();
                for order in [tiles.clone(), every_third, vec![150, 140, 3, 189]] {
                    let mut reader = TileReader::new(&dataset, &survey, grid, SIDE);
                    reader.capacity = 800;
                    let mut rows_left = u64::MAX;
                    for &tile in &order {
                        let Window { rows, cols } = survey.window.tile(SIDE, tile);
                        let expected = rows.flat_map(|row| {
                            (cols.clone()).map(move |col| (row * COLS as usize + col) as f64)
                        });
                        let found = reader.read(tile)?.into_iter();
                        assert!(found.map(|pixel| pixel.samples[0]).eq(expected), "{tile}");

                        let pass = reader.pass.get_mut().unwrap();
                        assert!(pass.waiting_pixels <= reader.capacity);
                        let left = pass.streams.get(&0).map_or(0, Rows::left);
                        assert!(stride > 1 || !order.is_sorted() || left <= rows_left);
                        rows_left = left;
                    }
                }
                Ok(())
            });
            survey.unwrap();
        }
    }
}
