"""What the user sees while a job runs."""

import logging
from collections.abc import Callable
from typing import Any

from tqdm import tqdm

# True for a bar, False for nothing, or a function of the stage, its steps done, and all its steps.
Progress = bool | Callable[[str, int, int], object]

# A stage that takes fewer seconds shows no bar.
DELAY = 0.5


class Watcher:
    """Takes a job's reports, on the thread that called it."""

    def __init__(self, shown: Progress) -> None:
        self.shown = shown
        self.stage = ""
        self.bar: Any = None

    def progress(self, stage: str, done: int, total: int) -> None:
        if callable(self.shown):
            self.shown(stage, done, total)
        elif self.shown:
            if stage != self.stage:
                self.close()
                self.bar = tqdm(desc=stage, initial=done, delay=DELAY, leave=False, unit="")
            self.stage, self.bar.total = stage, total
            self.bar.update(done - self.bar.n)

    def log(self, is_warning: bool, line: str) -> None:
        logging.getLogger("fti").log(logging.WARNING if is_warning else logging.INFO, "%s", line)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
