"""The keys of every kind of job file, with their named values.

A promise is a place in a job file and a line there, such as `sweep [grid] | scheme = "ci"`. It
holds if a file with that line passes the checks of `fti k8s`, which opens none of its inputs.
"""

import re
from collections.abc import Iterator
from itertools import islice

from lab import NONSENSE, SPELLINGS, Lab

SWEEP = ['kind = "sweep"', 'output = "out"']
RECONSTRUCT = ['kind = "reconstruct"', 'output = "out"', 'input = "in"']
PROCESS = ['kind = "process"', *RECONSTRUCT[1:]]
BATCH = ['kind = "batch"', 'output = "out"']
LISTED = [*BATCH, "[[acquisition]]", 'input = "in"']
# The lines that lead up to each place.
PLACES = {
    "sweep": SWEEP,
    "sweep [scene] cells": [*SWEEP, "[scene]", 'kind = "cells"'],
    "sweep [scene] cube": [*SWEEP, "[scene]", 'kind = "cube"', 'path = "truth.npy"'],
    "sweep [scene] sparse": [*SWEEP, "[scene]", 'kind = "sparse"'],
    "sweep [grid]": [*SWEEP, "[grid]"],
    "sweep [[grid]]": [*SWEEP, "[[grid]]"],
    "sweep [solver]": [*SWEEP, "[solver]"],
    "reconstruct": RECONSTRUCT,
    "reconstruct [solver]": [*RECONSTRUCT, "[solver]"],
    "process": PROCESS,
    "process [import]": [*PROCESS, "[import]"],
    "process [solver]": [*PROCESS, "[solver]"],
    "batch": BATCH,
    "batch [import]": [*BATCH, "[import]"],
    "batch [solver]": [*BATCH, "[solver]"],
    "batch [exposure]": [*BATCH, "[exposure]"],
    "batch [[acquisition]]": LISTED,
    "batch [acquisition.import]": [*LISTED, "[acquisition.import]"],
    "batch [acquisition.solver]": [*LISTED, "[acquisition.solver]"],
}
# Keys that are read before the others are listed.
UNLISTED = ["format_version", "opd_step_nm"]
# A key is recorded with the first of these that it takes.
SAMPLES = ["0.25", "81.21", "64", "8", "1", "true", '"in"', "[100, 200]", "{}", "[{}]"]
# Whether these are taken depends on the processor. flags.txt holds them.
INSTRUCTIONS = {"avx512", "avx2", "neon"}
# Some keys are refused without one of these beside them.
COMPANIONS = ["", 'method = "nyquist"; ']


def complaint(lab: Lab, place: str, line: str) -> str | None:
    """The error for a job file with this line, which replaces a leading one of the same key."""
    lines = PLACES[place]
    table = max((i for i, text in enumerate(lines) if text.startswith("[")), default=0)
    key = line.split("=")[0]
    kept = lines[:table] + [text for text in lines[table:] if not text.startswith(key)]
    (lab.folder / "job.toml").write_text("\n".join([*kept, *line.split("; "), ""]))
    outcome = lab.run("k8s job.toml --image fti --pods 1 --memory 1Gi --volume claim:/data")
    return outcome.stderr if outcome.returncode else None


def choices(message: str | None) -> list[str]:
    found = re.search(r"[Vv]alid are: (.*)", message or "")
    return found[1].split(", ") if found else []


def accepted(lab: Lab, place: str, lines: Iterator[str]) -> Iterator[str]:
    return (line for line in lines if not complaint(lab, place, line))


def promises(lab: Lab, place: str) -> Iterator[str]:
    keys = choices(complaint(lab, place, f"{NONSENSE} = 1"))
    if not keys:
        raise SystemExit(f"{place}: an unknown key no longer brings a list of the valid ones")
    for key in keys + UNLISTED:
        objection = complaint(lab, place, f'{key} = "{NONSENSE}"')
        names = {*choices(objection), *SPELLINGS} - INSTRUCTIONS if objection else set()
        for companion in COMPANIONS:
            start = f"{companion}{key} = "
            samples = (start + value for value in SAMPLES)
            lines = list(islice(accepted(lab, place, samples), 1))
            lines += accepted(lab, place, (f'{start}"{name}"' for name in names))
            if lines or key not in keys:
                break
        else:
            print(f"not recorded: {key} in {place} takes none of the values in job_keys.py")
        yield from (f"{place} | {line}" for line in lines)


def offered(lab: Lab) -> set[str]:
    return {line for place in PLACES for line in promises(lab, place)}


def broken(lab: Lab, released: set[str]) -> set[str]:
    return {line for line in released if complaint(lab, *line.split(" | "))}
