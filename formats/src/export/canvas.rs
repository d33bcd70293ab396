//! An OME-TIFF of `float32` planes that is filled in place, a rectangle at a time.

use super::pages::Pages;
use crate::Result;
use crate::error::ensure;
use std::fs::File;
use std::io::{Seek, SeekFrom, Write};
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

/// Planes that any thread may fill, in any order. What is never put is zero.
pub struct Canvas<'a> {
    pages: Pages,
    head_bytes: u64,
    file: Mutex<&'a File>,
}

impl<'a> Canvas<'a> {
    /// Lays the planes out in an empty file. `description` is their OME-XML.
    pub fn new(
        mut file: &'a File,
        [count, rows, cols]: [usize; 3],
        description: String,
    ) -> Result<Self> {
        let pages = Pages {
            count,
            rows,
            cols,
            is_float: true,
            description,
        };
        let head = pages.head()?;
        file.write_all(&head)?;
        let head_bytes = head.len() as u64;
        file.set_len(head_bytes + count as u64 * pages.page_bytes())?;
        Ok(Self {
            pages,
            head_bytes,
            file: Mutex::new(file),
        })
    }

    /// Stores a rectangle of one plane, given row by row.
    pub fn put(
        &self,
        plane: usize,
        rows: Range<usize>,
        cols: Range<usize>,
        values: &[f32],
    ) -> Result<()> {
        let pages = &self.pages;
        ensure!(
            plane < pages.count
                && rows.end <= pages.rows
                && cols.end <= pages.cols
                && !values.is_empty()
                && values.len() == rows.len() * cols.len(),
            "{} values do not fill the rows {rows:?} and columns {cols:?} of plane {plane}",
            values.len()
        );
        // Whole rows follow one another in the file, and go in one write.
        let run = if cols.len() == pages.cols {
            rows.len()
        } else {
            1
        };
        let page = self.head_bytes + plane as u64 * pages.page_bytes();
        let mut file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        for (row, values) in rows.step_by(run).zip(values.chunks(run * cols.len())) {
            let within = (row * pages.cols + cols.start) * size_of::<f32>();
            file.seek(SeekFrom::Start(page + within as u64))?;
            file.write_all(bytemuck::cast_slice(values))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use tiff::decoder::{Decoder, DecodingResult};

    #[test]
    fn rectangles_reach_their_places() {
        let mut file = tempfile::tempfile().unwrap();
        let canvas = Canvas::new(&file, [2, 3, 2], String::from("cube")).unwrap();
        canvas.put(1, 1..3, 1..2, &[4.0, 6.0]).unwrap();
        canvas.put(1, 0..1, 0..2, &[1.0, 2.0]).unwrap();
        assert!(canvas.put(2, 0..1, 0..1, &[1.0]).is_err());
        file.rewind().unwrap();
        let mut decoder = Decoder::new(file).unwrap();
        decoder.seek_to_image(1).unwrap();
        let DecodingResult::F32(found) = decoder.read_image().unwrap() else {
            panic!("not float32");
        };
        assert_eq!(found, [1.0, 2.0, 0.0, 4.0, 0.0, 6.0]);
    }
}
