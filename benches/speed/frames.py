"""Whole camera frames through `fti process`, beside a NumPy script on the same frames."""

import os
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from numpy.typing import NDArray
from pyarrow import csv

from . import fti
from .report import Report

SCRIPT = Path(__file__).parents[1] / "numpy_script.py"
STEP_NM, LOW_NM, HIGH_NM = 81.21, 350, 900
BAND = f"--band-nm {LOW_NM}:{HIGH_NM}"
SIDE = 1024
# A tenth of the pixels, and the small image whose quality the large one should match.
TENTH_SIDE, SMALL_SIDE = 324, 128
# So many samples are set to the camera's ceiling, in each million pixels.
SATURATED = 20
ROUNDS = 3
# The structured frames are those of an image of this side, repeated.
STRUCTURED_SIDE = 256


@dataclass
class Scan:
    """The simulated frames in `NAME.npy`, on a grid of `n` positions."""

    name: str
    n: int

    @property
    def flags(self) -> str:
        grid = f"--opd-step-nm {STEP_NM} --opd-samples {self.n}"
        return f"--positions {self.name}.positions.csv --axes opd,row,col {grid}"


def simulate(name: str, side: int, frames: int, flags: str = "") -> Scan:
    """Frames with the ordinary faults, noise that never repeats, and a few saturated samples."""
    size = f"--rows {side} --cols {side} --ratio {frames / 512}"
    fti.run(f"simulate {name}.ome.tif --raw --faults ordinary {size} {flags}")
    counts = tifffile.imread(f"{name}.ome.tif")
    places = np.random.default_rng(0).integers(counts.size, size=1 + SATURATED * side**2 // 10**6)
    counts.reshape(-1)[places] = np.iinfo(counts.dtype).max
    np.save(f"{name}.npy", counts)
    os.remove(f"{name}.ome.tif")
    return Scan(name, 512)


def even_scan(name: str, side: int, frames: int) -> Scan:
    """Neighbouring steps about the origin, on the smallest grid that holds them."""
    scan = simulate(name, side, frames, "--even-steps 1")
    steps = column(scan, "opd_index")
    np.savetxt(f"{name}.positions.csv", steps, "%d", header="opd_index", comments="")
    return Scan(name, 1 << (frames - 1).bit_length())


def column(scan: Scan, name: str) -> NDArray[np.int64]:
    options = csv.ConvertOptions(include_columns=[name])
    table = csv.read_csv(f"{scan.name}.positions.csv", convert_options=options)
    return np.asarray(table[name], np.int64)


def script(scan: Scan) -> fti.Run:
    np.save("steps.npy", column(scan, "opd_index"))
    Path("script.tif").unlink(missing_ok=True)
    files = [f"{scan.name}.npy", "steps.npy", "script.tif"]
    command = [sys.executable, str(SCRIPT), *files, *map(str, [scan.n, STEP_NM, LOW_NM, HIGH_NM])]
    start = time.perf_counter()
    subprocess.run(command, check=True, preexec_fn=lambda: os.sched_setaffinity(0, fti.CPUS[:1]))
    return fti.Run(time.perf_counter() - start, 0, {})


def process(scan: Scan, method: str, workers: int = 1, watches_memory: bool = False) -> fti.Run:
    shutil.rmtree("out", ignore_errors=True)
    line = f"process {scan.name}.npy out {scan.flags} {BAND} --method {method} --workers {workers}"
    run = fti.run(line, fti.CPUS[:workers], watches_memory=watches_memory)
    if method.startswith("adaptive") and "components" not in run.summary:
        raise SystemExit(f"{scan.name}: no model was fitted: {run.summary['findings']}")
    return run


def in_three_steps(scan: Scan) -> fti.Run:
    lines = [
        f"import {scan.name}.npy frames {scan.flags} --workers 1",
        "reconstruct frames run --method nyquist --workers 1",
        f"export run cube.ome.tif --unit nm {BAND} --overwrite",
    ]
    seconds = sum(fti.run(line, fti.CPUS[:1]).seconds for line in lines)
    for folder in ("frames", "run"):
        shutil.rmtree(folder)
    return fti.Run(seconds, 0, {})


def rsnr_db(scan: Scan) -> float:
    """The score of the cube in `out`, after one fitted scale."""
    cube = tifffile.imread("out/cube.ome.tif")[::-1]
    first = int(np.ceil(scan.n * STEP_NM / HIGH_NM))
    truth = np.load(f"{scan.name}.truth.npy", mmap_mode="r")[first : first + len(cube)]
    pairs = [(cube, truth), (cube, cube), (truth, truth)]
    both, own, true = (np.einsum("ijk,ijk", a, b, dtype=float) for a, b in pairs)
    return float(-10 * np.log10(1 - both**2 / (own * true)))


def structured(name: str) -> Scan:
    """Light on a tenth of the positions, with its masks as a stack. The noise repeats."""
    # A tilt would repeat too, which no mirror does.
    scan = simulate(name, STRUCTURED_SIDE, 51, "--scheme si --tilt-steps 0")
    copies = SIDE // STRUCTURED_SIDE
    counts, frame = np.load(f"{name}.npy"), column(scan, "frame")
    masks, steps = np.zeros(counts.shape, np.uint8), np.zeros(len(counts), int)
    masks[frame, column(scan, "row"), column(scan, "col")] = 1
    steps[frame] = column(scan, "opd_index")
    np.save(f"{name}.npy", np.tile(counts, (1, copies, copies)))
    np.save("masks.npy", np.tile(masks, (1, copies, copies)))
    np.savetxt(f"{name}.positions.csv", steps, "%d", header="opd_index", comments="")
    return scan


def timed(report: Report, job: str, runs: list[fti.Run], peer: list[fti.Run]) -> float:
    ratio = fti.ratio(runs, peer)
    report.row(job, f"{fti.seconds(runs):.2f}", f"{fti.seconds(peer):.2f}", f"{ratio:.2f}")
    return ratio


def frames(report: Report) -> None:
    report.table("Camera frames, one thread", "Job", "Seconds", "The script", "Ratio")
    even = even_scan("even", SIDE, 200)
    jobs = [partial(script, even), partial(process, even, "nyquist")]
    peer, own = fti.in_turns(jobs, 2 * ROUNDS - 1)
    ratio = timed(report, "`process --method nyquist`, 1024² × 200", own, peer)
    report.at_most("`process --method nyquist` over the script", ratio, 1)
    jobs = [partial(script, even), partial(in_three_steps, even)]
    peer, own = fti.in_turns(jobs, ROUNDS)
    ratio = timed(report, "`import`, `reconstruct` and `export`", own, peer)
    report.at_most("`import`, `reconstruct` and `export` over the script", ratio, 10)
    os.remove("even.npy")

    coded, tenth = simulate("coded", SIDE, 102, "--save-truth"), simulate("tenth", TENTH_SIDE, 102)
    jobs = [
        partial(script, coded),
        partial(process, tenth, "adaptive"),
        partial(process, coded, "adaptive", 2),
        partial(process, coded, "adaptive"),
    ]
    peer, few, two, one = fti.in_turns(jobs, ROUNDS)
    ratio = timed(report, "`process --method adaptive`, 1024² × 102", one, peer)
    report.at_most("`process --method adaptive` over the script", ratio, 10)
    report.at_most("Adaptive: time for 10 times the pixels", fti.ratio(one, few), 11)
    report.at_least("Adaptive: speed of two workers", fti.ratio(one, two), 1.8)
    large = rsnr_db(coded)
    small_scan = simulate("small", SMALL_SIDE, 102, "--save-truth")
    process(small_scan, "adaptive")
    small = rsnr_db(small_scan)
    print(f"\nAdaptive scores {large:.1f} dB on 1024² pixels, and {small:.1f} dB on {SMALL_SIDE}².")
    report.at_most("Adaptive: dB lost on the large image", small - large, 1)


def frames_memory(report: Report) -> None:
    report.table("Adaptive on large frames, all cores", "Frames", "Seconds", "Peak, GB")
    cases = [
        ("2048² × 102, coded", lambda: simulate("large", 2 * SIDE, 102), "", 1.5),
        ("1024², structured, ratio 0.1", lambda: structured("masked"), " --masks masks.npy", 4),
    ]
    for title, make, flags, limit_gb in cases:
        scan = make()
        run = process(scan, f"adaptive{flags}", len(fti.CPUS), watches_memory=True)
        report.row(title, f"{run.seconds:.1f}", f"{run.peak_bytes / 1e9:.2f}")
        report.at_most(f"GB for {title}", run.peak_bytes / 1e9, limit_gb)
        os.remove(f"{scan.name}.npy")
