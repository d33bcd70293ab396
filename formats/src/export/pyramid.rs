//! A plane at falling resolutions, cut into chunks.

/// A plane is halved until a viewer can show it whole at once.
const MAX_TOP_SIDE: usize = 256;
/// Below this, an overview would show nothing.
const MIN_HALVED_SIDE: usize = 32;
const MAX_CHUNK_SIDE: usize = 1024;

/// The rows and columns of one level.
#[derive(Clone, Copy)]
pub(super) struct Level(pub(super) [usize; 2]);

impl Level {
    /// From the finest on. All but the smallest images have at least two.
    pub(super) fn all(shape: [usize; 2]) -> Vec<Self> {
        let first = Self(shape);
        let has_overview = shape.iter().all(|&side| side >= MIN_HALVED_SIDE);
        let mut levels = Vec::from_iter(
            [first]
                .into_iter()
                .chain(has_overview.then(|| first.halved())),
        );
        while let Some(&last) =
            (levels.last()).filter(|last| last.0.iter().any(|&side| side > MAX_TOP_SIDE))
        {
            levels.push(last.halved());
        }
        levels
    }

    fn halved(self) -> Self {
        Self(self.0.map(|side| side.div_ceil(2)))
    }

    pub(super) fn chunk(self) -> [usize; 2] {
        self.0.map(|side| side.min(MAX_CHUNK_SIDE))
    }

    /// The next level of a plane: the mean of each 2 × 2 pixels, or of those that an edge has.
    pub(super) fn halve(self, values: &[f32]) -> Vec<f32> {
        let cols = self.0[1];
        let pairs = values.chunks(2 * cols).flat_map(|band| {
            let (upper, lower) = (&band[..cols], &band[band.len() - cols..]);
            upper.chunks(2).zip(lower.chunks(2))
        });
        let mean = |(upper, lower): (&[f32], &[f32])| {
            upper.iter().chain(lower).sum::<f32>() / (2 * upper.len()) as f32
        };
        pairs.map(mean).collect()
    }

    /// Each chunk of a plane, padded with zeros, and its row and column among the chunks.
    pub(super) fn chunks(self, values: &[f32]) -> impl Iterator<Item = ([usize; 2], Vec<f32>)> {
        let (cols, [height, width]) = (self.0[1], self.chunk());
        (values.chunks(height * cols).enumerate()).flat_map(move |(down, band)| {
            (0..cols.div_ceil(width)).map(move |across| {
                let mut chunk = vec![0.0; height * width];
                for (line, row) in chunk.chunks_mut(width).zip(band.chunks(cols)) {
                    let part = &row[across * width..cols.min((across + 1) * width)];
                    line[..part.len()].copy_from_slice(part);
                }
                ([down, across], chunk)
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::Level;

    #[test]
    fn odd_edges_keep_their_brightness() {
        let values = [1.0, 3.0, 5.0, 5.0, 7.0, 9.0, 2.0, 4.0, 8.0];
        assert_eq!(Level([3, 3]).halve(&values), [4.0, 7.0, 3.0, 8.0]);
        let levels = Level::all([1025, 40]).into_iter().map(|level| level.0);
        assert!(levels.eq([[1025, 40], [513, 20], [257, 10], [129, 5]]));
    }
}
