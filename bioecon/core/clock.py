"""The time limit and progress report of a long computation."""

import math
import time
from collections.abc import Callable

from bioecon.core.interrupts import was_interrupted

Progress = Callable[[str], None]


class OutOfTime(Exception):
    pass


class Clock:
    def __init__(self, limit: float = math.inf, progress: Progress | None = None) -> None:
        self.limit = limit
        self.stage = ""
        self._begun = time.monotonic()
        self._progress = progress

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._begun

    def tick(self) -> None:
        """Report the current stage, and stop the computation if its time is up or Ctrl-C was pressed."""
        if was_interrupted():
            raise KeyboardInterrupt
        if self._progress:
            self._progress(self.stage)
        if self.elapsed > self.limit:
            raise OutOfTime
