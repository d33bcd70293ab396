"""Memory of each process, and bytes on the network, of one coupled SI solve.

    python3 benches/cluster.py target/release/fti [--side 384] [--opd-samples 512]

All processes run on this machine, over loopback. Each placement is run twice, for two numbers of
iterations, so that the difference leaves out start-up and writing. It prints the measurements, and
a model of a large cluster that follows from them. It exits 1 if one of three processes needs more
than 45 % of a single one's memory.
"""

import argparse
import json
import os
import secrets
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

ITERATIONS = (10, 40)
MOST_MEMORY = 0.45

# What the model assumes.
MODEL_PIXELS = 2048 * 2048
MODEL_THREADS = 16
BYTES_A_SECOND = 10e9 / 8
MEETING_SECONDS = 200e-6
MESSAGE_SECONDS = 1e-6
# An iteration has two exchanges and about this many gathers, each of two numbers for a tile.
GATHERS = 5
GATHER_BYTES_A_PIXEL = 16 / 64


@dataclass
class Usage:
    """Of all processes of a run; the peak is the largest one's."""

    peak_bytes: int = 0
    sent_bytes: float = 0.0
    cpu_seconds: float = 0.0


def free_addresses(count: int) -> str:
    with ExitStack() as stack:
        servers = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return ",".join(f"127.0.0.1:{server.getsockname()[1]}" for server in servers)


def run_processes(command: list[str], processes: int, log_folder: Path) -> Usage:
    """Runs one job on processes of one worker each, and exits if it fails."""
    environment = {"FTI_CLUSTER_TOKEN": secrets.token_hex(), "FTI_PEERS": free_addresses(processes)}
    logs = [log_folder / f"{index}.log" for index in range(processes)]
    children = []
    for index, log in enumerate(logs):
        with log.open("w") as stderr:
            flags = f"--index {index} --workers 1 --verbose --log-format json".split()
            children.append(
                subprocess.Popen(
                    [*command, *flags], env=environment, stdout=subprocess.DEVNULL, stderr=stderr
                )
            )
    usage = Usage()
    for child, log in zip(children, logs, strict=True):
        _, status, resources = os.wait4(child.pid, 0)
        if status != 0:
            sys.exit(log.read_text())
        usage.peak_bytes = max(usage.peak_bytes, resources.ru_maxrss * 1024)
        usage.cpu_seconds += resources.ru_utime + resources.ru_stime
        usage.sent_bytes += sum(
            json.loads(line).get("sent_bytes", 0) for line in log.read_text().splitlines()
        )
    return usage


def measure(fti: Path, frames: Path, processes: int, iterations: int) -> Usage:
    flags = f"--tolerance 1e-4 --max-iterations {iterations}"
    with tempfile.TemporaryDirectory() as folder:
        command = [str(fti), "reconstruct", str(frames), f"{folder}/out", *flags.split()]
        usage = run_processes(command, processes, Path(folder))
        done = json.loads(Path(folder, "out/run.json").read_text())["mean_iterations"]
        if done != iterations:
            sys.exit(f"the solve took {done} iterations, not {iterations}")
    return usage


def one_iteration(fti: Path, frames: Path, processes: int) -> Usage:
    short, long = (measure(fti, frames, processes, iterations) for iterations in ITERATIONS)
    more = ITERATIONS[1] - ITERATIONS[0]
    return Usage(
        max(short.peak_bytes, long.peak_bytes),
        (long.sent_bytes - short.sent_bytes) / more,
        (long.cpu_seconds - short.cpu_seconds) / more,
    )


def print_model(one: Usage, three: Usage, pixels: int, opd_samples: int) -> None:
    scale = MODEL_PIXELS / pixels
    # Of three processes' messages, a third stays at home.
    exchanged = 1.5 * three.sent_bytes * scale
    shared = 1.5 * (one.peak_bytes - three.peak_bytes)
    print(
        "| Machines | GB in each | Computing, ms | Network, ms | Speed-up |\n|---|---|---|---|---|"
    )
    alone = one.cpu_seconds * scale / MODEL_THREADS
    for machines in (1, 4, 16, 64):
        # The coarse levels are shared out in vectors of 16 spectral coefficients.
        carriers = min(machines, opd_samples // 16)
        carried = exchanged / carriers + GATHERS * GATHER_BYTES_A_PIXEL * MODEL_PIXELS
        waiting = (2 + GATHERS) * (MEETING_SECONDS + machines * MODEL_THREADS * MESSAGE_SECONDS)
        network = (1 - 1 / machines) * (carried / BYTES_A_SECOND + waiting)
        memory = (one.peak_bytes - shared) * MODEL_THREADS + shared * scale / machines
        computing = alone / machines
        print(
            f"| {machines} | {memory / 1e9:.1f} | {computing * 1e3:.0f} | {network * 1e3:.0f}",
            f"| {alone / (computing + network):.1f} |",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fti", type=Path)
    parser.add_argument("--side", type=int, default=384)
    parser.add_argument("--opd-samples", type=int, default=512)
    options = parser.parse_args()
    fti, side = options.fti.resolve(), options.side
    with tempfile.TemporaryDirectory() as folder:
        frames = Path(folder, "frames")
        scene = f"--scheme si --rows {side} --cols {side} --opd-samples {options.opd_samples}"
        command = [str(fti), "simulate", str(frames), "--quiet", *scene.split()]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        one, three = (one_iteration(fti, frames, processes) for processes in (1, 3))
    print("| Processes | Largest peak | Sent in an iteration | CPU time of an iteration |")
    print("|---|---|---|---|")
    for processes, usage in ((1, one), (3, three)):
        print(
            f"| {processes} | {usage.peak_bytes / 1e6:.0f} MB",
            f"({100 * usage.peak_bytes / one.peak_bytes:.0f} %)",
            f"| {usage.sent_bytes / 1e6:.2f} MB | {usage.cpu_seconds * 1e3:.0f} ms |",
        )
    print()
    print_model(one, three, side * side, options.opd_samples)
    if three.peak_bytes > MOST_MEMORY * one.peak_bytes:
        sys.exit(
            f"one of three processes needs more than {MOST_MEMORY:.0%} of a single one's memory"
        )


if __name__ == "__main__":
    main()
