"""Running `fti` in a folder of its own."""

import shlex
import subprocess
from pathlib import Path

# No flag or key takes this for a number or a name, so whatever accepts it takes any text.
NONSENSE = "zz"
# Values that are parsed by hand, so that no help or message lists them all.
SPELLINGS = [
    "auto",
    "optimal",
    "power:1.5",
    "uniform",
    "opd,row,col",
    "yxz",
    "380:800",
    "nm",
    "cm-1",
]


class Lab:
    """Its commands inherit no environment, so no real key or endpoint."""

    def __init__(self, fti: Path, folder: Path) -> None:
        self.fti, self.folder = fti.resolve(), folder

    def run(self, line: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run(
            ["fti", *shlex.split(line)],
            executable=self.fti,
            cwd=self.folder,
            env={"HOME": str(self.folder)},
            capture_output=True,
            text=True,
            check=False,
        )

    def ok(self, line: str) -> str:
        """The standard output of a command that must succeed."""
        outcome = self.run(line)
        if outcome.returncode != 0:
            raise SystemExit(f"fti {line}: exit code {outcome.returncode}\n{outcome.stderr}")
        return outcome.stdout
