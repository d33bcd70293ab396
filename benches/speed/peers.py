"""CI-FTI on one thread: the whole `fti` process against the peers' solve alone."""

import time

import numpy as np
import spams
import spgl1

from . import fti
from .problem import Array, Coded, read
from .report import Report

# The peers solve every so-manyth pixel, and objectives are compared on those.
SPAMS_STEP, SPGL1_STEP = 9, 67


def lasso(problem: Coded, pixels: Array, radius: float) -> tuple[float, Array]:
    """SPAMS's homotopy, in single precision as `fti`. Real and imaginary rows are stacked."""
    matrix = np.asfortranarray(np.vstack([problem.matrix.real, problem.matrix.imag]), np.float32)
    samples = problem.samples[:, pixels]
    stacked = np.asfortranarray(np.vstack([samples, 0 * samples]), np.float32)
    start = time.perf_counter()
    found = spams.lasso(stacked, D=matrix, lambda1=radius**2, mode=1, numThreads=1)
    return time.perf_counter() - start, found.toarray()


def pareto(problem: Coded, pixels: Array, radius: float) -> tuple[float, Array]:
    """spgl1 with a dense matrix."""
    columns = list(problem.samples[:, pixels].T.astype(complex))
    start = time.perf_counter()
    found = [
        spgl1.spg_bpdn(problem.matrix, y, radius, iscomplex=True, opt_tol=1e-3)[0] for y in columns
    ]
    return time.perf_counter() - start, np.stack(found, axis=1)


def compare(report: Report, n: int, ratio: float, is_paper: bool, side: int = 64) -> float:
    size, count = f"--rows {side} --cols {side}", side**2
    fti.run(f"simulate frames --opd-samples {n} --ratio {ratio} {size} --overwrite")
    problem = Coded.read("frames", n, is_paper)
    step = SPGL1_STEP if is_paper else SPAMS_STEP * (n // 512)
    pixels = np.arange(0, count, step * (side // 64) ** 2 | 1)
    flags = "--preset paper" if is_paper else "--domain real"
    ours, theirs = [], []
    for _ in range(7 if (n, ratio, side) == (512, 0.2, 64) else 3):
        run = fti.reconstruct("frames", flags)
        radius = run.summary["epsilon"] * len(problem.matrix) ** 0.5
        seconds, coefficients = (pareto if is_paper else lasso)(problem, pixels, radius)
        ours.append(run.seconds / count)
        theirs.append(seconds / len(pixels))
    cube, (objective, residual) = read("out/cube"), problem.score(pixels, coefficients)
    speed_up = float(np.median(np.divide(theirs, ours)))
    report.row(
        "spgl1, paper preset" if is_paper else "SPAMS, real",
        f"{n} × {side} × {side}, {ratio}",
        f"{np.median(ours) * 1e6:.0f} / {np.median(theirs) * 1e6:.0f}",
        f"{speed_up:.1f}×",
        f"{cube['objective'][pixels].mean():.2f} / {objective:.2f}",
        f"{cube['residual'][pixels].mean():.3f} / {residual:.3f}",
    )
    return speed_up


COLUMNS = ["Peer", "Volume, ratio", "µs a pixel", "Speed-up", "Mean objective", "Mean residual"]
# The larger image shows how much of the time is a fixed cost.
SIDES = (64, 128)


def against_spams(report: Report) -> None:
    report.table("CI against SPAMS (fti / peer)", *COLUMNS)
    for side in SIDES:
        speed_up = compare(report, 512, 0.2, False, side)
        report.at_least(f"Speed-up over SPAMS, 512 × {side} × {side}, ratio 0.2", speed_up, 10)


def against_peers(report: Report) -> None:
    report.table("CI against the peers (fti / peer)", *COLUMNS)
    cases = [(n, ratio) for n in (512, 1024) for ratio in (0.1, 0.2, 0.3, 0.4, 0.5)]
    speed_ups = [compare(report, *case, is_paper=False) for case in cases]
    report.at_least("Least speed-up over SPAMS", min(speed_ups), 1)
    for side in SIDES:
        speed_up = compare(report, 512, 0.2, True, side)
        report.at_least(f"Speed-up over spgl1, CI, 512 × {side} × {side}, ratio 0.2", speed_up, 150)
