"""A catch series: years, catches, and one or more indices of abundance."""

from dataclasses import dataclass, replace

import numpy as np

from bioecon.core.kernel import Array

FEWEST_POINTS = 5
"""That an index needs."""
MID_YEAR = 0.5


@dataclass(frozen=True)
class ColumnUse:
    """What a column was taken as."""

    file: str
    column: str
    role: str
    """"year", "catch", "index", "effort", "timing", "cv", "stock" or, for one that looked like an index, "unused"."""
    detail: str = ""


@dataclass(frozen=True, eq=False)
class Series:
    """Consecutive years. An index or effort is nan in a year that has none. With effort, its index comes first."""

    source: str
    year: Array
    catch: Array
    indices: dict[str, Array]
    effort: Array | None
    """What would have taken the whole catch."""
    notes: tuple[str, ...]
    columns: tuple[ColumnUse, ...] = ()
    timing: Array | None = None
    """By index and year, the share of the year gone when the index was taken; nan where that is not known."""
    cv: Array | None = None
    """By index and year; nan for an index that has none."""
    pending: bool = False
    """The last year has an index, but its catch is not in yet, and `catch` repeats the year before's."""

    @property
    def complete(self) -> int:
        """How many years have their catch."""
        return len(self.year) - self.pending

    @property
    def last_year(self) -> int:
        """With a catch. The stock's status is for its end."""
        return int(self.year[self.complete - 1])

    @property
    def observed(self) -> Array:
        """The log of each index, by index and year."""
        return np.log(list(self.indices.values()))

    def until(self, year: int) -> "Series":
        """The series as it stood at the end of a year, without any index that then had too few values."""
        count = int(year - self.year[0] + 1)
        enough = np.isfinite(self.observed[:, :count]).sum(axis=1) >= FEWEST_POINTS
        return replace(
            self,
            year=self.year[:count],
            catch=self.catch[:count],
            indices={name: values[:count] for (name, values), kept in zip(self.indices.items(), enough) if kept},
            effort=None,
            timing=None if self.timing is None else self.timing[enough, :count],
            cv=None if self.cv is None else self.cv[enough, :count],
            pending=False,
        )
