//! Levels of one bit, in Parquet's hybrid of runs and packed bits, after their length in bytes.
//!
//! A run is the varint `count << 1` and a byte with its level. The varint `bytes << 1 | 1` is
//! followed by so many bytes of levels, lowest bit first.

use super::MAX_PAGE_ROWS;

/// Appends `count` levels to a page, which are 1 except at the rising places `zeros`.
pub(super) fn write(page: &mut Vec<u8>, zeros: impl Iterator<Item = usize>, count: usize) {
    let start = page.len() + size_of::<u32>();
    page.resize(start, 0);
    let mut run = |level: u8, count: usize| {
        if count > 0 {
            let mut header = count << 1;
            while header >= 0x80 {
                page.push(header as u8 | 0x80);
                header >>= 7;
            }
            page.extend([header as u8, level]);
        }
    };
    // The zeros that are yet to be written.
    let mut open = 0..0;
    for place in zeros {
        if place > open.end {
            run(0, open.len());
            run(1, place - open.end);
            open.start = place;
        }
        open.end = place + 1;
    }
    run(0, open.len());
    run(1, count - open.end);
    let length = (page.len() - start) as u32;
    page[start - size_of::<u32>()..start].copy_from_slice(&length.to_le_bytes());
}

/// Takes `count` levels off the front of a page, and returns the places of the zeros.
pub(super) fn read(page: &mut &[u8], count: usize) -> Option<Vec<usize>> {
    let (length, rest) = page.split_first_chunk()?;
    let mut levels;
    (levels, *page) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
    let (mut zeros, mut place) = (Vec::new(), 0);
    while place < count {
        let header = varint(&mut levels)?;
        let (length, is_packed) = (header >> 1, header & 1 == 1);
        let bytes = levels.split_off(..if is_packed { length } else { 1 })?;
        let end = count.min(place + if is_packed { 8 * length } else { length });
        if is_packed {
            let bit = |at: usize| bytes[at / 8] >> (at % 8) & 1;
            let own = (place..end).filter(|at| bit(at - place) == 0);
            zeros.extend(own.take(MAX_PAGE_ROWS + 1));
        } else if bytes[0] == 0 {
            zeros.extend((place..end).take(MAX_PAGE_ROWS + 1));
        }
        (zeros.len() <= MAX_PAGE_ROWS).then_some(())?;
        place = end;
    }
    Some(zeros)
}

fn varint(bytes: &mut &[u8]) -> Option<usize> {
    let mut value = 0;
    for shift in (0..u32::BITS).step_by(7) {
        let byte = *bytes.split_off_first()?;
        value |= usize::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(value);
        }
    }
    None
}
