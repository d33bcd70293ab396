//! Numbers as the bytes of a message, as they lie in memory. All members run the same program on
//! the same kind of machine, so a message names no types.

use crate::{Error, Result};
use bytemuck::Pod;

/// A message that is one list.
pub(crate) fn encode<T: Pod>(list: &[T]) -> Vec<u8> {
    bytemuck::cast_slice(list).to_vec()
}

/// The list that [`encode`] was given. The bytes need not be aligned.
pub(crate) fn decode<T: Pod>(message: &[u8]) -> impl Iterator<Item = T> {
    (message.chunks_exact(size_of::<T>())).map(bytemuck::pod_read_unaligned)
}

/// Appends one of several lists to a message, after its length.
pub(crate) fn put<T: Pod>(message: &mut Vec<u8>, list: &[T]) {
    message.extend((list.len() as u64).to_ne_bytes());
    message.extend_from_slice(bytemuck::cast_slice(list));
}

/// Takes the next list that was [`put`] from the front of a message.
pub(crate) fn take<T: Pod>(message: &mut &[u8]) -> Result<Vec<T>> {
    let (length, mut rest) = message.split_first_chunk().ok_or_else(damaged)?;
    let size = (u64::from_ne_bytes(*length) as usize).saturating_mul(size_of::<T>());
    let list = decode(rest.split_off(..size).ok_or_else(damaged)?).collect();
    *message = rest;
    Ok(list)
}

/// The same for a list whose length is known.
pub(crate) fn take_array<T: Pod, const N: usize>(message: &mut &[u8]) -> Result<[T; N]> {
    take(message)?.try_into().map_err(|_| damaged())
}

/// All that a message holds, if it is a row of things that `read` takes one at a time.
pub(crate) fn take_all<T>(
    mut message: &[u8],
    mut read: impl FnMut(&mut &[u8]) -> Result<T>,
) -> Result<Vec<T>> {
    std::iter::from_fn(|| (!message.is_empty()).then(|| read(&mut message))).collect()
}

/// The error for a message that does not hold what its reader expects.
pub(crate) fn damaged() -> Error {
    Error::Invalid("a message from another worker arrived cut short".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_come_back_whole_or_not_at_all() {
        let mut message = Vec::new();
        put(&mut message, &[7u8]);
        put(&mut message, &[0.1, f64::MIN_POSITIVE]);
        let read = |mut bytes: &[u8]| -> Result<(Vec<u8>, [f64; 2])> {
            Ok((take(&mut bytes)?, take_array(&mut bytes)?))
        };
        assert_eq!(read(&message), Ok((vec![7], [0.1, f64::MIN_POSITIVE])));
        assert!((0..message.len()).all(|length| read(&message[..length]).is_err()));
        assert!(take::<f64>(&mut &[u8::MAX; 16][..]).is_err());
    }
}
