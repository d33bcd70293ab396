//! OME-TIFF, with one channel a plane. Pages are uncompressed `float32`, in BigTIFF past 4 GiB.

use super::pages::Pages;
use super::{Album, Load, Volume};
use crate::{Error, Result};
use std::io::Write;

impl Volume {
    /// Writes one image.
    pub fn write_ome_tiff(&mut self, mut sink: impl Write) -> Result<()> {
        sink.write_all(&self.album().tiff_head()?)?;
        self.write_pages(&mut sink)?;
        Ok(sink.flush()?)
    }

    fn write_pages(&mut self, sink: &mut impl Write) -> Result<()> {
        (0..self.planes.count())
            .try_for_each(|plane| Ok(sink.write_all(bytemuck::cast_slice(&self.plane(plane)?))?))
    }
}

impl Album {
    /// Writes all images into one file, holding one cube at a time.
    pub fn write_ome_tiff<E: From<Error>>(
        &self,
        mut sink: impl Write,
        load: Load<E>,
    ) -> Result<(), E> {
        sink.write_all(&self.tiff_head()?).map_err(Error::Io)?;
        for cube in self.images().into_iter().flat_map(|image| image.cubes) {
            if let Some(mut volume) = cube.map(&mut *load).transpose()?.flatten() {
                volume.write_pages(&mut sink)?;
                continue;
            }
            let blank = vec![f32::NAN; self.shape.iter().product()];
            for _ in 0..self.planes.count() {
                sink.write_all(bytemuck::cast_slice(&blank))
                    .map_err(Error::Io)?;
            }
        }
        Ok(sink.flush().map_err(Error::Io)?)
    }

    fn tiff_head(&self) -> Result<Vec<u8>> {
        let cubes = self.images().len() * self.extent().iter().product::<usize>();
        let count = cubes * self.planes.count();
        crate::error::ensure!(
            count <= crate::stack::Stack::MAX_FRAMES,
            "{count} pages are past the limit of {} for one TIFF file; export to OME-Zarr",
            crate::stack::Stack::MAX_FRAMES
        );
        let pages = Pages {
            count,
            rows: self.shape[0],
            cols: self.shape[1],
            is_float: true,
            description: self.ome_xml(true),
        };
        pages.head()
    }
}
