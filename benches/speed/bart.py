"""SI-FTI against BART's `pics`, on the nearest problem that it can state.

Both minimise the l1 norm of a complex volume's Haar coefficients, under the same bound on the same
residual. BART's wavelet treats the three axes alike and stops at a coarse level, so the objectives
differ, and the two are compared by the error of their cubes.
"""

import shutil
import subprocess
import time
from pathlib import Path

import numpy as np

from . import fti
from .problem import Array, read
from .report import Report

N, SIDE = 512, 64
# `pics` transforms its first three axes, so rows and columns stand further back.
DIMENSIONS = (N, 1, 1, 1, 1, SIDE, SIDE)
WAVELET_AXES = 1 << 0 | 1 << 5 | 1 << 6
# It has no stopping rule for this problem, so it runs for each of these numbers of iterations.
ITERATIONS = (10, 30, 100)
# The unit of the data, as a share of a pixel's mean norm. It sets ADMM's threshold. Of the shares
# from 0.001 to 0.5 and of BART's two solvers for this problem, this did best on 16 × 16 pixels.
SCALE = 0.005


def write_cfl(name: str, volume: Array, dimensions: tuple[int, ...]) -> None:
    """The last axis is BART's first, which has its zero in the middle."""
    Path(f"{name}.hdr").write_text(f"# Dimensions\n{' '.join(map(str, dimensions))}\n")
    np.fft.fftshift(volume, axes=-1).astype(np.complex64).tofile(f"{name}.cfl")


def pics(radius: float, scale: float, iterations: int) -> tuple[float, Array]:
    """The seconds of the whole process, and the two-sided spectra by row and column."""
    line = (
        f"bart pics -m -d 0 -n -S -w {scale} -i {iterations} -P {radius / scale} -p lit"
        f" --wavelet haar -R W:{WAVELET_AXES}:0:1 scan ones found"
    )
    start = time.perf_counter()
    subprocess.run(line.split(), check=True, stdout=subprocess.DEVNULL)
    seconds = time.perf_counter() - start
    found = np.fromfile("found.cfl", np.complex64).reshape(SIDE, SIDE, N)
    return seconds, np.fft.ifftshift(found, axes=-1)


def against_bart(report: Report) -> None:
    if shutil.which("bart") is None:
        raise SystemExit("the section bart needs BART: apt-get install bart")
    # BART holds one sample for each place, so the pattern has no repeats.
    fti.run(f"design lit.csv --scheme si --rows {SIDE} --cols {SIDE} --ratio 0.2 --no-repeats")
    fti.run("simulate frames --pattern lit.csv --save-truth")
    table, mirrored = read("frames"), np.minimum(np.arange(N), N - np.arange(N))
    truth = np.load("frames/truth.npy").transpose(1, 2, 0)[..., mirrored]
    scan, lit = np.zeros((2, SIDE, SIDE, N))
    for row, col, k, y in zip(table["row"], table["col"], table["opd_index"], table["samples"]):
        scan[row, col, k], lit[row, col, k] = y, 1
    write_cfl("scan", scan, DIMENSIONS)
    write_cfl("lit", lit, DIMENSIONS)
    write_cfl("ones", np.ones(N), (N,))

    columns = ["Solver", "Seconds", "Iterations", "Residual over its bound", "RSNR (dB)"]
    report.table(f"SI, {N} × {SIDE} × {SIDE}, ratio 0.2, no repeats, one thread", *columns)

    def show(solver: str, seconds: float, iterations: int, found: Array, radius: float) -> None:
        residual = np.linalg.norm(lit * (scan - np.fft.fft(found, norm="ortho")))
        # As in a cube, only the real and even part counts.
        error = (found.real + found.real[..., -np.arange(N)]) / 2 - truth
        rsnr_db = 20 * np.log10(np.linalg.norm(truth) / np.linalg.norm(error))
        report.row(
            solver, f"{seconds:.2f}", iterations, f"{residual / radius:.3f}", f"{rsnr_db:.1f}"
        )

    for domain in ("even", "complex"):
        run = fti.reconstruct("frames", f"--domain {domain} --two-sided")
        radius = run.summary["epsilon"] * (lit.sum() / lit.size) ** 0.5
        cube = read("out/cube")
        found = (np.stack(list(cube["real"])) + 1j * np.stack(list(cube["imag"]))).reshape(
            lit.shape
        )
        show(f"fti, `--domain {domain}`", run.seconds, cube["iterations"][0], found, radius)
    for iterations in ITERATIONS:
        seconds, found = pics(radius, float(np.linalg.norm(scan)) / SIDE * SCALE, iterations)
        show("BART `pics`", seconds, iterations, found, radius)
