"""The commands as functions."""

import json
import os
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tifffile
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from . import ResultWarning, _native, _results
from ._flags import Location, as_flags
from ._progress import Progress, Watcher

# The columns of a file of positions that have one value a frame.
POSITION_COLUMNS = ("opd_index", "opd_nm", "position_mm", "position_um", "time_s")
# The number types that frames are processed in. Others are widened.
COUNT_TYPES = ("u1", "u2", "u4", "i2", "i4", "i8", "f4", "f8")


@contextmanager
def _scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="fti-") as folder:
        yield Path(folder)


def command(name: str, /, *locations: Location, progress: Progress = True, **flags: Any) -> Any:
    """Runs any command, such as `export` or `report`, and returns what `--json` would print."""
    with _scratch() as scratch, closing(Watcher(progress)) as watcher:
        arguments = [name, *as_flags(name, flags, scratch), "--", *map(os.fsdecode, locations)]
        return json.loads(_native.call(arguments, watcher))


def open(location: Location, *, chunks: Any = None) -> Any:
    """Opens a finished run, in a folder or a store.

    A reconstruction is an `xarray.Dataset` as that of `process`. A large one is read only as far as
    it is used, and `chunks` is that of `xarray.open_dataset`. A sweep or a batch is a
    `pandas.DataFrame` with one row for each point or acquisition.
    """
    return _results.open_run(os.fsdecode(location), chunks)


def process(
    frames: ArrayLike | xr.Dataset | Location,
    output: Location | None = None,
    *,
    progress: Progress = True,
    **flags: Any,
) -> xr.Dataset:
    """Turns raw frames into `cube`, and `components` and `maps` where a model was learned.

    `frames` is an array indexed (frame, row, col), a file, or what `simulate` returns. The
    positions are a file or a table in `positions`, or arrays in `opd_index`, `opd_nm`,
    `position_mm`, `position_um` and `time_s`. With `output`, the command's files are written too.
    A series needs `axes`, such as `"time,opd,row,col"`, and its axes come first in the result.
    """
    flags |= _positions(flags)
    if isinstance(frames, xr.Dataset):
        if flags.get("positions") is None and "positions" in frames.attrs:
            flags["positions"] = _results.read_csv(frames.attrs["positions"].encode())
        frames = frames["frames"]
    with _scratch() as scratch:
        if isinstance(frames, str | os.PathLike):
            result = _process_file(frames, output, scratch, progress, flags)
        elif (counts := _counts(frames)).ndim == 3 and output is None:
            with closing(Watcher(progress)) as watcher:
                arguments = as_flags("process", flags, scratch)
                result = _results.in_memory(_native.process_frames(counts, arguments, watcher))
        else:
            np.save(scratch / "frames.npy", counts)
            if counts.ndim == 3 and flags.get("axes") is None:
                flags["axes"] = "opd,row,col"
            result = _process_file(scratch / "frames.npy", output, scratch, progress, flags)
    _warn(json.loads(result.attrs.get("run", "{}")))
    return result


def _positions(flags: dict[str, Any]) -> dict[str, pd.DataFrame]:
    """Takes the columns of positions out of the keywords, and returns what replaces them."""
    given = {name: flags.pop(name, None) for name in POSITION_COLUMNS}
    columns = {name: np.asarray(values) for name, values in given.items() if values is not None}
    if not columns:
        return {}
    if flags.get("positions") is not None:
        raise TypeError(f"give positions or {' and '.join(columns)}, not both")
    shapes = {values.shape for values in columns.values()}
    if len(shapes) > 1 or len(shapes.pop()) != 1:
        found = ", ".join(f"{name} has shape {values.shape}" for name, values in columns.items())
        raise _native.InputError(f"positions need one value for each frame, but {found}")
    return {"positions": pd.DataFrame(columns)}


def _counts(frames: Any) -> NDArray[Any]:
    """The frames as the native code takes them. A masked value counts as not measured."""
    if np.ma.is_masked(frames):
        frames = frames.astype(np.result_type(frames.dtype, np.float32)).filled(np.nan)
    counts = np.asarray(frames)
    if counts.dtype.kind not in "biuf" or counts.ndim == 0:
        raise _native.InputError(
            f"the frames have the type {counts.dtype} and the shape {counts.shape}, but must be"
            " real numbers that are indexed (frame, row, col)"
        )
    code = counts.dtype.str[1:]
    return np.require(counts, code if code in COUNT_TYPES else "f8", ["C", "A"])


def _process_file(
    file: Location, output: Location | None, scratch: Path, progress: Progress, flags: Any
) -> xr.Dataset:
    folder = scratch / "run" if output is None else output
    command("process", file, folder, progress=progress, **flags)
    result: xr.Dataset = open(folder)
    return result.load() if output is None and isinstance(result, xr.Dataset) else result


def _warn(summary: dict[str, Any]) -> None:
    for text in summary.get("warnings", []):
        warnings.warn(text, ResultWarning, stacklevel=3)


def design(output: Location | None = None, **flags: Any) -> pd.DataFrame:
    """An illumination pattern, as the table that `simulate` and `process` take.

    Its light budget is in `attrs`. With `output`, the command's files are written too.
    """
    with _scratch() as scratch:
        file = os.fsdecode(scratch / "pattern.csv" if output is None else output)
        budget = command("design", file, **flags)
        table = _results.read_csv(_results.read_file(file))
    table.attrs = budget
    return table


def simulate(output: Location | None = None, *, progress: Progress = True, **flags: Any) -> Any:
    """Simulates measurements. `truth` may be an array, and `pattern` a table of `design`.

    With `raw=True`, it returns an `xarray.Dataset` that `process` takes: the camera's `frames`,
    their positions, and `truth` with `save_truth=True`. Otherwise it returns a `pandas.DataFrame`
    with one row a pixel. With `output`, it writes the command's files and returns its summary.
    """
    if output is not None:
        return command("simulate", output, progress=progress, **flags)
    with _scratch() as scratch:
        if not flags.get("raw"):
            if flags.get("save_truth"):
                raise TypeError("save_truth needs raw=True or an output")
            summary = command("simulate", scratch / "set", progress=progress, **flags)
            parts = sorted((scratch / "set").rglob("*.parquet"))
            table = pd.concat(map(pd.read_parquet, parts), ignore_index=True)
            table.attrs = {key: value for key, value in summary.items() if key != "output"}
            return table
        summary = command("simulate", scratch / "scan.ome.tif", progress=progress, **flags)
        return _scan(scratch, summary)


def _scan(folder: Path, summary: dict[str, Any]) -> xr.Dataset:
    frames = tifffile.imread(folder / "scan.ome.tif").reshape(-1, summary["rows"], summary["cols"])
    text = (folder / "scan.positions.csv").read_text()
    table = _results.read_csv(text.encode())
    # Under SI, the table has a row for each lit pixel.
    each = table.groupby("frame").first() if "frame" in table else table
    scan = xr.Dataset(
        {"frames": (("frame", "row", "col"), frames)},
        {name: ("frame", each[name].to_numpy()) for name in POSITION_COLUMNS if name in each},
        {"positions": text}
        | {key: summary[key] for key in ("opd_step_nm", "photons", "saturated")},
    )
    if (folder / "scan.truth.npy").exists():
        scan["truth"] = (("bin", "row", "col"), np.load(folder / "scan.truth.npy"))
        scan["bin"] = np.arange(scan.sizes["bin"])
    return scan


def run(job: Location, *, progress: Progress = True, **flags: Any) -> Any:
    """Runs a job file, and returns what `open` makes of its output.

    With `dry_run=True`, it returns the estimates as a dictionary.
    """
    summary = command("run", job, progress=progress, **flags)
    if flags.get("dry_run"):
        return summary
    _warn(summary)
    return open(flags.get("output") or _native.job_output(os.fsdecode(job)))
