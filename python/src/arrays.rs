//! Frames from NumPy, and results for it.

use crate::waiting::{InputError, exception, wait};
use fti::embedded;
use fti_operators::acquisition::Window;
use fti_pipeline::Location;
use fti_pipeline::cube::Cube;
use fti_pipeline::process::{Count, Frames, Processed};
use ndarray::{Array, ArrayD, ArrayView3, Dimension};
use pyo3::buffer::{Element, PyBuffer};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

/// An array that `numpy.asarray` takes over without a copy.
#[pyclass(module = "fti._native")]
pub(crate) struct Floats(ArrayD<f32>);

#[pymethods]
impl Floats {
    /// NumPy keeps this object alive for as long as it uses the memory.
    #[getter]
    fn __array_interface__<'py>(&mut self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let (interface, is_read_only) = (PyDict::new(py), false);
        let strides = (self.0.strides().iter()).map(|stride| stride * size_of::<f32>() as isize);
        interface.set_item("version", 3)?;
        interface.set_item("typestr", "=f4")?;
        interface.set_item("shape", PyTuple::new(py, self.0.shape())?)?;
        interface.set_item("strides", PyTuple::new(py, strides)?)?;
        interface.set_item("data", (self.0.as_mut_ptr() as usize, is_read_only))?;
        Ok(interface)
    }
}

fn floats(array: Array<f32, impl Dimension>) -> Floats {
    Floats(array.into_dyn())
}

/// The fields of a [`Processed`] by their names, with the manifest as JSON.
fn fields(py: Python<'_>, result: Processed) -> PyResult<Bound<'_, PyDict>> {
    let fields = PyDict::new(py);
    fields.set_item("manifest", serde_json::json!(result.manifest).to_string())?;
    fields.set_item("bins", result.bins)?;
    fields.set_item("wavelengths_nm", result.wavelengths_nm)?;
    fields.set_item("cube", floats(result.cube))?;
    fields.set_item("components", result.components.map(floats))?;
    fields.set_item("maps", result.maps.map(floats))?;
    fields.set_item("map_sigma", result.map_sigma.map(floats))?;
    fields.set_item("abundances", result.abundances.map(floats))?;
    Ok(fields)
}

/// A copy of the counts, if they are contiguous, in three dimensions, and of this type.
fn copied<T: Element + Count>(counts: &Bound<PyAny>) -> Option<fti_pipeline::Result<Frames>> {
    let buffer = PyBuffer::<T>::get(counts).ok()?;
    let shape = <[usize; 3]>::try_from(buffer.shape()).ok()?;
    // SAFETY: the buffer is held, and so is the GIL, until the copy is made.
    let values = unsafe { buffer.as_slice_ptr()?.as_ref() };
    Some(Frames::new(ArrayView3::from_shape(shape, values).ok()?))
}

/// `fti process` with these flags, on counts that are indexed `(frame, row, col)`.
#[pyfunction]
pub(crate) fn process_frames<'py>(
    counts: &Bound<'py, PyAny>,
    flags: Vec<String>,
    watcher: &Bound<'py, PyAny>,
) -> PyResult<Bound<'py, PyDict>> {
    let copies = [
        copied::<u16>,
        copied::<u8>,
        copied::<u32>,
        copied::<i16>,
        copied::<i32>,
        copied::<i64>,
        copied::<f32>,
        copied::<f64>,
    ];
    let frames = (copies.iter().find_map(|copy| copy(counts)))
        .ok_or_else(|| InputError::new_err("the frames are no contiguous stack of numbers"))?
        .map_err(exception)?;
    let job = move |host| embedded::process_frames(frames, &flags, host);
    fields(counts.py(), wait(counts.py(), watcher, job)?)
}

/// A finished reconstruction, of which nothing is read until it is asked for.
#[pyclass(frozen, module = "fti._native")]
pub(crate) struct Run(Cube);

/// A start, and the end that is not included.
type Span = (usize, usize);

#[pymethods]
impl Run {
    #[new]
    fn new(py: Python, location: &str) -> PyResult<Self> {
        let cube = py.detach(|| Cube::open(&Location::parse(location)?));
        cube.map(Self).map_err(exception)
    }

    /// The fields for some rows and columns of the camera, with some planes of the cube.
    fn read<'py>(
        &self,
        py: Python<'py>,
        planes: Span,
        rows: Span,
        cols: Span,
    ) -> PyResult<Bound<'py, PyDict>> {
        let window = Window {
            rows: rows.0..rows.1,
            cols: cols.0..cols.1,
        };
        let part = py.detach(|| Processed::part(&self.0, planes.0..planes.1, &window));
        fields(py, part.map_err(exception)?)
    }
}
