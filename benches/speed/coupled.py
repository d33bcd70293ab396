"""SI-FTI with the paper's settings, against spgl1 with a matrix-free operator."""

import time
from functools import partial

import numpy as np
import scipy.fft
import spgl1
from scipy.sparse.linalg import LinearOperator

from . import fti
from .problem import Array, density_weights, haar, read
from .report import Report

N, SIDE = 512, 64
SHAPE = (SIDE, SIDE, N)


def weighted_problem(folder: str) -> tuple[LinearOperator, Array]:
    """`D·A·Ψ` and `D·y`."""
    table = read(folder)
    indices = np.concatenate(list(table["opd_index"]))
    pixels = np.repeat(np.arange(SIDE**2), [len(each) for each in table["opd_index"]])
    places, weights = pixels * N + indices % N, SIDE * density_weights(indices, N)

    def forward(coefficients: Array) -> Array:
        volume = haar(haar(coefficients.reshape(SHAPE), (0, 1), True), (2,), True)
        return np.asarray(weights * scipy.fft.fft(volume, norm="ortho").ravel()[places])

    def adjoint(samples: Array) -> Array:
        scan = np.zeros(SIDE**2 * N, complex)
        np.add.at(scan, places, weights * samples)
        volume = scipy.fft.ifft(scan.reshape(SHAPE), norm="ortho")
        return haar(haar(volume, (2,)), (0, 1)).ravel()

    operator = LinearOperator((len(places), SIDE**2 * N), forward, adjoint, dtype=complex)
    return operator, weights * np.concatenate(list(table["samples"])).astype(complex)


def against_spgl1(report: Report) -> None:
    fti.run("simulate frames --scheme si")
    operator, samples = weighted_problem("frames")
    root = len(samples) ** 0.5
    epsilon = fti.reconstruct("frames", "--preset paper").summary["epsilon"]
    start = time.perf_counter()
    found, misfit, _, info = spgl1.spg_bpdn(
        operator, samples, epsilon * root, iscomplex=True, opt_tol=1e-3
    )
    seconds = time.perf_counter() - start
    objective, residual = np.abs(found).sum(), np.linalg.norm(misfit) / root

    columns = ["Solver", "Seconds", "Iterations", "Objective", "Residual"]
    report.table("SI, 512 × 64 × 64, ratio 0.2, paper preset, one thread", *columns)
    report.row("spgl1", f"{seconds:.1f}", info["niters"], f"{objective:.0f}", f"{residual:.2f}")

    # spgl1 ends slightly off the constraint, so fti gets the residual that it reached.
    no_worse = []
    for tolerance in (1e-2, 1e-3, 1e-4):
        flags = f"--preset paper --epsilon {residual} --tolerance {tolerance}"
        (runs,) = fti.in_turns([partial(fti.reconstruct, "frames", flags)], 3)
        cube = read("out/cube")
        report.row(
            f"fti, tolerance {tolerance:g}",
            f"{fti.seconds(runs):.2f}",
            cube["iterations"][0],
            f"{cube['objective'][0]:.0f}",
            f"{cube['residual'][0]:.2f}",
        )
        if cube["objective"][0] <= objective:
            no_worse.append(fti.seconds(runs))
        if no_worse and tolerance <= 1e-3:
            break
    speed_up = seconds / min(no_worse, default=np.inf)
    report.at_least("Speed-up over spgl1 at no worse an objective, SI", speed_up, 30)
