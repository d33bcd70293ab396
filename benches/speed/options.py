"""Domains, instruction sets and tolerances, and how much of the core the kernel uses."""

from functools import partial

from . import fti, machine
from .report import Report

PIXELS = 64 * 64
# The side of the image on which the tight gap is timed.
TIGHT_SIDE = 16
SETTINGS = ["--domain even", "--domain real", "--preset paper", "--domain nonnegative"]


def tight_gap(scheme: str, flags: str) -> str:
    line = f"reconstruct few-{scheme} tight --overwrite --workers 1 --tolerance 1e-6 {flags}"
    run = fti.run(line, fti.CPUS[:1])
    left: float = run.summary["counts"].get("unconverged", 0) / TIGHT_SIDE**2
    return f"{run.seconds / TIGHT_SIDE**2 * 1e6:.0f}" + f" ({left:.0%} unconverged)" * (left > 0)


def share_of_peak(runs: list[fti.Run], peak: float) -> str:
    summary = runs[0].summary
    flops = machine.iteration_flops(512, summary["settings"]["domain"]["value"])
    return f"{flops * summary['mean_iterations'] * PIXELS / fti.seconds(runs) / peak:.0%}"


def options(report: Report) -> None:
    for scheme in ("ci", "si"):
        fti.run(f"simulate {scheme} --scheme {scheme}")
        fti.run(f"simulate few-{scheme} --scheme {scheme} --rows {TIGHT_SIDE} --cols {TIGHT_SIDE}")
    widest = fti.reconstruct("few-ci").summary["timings"]["simd"]
    narrower = "avx2" if widest == "avx512" else "portable"
    columns = ["Iterations", f"µs a pixel, {widest}", narrower, "Gap 1e-6", "Share of the peak"]
    report.table("One thread, N = 512, ratio 0.2", "Scheme", "Settings", *columns)
    peak = machine.peak_flops()
    for scheme, contest, rounds in (("ci", 21, 5), ("si", 5, 1)):
        jobs = [partial(fti.reconstruct, scheme, flags) for flags in SETTINGS]
        for flags, job in zip(SETTINGS, jobs):
            other = partial(fti.reconstruct, scheme, f"{flags} --simd {narrower}")
            runs = fti.in_turns([job, other], rounds)
            report.row(
                scheme.upper(),
                f"`{flags}`",
                f"{runs[0][0].summary['mean_iterations']:.0f}",
                *(f"{fti.seconds(each) / PIXELS * 1e6:.0f}" for each in runs),
                "" if "nonnegative" in flags else tight_gap(scheme, flags),
                "" if "nonnegative" in flags or scheme == "si" else share_of_peak(runs[0], peak),
            )
        ratio = fti.ratio(*fti.in_turns(jobs[:2], contest))
        report.at_most(f"Time of `even` over `real`, {scheme.upper()}", ratio, 1)
    print(f"\nThe peak is {peak / 1e9:.0f} GFLOP/s.")
