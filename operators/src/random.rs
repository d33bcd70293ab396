//! Random streams that depend on a seed and a unit of work, never on who computes it.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

/// The stream of one `purpose` (at most 24 bytes count) and one `unit` under `seed`.
///
/// ChaCha8 is used because its output is fixed across versions and platforms.
pub fn stream(seed: u64, purpose: &str, unit: u64) -> ChaCha8Rng {
    let mut key = [0; 32];
    key[..8].copy_from_slice(&seed.to_le_bytes());
    for (slot, byte) in key[8..].iter_mut().zip(purpose.bytes()) {
        *slot = byte;
    }
    let mut generator = ChaCha8Rng::from_seed(key);
    generator.set_stream(unit);
    generator
}
