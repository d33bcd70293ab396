"""The Python package against the command."""

import importlib
import shutil
import subprocess
import sys
import time
from pathlib import Path

import tifffile

from . import fti
from .report import Report

SOURCE = Path(__file__).resolve().parents[2] / "python"
SIDE = 512


def against_command(report: Report) -> None:
    subprocess.run([sys.executable, "-m", "pip", "install", "--quiet", SOURCE], check=True)
    importlib.invalidate_caches()
    process = importlib.import_module("fti").process
    fti.run(f"simulate scan.ome.tif --raw --rows {SIDE} --cols {SIDE}")
    frames = tifffile.imread("scan.ome.tif")

    def command() -> fti.Run:
        shutil.rmtree("out", ignore_errors=True)
        return fti.run("process scan.ome.tif out --positions scan.positions.csv --workers 1")

    def function() -> fti.Run:
        start = time.perf_counter()
        process(frames, positions="scan.positions.csv", workers=1, progress=False)
        return fti.Run(time.perf_counter() - start, 0, {})

    runs = fti.in_turns([function, command], 3)
    report.table(f"`process` on {len(frames)} frames of {SIDE} × {SIDE}", "Called from", "Seconds")
    for name, own in zip(["Python", "The shell"], runs):
        report.row(name, f"{fti.seconds(own):.2f}")
    report.at_most("Time from Python over the command's", fti.ratio(*runs), 1.1)
