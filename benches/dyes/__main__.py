"""Usage: PYTHONPATH=benches python -m dyes PATH/TO/fti DATA [SCENES]

DATA is the folder of test data, as in FTI_TEST_DATA. The rivals are in benches/requirements.txt.
"""

import json
import subprocess
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from . import rivals, scenes
from .scenes import BINS, STEP_NM, Array, Dyes, Scene
from .score import Score, rsnr_db, scores

RIVALS = {"NMF": rivals.nmf, "pyMCR": rivals.mcr}
# The dyes in the measured specimen, as its author lists them.
CONFOCAL_RANK = 5


@dataclass
class Result:
    cube: Array
    dyes: Dyes
    sigma: Array
    components: Any


def process(fti: Path, data: Path, frames: Any) -> Result:
    """With the defaults, and told nothing but the positions. The library only gives names."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)

        def run(*line: str | Path) -> None:
            subprocess.run([fti, *line], cwd=folder, check=True, capture_output=True)

        def exported(*flags: str) -> Array:
            run("export", "out", "planes.npy", "--overwrite", *flags)
            planes = np.load(folder / "planes.npy")
            return np.asarray(planes.reshape(len(planes), -1), float)

        np.save(folder / "frames.npy", frames)
        flags = f"--axes opd,row,col --opd-step-nm {STEP_NM} --opd-samples {scenes.SAMPLES}"
        files = ["--positions", data / "raw/coded.csv", "--dye-library", data / "dyes/emission.csv"]
        run("process", "frames.npy", "out", "--workers", "1", *flags.split(), *map(str, files))
        components = json.loads((folder / "out/run.json").read_text())["components"]
        dyes = Dyes(np.array(components["spectra"])[:, BINS], exported("--components"))
        return Result(exported()[BINS], dyes, exported("--components", "--uncertainty"), components)


def compare(scene: Scene, result: Result) -> dict[str, list[Score]]:
    rank = len(scene.names)
    return {"fti": scores(scene.truth, result.dyes, result.sigma)} | {
        name: scores(scene.truth, split(result.cube, rank)) for name, split in RIVALS.items()
    }


def ordinary(fti: Path, data: Path) -> None:
    scene = scenes.ordinary(data)
    each = compare(scene, process(fti, data, scene.frames))
    print("ordinary.tif:", ", ".join(scene.names))
    for name, own in each.items():
        print(f"  {name:6}", "; ".join(f"cosine {x.cosine:.4f}, {x.map_db:.1f} dB" for x in own))
    print("  covered", ", ".join(f"{x.covered:.1%}" for x in each["fti"]))


def confocal(fti: Path, data: Path) -> None:
    """Its dyes are not known one by one, so the product of spectra and maps is scored."""
    result = process(fti, data, tifffile.imread(data / "raw/confocal.tif"))
    truth = np.load(data / "raw/confocal_truth.npy")[BINS].reshape(len(BINS), -1).astype(float)
    print(f"confocal.tif: the cube has {rsnr_db(result.cube, truth):.1f} dB")
    print(f"  unique: {result.components['is_unique']}")
    splits = {name: split(result.cube, CONFOCAL_RANK) for name, split in RIVALS.items()}
    for name, dyes in ({"fti": result.dyes} | splits).items():
        peaks = ", ".join(f"{nm:.0f}" for nm in sorted(scenes.NM[dyes.spectra.argmax(1)]))
        print(f"  {name:6} {rsnr_db(dyes.spectra.T @ dyes.maps, truth):.1f} dB, at {peaks} nm")


def drawn(fti: Path, data: Path, count: int) -> None:
    pooled: dict[str, list[Score]] = {}
    tally = Counter[str]()
    for seed in range(count):
        scene = scenes.drawn(data, seed)
        result = process(fti, data, scene.frames)
        each = compare(scene, result)
        means = {name: np.mean([x.map_db for x in own]) for name, own in each.items()}
        print(seed, *scene.names, *(f"| {name} {db:.1f} dB" for name, db in means.items()))
        for name, own in each.items():
            pooled.setdefault(name, []).extend(own)
        tally[f"scenes whose maps are best from {max(means, key=means.__getitem__)}"] += 1
        tally["scenes with the right rank"] += len(result.sigma) == len(scene.names)
        tally["scenes called not unique"] += not result.components["is_unique"]
        names = dict(enumerate(one["name"] for one in result.components["suggestions"]))
        for true, score in zip(scene.names, each["fti"]):
            given = None if score.component is None else names[score.component]
            tally[
                f"dyes with {'the right' if given == true else 'a wrong' if given else 'no'} name"
            ] += 1
    print(f"{len(pooled['fti'])} dyes: the median, and the worst twentieth")
    for name, own in pooled.items():
        cosine, db = np.percentile([(x.cosine, x.map_db) for x in own], [50, 5], axis=0).T
        print(f"  {name:6} cosine {cosine.round(4)}, map {db.round(1)} dB")
    covered = [x.covered for x in pooled["fti"]]
    spread = np.percentile(covered, [50, 5]).round(3)
    print(f"  covered {spread}, and {np.mean(covered):.1%} of all pixels")
    for what, number in sorted(tally.items()):
        print(f"  {number} {what}")


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    program, folder = (Path(argument).resolve() for argument in sys.argv[1:3])
    ordinary(program, folder)
    confocal(program, folder)
    drawn(program, folder, int(sys.argv[3]) if sys.argv[3:] else 20)
