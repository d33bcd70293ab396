//! `fti._native`: the command's jobs inside a Python process. The package in `python/fti` turns
//! keywords into flags, and the results into xarray and pandas objects.

mod arrays;
mod waiting;

use pyo3::prelude::*;

#[pymodule(name = "_native")]
mod native {
    #[pymodule_export]
    use super::arrays::{Floats, Run, process_frames};
    #[pymodule_export]
    use super::waiting::{Error, InputError, LostError};
    use super::waiting::{exception, wait};
    use fti::embedded;
    use fti_pipeline::Location;
    use pyo3::prelude::*;
    use std::ffi::OsString;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    /// Runs as the `fti` program, with its signal handlers and its log, and returns the exit code.
    #[pyfunction]
    fn main(py: Python, arguments: Vec<OsString>) -> u8 {
        py.detach(|| fti::run(arguments))
    }

    /// Runs a command, and returns the summary that `--json` would print.
    #[pyfunction]
    fn call(py: Python, arguments: Vec<String>, watcher: &Bound<PyAny>) -> PyResult<String> {
        let summary = wait(py, watcher, move |host| embedded::call(&arguments, host))?;
        Ok(summary.to_string())
    }

    /// A command's flags, each with the form of its value, or `None` for a switch.
    #[pyfunction]
    fn flags(command: &str) -> PyResult<Vec<(String, Option<String>)>> {
        embedded::flags(command).map_err(exception)
    }

    /// The `output` of a job file.
    #[pyfunction]
    fn job_output(py: Python, file: &str) -> PyResult<String> {
        py.detach(|| embedded::job_output(file)).map_err(exception)
    }

    /// A file of at most `limit` bytes at any location.
    #[pyfunction]
    fn read(py: Python, file: &str, limit: u64) -> PyResult<Vec<u8>> {
        let content = py.detach(|| Location::parse(file)?.read(limit));
        content.map_err(exception)
    }
}
