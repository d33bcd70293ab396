"""Follows docs/tutorial.md in an empty folder, and checks what it claims."""

import os
import re
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytest
import tifffile
import zarr
from binary import FTI
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "tutorial.md").read_text()
# Each block of commands, with the excerpt of its output if one follows.
STEPS = re.findall(r"```sh\n(.*?)```\n(?:\n```text\n(.*?)```)?", PAGE, re.DOTALL)
# Decimals and percentages are fitted, so they depend a little on the processor. Counts do not.
FITTED = re.compile(r"\d+\.\d+|\d+(?= %)")
# A bin's wavelength is the OPD of a full scan over its number.
FULL_SCAN_NM = 512 * 81.21
# Of the bins at which the dyes peak.
WIDEST_BIN_NM = 8


@pytest.fixture(scope="module")
def lab(tmp_path_factory: pytest.TempPathFactory) -> Path:
    return tmp_path_factory.mktemp("tutorial")


@pytest.fixture(scope="module", autouse=True)
def printed(lab: Path) -> list[str]:
    environment = {**os.environ, "PATH": f"{FTI.parent}{os.pathsep}{os.environ['PATH']}"}
    return [
        subprocess.check_output(["sh", "-ec", commands], cwd=lab, env=environment, text=True)
        for commands, _ in STEPS
    ]


def claimed(sentence: str) -> list[float]:
    """The numbers that stand in the page where `sentence` has a #."""
    found = re.search(sentence.replace("#", r"(\d+)").replace(" ", r"\s+"), PAGE)
    assert found, sentence
    return [float(number) for number in found.groups()]


def bins_and_truth(lab: Path) -> tuple[Any, Any]:
    nm = pd.read_csv(lab / "result/components.csv")["nm"].to_numpy()
    return np.rint(FULL_SCAN_NM / nm).astype(int), np.load(lab / "scan.truth.npy").astype(float)


def test_the_commands_print_what_the_page_shows(printed: list[str]) -> None:
    assert sum(bool(shown) for _, shown in STEPS) == PAGE.count("```text")
    for (_, shown), output in zip(STEPS, printed):
        lines = {FITTED.sub("#", line): line for line in output.splitlines()}
        for line in shown.splitlines():
            own = lines.get(FITTED.sub("#", line))
            assert own, f"{line!r} is not in:\n{output}"
            numbers = [[float(n) for n in FITTED.findall(text)] for text in (own, line)]
            assert_allclose(numbers[0], numbers[1], rtol=0.1, atol=0.1, err_msg=own)


def test_the_stage_positions_follow_from_the_steps(lab: Path) -> None:
    frames = pd.read_csv(lab / "frames.csv")
    assert_allclose(frames["position_mm"], 12.5 + frames["opd_index"] * 81.21e-6 / 2, atol=1e-8)


def test_the_cube_scores_as_claimed(lab: Path) -> None:
    bins, truth = bins_and_truth(lab)
    cube = np.zeros_like(truth)
    cube[bins] = tifffile.imread(lab / "result/cube.ome.tif")
    cosine = np.vdot(cube, truth) / np.linalg.norm(cube) / np.linalg.norm(truth)
    assert_allclose(-10 * np.log10(1 - cosine**2), claimed("this cube scores # dB"), atol=1.5)


def test_the_spectra_and_the_maps_are_those_of_the_simulated_dyes(lab: Path) -> None:
    found = pd.read_csv(lab / "result/components.csv", index_col="nm")
    dyes = pd.read_csv(DOCS.parent / "jobs/examples/adaptive-dyes.csv", index_col="nm")
    dyes = dyes[dyes.idxmax().sort_values().index]
    for peaks in (found.idxmax(), dyes.idxmax()):
        assert_allclose(peaks, claimed("peak at #, # and # nm"), atol=WIDEST_BIN_NM)

    bins, truth = bins_and_truth(lab)
    spectra = np.stack([np.interp(found.index, dyes.index, dyes[name]) for name in dyes], axis=1)
    amounts = np.linalg.lstsq(spectra, truth[bins].reshape(len(bins), -1))[0]
    for own, true in zip(tifffile.imread(lab / "result/components.ome.tif"), amounts, strict=True):
        assert np.corrcoef(own.ravel(), true)[0, 1] > 0.99


def test_the_viewer_gets_the_maps_with_their_colours_and_scale(lab: Path) -> None:
    group: Any = zarr.open_group(lab / "dyes.ome.zarr", mode="r")
    assert_array_equal(group["0"][:], tifffile.imread(lab / "result/components.ome.tif"))
    channels = group.attrs["omero"]["channels"]
    assert len({own["color"] for own in channels if own["active"]}) == 3
    finest = group.attrs["multiscales"][0]["datasets"][0]
    assert finest["coordinateTransformations"][0]["scale"][1:] == [0.65, 0.65]


def test_the_page_shows_the_figure_that_is_made_and_names_files_that_are(lab: Path) -> None:
    made, shown = (
        np.asarray(Image.open(folder / "dyes.png").convert("RGB"), float)
        for folder in (lab, DOCS / "tutorial")
    )
    assert made.shape == shown.shape and np.abs(made - shown).mean() < 3
    for name in re.findall(r"`(result/[\w.]+)`", PAGE):
        assert (lab / name).is_file()
