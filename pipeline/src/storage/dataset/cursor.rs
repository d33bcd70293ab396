//! Blocks of rows, read in about the order in which they are handed out.
//!
//! A row group can only be decoded from its start. So the threads of a process share one cursor
//! for each segment, which moves forward, and keeps the last few blocks that it passed for threads
//! that are a little late. Each process then decodes a segment about once.

use super::Dataset;
use super::decode::Row;
use super::file::Rows;
use crate::Result;
use fti_operators::acquisition::{Interferogram, OpdGrid};
use std::collections::VecDeque;
use std::sync::{Arc, Mutex, PoisonError};

/// How many passed blocks a cursor keeps. An older one costs a new start.
const KEPT_BLOCKS: usize = 16;
/// How many segments keep their cursors.
const KEPT_CURSORS: usize = 2;

/// The `index`-th run of `size` rows in a segment.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Block {
    segment: usize,
    index: u64,
    size: u64,
}

#[derive(Default)]
pub(super) struct Cursor {
    rows: Option<Rows>,
    /// The block that comes next, and those of its rows that are decoded already.
    next: u64,
    ahead: Vec<Row>,
    passed: VecDeque<(u64, Vec<Row>)>,
}

impl Dataset {
    /// Cuts the input into blocks of at most `size` rows.
    pub(crate) fn blocks(&self, size: u64) -> Vec<Block> {
        let segments = self.segments.iter().enumerate();
        let blocks = segments.flat_map(|(segment, found)| {
            let count = (found.rows.end - found.rows.start).div_ceil(size);
            (0..count).map(move |index| Block {
                segment,
                index,
                size,
            })
        });
        blocks.collect()
    }

    /// The pixels of a block, by row and column.
    pub(crate) fn read_block(&self, block: Block, grid: OpdGrid) -> Result<Vec<Interferogram>> {
        let rows = &self.segments[block.segment].rows;
        let cursor = if rows.end - rows.start <= block.size {
            Arc::default()
        } else {
            let mut cursors = self.cursors.lock().unwrap_or_else(PoisonError::into_inner);
            let cursor = Arc::clone(cursors.entry(block.segment).or_default());
            if cursors.len() > KEPT_CURSORS {
                cursors.pop_first();
            }
            cursor
        };
        let rows = self.take(&cursor, block)?;
        let mut pixels: Vec<Interferogram> =
            rows.into_iter().map(|row| row.into_pixel(grid)).collect();
        pixels.sort_unstable_by_key(|pixel| (pixel.row, pixel.col));
        Ok(pixels)
    }

    fn take(&self, cursor: &Mutex<Cursor>, block: Block) -> Result<Vec<Row>> {
        let cursor = &mut *cursor.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(place) = cursor
            .passed
            .iter()
            .position(|(index, _)| *index == block.index)
        {
            return Ok(cursor.passed.remove(place).unwrap_or_default().1);
        }
        // The stream is out of the cursor while it is read, so that a failure leaves none behind.
        let mut rows = match cursor.rows.take() {
            Some(rows) if cursor.next <= block.index => rows,
            _ => {
                *cursor = Cursor::default();
                self.rows(block.segment)?
            }
        };
        loop {
            while (cursor.ahead.len() as u64) < block.size {
                let Some(batch) = rows.next_batch()? else {
                    break;
                };
                cursor.ahead.extend(batch);
            }
            let rest = cursor
                .ahead
                .split_off(cursor.ahead.len().min(block.size as usize));
            let (index, taken) = (cursor.next, std::mem::replace(&mut cursor.ahead, rest));
            cursor.next += 1;
            if index == block.index {
                cursor.rows = Some(rows);
                return Ok(taken);
            }
            cursor.passed.push_back((index, taken));
            if cursor.passed.len() > KEPT_BLOCKS {
                cursor.passed.pop_front();
            }
        }
    }
}
