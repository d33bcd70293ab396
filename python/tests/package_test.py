"""The installed package, as users call it. `.ci/wheel` installs it and runs these."""

import json
import os
import pickle
import re
import signal
import subprocess
import sys
import threading
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytest
import tifffile
import xarray as xr

import fti
from fti import _results

ROOT = Path(__file__).parents[2]
INSTALLED = Path(sys.executable).parent / "fti"
# The program that Cargo built, where there is one to compare with.
COMMAND = os.environ.get("FTI", INSTALLED)
QUICK: dict[str, Any] = {"method": "min-energy", "progress": False}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{INSTALLED.parent}{os.pathsep}{os.environ['PATH']}")
    warnings.simplefilter("ignore", fti.ResultWarning)


@pytest.fixture(scope="module")
def scan() -> xr.Dataset:
    found: xr.Dataset = fti.simulate(raw=True, rows=10, cols=12, save_truth=True)
    return found


def test_the_manual_runs_as_it_is_printed() -> None:
    assert ROOT not in Path(fti.__file__).parents
    names: dict[str, Any] = {}
    page = (ROOT / "docs/python.md").read_text()
    for language, code in re.findall(r"```(python|sh)\n(.*?)```", page, re.DOTALL):
        if language == "sh":
            subprocess.run(code, shell=True, check=True)
        else:
            exec(code, names)
    assert names["result"]["cube"].dims == ("wavelength_nm", "row", "col")
    assert 420 < names["result"]["cube"].sum(["row", "col"]).idxmax() < 700
    assert names["table"].sort_values("ratio")["rsnr_db"].is_monotonic_increasing
    assert "50" in names["message"] and "102" in names["message"]


def test_arrays_give_the_bits_of_the_command(scan: xr.Dataset) -> None:
    np.save("scan.npy", scan["frames"])
    pd.DataFrame({"opd_index": scan["opd_index"]}).to_csv("lit.csv", index=False)
    flags = "--axes opd,row,col --positions lit.csv --opd-step-nm 81.21 --band-nm 400:800"
    subprocess.run([COMMAND, "process", "scan.npy", "out", *flags.split()], check=True)
    result = fti.process(
        scan["frames"], opd_index=scan["opd_index"], opd_step_nm=81.21, band_nm=(400, 800)
    )
    assert result["cube"].any()
    assert result["cube"].to_numpy().tobytes() == tifffile.imread("out/cube.ome.tif").tobytes()
    xr.testing.assert_equal(result, fti.open("out"))
    if Path("out/components.ome.tif").exists():
        maps = tifffile.imread("out/components.ome.tif")
        assert result["maps"].to_numpy().tobytes() == maps.tobytes()
        assert result["components"].dims == ("component", "wavelength_nm")


@pytest.mark.parametrize("eager_bytes", [0, 1 << 26])
def test_a_series_has_its_axes_first_and_the_bits_of_its_files(
    scan: xr.Dataset, monkeypatch: pytest.MonkeyPatch, eager_bytes: int
) -> None:
    monkeypatch.setattr(_results, "EAGER_BYTES", eager_bytes)
    frames = scan["frames"].to_numpy()
    lapse = np.stack([frames, frames[..., ::-1], frames[:, ::-1]])
    given: dict[str, Any] = {"opd_index": scan["opd_index"], "opd_step_nm": 81.21}
    given |= {"band_nm": (350, 800), "dye_library": ROOT / "jobs/examples/adaptive-dyes.csv"}
    with pytest.raises(fti.InputError, match="axes"):
        fti.process(np.stack([lapse, lapse]), **given)
    stored = fti.process(lapse, "out", axes="time,opd,row,col", workers=2, **given)
    assert stored["cube"].dims == ("time", "wavelength_nm", "row", "col")
    assert "TetraSpeck blue" in stored["dye_name"] and stored["verdict"].dims == ("time",)
    cube = tifffile.imread("out/cube.ome.tif")
    np.testing.assert_array_equal(stored["cube"][1, 9:30:4, 2, 3:], cube[1, 9:30:4, 2, 3:])
    np.testing.assert_array_equal(stored["cube"], cube)
    np.testing.assert_array_equal(stored["maps"], tifffile.imread("out/components.ome.tif"))
    xr.testing.assert_equal(fti.process(lapse, axes="time,opd,row,col", workers=1, **given), stored)


def test_any_layout_and_type_of_the_same_counts_gives_the_same_cube(scan: xr.Dataset) -> None:
    frames, given = scan["frames"].to_numpy(), {"opd_index": scan["opd_index"], **QUICK}
    expected = fti.process(frames, opd_step_nm=81.21, **given)["cube"]
    strided = np.repeat(frames, 2, axis=2)[..., ::2]
    for same in (np.asfortranarray(frames), strided, frames.astype(">u2"), frames.tolist()):
        xr.testing.assert_equal(fti.process(same, opd_step_nm=81.21, **given)["cube"], expected)
    xr.testing.assert_equal(
        fti.process(frames, "out", opd_step_nm=81.21, **given)["cube"], expected
    )

    masked = np.ma.masked_array(frames, np.zeros(frames.shape, bool))
    masked[7, 2, 3] = np.ma.masked
    result = fti.process(masked, opd_step_nm=81.21, **given)
    assert json.loads(result.attrs["run"])["input"]["samples"] == frames.size - 1


def test_a_large_cube_is_read_only_where_it_is_used(
    scan: xr.Dataset, monkeypatch: pytest.MonkeyPatch
) -> None:
    whole = fti.process(scan, "out", **QUICK)["cube"]
    monkeypatch.setattr(_results, "EAGER_BYTES", 0)
    keys: list[Any] = [(3,), (slice(None), 4, -1), (slice(9, 2, -3), slice(1, 8, 2), [5, 2]), ([],)]
    for key in keys:
        xr.testing.assert_equal(fti.open("out")["cube"][key], whole[key])
    xr.testing.assert_equal(pickle.loads(pickle.dumps(fti.open("out")))["cube"], whole)

    for part in json.loads(Path("out/run.json").read_text())["parts"]:
        (Path("out") / part["name"]).write_bytes(b"damaged")
    lazy = fti.open("out")
    with pytest.raises(fti.InputError, match="missing or damaged"):
        lazy["cube"].load()


def test_errors_carry_the_message_of_the_command(scan: xr.Dataset) -> None:
    line = [COMMAND, "process", "absent.tif", "out", "--opd-step-nm", "80"]
    printed = subprocess.run(line, capture_output=True, text=True).stderr
    with pytest.raises(fti.InputError) as raised:
        fti.process("absent.tif", "out", opd_step_nm=80)
    assert printed == f"error: {raised.value}\n"
    with pytest.raises(TypeError, match="did you mean opd_step_nm"):
        fti.process(scan, opd_step=80)
    with pytest.raises(fti.InputError, match="possible values.*nyquist"):
        fti.process(scan, method="fourier")
    with pytest.raises(fti.InputError, match="real numbers"):
        fti.process(np.ones((4, 2, 2), complex), opd_step_nm=80)
    with pytest.raises(fti.InputError, match="no finished run"):
        fti.open("nothing")


def test_a_poor_result_warns(scan: xr.Dataset) -> None:
    with pytest.warns(fti.ResultWarning):
        result = fti.process(scan, method="l1", max_iterations=1)
    assert result.attrs["verdict"] != "good"


def test_ctrl_c_ends_a_job_and_the_next_call_may_use_its_output() -> None:
    Path("long.toml").write_text(
        'kind = "sweep"\noutput = "out"\ntrials = 100000\n'
        'scene = { kind = "cells", rows = 8, cols = 8, opd_samples = 64 }\ngrid = { ratio = 0.3 }\n'
    )
    # A shell's background job starts with the signal ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # The signal comes from another Python thread, which could not run if the job held the GIL.
    under_way = threading.Event()

    def interrupt() -> None:
        under_way.wait()
        os.kill(os.getpid(), signal.SIGINT)

    def watch(_stage: str, done: int, total: int) -> None:
        if 0 < done < total:
            under_way.set()

    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        fti.run("long.toml", progress=watch)
    Path("long.toml").write_text(Path("long.toml").read_text().replace("100000", "2"))
    assert fti.run("long.toml", overwrite=True)["trials"].tolist() == [2]


def test_an_si_design_goes_through_simulation_and_processing() -> None:
    pattern = fti.design(scheme="si", rows=8, cols=8, opd_samples=64, ratio=0.4, no_repeats=True)
    assert pattern.attrs["scheme"] == "si"
    assert sum(map(len, fti.simulate(pattern=pattern)["samples"])) == len(pattern)
    result = fti.process(fti.simulate(raw=True, pattern=pattern), opd_origin=0, **QUICK)
    assert json.loads(result.attrs["run"])["input"]["scheme"] == "si"


def test_the_installed_command_has_the_exit_codes_and_needs_no_xarray() -> None:
    assert fti.__version__ in subprocess.check_output([INSTALLED, "--version"], text=True)
    assert subprocess.run([INSTALLED, "inspect", "nothing"]).returncode == 2
    check = "import sys, fti._command; assert 'numpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", check], check=True)
