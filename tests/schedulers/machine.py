"""Commands, daemons and a network, inside the namespaces of .ci/schedulers."""

import os
import shlex
import signal
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

# A bridge that joins all nodes and pods. It leads nowhere else.
BRIDGE, HEAD, PREFIX = "lab", "10.77.0.1", 16
# Only a hang takes this long, even on a crowded machine.
PATIENCE_SECONDS = 300

# With their logs.
DAEMONS: dict[subprocess.Popen[bytes], Path] = {}


def run(line: str, folder: Path | None = None, stdin: str = "") -> str:
    done = subprocess.run(
        shlex.split(line),
        cwd=folder,
        input=stdin,
        capture_output=True,
        text=True,
        timeout=PATIENCE_SECONDS,
    )
    assert done.returncode == 0, f"{line}\n{done.stdout}{done.stderr}"
    return done.stdout


def succeeds(line: str) -> bool:
    return subprocess.run(shlex.split(line), capture_output=True).returncode == 0


def until(what: str, find: Callable[[], T | None]) -> T:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (found := find()):
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        for process, log in DAEMONS.items():
            assert process.poll() in (None, -signal.SIGKILL), log.read_text()[-2000:]
        time.sleep(1)
    return found


@contextmanager
def daemon(line: str, log: Path) -> Iterator[subprocess.Popen[bytes]]:
    with log.open("w") as file:
        process = subprocess.Popen(
            shlex.split(line), stdin=subprocess.DEVNULL, stdout=file, stderr=file
        )
    DAEMONS[process] = log
    try:
        yield process
    finally:
        process.kill()
        process.wait()
        del DAEMONS[process]


def make_bridge() -> None:
    assert "FTI_IN_NAMESPACES" in os.environ, "start these tests with .ci/schedulers"
    run(f"ip link add {BRIDGE} address 02:00:00:00:00:01 type bridge")
    run(f"ip address add {HEAD}/{PREFIX} dev {BRIDGE}")
    run(f"ip link set {BRIDGE} up")


def cubes(files: dict[str, bytes]) -> dict[str, bytes]:
    """Of all files of an output, those that hold spectra."""
    found = {name: content for name, content in files.items() if "cube/part-" in name}
    assert found, f"no cube among {list(files)}"
    return found


def files_below(folder: Path) -> dict[str, bytes]:
    files = (file for file in folder.rglob("*") if file.is_file())
    return {str(file.relative_to(folder)): file.read_bytes() for file in files}
