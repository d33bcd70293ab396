"""The runs of a series as one data set, which is read only as far as it is used."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from . import _native

AXES = ("well", "position", "time", "channel", "z")
# What only acquisitions with the same components can share.
OF_COMPONENTS = ("maps", "map_sigma")


class StackedImage(BackendArray):
    """One image of every run, by the run's place. It is NaN where a place has none."""

    def __init__(
        self, runs: dict[tuple[int, ...], xr.DataArray], places: list[int], planes: NDArray[Any]
    ) -> None:
        self.runs, self.planes, self.dtype = runs, planes, np.dtype(np.float32)
        self.shape = (*places, len(planes), *next(iter(runs.values())).shape[1:])

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self.read
        )

    def read(self, key: tuple[int | slice, ...]) -> NDArray[np.float32]:
        spans = [own if isinstance(own, slice) else slice(own, own + 1) for own in key]
        chosen = [range(length)[span] for length, span in zip(self.shape, spans)]
        block = np.full([len(axis) for axis in chosen], np.nan, np.float32)
        planes = self.planes[spans[-3]]
        for at in np.ndindex(block.shape[:-3]):
            image = self.runs.get(tuple(axis[index] for axis, index in zip(chosen, at)))
            if image is not None:
                # A run holds only the bins in which it has signal.
                own = image.get_index(image.dims[0]).get_indexer(planes)
                block[at] = 0
                if (own >= 0).any():
                    block[at][own >= 0] = image[own[own >= 0], *spans[-2:]]
        return block[tuple(slice(None) if isinstance(own, slice) else 0 for own in key)]


def dataset(text: str, open_run: Callable[[str], xr.Dataset]) -> xr.Dataset:
    """`text` is the series' `run.json`, and `open_run` opens one of its runs by its folder."""
    series = json.loads(text)
    places = [
        dict(part.split("=") for part in one["place"].split(",")) for one in series["acquisitions"]
    ]
    labels = {
        axis: list(dict.fromkeys(place[axis] for place in places))
        if axis == "well"
        else sorted({int(place[axis]) for place in places})
        for axis in AXES
        if axis in places[0]
    }
    numbers = {
        axis: {str(label): at for at, label in enumerate(own)} for axis, own in labels.items()
    }
    shape = [len(own) for own in labels.values()]
    verdicts, runs = np.full(shape, "", object), {}
    for place, one in zip(places, series["acquisitions"]):
        at = tuple(numbers[axis][place[axis]] for axis in labels)
        verdicts[at] = one["verdict"]
        if one["run"] is not None:
            runs[at] = open_run(one["run"])

    result = xr.Dataset(
        coords=labels | {"verdict": (list(labels), verdicts.astype(str))},
        attrs={"verdict": series["verdict"], "run": text},
    )
    if not runs:
        return result
    shared = _shared(list(runs.values()))
    result = result.assign_coords(shared.coords).assign(shared.data_vars)
    for name in ("cube", "abundances", *(OF_COMPONENTS if "components" in shared else ())):
        images = {at: run[name] for at, run in runs.items() if name in run}
        if images:
            dims = next(iter(images.values())).dims
            stacked = StackedImage(images, shape, shared[dims[0]].to_numpy())
            result[name] = ((*labels, *dims), indexing.LazilyIndexedArray(stacked))
    return result


def _shared(runs: list[xr.Dataset]) -> xr.Dataset:
    """The coordinates of all runs together, and their components if all that have some agree."""
    if (
        len({(run["cube"].shape[1:], json.dumps(_record(run)["spectral_axis"])) for run in runs})
        > 1
    ):
        raise _native.InputError(
            "the acquisitions differ in size or in bins; open each from its folder in runs/"
        )
    nm = {
        int(bin): float(own)
        for run in runs
        for bin, own in zip(run["bin"].data, run["wavelength_nm"].data)
    }
    bins = sorted(nm, reverse=True)
    shared = xr.Dataset(
        coords={name: runs[0][name] for name in ("row", "col", "dye") if name in runs[0].coords}
        | {
            "wavelength_nm": ("wavelength_nm", [nm[bin] for bin in bins], {"units": "nm"}),
            "bin": ("wavelength_nm", bins),
        }
    )
    fitted = [run for run in runs if "components" in run]
    spectra = [_record(run)["components"]["spectra"] for run in fitted]
    if fitted and all(own == spectra[0] for own in spectra):
        shared["components"] = (
            ("component", "wavelength_nm"),
            np.asarray(spectra[0], np.float32)[:, bins],
        )
        shared = shared.assign_coords(fitted[0]["component"].coords)
    return shared


def _record(run: xr.Dataset) -> Any:
    return json.loads(run.attrs["run"])
