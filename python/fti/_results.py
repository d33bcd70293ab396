"""Finished runs as xarray and pandas objects."""

import io
import json
import math
import os
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from . import _native, _series

# The images of a run, each with the dimension of its planes. The cube's is its spectral axis.
IMAGES = {"cube": "", "maps": "component", "map_sigma": "component", "abundances": "dye"}
# A cube up to this size is read at once, and so outlives its files.
EAGER_BYTES = 64 << 20
MAX_TABLE_BYTES = 1 << 30
NOTHING = (0, 0)


def dataset(fields: dict[str, Any], images: dict[str, Any]) -> xr.Dataset:
    """The data set with these images, and all else from the fields of a native result."""
    run, bins = json.loads(fields["manifest"]), fields["bins"]
    axis = "wavelength_nm" if fields["wavelengths_nm"] else "bin"
    variables: dict[str, Any] = {
        name: ((IMAGES[name] or axis, "row", "col"), image) for name, image in images.items()
    }
    window = run["input"]["window"]
    coordinates: dict[str, Any] = {"bin": (axis, bins)}
    for name in ("row", "col"):
        coordinates[name] = np.arange(window[f"{name}s"]["start"], window[f"{name}s"]["end"])
    if fields["wavelengths_nm"]:
        coordinates[axis] = (axis, fields["wavelengths_nm"], {"units": "nm"})
    if fields["components"] is not None:
        components = np.asarray(fields["components"])
        variables["components"] = (("component", axis), components)
        coordinates["component"] = np.arange(1, len(components) + 1)
        if suggestions := run["components"].get("suggestions"):
            coordinates["dye_name"] = ("component", [one["name"] or "" for one in suggestions])
    if run["dyes"]:
        coordinates["dye"] = run["dyes"]
    # Text alone, so that the data set can be saved as it is.
    attributes = {
        "method": run["settings"]["method"]["value"],
        "verdict": run["verdict"],
        "run": fields["manifest"],
    }
    return xr.Dataset(variables, coordinates, attributes)


def in_memory(fields: dict[str, Any]) -> xr.Dataset:
    present = [name for name in IMAGES if fields[name] is not None]
    return dataset(fields, {name: np.asarray(fields[name]) for name in present})


class StoredImage(BackendArray):
    """One image of a run, of which only what is asked for is kept in memory."""

    def __init__(self, location: str, name: str, planes: int, window: list[range]) -> None:
        self.location, self.name, self.axes = location, name, [range(planes), *window]
        self.shape, self.dtype = tuple(map(len, self.axes)), np.dtype(np.float32)
        self.run: _native.Run | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"run": None}

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self.read
        )

    def read(self, key: tuple[int | slice, ...]) -> NDArray[np.float32]:
        spans, within = [], list[int | slice]()
        for axis, index in zip(self.axes, key):
            chosen = (
                axis[index] if isinstance(index, slice) else range(axis[index], axis[index] + 1)
            )
            spans.append((chosen[0], chosen[-1] + 1) if chosen else NOTHING)
            within.append(slice(None, None, chosen.step) if isinstance(index, slice) else 0)
        self.run = self.run or _native.Run(self.location)
        if self.name == "cube":
            block = np.asarray(self.run.read(*spans)["cube"])
        else:
            block = np.asarray(self.run.read(NOTHING, *spans[1:])[self.name])[slice(*spans[0])]
        return np.asarray(block[tuple(within)])


class Backend(BackendEntrypoint):
    """Lets xarray open a reconstruction or a series."""

    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = None) -> xr.Dataset:
        location = str(filename_or_obj)
        # A relative path must keep its meaning until the cube is read.
        location = location if "://" in location else os.path.abspath(location)
        if kind(location) != "series":
            return stored(location, EAGER_BYTES)
        text = read_file(f"{location.rstrip('/')}/run.json").decode()
        each = EAGER_BYTES // len(json.loads(text)["acquisitions"])
        return _series.dataset(text, lambda run: stored(f"{location.rstrip('/')}/{run}", each))


def stored(location: str, eager_bytes: int) -> xr.Dataset:
    run = _native.Run(location)
    outline = run.read(NOTHING, NOTHING, NOTHING)
    spans = json.loads(outline["manifest"])["input"]["window"]
    window = [range(spans[name]["start"], spans[name]["end"]) for name in ("rows", "cols")]
    planes = {name: len(np.asarray(outline[name])) for name in IMAGES if outline[name]}
    planes["cube"] = len(outline["bins"])
    if sum(planes.values()) * math.prod(map(len, window)) * 4 <= eager_bytes:
        whole = [(0, planes["cube"]), *((axis.start, axis.stop) for axis in window)]
        return in_memory(run.read(*whole))
    images = {name: StoredImage(location, name, n, window) for name, n in planes.items()}
    lazy = {name: indexing.LazilyIndexedArray(image) for name, image in images.items()}
    return dataset(outline, lazy)


def read_file(location: str) -> bytes:
    return _native.read(location, MAX_TABLE_BYTES)


def read_csv(content: bytes) -> pd.DataFrame:
    """Numbers keep every bit, and whole ones stay whole in a column with empty cells."""
    table = pd.read_csv(io.BytesIO(content), engine="pyarrow")
    exact = pd.read_csv(io.BytesIO(content), engine="pyarrow", dtype_backend="numpy_nullable")
    gapped = [name for name in table if exact[name].dtype == "Int64" and table[name].hasnans]
    return table.astype(dict.fromkeys(gapped, "Int64"))


def kind(location: str) -> Any:
    try:
        return json.loads(read_file(f"{location.rstrip('/')}/run.json")).get("kind")
    except (_native.InputError, ValueError, AttributeError):
        # Opening it as a reconstruction says what is wrong.
        return None


def open_run(location: str, chunks: Any = None) -> xr.Dataset | pd.DataFrame:
    """A reconstruction or a series as a data set, and a sweep or a batch as its table."""
    folder = location.rstrip("/")
    match kind(location):
        case "sweep":
            return pd.read_parquet(io.BytesIO(read_file(f"{folder}/statistics.parquet")))
        case "batch":
            return read_csv(read_file(f"{folder}/summary.csv"))
    return xr.open_dataset(location, engine=Backend, chunks=chunks)
