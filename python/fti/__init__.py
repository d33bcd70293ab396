"""Spectral cubes from compressive Fourier transform interferometry.

Each function is the command of the same name, and its keywords are that command's flags with
underscores. `fti process --help` lists those of `process`.
"""

from typing import TYPE_CHECKING

from ._native import VERSION as __version__
from ._native import Error, InputError, LostError

__all__ = [
    "Error",
    "InputError",
    "LostError",
    "ResultWarning",
    "__version__",
    "command",
    "design",
    "open",
    "process",
    "run",
    "simulate",
]


class ResultWarning(UserWarning):
    """A result needs attention. The text is one of the `warnings` of its `run.json`."""


if TYPE_CHECKING:
    from ._jobs import command, design, open, process, run, simulate
else:
    # xarray takes longer to import than many commands take, so the `fti` program goes without it.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'fti' has no attribute {name!r}")
        from . import _jobs

        return getattr(_jobs, name)

    def __dir__() -> list[str]:
        return __all__
