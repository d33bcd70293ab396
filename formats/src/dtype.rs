//! The number types of stored arrays, and their conversion to `f32`.

use crate::Result;
use crate::error::ensure;

/// How the bits of a number are read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Unsigned,
    Signed,
    Float,
}

/// A number type as stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Dtype {
    kind: Kind,
    bytes: usize,
    big_endian: bool,
}

impl Dtype {
    pub(crate) fn new(kind: Kind, bytes: usize, big_endian: bool) -> Result<Self> {
        ensure!(
            matches!(bytes, 2 | 4 | 8) || (bytes == 1 && kind != Kind::Float),
            "numbers of {bytes} bytes are not supported; save the array as float32"
        );
        Ok(Self {
            kind,
            bytes,
            big_endian,
        })
    }

    /// The size of one number.
    pub(crate) fn bytes(self) -> usize {
        self.bytes
    }

    /// The same type in this machine's byte order.
    pub(crate) fn native(self) -> Self {
        Self {
            big_endian: cfg!(target_endian = "big"),
            ..self
        }
    }

    /// The largest value, if the type is an integer.
    pub(crate) fn integer_ceiling(self) -> Option<f32> {
        let bits = 8 * self.bytes as i32 - i32::from(self.kind == Kind::Signed);
        (self.kind != Kind::Float).then(|| 2f32.powi(bits) - 1.0)
    }

    /// Refuses a shape that is empty, or that needs more than the `held` bytes.
    pub(crate) fn check_size(self, shape: &[usize], held: u64) -> Result<()> {
        ensure!(!shape.contains(&0), "the array of shape {shape:?} is empty");
        let needed = self.size_of(shape);
        ensure!(
            needed <= held,
            "the header claims {shape:?} values of {self}, which take {needed} bytes, but the file \
             holds {held}: it is cut short or its header is wrong"
        );
        Ok(())
    }

    /// The bytes of an array, or `u64::MAX` if they are more.
    pub(crate) fn size_of(self, shape: &[usize]) -> u64 {
        (shape.iter()).fold(self.bytes as u64, |size, &length| {
            size.saturating_mul(length as u64)
        })
    }

    /// The numbers that `bytes` holds, in double precision. For short lists only.
    pub(crate) fn decode_exactly(self, bytes: &[u8]) -> Vec<f64> {
        let number = |word: &[u8]| {
            let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
            let bits = match self.big_endian {
                true => word.iter().fold(0, append),
                false => word.iter().rev().fold(0, append),
            };
            let unused = 64 - 8 * self.bytes;
            match (self.kind, self.bytes) {
                (Kind::Unsigned, _) => bits as f64,
                (Kind::Signed, _) => ((bits << unused) as i64 >> unused) as f64,
                (Kind::Float, 2) => from_half(bits as u16).into(),
                (Kind::Float, 4) => f32::from_bits(bits as u32).into(),
                (Kind::Float, _) => f64::from_bits(bits),
            }
        };
        bytes.chunks_exact(self.bytes).map(number).collect()
    }

    /// Puts stored numbers into this machine's byte order.
    pub(crate) fn make_native(self, bytes: &mut [u8]) {
        if self != self.native() {
            bytes.chunks_exact_mut(self.bytes).for_each(<[u8]>::reverse);
        }
    }

    /// Appends the numbers that `bytes` holds.
    pub(crate) fn decode(self, bytes: &[u8], values: &mut Vec<f32>) {
        let start = values.len();
        values.resize(start + bytes.len() / self.bytes, 0.0);
        self.decode_into(bytes, &mut values[start..]);
    }

    /// Fills `values` with the first of those numbers.
    pub(crate) fn decode_into(self, bytes: &[u8], values: &mut [f32]) {
        macro_rules! each {
            ($type:ty, $convert:expr) => {{
                let (pairs, convert) = (values.iter_mut().zip(bytes.as_chunks().0), $convert);
                if self.big_endian {
                    pairs.for_each(|(value, &word)| *value = convert(<$type>::from_be_bytes(word)));
                } else {
                    pairs.for_each(|(value, &word)| *value = convert(<$type>::from_le_bytes(word)));
                }
            }};
        }
        match (self.kind, self.bytes) {
            (Kind::Unsigned, 1) => each!(u8, f32::from),
            (Kind::Unsigned, 2) => each!(u16, f32::from),
            (Kind::Unsigned, 4) => each!(u32, |x| x as f32),
            (Kind::Unsigned, _) => each!(u64, |x| x as f32),
            (Kind::Signed, 1) => each!(i8, f32::from),
            (Kind::Signed, 2) => each!(i16, f32::from),
            (Kind::Signed, 4) => each!(i32, |x| x as f32),
            (Kind::Signed, _) => each!(i64, |x| x as f32),
            (Kind::Float, 2) => each!(u16, from_half),
            (Kind::Float, 4) => each!(f32, |x| x),
            (Kind::Float, _) => each!(f64, |x| x as f32),
        }
    }
}

impl std::fmt::Display for Dtype {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let kind = match self.kind {
            Kind::Unsigned => "uint",
            Kind::Signed => "int",
            Kind::Float => "float",
        };
        write!(f, "{kind}{}", 8 * self.bytes)
    }
}

/// The little-endian bytes of `values`.
pub(crate) fn encode(values: &[f32]) -> Vec<u8> {
    let words: Vec<[u8; 4]> = values.iter().map(|value| value.to_le_bytes()).collect();
    words.into_flattened()
}

/// IEEE 754 binary16.
fn from_half(bits: u16) -> f32 {
    let (exponent, fraction) = (i32::from(bits >> 10 & 31), f32::from(bits & 1023));
    let magnitude = match exponent {
        0 => fraction * 2f32.powi(-24),
        31 if fraction == 0.0 => f32::INFINITY,
        31 => f32::NAN,
        _ => (1024.0 + fraction) * 2f32.powi(exponent - 25),
    };
    if bits >> 15 == 1 {
        -magnitude
    } else {
        magnitude
    }
}
