"""What sharing one model gains on a time-lapse of 10 time points with 16 frames each.

Usage: python benches/series.py PATH/TO/fti
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile

TIMES, FRAMES, SIDE, BRIGHT = 10, 16, 32, 40_000
BAND = "--opd-step-nm 81.21 --band-nm 380:800"
# The photons of the mean pixel at each time point.
LAPSES = {
    "the first ten times as bright": [BRIGHT] + [BRIGHT // 10] * (TIMES - 1),
    "all bright": [BRIGHT] * TIMES,
}


def fti(folder: Path, line: str) -> float:
    """Returns the seconds that it took."""
    start = time.perf_counter()
    command = [str(Path(sys.argv[1]).resolve()), *line.split(), "--overwrite"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - start


def scores_db(folder: Path, run: str) -> list[float]:
    """The RSNR of each time point over all bins but DC, after one fitted scale."""
    scores = []
    for index in range(TIMES):
        fti(folder, f"export {run}/runs/time-{index} cube.npy")
        cube, truth = (np.load(folder / name)[1:] for name in ("cube.npy", f"{index}.truth.npy"))
        cosine = np.sum(cube * truth, dtype=float) / np.linalg.norm(cube) / np.linalg.norm(truth)
        scores.append(float(-10 * np.log10(1 - cosine**2)))
    return scores


def main(folder: Path) -> None:
    fti(folder, f"design design.csv --frames {FRAMES} {BAND} --self-calibrating")
    for name, photons in LAPSES.items():
        # Each seed draws other cells with the same three dyes.
        for index, own in enumerate(photons):
            scan = f"--pattern design.csv --rows {SIDE} --cols {SIDE} --photons {own}"
            fti(folder, f"simulate {index}.ome.tif --raw --save-truth {scan} --seed {index + 1}")
        scans = [tifffile.imread(folder / f"{index}.ome.tif") for index in range(TIMES)]
        np.save(folder / "lapse.npy", np.stack(scans))
        for run, flag in {"shared": "", "separate": "--separate-models"}.items():
            frames = "lapse.npy --axes time,opd,row,col --positions design.csv"
            seconds = fti(folder, f"process {frames} {run} {flag}")
            later = scores_db(folder, run)[1:]
            spread = f"median {np.median(later):.1f} dB, worst {min(later):.1f} dB"
            print(f"{name}, {run}: {spread} after the first, {seconds:.0f} s", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
