"""Proves that the released flags, job keys, JSON keys and columns still work.

    python tests/compat/command_line.py FTI             check that binary against the lists here
    python tests/compat/command_line.py FTI --record    at a release, add what it offers to them

Each promise is one line of flags.txt, job_keys.txt or outputs.txt. Recording never removes one.
"""

import argparse
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import flags
import job_keys
import outputs
from lab import Lab

HERE = Path(__file__).resolve().parent

# For each list: what a binary offers, and which of some promises it breaks.
LISTS: dict[str, tuple[Callable[[Lab], set[str]], Callable[[Lab, set[str]], set[str]]]] = {
    "flags.txt": (flags.offered, flags.broken),
    "job_keys.txt": (job_keys.offered, job_keys.broken),
    "outputs.txt": (outputs.offered, outputs.broken),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fti", type=Path)
    parser.add_argument("--record", action="store_true")
    arguments = parser.parse_args()
    failures = 0
    for name, (offered, broken) in LISTS.items():
        record = HERE / name
        is_new = arguments.record and not record.exists()
        released = set() if is_new else set(record.read_text().splitlines())
        with tempfile.TemporaryDirectory() as checking, tempfile.TemporaryDirectory() as recording:
            lost = broken(Lab(arguments.fti, Path(checking)), released)
            if arguments.record and not lost:
                lines = released | offered(Lab(arguments.fti, Path(recording)))
                record.write_text("".join(f"{line}\n" for line in sorted(lines)))
        for line in sorted(lost):
            print(f"no longer holds: {line}")
        print(f"{name}: {len(released) - len(lost)} passed, {len(lost)} failed")
        failures += len(lost)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
