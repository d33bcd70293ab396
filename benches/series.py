"""What sharing one model gains on a time-lapse of 10 time points with 16 frames each.

Usage: python benches/series.py PATH/TO/fti [LAPSES]
"""

import itertools
import subprocess
import sys
import tempfile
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
RUNS = {"shared": "", "separate": "--separate-models"}
# The pooling was developed on lower seeds.
FIRST_SEED = 100


def fti(folder: Path, line: str) -> None:
    command = [str(Path(sys.argv[1]).resolve()), *line.split(), "--overwrite"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


def scores_db(folder: Path, run: str) -> list[float]:
    """The RSNR of each time point over all bins but DC, after one fitted scale."""
    scores = []
    for index in range(TIMES):
        fti(folder, f"export {run}/runs/time-{index} cube.npy")
        cube, truth = (np.load(folder / name)[1:] for name in ("cube.npy", f"{index}.truth.npy"))
        cosine = np.sum(cube * truth, dtype=float) / np.linalg.norm(cube) / np.linalg.norm(truth)
        scores.append(float(-10 * np.log10(1 - cosine**2)))
    return scores


def simulate(folder: Path, photons: list[int], faults: str, first_seed: int) -> None:
    """Each seed draws other cells with the same three dyes."""
    for index, own in enumerate(photons):
        scan = f"--pattern design.csv --rows {SIDE} --cols {SIDE} --photons {own} --faults {faults}"
        fti(
            folder,
            f"simulate {index}.ome.tif --raw --save-truth {scan} --seed {first_seed + index}",
        )
    scans = [tifffile.imread(folder / f"{index}.ome.tif") for index in range(TIMES)]
    np.save(folder / "lapse.npy", np.stack(scans))


def main(folder: Path, lapses: int) -> None:
    fti(folder, f"design design.csv --frames {FRAMES} {BAND} --self-calibrating")
    frames = "lapse.npy --axes time,opd,row,col --positions design.csv --workers 1"
    for (name, photons), faults in itertools.product(LAPSES.items(), ("aligned", "ordinary")):
        later: dict[str, list[float]] = {run: [] for run in RUNS}
        for lapse in range(lapses):
            simulate(folder, photons, faults, FIRST_SEED + lapse * TIMES)
            for run, flag in RUNS.items():
                fti(folder, f"process {frames} {run} {flag}")
                later[run] += scores_db(folder, run)[1:]
        for run, scores in later.items():
            spread = f"median {np.median(scores):.1f} dB, worst {min(scores):.1f} dB"
            print(f"{name}, {faults}, {run}: {spread} after the first", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary), int(sys.argv[2]) if sys.argv[2:] else 2)
