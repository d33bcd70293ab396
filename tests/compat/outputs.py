"""What scripts read: the keys of `--json` and of stored JSON, and the columns of tables.

Every command is run on small inputs. A promise is a key or a column of one result, with its type.
"""

import json
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow.parquet
from lab import Lab

REPOSITORY = Path(__file__).resolve().parents[2]
SMALL = "--rows 8 --cols 8 --opd-samples 128"
JOBS = {
    "sweep.toml": """
        kind = "sweep"
        output = "sweep"
        trials = 2
        cubes = true
        scene = { opd_samples = 64, rows = 2, cols = 2 }
        grid = { ratio = 0.5, snr_db = 20, method = ["l1", "adaptive"], exposure = "constrained" }
    """,
    "reconstruct.toml": """
        kind = "reconstruct"
        input = "ci"
        output = "job"
    """,
    "batch.toml": """
        kind = "batch"
        output = "batch"
        acquisition = [{ input = "scan.npy", current_ma = 100, metadata = { well = "B7" } }]
        import = { opd_step_nm = 81.21 }
    """,
    "exposure.toml": """
        kind = "batch"
        output = "exposure"
        table = "series/acquisitions.csv"
        exposure = { reference_ma = [100], draws = 1 }
    """,
}
# Promises are filed under these names, so a name and its command stay as they are.
COMMANDS = {
    "simulate ci": f"simulate ci {SMALL} --save-truth",
    "simulate si": f"simulate si {SMALL} --scheme si",
    "simulate series": "simulate series --rows 2 --cols 2 --opd-samples 128 --currents-ma 100,200",
    "design ci": "design ci.csv --frames 20 --opd-samples 64 --opd-step-nm 81.21",
    "design si": "design si.csv --scheme si --ratio 0.2 --rows 2 --cols 2 --opd-samples 32",
    "design band": "design band.csv --frames 8 --opd-samples 64 --rows 8 --cols 8"
    " --opd-step-nm 81.21 --band-nm 380:800",
    "import": "import scan.npy imported --opd-step-nm 81.21",
    "l1": "reconstruct ci l1 --two-sided",
    "joint": "reconstruct si joint",
    "unconverged": "reconstruct ci unconverged --max-iterations 10",
    "min-energy": "reconstruct ci min-energy --method min-energy",
    "nyquist": "reconstruct imported nyquist --method nyquist",
    "adaptive": "reconstruct ci adaptive --method adaptive --dyes dyes.csv --band-nm 380:800",
    "export": "export l1 spectrum.csv",
    "export abundances": "export adaptive abundances.ome.tif --abundances",
    **{f"dry {job}": f"run {job} --dry-run" for job in JOBS},
    **{f"run {job}": f"run {job}" for job in JOBS},
    **{
        f"inspect {folder}": f"inspect {folder}"
        for folder in ["ci", "imported", "l1", "adaptive", "sweep", "batch"]
    },
    "inspect unfinished": "inspect halfway",
    "report l1": "report l1",
    "report sweep": "report sweep",
    "k8s": "k8s sweep.toml --image fti --pods 2 --volume claim:/data",
    "demo": "demo demo",
}


def keys(value: Any, path: str) -> Iterator[str]:
    """Every path into a JSON value. A null promises its key, but no type."""
    if value is None:
        yield path
    elif isinstance(value, dict):
        for key, part in value.items():
            yield from keys(part, f"{path}.{key}")
    elif isinstance(value, list):
        yield f"{path} list"
        for part in value:
            yield from keys(part, f"{path}[]")
    else:
        yield f"{path} { {bool: 'boolean', str: 'text'}.get(type(value), 'number') }"


def stored(file: Path) -> Iterator[str]:
    if file.name in ("run.json", "dataset.json"):
        yield from keys(json.loads(file.read_text()), "")
    elif file.suffix == ".parquet":
        yield from (f"{column.name} {column.type}" for column in pyarrow.parquet.read_schema(file))
    elif file.suffix == ".csv":
        rows = (row for row in file.read_text("utf-8-sig").splitlines() if not row.startswith("#"))
        yield from next(rows).split(",")


def offered(lab: Lab) -> set[str]:
    shutil.copy(REPOSITORY / "tests/fixtures/v1/batch/scan.npy", lab.folder)
    shutil.copy(REPOSITORY / "jobs/examples/adaptive-dyes.csv", lab.folder / "dyes.csv")
    shutil.copytree(REPOSITORY / "tests/fixtures/v1/halfway", lab.folder / "halfway")
    for name, text in JOBS.items():
        (lab.folder / name).write_text(text)
    inputs = set(lab.folder.rglob("*"))
    lines = {
        f"{name} --json | {key}"
        for name, command in COMMANDS.items()
        for key in keys(json.loads(lab.ok(f"{command} --json")), "")
    }
    for file in set(lab.folder.rglob("*")) - inputs:
        # The name of a part holds its checksum.
        place = re.sub(r"[^/]*\d{6}[^/]*\.parquet", "*.parquet", str(file.relative_to(lab.folder)))
        # The demo's folders are made by the commands that are recorded already.
        if not place.startswith("demo/"):
            lines |= {f"{place} | {item}" for item in stored(file)}
    return lines


def broken(lab: Lab, released: set[str]) -> set[str]:
    current = offered(lab)
    # A key that was null may have gained a value of any type.
    paths = {line[: cut.start()] for line in current for cut in re.finditer(r"[ .]", line)}
    return released - current - paths
