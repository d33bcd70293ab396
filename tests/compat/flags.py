"""Flags, with their aliases, named values and environment variables.

A promise is a piece of a command line, such as `reconstruct --method l1`. It holds if the parser
gets past it to a `--help` at the end, so a flag may leave the help and still keep its promise.
"""

import re
from collections.abc import Iterator

from lab import NONSENSE, SPELLINGS, Lab

# A flag that refuses nonsense is recorded with the first of these that it takes.
SAMPLES = [
    "0.5",
    "1",
    "8Gi",
    "0:1,0:1",
    "claim:/data",
    "NAME=value",
    "'0 1 * * *'",
    "127.0.0.1:7341",
    "0:1",
    "time=0",
    "0,0",
    "0:10:1",
]
OPTION = re.compile(r"^ {2,6}(?:(-\w), )?(--[\w-]+)(?:\.\.\.)?( <|\[=)?", re.MULTILINE)


def accepts(lab: Lab, piece: str) -> bool:
    return lab.run(f"{piece} --help").returncode == 0


def listed(label: str, text: str) -> list[str]:
    """The items of `[label: a, b]`."""
    found = re.search(rf"\[{label}: ([^\]]*)\]", " ".join(text.split()))
    return found[1].split(", ") if found else []


def values(lab: Lab, start: str, description: str) -> list[str]:
    """What to write after `start`, which ends with a flag and its separator."""
    if named := listed("possible values", description):
        return named
    if accepts(lab, start + NONSENSE):
        return [NONSENSE]
    sample = [value for value in SAMPLES if accepts(lab, start + value)][:1]
    found = sample + [value for value in SPELLINGS if accepts(lab, start + value)]
    if not found:
        raise SystemExit(f"fti {start}takes none of the values in flags.py; add one to SAMPLES")
    return found


def promises(lab: Lab, command: str) -> Iterator[str]:
    yield command
    preamble, *parts = OPTION.split(lab.ok(f"{command} --help"))
    yield from (f"{command} {value}" for value in listed("possible values", preamble))
    for short, long, joint, description in zip(*(parts[i::4] for i in range(4))):
        names = [name for name in (short, long) if name] + listed("alias(?:es)?", description)
        yield from (f"{command} reads ${name.split('=')[0]}" for name in listed("env", description))
        if joint != " <":
            yield from (f"{command} {name}" for name in names)
        if joint:
            separator = " " if joint == " <" else "="
            for value in values(lab, f"{command} {long}{separator}", description):
                yield from (f"{command} {name}{separator}{value}" for name in names)


def offered(lab: Lab) -> set[str]:
    table = lab.ok("--help").split("Commands:\n")[1].split("\n\n")[0]
    commands = set(re.findall(r"^  (\S+)", table, re.MULTILINE)) - {"help"}
    return {line for command in commands for line in promises(lab, command)}


def broken(lab: Lab, released: set[str]) -> set[str]:
    def holds(line: str) -> bool:
        command, _, variable = line.partition(" reads $")
        if variable:
            return f"[env: {variable}=" in " ".join(lab.run(f"{command} --help").stdout.split())
        return accepts(lab, line)

    return {line for line in released if not holds(line)}
