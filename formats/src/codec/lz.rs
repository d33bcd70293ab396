//! Three small codes of literal runs and repeats: LZF, its relative BloscLZ, and PackBits.

use super::damaged;
use crate::Result;

/// The distances that 13 bits can state.
const NEAR: usize = 1 << 13;

/// h5py's LZF.
pub(crate) fn lzf(packed: &[u8], size: usize) -> Result<Vec<u8>> {
    expand(packed, size, false).ok_or_else(|| damaged("LZF"))
}

pub(super) fn blosc_lz(packed: &[u8], size: usize) -> Result<Vec<u8>> {
    expand(packed, size, true).ok_or_else(|| damaged("BloscLZ"))
}

/// A control byte below 32 starts literals. Any other has a repeat's length in its top three bits,
/// and the top of its distance in the rest. Blosc lets both go on in further bytes.
fn expand(mut packed: &[u8], size: usize, is_blosc: bool) -> Option<Vec<u8>> {
    let next = |packed: &mut &[u8]| packed.split_off_first().map(|&byte| usize::from(byte));
    let mut plain = Vec::new();
    while let Some(control) = next(&mut packed) {
        // The top of Blosc's first byte is a version.
        if control < 32 || is_blosc && plain.is_empty() {
            plain.extend_from_slice(packed.split_off(..(control & 31) + 1)?);
            continue;
        }
        let (mut length, mut goes_on) = ((control >> 5) + 2, control >> 5 == 7);
        while goes_on {
            let more = next(&mut packed)?;
            (length, goes_on) = (length + more, is_blosc && more == 255);
        }
        let mut distance = ((control & 31) << 8 | next(&mut packed)?) + 1;
        if is_blosc && distance == NEAR {
            distance += next(&mut packed)? << 8 | next(&mut packed)?;
        }
        let start = plain.len().checked_sub(distance)?;
        (plain.len() + length <= size).then_some(())?;
        (start..start + length).for_each(|at| plain.push(plain[at]));
    }
    Some(plain)
}

/// TIFF 6.0, section 9.
pub(crate) fn pack_bits(mut packed: &[u8], size: usize) -> Result<Vec<u8>> {
    let (mut plain, cut) = (Vec::new(), || damaged("PackBits"));
    while let Some(&control) = packed.split_off_first().filter(|_| plain.len() < size) {
        match usize::from(control) {
            literals @ ..128 => plain.extend(packed.split_off(..literals + 1).ok_or_else(cut)?),
            128 => {}
            negated => {
                let &byte = packed.split_off_first().ok_or_else(cut)?;
                plain.resize(plain.len() + 257 - negated, byte);
            }
        }
    }
    Ok(plain)
}
