"""From keywords to the flags of a command."""

import difflib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from . import _native

Location = str | os.PathLike[str]

# The flags of the program that say how it prints, which a function does not.
PRINTING = {"help", "version", "json", "quiet", "verbose", "log_format"}


def as_flags(command: str, keywords: Mapping[str, Any], scratch: Path) -> list[str]:
    """A table or an array in place of a file's name is written into `scratch`."""
    forms = {name.replace("-", "_"): form for name, form in _native.flags(command)}
    flags = []
    for name, value in keywords.items():
        if name not in forms or name in PRINTING:
            near = difflib.get_close_matches(name, forms.keys() - PRINTING, 1)
            advice = f"did you mean {near[0]}?" if near else f"see `fti {command} --help`"
            raise TypeError(f"{command} has no keyword {name!r}; {advice}")
        flag, form = "--" + name.replace("_", "-"), forms[name]
        if value is None:
            continue
        if form is not None:
            flags.append(f"{flag}={as_text(value, form, scratch / name)}")
        elif not isinstance(value, bool | np.bool_):
            raise TypeError(f"{name} must be True or False, not {value!r}")
        elif value:
            flags.append(flag)
    return flags


def as_text(value: Any, form: str, stem: Path) -> str:
    """`form` is how the help shows the value, such as LOW:HIGH."""
    if isinstance(value, str | os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, pd.DataFrame):
        # A named index, such as the wavelengths of dyes, is a column like the others.
        value.to_csv(f"{stem}.csv", index=value.index.name is not None)
        return f"{stem}.csv"
    if getattr(value, "ndim", 0) >= 3:
        np.save(f"{stem}.npy", np.asarray(value))
        return f"{stem}.npy"
    if isinstance(value, slice | range) and value.step in (None, 1):
        return f"{value.start or 0}:{'' if value.stop is None else value.stop}"
    if isinstance(value, Iterable) and getattr(value, "ndim", 1) > 0:
        items = [as_text(item, ":", stem) for item in value]
        is_span = ":" in form and not any(":" in item for item in items)
        return (":" if is_span else ",").join(items)
    plain = value.item() if hasattr(value, "item") else value
    if isinstance(plain, bool):
        return str(plain).lower()
    # Counts refuse "4.0", and other numbers take "4".
    is_whole = isinstance(plain, float) and plain.is_integer() and abs(plain) < 2**53
    return str(int(plain) if is_whole else plain)
