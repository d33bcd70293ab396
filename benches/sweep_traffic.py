"""Bytes on the network of one sweep of many tiny trials.

    python3 benches/sweep_traffic.py target/release/fti [--trials 100000] [--processes 1 2 4 8]

All processes run on this machine, over loopback, with one worker each. They count what they send,
so a busy machine does no harm. It exits 1 if the statistics differ between the placements, or if a
trial costs more than MOST_BYTES_A_TRIAL in any of them.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from cluster import run_processes

POINTS = 10
# A trial's record has 57 bytes and travels at most once. Its share of its unit's messages is no
# more than twice that.
MOST_BYTES_A_TRIAL = 3 * 57


def job(trials: int) -> str:
    return f"""
        kind = "sweep"
        output = "unused"
        trials = {trials // POINTS}
        scene = {{ opd_samples = 32, rows = 2, cols = 2 }}
        grid = {{ ratio = 0.5, method = "min-energy", snr_db = {list(range(10, 10 + POINTS))} }}
    """


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fti", type=Path)
    parser.add_argument("--trials", type=int, default=100_000)
    parser.add_argument("--processes", type=int, nargs="+", default=[1, 2, 4, 8])
    options = parser.parse_args()
    tables, most = set(), 0.0
    print("| Processes | Sent in all | For each trial | Largest peak |\n|---|---|---|---|")
    for processes in options.processes:
        with tempfile.TemporaryDirectory() as folder:
            file, output = Path(folder, "job.toml"), Path(folder, "out")
            file.write_text(job(options.trials))
            command = [str(options.fti.resolve()), "run", str(file), "--output", str(output)]
            usage = run_processes(command, processes, Path(folder))
            tables.add((output / "statistics.parquet").read_bytes())
        each = usage.sent_bytes / options.trials
        most = max(most, each)
        print(
            f"| {processes} | {usage.sent_bytes / 1e6:.1f} MB | {each:.0f} bytes",
            f"| {usage.peak_bytes / 1e6:.0f} MB |",
            flush=True,
        )
    if len(tables) > 1:
        sys.exit("the statistics depend on the number of processes")
    if most > MOST_BYTES_A_TRIAL:
        sys.exit(f"a trial costs more than {MOST_BYTES_A_TRIAL} bytes")


if __name__ == "__main__":
    main()
