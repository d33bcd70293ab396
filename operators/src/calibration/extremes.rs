//! One quick pass over frames, which tells the few pixels that need a closer look.

use crate::simd::loops::vectorised;

/// The lowest and the highest count of each pixel, from counts indexed `(exposure, pixel)`. NaN
/// counts as infinity.
pub fn extremes(counts: &[f32], pixels: usize) -> [Vec<f32>; 2] {
    /// So many pixels are followed through all frames at once. Their extremes stay in the cache.
    const RUN: usize = 1024;
    let (mut lowest, mut highest) = (vec![f32::INFINITY; pixels], vec![f32::NEG_INFINITY; pixels]);
    vectorised(
        #[inline(always)]
        || {
            let runs = lowest.chunks_mut(RUN).zip(highest.chunks_mut(RUN));
            for (run, (lowest, highest)) in runs.enumerate() {
                for frame in counts.chunks_exact(pixels) {
                    let pairs = lowest.iter_mut().zip(highest.iter_mut());
                    for ((low, high), &count) in pairs.zip(&frame[run * RUN..]) {
                        let count = if count < f32::INFINITY {
                            count
                        } else {
                            f32::INFINITY
                        };
                        *low = if count < *low { count } else { *low };
                        *high = if count > *high { count } else { *high };
                    }
                }
            }
        },
    );
    [lowest, highest]
}
