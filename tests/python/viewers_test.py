"""Exports follow the OME-Zarr specification, and bioio reads their values, axes and scales."""

import subprocess
from pathlib import Path
from typing import Any

import numpy as np
import pytest
import tifffile
import zarr
from binary import FTI
from bioio import BioImage
from numpy.testing import assert_allclose, assert_array_equal
from ome_zarr_models import open_ome_zarr
from stack_files import describe, ome_zarr

SCAN = "--positions scan.positions.csv --opd-step-nm 81.21 --method nyquist --band-nm 400:700"
PLANES = "--unit nm --band-nm 400:700"
VERSIONS = {"ome-zarr": "v04", "ome-zarr-0.5": "v05"}


def fti(folder: Path, line: str) -> None:
    subprocess.run([FTI, *line.split(), "--quiet"], cwd=folder, check=True, capture_output=True)


@pytest.fixture(scope="module")
def lab(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """A lone run, a series over time and z, a plate, and two positions."""
    folder = tmp_path_factory.mktemp("viewers")
    fti(folder, "simulate scan.ome.tif --raw --rows 33 --cols 40 --even-steps 2 --ratio 0.125")
    scan = tifffile.imread(folder / "scan.ome.tif")
    fti(folder, f"process scan.ome.tif lone {SCAN} --pixel-size-um 0.325")

    series = np.stack([[scan // (1 + time + 2 * z) for z in (0, 1)] for time in (0, 1)])
    steps = {"PhysicalSizeX": 0.325, "PhysicalSizeY": 0.325, "PhysicalSizeZ": 2, "TimeIncrement": 5}
    tifffile.imwrite(folder / "series.ome.tif", series, metadata={"axes": "TZCYX", **steps})
    fti(folder, f"process series.ome.tif series {SCAN} --axes time,z,opd,row,col")

    plate = zarr.open_group(folder / "plate.zarr")
    describe(plate, plate={"wells": [{"path": "A/1"}, {"path": "C/3"}]})
    for path, own in {"A/1": scan // 2, "C/3": scan}.items():
        describe(well := plate.require_group(path), well={"images": [{"path": "0"}]})
        ome_zarr(well.create_group("0"), own, "zyx")
    fti(folder, f"process plate.zarr plate {SCAN}")
    np.save(folder / "positions.npy", series[0])
    fti(folder, f"process positions.npy positions {SCAN} --axes position,opd,row,col")
    return folder


def export(lab: Path, run: str, form: str) -> Path:
    path = lab / f"{run}-{form}.ome.{'tif' if form == 'ome-tiff' else 'zarr'}"
    fti(lab, f"export {run} {path} --format {form} {PLANES}")
    return path


def cube(lab: Path, run: str) -> Any:
    return tifffile.imread(lab / run / "cube.ome.tif")


@pytest.mark.parametrize("form", VERSIONS)
@pytest.mark.parametrize("run, model", [("lone", "Image"), ("series", "Image"), ("plate", "HCS")])
def test_groups_follow_the_specification(lab: Path, run: str, model: str, form: str) -> None:
    found = type(open_ome_zarr(zarr.open_group(export(lab, run, form), mode="r")))
    assert (found.__name__, found.__module__.split(".")[1]) == (model, VERSIONS[form])


@pytest.mark.parametrize("form", [*VERSIONS, "ome-tiff"])
def test_bioio_reads_values_axes_and_scales(lab: Path, form: str) -> None:
    lone = BioImage(export(lab, "lone", form))
    assert_array_equal(lone.get_image_data("CYX"), cube(lab, "lone"))
    assert lone.physical_pixel_sizes[1:] == (0.325, 0.325)
    assert lone.channel_names[0].endswith(" nm")

    series = BioImage(export(lab, "series", form))
    assert_array_equal(series.get_image_data("CYX", T=1, Z=0), cube(lab, "series/runs/time-1_z-0"))
    assert series.physical_pixel_sizes == (2, 0.325, 0.325)


@pytest.mark.parametrize("form", VERSIONS)
def test_the_pyramid_and_the_contrast_show_the_dyes(lab: Path, form: str) -> None:
    group: Any = zarr.open_group(export(lab, "lone", form), mode="r")
    fine = cube(lab, "lone")
    assert_allclose(
        group["1"][:, :16], fine[:, :32].reshape(-1, 16, 2, 20, 2).mean((2, 4)), 1e-4, 1e-2
    )
    channels = group.attrs.get("ome", group.attrs)["omero"]["channels"]
    shown = {at: own for at, own in enumerate(channels) if own["active"]}
    assert 2 <= len({own["color"] for own in shown.values()}) == len(shown)
    for at, own in shown.items():
        assert (
            np.quantile(fine[at], 0.99)
            <= own["window"]["end"]
            <= max(fine[at].max(), 4 * np.median(fine[at]))
        )


@pytest.mark.parametrize("form", VERSIONS)
def test_wells_and_positions_are_images_of_their_own(lab: Path, form: str) -> None:
    for run, path, own in [
        ("plate", "C/3/0", "well-C3_position-0"),
        ("positions", "1", "position-1"),
    ]:
        group: Any = zarr.open_group(export(lab, run, form), mode="r")
        open_ome_zarr(group[path])
        assert_array_equal(group[f"{path}/0"][:], cube(lab, f"{run}/runs/{own}"))
        whole = BioImage(lab / run / "cube.ome.tif")
        whole.set_scene(1)
        assert_array_equal(whole.get_image_data("CYX"), cube(lab, f"{run}/runs/{own}"))
        assert len(whole.ome_metadata.plates) == (run == "plate")
