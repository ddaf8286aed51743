"""A series laid out on the nodes at which the stock is an unknown: each half-year, and whenever an index was taken."""

import numpy as np

from bioecon.core.kernel import Array
from bioecon.fitting.series import MID_YEAR, Series

_TICKS = 24
"""In a year. An index's time is rounded to one, so that no two nodes are too close."""
_SHARPNESS = 8


class Timeline:
    """Catches are in units of the largest, `unit`, so the user's units drop out."""

    def __init__(self, series: Series) -> None:
        observed = series.observed
        timing = np.full(observed.shape, np.nan) if series.timing is None else series.timing
        within = np.minimum(np.round(np.nan_to_num(timing, nan=MID_YEAR) * _TICKS), _TICKS - 1).astype(int)
        taken = _TICKS * np.arange(len(series.year)) + within
        half_years = np.arange(2 * series.complete + series.pending + 1) * _TICKS // 2
        self.seen = np.isfinite(observed)
        ticks = np.union1d(half_years, taken[self.seen])
        self.times = ticks / _TICKS
        self.width = np.diff(self.times)
        self.half_years = np.searchsorted(ticks, half_years)
        mid_years = self.half_years[1::2]
        self.node_of = np.where(self.seen, np.searchsorted(ticks, taken), mid_years)
        """By index and year. Where there is no value, the middle of the year."""

        self.unit = series.catch.max()
        self.catch = series.catch[ticks[:-1] // _TICKS] / self.unit
        """The rate between each node and the next."""
        self.least = np.log(np.maximum(np.append(self.catch, 0), np.append(0, self.catch)) / 2 + 1e-9)
        """Log stocks from which a search can safely start."""
        fished = series.catch[: series.complete] > 0
        pairs = np.flatnonzero(fished[:-1] & fished[1:])
        self.catch_change = np.log(series.catch[pairs + 1] / series.catch[pairs])
        self.before, self.after = mid_years[pairs], mid_years[pairs + 1]
        """The nodes in the middle of the two years of each `catch_change`."""

        cv = np.zeros(observed.shape) if series.cv is None else np.nan_to_num(series.cv)
        self.looked = self._at_nodes(self.seen.astype(float))
        self.observed = self._at_nodes(observed)
        self.known_variance = self._at_nodes(np.log1p(cv**2))

    def highest_rate(self, x: Array) -> Array:
        """Of catch over mid-year stock, for each case's log stocks. The maximum is rounded off, to have derivatives."""
        mid_years = self.half_years[1::2]
        rates = self.catch[mid_years - 1] * np.exp(-x[:, mid_years])
        emphasis = (rates / rates.max(axis=1, keepdims=True)) ** _SHARPNESS
        return (rates * emphasis).sum(axis=1) / emphasis.sum(axis=1)

    def _at_nodes(self, values: Array) -> Array:
        """From indices × years to indices × nodes, with zero where an index was not taken."""
        spread = np.zeros((len(values), len(self.times)))
        spread[np.nonzero(self.seen)[0], self.node_of[self.seen]] = values[self.seen]
        return spread
