//! Blosc 1, the usual compression of Zarr v2, after c-blosc's README_CHUNK_FORMAT.
//!
//! A header of 16 bytes is followed by the start of each block. A block is shuffled, and is one
//! stream, or one for each byte of a number. Each stream has its length in front.

use super::{damaged, lz, unshuffle};
use crate::Result;
use crate::error::{ensure, invalid};

const HEADER_BYTES: usize = 16;
const SHUFFLED: u8 = 1;
const COPIED: u8 = 2;
const BIT_SHUFFLED: u8 = 4;
const UNSPLIT: u8 = 16;
/// A block is split only into so many streams, of at least so many bytes.
const MAX_STREAMS: usize = 16;
const MIN_STREAM_BYTES: usize = 128;

pub(crate) fn blosc(packed: &[u8], size: usize) -> Result<Vec<u8>> {
    let part = |at: usize, length| (packed.get(at..at + length)).ok_or_else(|| damaged("Blosc"));
    let word = |at| {
        let append = |word, &byte: &u8| word << 8 | usize::from(byte);
        part(at, 4).map(|bytes| bytes.iter().rev().fold(0, append))
    };
    let (total, block_bytes) = (word(4)?, word(8)?);
    let (version, flags, width) = (packed[0], packed[2], usize::from(packed[3]));
    ensure!(
        version <= 2,
        "Blosc 2 is not supported; save the array with zstd or gzip"
    );
    if total > size || block_bytes == 0 || width == 0 {
        return Err(damaged("Blosc's header"));
    }
    if flags & COPIED != 0 {
        return part(HEADER_BYTES, total).map(Vec::from);
    }
    let expand = match flags >> 5 {
        0 => lz::blosc_lz,
        1 => super::lz4,
        3 => super::zlib,
        4 => super::zstd,
        _ => {
            return Err(invalid!(
                "Blosc with Snappy is not supported; save the array with zstd or lz4"
            ));
        }
    };
    let mut plain = Vec::new();
    for number in 0..total.div_ceil(block_bytes) {
        let length = block_bytes.min(total - number * block_bytes);
        let is_split = flags & UNSPLIT == 0
            && length == block_bytes
            && width <= MAX_STREAMS
            && length / width >= MIN_STREAM_BYTES;
        let streams = if is_split { width } else { 1 };
        let (mut block, mut at) = (Vec::new(), word(HEADER_BYTES + 4 * number)?);
        for _ in 0..streams {
            let stored = part(at + 4, word(at)?)?;
            at += 4 + stored.len();
            match stored.len() == length / streams {
                true => block.extend_from_slice(stored),
                false => block.extend(expand(stored, length / streams)?),
            }
        }
        if block.len() != length {
            return Err(damaged("a block of Blosc"));
        }
        plain.extend(match flags & (SHUFFLED | BIT_SHUFFLED) {
            0 => block,
            BIT_SHUFFLED => unshuffle_bits(block, width),
            _ => unshuffle(&block, width),
        });
    }
    Ok(plain)
}

/// The same as [`unshuffle`] for bits. Blosc leaves a block alone unless its numbers come in eights.
fn unshuffle_bits(shuffled: Vec<u8>, width: usize) -> Vec<u8> {
    let count = shuffled.len() / width;
    if count == 0 || !count.is_multiple_of(8) {
        return shuffled;
    }
    let mut plain = vec![0; count * width];
    for (bit, plane) in shuffled[..count * width].chunks(count / 8).enumerate() {
        for number in 0..count {
            plain[number * width + bit / 8] |= (plane[number / 8] >> (number % 8) & 1) << (bit % 8);
        }
    }
    plain.extend_from_slice(&shuffled[count * width..]);
    plain
}
