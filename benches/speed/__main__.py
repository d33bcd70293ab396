"""Runs the named sections, or all, and prints each as a Markdown table."""

import argparse
import os
import tempfile
from pathlib import Path

from . import bart, coupled, frames, inputs, options, package, peers, scale
from .report import Report

SECTIONS = {
    "frames": frames.frames,
    "frames-memory": frames.frames_memory,
    "spams": peers.against_spams,
    "peers": peers.against_peers,
    "bart": bart.against_bart,
    "raw": inputs.raw_frames,
    "tiles": inputs.tiles,
    "package": package.against_command,
    "options": options.options,
    "coupled": coupled.against_spgl1,
    "cores": scale.cores,
    "pixels": scale.pixels,
    "volume": scale.volume,
    "store": scale.store,
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="benches/run", description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(SECTIONS))
    names = parser.parse_args().sections or list(SECTIONS)
    for name in set(names) - set(SECTIONS):
        parser.error(f"there is no section {name}")
    report = Report()
    for name in names:
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            SECTIONS[name](report)
            os.chdir(Path(folder).parent)
    return report.finish()


if __name__ == "__main__":
    raise SystemExit(main())
