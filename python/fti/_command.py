"""The `fti` program."""

import signal
import sys

from . import _native


def main() -> int:
    # The program handles Ctrl-C itself, and Python's handler would add a traceback.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.main(["fti", *sys.argv[1:]])
