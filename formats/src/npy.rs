//! NumPy's `.npy` arrays.

use crate::Result;
use crate::dtype::{Dtype, Kind};
use crate::error::{ensure, invalid};
use ndarray::{Array3, ShapeBuilder};
use std::io::{Read, Write};

pub(crate) const MAGIC: &[u8] = b"\x93NUMPY";

/// What stands before the numbers.
pub(crate) struct Header {
    pub(crate) dtype: Dtype,
    pub(crate) shape: Vec<usize>,
    pub(crate) fortran_order: bool,
    pub(crate) data_offset: u64,
}

impl Header {
    const MAX_BYTES: usize = 1 << 16;

    /// Reads the header of a file of `file_bytes`, and checks that the file holds what it claims.
    pub(crate) fn read(reader: &mut impl Read, file_bytes: u64) -> Result<Self> {
        let mut start = [0; 8];
        reader.read_exact(&mut start)?;
        ensure!(
            start.starts_with(MAGIC),
            "not a .npy file; write it with numpy.save"
        );
        ensure!(
            (1..=3).contains(&start[6]),
            ".npy version {} is not supported",
            start[6]
        );
        let width = if start[6] == 1 { 2 } else { 4 };
        let mut length = [0; 4];
        reader.read_exact(&mut length[..width])?;
        let length = u32::from_le_bytes(length) as usize;
        ensure!(
            length <= Self::MAX_BYTES,
            "the header claims a length of {length} bytes"
        );
        let mut text = vec![0; length];
        reader.read_exact(&mut text)?;
        let text = String::from_utf8_lossy(&text).replace('"', "'");

        let header = Self {
            dtype: parse_dtype(value(&text, "descr")?)?,
            shape: parse_shape(value(&text, "shape")?)?,
            fortran_order: value(&text, "fortran_order")?.starts_with("True"),
            data_offset: (8 + width + length) as u64,
        };
        let held = file_bytes.saturating_sub(header.data_offset);
        header.dtype.check_size(&header.shape, held)?;
        Ok(header)
    }
}

/// The text of the header's dictionary from the value of `key` on.
fn value<'a>(text: &'a str, key: &str) -> Result<&'a str> {
    let rest = text
        .split_once(&format!("'{key}'"))
        .map(|(_, rest)| rest.trim_start());
    let rest = rest.and_then(|rest| rest.strip_prefix(':'));
    rest.map(str::trim_start)
        .ok_or_else(|| invalid!("the header is damaged: it has no {key:?}"))
}

fn parse_dtype(text: &str) -> Result<Dtype> {
    let name = text
        .strip_prefix('\'')
        .and_then(|rest| rest.split('\'').next());
    let name = name.unwrap_or("a record");
    let refusal = || invalid!("the dtype {name:?} is not a real number; save the array as float32");
    let code = name.trim_start_matches(['<', '>', '|', '=']);
    let (kind, bytes) = match code.split_at_checked(1) {
        Some(("u" | "b", bytes)) => (Kind::Unsigned, bytes),
        Some(("i", bytes)) => (Kind::Signed, bytes),
        Some(("f", bytes)) => (Kind::Float, bytes),
        _ => return Err(refusal()),
    };
    Dtype::new(
        kind,
        bytes.parse().map_err(|_| refusal())?,
        name.starts_with('>'),
    )
}

fn parse_shape(text: &str) -> Result<Vec<usize>> {
    let inner = text.strip_prefix('(').and_then(|rest| rest.split_once(')'));
    let lengths = inner.and_then(|(inner, _)| {
        // Python 2 wrote long integers with a suffix.
        let parts = inner
            .split(',')
            .map(|part| part.trim().trim_end_matches('L'));
        parts
            .filter(|part| !part.is_empty())
            .map(|part| part.parse().ok())
            .collect()
    });
    lengths.ok_or_else(|| invalid!("the header is damaged: its shape is no list of lengths"))
}

/// Reads a 3-D array of any real dtype, order and endianness. The result is in C order.
///
/// ```
/// let mut writer = fti_formats::npy::Writer::new(Vec::new(), &[2, 1, 2])?;
/// writer.write(&[1.0, 2.0, 3.0, 4.0])?;
/// let cube = fti_formats::npy::read_cube(&writer.finish()?)?;
/// assert_eq!(cube[[1, 0, 0]], 3.0);
/// # Ok::<(), fti_formats::Error>(())
/// ```
pub fn read_cube(mut bytes: &[u8]) -> Result<Array3<f32>> {
    let file_bytes = bytes.len() as u64;
    let header = Header::read(&mut bytes, file_bytes)?;
    let &[a, b, c] = &header.shape[..] else {
        return Err(invalid!(
            "the array has the shape {:?}, but needs three axes",
            header.shape
        ));
    };
    let mut values = Vec::new();
    header
        .dtype
        .decode(&bytes[..a * b * c * header.dtype.bytes()], &mut values);
    let cube = Array3::from_shape_vec((a, b, c).set_f(header.fortran_order), values)
        .map_err(|error| invalid!("the shape {:?} is unusable: {error}", header.shape))?;
    Ok(if cube.is_standard_layout() {
        cube
    } else {
        cube.as_standard_layout().into_owned()
    })
}

/// The bytes that stand before an array in C order. `dtype` is NumPy's code, such as `<f4`.
pub fn header_bytes(dtype: &str, shape: &[usize]) -> Vec<u8> {
    let lengths: String = shape.iter().map(|length| format!("{length}, ")).collect();
    let text = format!("{{'descr': '{dtype}', 'fortran_order': False, 'shape': ({lengths}), }}");
    let width = (text.len() + 11).next_multiple_of(64) - 11;
    let length = (width as u16 + 1).to_le_bytes();
    [
        MAGIC,
        &[1, 0],
        &length,
        format!("{text:width$}\n").as_bytes(),
    ]
    .concat()
}

/// Writes a `float32` array in C order, a piece at a time.
#[derive(Debug)]
pub struct Writer<W> {
    sink: W,
    missing: usize,
}

impl<W: Write> Writer<W> {
    /// Writes the header.
    pub fn new(mut sink: W, shape: &[usize]) -> Result<Self> {
        sink.write_all(&header_bytes("<f4", shape))?;
        Ok(Self {
            sink,
            missing: shape.iter().product(),
        })
    }

    /// Appends values, the last axis running fastest.
    pub fn write(&mut self, values: &[f32]) -> Result<()> {
        ensure!(
            values.len() <= self.missing,
            "more values than the array's shape holds"
        );
        self.missing -= values.len();
        Ok(self.sink.write_all(&crate::dtype::encode(values))?)
    }

    /// Checks that the array is complete, and returns the sink.
    pub fn finish(mut self) -> Result<W> {
        ensure!(self.missing == 0, "the array lacks {} values", self.missing);
        self.sink.flush()?;
        Ok(self.sink)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn file(descr: &str, order: &str, shape: &str, data: &[u8]) -> Vec<u8> {
        let text = format!("{{'descr': '{descr}', 'fortran_order': {order}, 'shape': {shape}}}");
        [MAGIC, &[1, 0, text.len() as u8, 0], text.as_bytes(), data].concat()
    }

    #[test]
    fn order_and_endianness_are_honoured() {
        let data = [0, 1, 255, 254, 1, 0, 0, 4];
        let cube = read_cube(&file(">i2", "True", "(2, 1, 2)", &data)).unwrap();
        assert_eq!(cube.as_slice().unwrap(), [1.0, 256.0, -2.0, 4.0]);
        let halves = read_cube(&file("<f2", "False", "(2, 1, 1)", &[0, 0x3e, 0, 0xc5])).unwrap();
        assert_eq!(halves.as_slice().unwrap(), [1.5, -5.0]);
    }

    #[test]
    fn bad_files_name_their_fault() {
        for (descr, shape, cause) in [
            ("<f4", "(100000, 100000, 100000)", "cut short"),
            ("<f4", "(0, 9999999999999, 9999999999999)", "empty"),
            ("<c8", "(1, 1, 1)", "not a real number"),
            ("<f4", "(2,)", "three axes"),
        ] {
            let error = read_cube(&file(descr, "False", shape, &[0; 8])).unwrap_err();
            assert!(error.to_string().contains(cause), "{error}");
        }
    }
}
