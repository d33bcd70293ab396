//! The compression that TIFF, HDF5 and Zarr share.
//!
//! Each function is told the `size` that it should come to. It stops soon after that, so that a
//! small file cannot fill the memory. The caller checks the length.

mod blosc;
mod lz;

pub(crate) use blosc::blosc;
pub(crate) use lz::{lzf, pack_bits};

use crate::error::invalid;
use crate::{Error, Result};
use std::io::Read;

pub(crate) fn damaged(cause: impl std::fmt::Display) -> Error {
    invalid!("the compressed data are damaged or cut short ({cause}); copy or save them again")
}

/// Reading one byte further reaches the end of a sound stream, where its checksum is tested.
fn drain(decoder: impl Read, size: usize) -> Result<Vec<u8>> {
    let mut plain = Vec::with_capacity(size.min(1 << 24) + 1);
    let read = decoder.take(size as u64 + 1).read_to_end(&mut plain);
    read.map_err(damaged).and(Ok(plain))
}

pub(crate) fn zlib(packed: &[u8], size: usize) -> Result<Vec<u8>> {
    drain(flate2::bufread::ZlibDecoder::new(packed), size)
}

pub(crate) fn gzip(packed: &[u8], size: usize) -> Result<Vec<u8>> {
    drain(flate2::bufread::GzDecoder::new(packed), size)
}

pub(crate) fn zstd(packed: &[u8], size: usize) -> Result<Vec<u8>> {
    drain(zstd::Decoder::with_buffer(packed)?, size)
}

/// One block of LZ4, with no frame around it.
pub(crate) fn lz4(packed: &[u8], size: usize) -> Result<Vec<u8>> {
    /// A byte of LZ4 stands for at most so many.
    const MAX_RATIO: usize = 255;
    let mut plain = vec![0; size.min(packed.len().saturating_mul(MAX_RATIO))];
    let length = lz4_flex::block::decompress_into(packed, &mut plain).map_err(damaged)?;
    plain.truncate(length);
    Ok(plain)
}

/// TIFF's variant of LZW.
pub(crate) fn lzw(mut packed: &[u8], size: usize) -> Result<Vec<u8>> {
    let configuration =
        weezl::decode::Configuration::with_tiff_size_switch(weezl::BitOrder::Msb, 8);
    let mut decoder = configuration.with_yield_on_full_buffer(true).build();
    let (mut plain, mut filled) = (vec![0; size], 0);
    while filled < size {
        let step = decoder.decode_bytes(packed, &mut plain[filled..]);
        (packed, filled) = (&packed[step.consumed_in..], filled + step.consumed_out);
        if !matches!(step.status.map_err(damaged)?, weezl::LzwStatus::Ok) {
            break;
        }
    }
    plain.truncate(filled);
    Ok(plain)
}

/// Undoes the sorting of numbers of `width` bytes into all first bytes, all second bytes and so on.
pub(crate) fn unshuffle(shuffled: &[u8], width: usize) -> Vec<u8> {
    let (mut plain, count) = (shuffled.to_vec(), shuffled.len() / width.max(1));
    for (byte, plane) in shuffled.chunks_exact(count.max(1)).take(width).enumerate() {
        let slots = plain.iter_mut().skip(byte).step_by(width);
        slots.zip(plane).for_each(|(slot, &value)| *slot = value);
    }
    plain
}

/// The bytes before a CRC-32C of them (RFC 3720), once that is found right.
pub(crate) fn without_crc32c(bytes: &[u8]) -> Result<&[u8]> {
    const POLYNOMIAL: u32 = 0x82f6_3b78;
    let table: [u32; 256] = std::array::from_fn(|byte| {
        (0..8).fold(byte as u32, |sum, _| sum >> 1 ^ (POLYNOMIAL * (sum & 1)))
    });
    let add = |sum: u32, &byte: &u8| sum >> 8 ^ table[usize::from(sum as u8 ^ byte)];
    match bytes.split_last_chunk() {
        Some((data, &sum)) if !data.iter().fold(!0, add) == u32::from_le_bytes(sum) => Ok(data),
        _ => Err(damaged("their checksum is wrong")),
    }
}
