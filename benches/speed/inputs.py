"""What the kind of input costs `l1`: imported camera frames, and tiles from one row group."""

import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import tifffile

from . import fti
from .report import Report

SIDE = 128
SIZE = f"--rows {SIDE} --cols {SIDE}"
FULL_SCALE = 65535


def imported(name: str, faults: str, saturated: int) -> str:
    """Simulates and imports frames, in which so many pixels have one saturated sample."""
    fti.run(f"simulate {name}.ome.tif --raw --faults {faults} {SIZE}")
    frames, random = tifffile.imread(f"{name}.ome.tif"), np.random.default_rng(1)
    pixels = random.choice(SIDE**2, saturated, replace=False)
    frames[random.integers(len(frames), size=saturated), pixels // SIDE, pixels % SIDE] = FULL_SCALE
    np.save(f"{name}.npy", frames)
    fti.run(f"import {name}.npy {name} --axes opd,row,col --positions {name}.positions.csv")
    return name


def solve(source: str, flags: str = "") -> fti.Run:
    """Unlike `fti.reconstruct`, it lets a pixel with a spike be infeasible."""
    shutil.rmtree("out", ignore_errors=True)
    return fti.run(f"reconstruct {source} out --workers 1 {flags}", fti.CPUS[:1])


def raw_frames(report: Report) -> None:
    fti.run(f"simulate ideal {SIZE}")
    sources = {
        "Ideal samples": "ideal",
        "Aligned microscope": imported("aligned", "aligned", 0),
        "Ordinary faults, 5 saturated samples": imported("ordinary", "ordinary", 5),
        "The same with one in every tenth pixel": imported("clipped", "ordinary", SIDE**2 // 10),
    }
    runs = fti.in_turns([partial(solve, source) for source in sources.values()], 5)
    columns = ["Input", "Iterations", "µs a pixel", "Over ideal", "Pixels by status"]
    report.table(f"`l1` on imported CI frames, 512 × {SIDE} × {SIDE}, one thread", *columns)
    for name, own in zip(sources, runs):
        report.row(
            name,
            f"{own[0].summary['mean_iterations']:.0f}",
            f"{fti.seconds(own) / SIDE**2 * 1e6:.0f}",
            f"{fti.ratio(own, runs[0]):.2f}",
            ", ".join(f"{count} {status}" for status, count in own[0].summary["counts"].items()),
        )
    report.at_most("`l1` on raw frames over ideal samples", fti.ratio(runs[2], runs[0]), 1.5)


def tiles(report: Report) -> None:
    """The problems are tiny and rough, so that reading takes much of the time."""
    sides = (162, 512)
    for side in sides:
        fti.run(f"simulate {side} --scheme si --rows {side} --cols {side} --opd-samples 32")
        table = pq.read_table(sorted(map(str, Path(str(side)).glob("*.parquet"))))
        pq.write_table(table, f"{side}.parquet", row_group_size=side**2)
    flags = "--independent-tiles 16 --opd-samples 32 --noise-sigma 1 --tolerance 0.1"
    runs = fti.in_turns([partial(solve, f"{side}.parquet", flags) for side in sides], 3)
    report.table("Independent tiles from one row group, N = 32, one thread", "Pixels", "Seconds")
    for side, own in zip(sides, runs):
        report.row(f"{side} × {side}", f"{fti.seconds(own):.2f}")
    report.at_most("Time for 10× the pixels, independent tiles", fti.ratio(runs[1], runs[0]), 11)
