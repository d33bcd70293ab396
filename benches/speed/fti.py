"""Running the `fti` binary in the current folder, with its wall time and peak memory."""

import json
import os
import re
import shutil
import statistics
import subprocess
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

CPUS = sorted(os.sched_getaffinity(0))


@dataclass
class Run:
    seconds: float
    peak_bytes: int
    summary: dict[str, Any]


def run(
    line: str,
    cpus: Sequence[int] = CPUS,
    environment: dict[str, str] | None = None,
    watches_memory: bool = False,
) -> Run:
    """Runs one command with all its threads, those for I/O too, held to `cpus`.

    Watching its memory takes time from it if it fills all cores.
    """
    os.sched_setaffinity(0, cpus)
    start = time.perf_counter()
    process = subprocess.Popen(
        [os.environ["FTI"], *line.split(), "--json", "--quiet"],
        stdout=subprocess.PIPE,
        env=environment or {},
    )
    os.sched_setaffinity(0, CPUS)
    peaks, is_over = [0], threading.Event()

    def watch() -> None:
        # The peak that wait4 reports would include this interpreter's, from before the exec.
        while watches_memory and not is_over.wait(0.02):
            try:
                status = Path(f"/proc/{process.pid}/status").read_text()
            except OSError:
                return
            peaks.extend(int(kib) * 1024 for kib in re.findall(r"VmHWM:\s+(\d+)", status))

    threading.Thread(target=watch).start()
    output, _ = process.communicate()
    elapsed = time.perf_counter() - start
    is_over.set()
    if process.returncode != 0:
        raise SystemExit(f"fti {line}: exit code {process.returncode}")
    return Run(elapsed, max(peaks), json.loads(output))


def reconstruct(
    source: str, flags: str = "", workers: int = 1, watches_memory: bool = False
) -> Run:
    """One fresh reconstruction into `out`, in which every pixel must be certified."""
    shutil.rmtree("out", ignore_errors=True)
    line = f"reconstruct {source} out --workers {workers} {flags}"
    result = run(line, CPUS[:workers], watches_memory=watches_memory)
    if not set(result.summary["counts"]) <= {"solved", "widened"}:
        raise SystemExit(f"{source} {flags}: {result.summary['counts']}")
    return result


def in_turns(jobs: Sequence[Callable[[], Run]], rounds: int) -> list[list[Run]]:
    """The runs of each job. They take turns, so a busy spell hits all alike."""
    results = [[job() for job in jobs] for _ in range(rounds)]
    return [list(runs) for runs in zip(*results)]


def seconds(runs: Sequence[Run]) -> float:
    return statistics.median(run.seconds for run in runs)


def ratio(above: Sequence[Run], below: Sequence[Run]) -> float:
    """The median over the rounds of one job's time over another's."""
    return statistics.median(a.seconds / b.seconds for a, b in zip(above, below))
