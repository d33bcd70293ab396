"""Memory of each process, and bytes on the network, of one coupled SI solve.

    python3 benches/cluster.py target/release/fti [--side 256] [--opd-samples 512]

All processes run on this machine, over loopback. Each placement is run twice, for two numbers of
iterations, so that the difference leaves out start-up and writing. It exits 1 if one of three
processes needs more than 45 % of a single one's memory.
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

ITERATIONS = (10, 50)
MOST_MEMORY = 0.45


@dataclass
class Usage:
    """Of all processes of a run; the peak is the largest one's."""

    peak_bytes: int = 0
    sent_bytes: int = 0
    cpu_seconds: float = 0.0


def free_addresses(count: int) -> str:
    with ExitStack() as stack:
        servers = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return ",".join(f"127.0.0.1:{server.getsockname()[1]}" for server in servers)


def measure(fti: Path, frames: Path, processes: int, iterations: int) -> Usage:
    environment = {"FTI_CLUSTER_TOKEN": secrets.token_hex(), "FTI_PEERS": free_addresses(processes)}
    flags = f"--workers 1 --tolerance 1e-4 --max-iterations {iterations} --verbose --log-format json"
    usage = Usage()
    with tempfile.TemporaryDirectory() as folder:
        command = [str(fti), "reconstruct", str(frames), f"{folder}/out", *flags.split()]
        logs = [Path(folder, f"{index}.log") for index in range(processes)]
        children = []
        for index, log in enumerate(logs):
            with log.open("w") as stderr:
                arguments = [*command, "--index", str(index)]
                children.append(subprocess.Popen(arguments, env=environment, stdout=subprocess.DEVNULL, stderr=stderr))
        for child, log in zip(children, logs, strict=True):
            _, status, resources = os.wait4(child.pid, 0)
            if status != 0:
                sys.exit(log.read_text())
            usage.peak_bytes = max(usage.peak_bytes, resources.ru_maxrss * 1024)
            usage.cpu_seconds += resources.ru_utime + resources.ru_stime
            usage.sent_bytes += sum(json.loads(line).get("sent_bytes", 0) for line in log.read_text().splitlines())
        done = json.loads(Path(folder, "out/run.json").read_text())["mean_iterations"]
        if done != iterations:
            sys.exit(f"the solve took {done} iterations, not {iterations}")
    return usage


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fti", type=Path)
    parser.add_argument("--side", type=int, default=256)
    parser.add_argument("--opd-samples", type=int, default=512)
    parser.add_argument("--processes", type=int, nargs="+", default=[3], help="to compare with 1")
    options = parser.parse_args()
    fti, peaks = options.fti.resolve(), {}
    with tempfile.TemporaryDirectory() as folder:
        frames = Path(folder, "frames")
        scene = f"--scheme si --rows {options.side} --cols {options.side} --opd-samples {options.opd_samples}"
        subprocess.run([fti, "simulate", frames, "--quiet", *scene.split()], check=True, stdout=subprocess.DEVNULL)
        print("processes  peak MB  of one's  kB sent an iteration  CPU ms an iteration")
        for processes in [1, *options.processes]:
            short, long = (measure(fti, frames, processes, iterations) for iterations in ITERATIONS)
            more = ITERATIONS[1] - ITERATIONS[0]
            peaks[processes] = max(short.peak_bytes, long.peak_bytes)
            print(
                f"{processes:9}  {peaks[processes] / 1e6:7.0f}  {peaks[processes] / peaks[1]:8.1%}",
                f"{(long.sent_bytes - short.sent_bytes) / more / 1e3:21.1f}",
                f"{(long.cpu_seconds - short.cpu_seconds) / more * 1e3:20.1f}",
                flush=True,
            )
    if peaks.get(3, 0) > MOST_MEMORY * peaks[1]:
        sys.exit(f"one of three processes needs more than {MOST_MEMORY:.0%} of a single one's memory")


if __name__ == "__main__":
    main()
