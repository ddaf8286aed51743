"""One start, one horizon and one simulator, on which every policy is tried."""

import numpy as np

from bioecon.control.optimum import Optimum
from bioecon.core.clock import Clock
from bioecon.core.kernel import Array
from bioecon.core.result import unnamed
from bioecon.ecology.dynamics import Dynamics
from bioecon.ecology.laws import Control
from bioecon.ecology.simulator import Run, run, with_seasons
from bioecon.problem import model_of, numbers_of, structure


class Trial:
    def __init__(self, optimum: Optimum, clock: Clock) -> None:
        self.problem, self.clock = optimum.problem, clock
        self.model, self.numbers, self.units = model_of(self.problem), numbers_of(self.problem), structure(self.problem)
        self.endless = bool(np.isinf(self.numbers.horizon))
        self.pace = self._pace(optimum)
        """A typical rate of change in the long run."""
        self.end = max(25 / self.numbers.discount, 200 / self.pace) if self.endless else self.numbers.horizon

    def _pace(self, optimum: Optimum) -> float:
        late = optimum.at(optimum.path.time[-1] / 2)
        stock, effort = unnamed(late.stock), unnamed(late.effort)
        points = stock / self.units.stock
        crowding = np.abs(Dynamics(self.problem).per_capita(points)[1] * points).sum(axis=1) * self.units.rate
        mortality = unnamed(late.catch) / stock
        rates = np.concatenate([crowding, mortality * effort.any(), [0.02 * self.units.rate]])
        return float(rates[np.isfinite(rates)].max())

    def times(self, end: float, count: int = 400) -> Array:
        """Dense early, and evenly spread late."""
        early = np.expm1(np.linspace(0, np.log1p(3 * end * self.units.rate), count)) / (3 * self.units.rate)
        return np.unique([*early[:-1], *np.linspace(0, end, count)[:-1], *late_times(end, 0.1, count)])

    def run(self, control: Control, times: Array | None = None, tolerance: float = 1e-10) -> Run:
        self.clock.tick()
        times = with_seasons(self.problem, control, self.times(self.end)) if times is None else times
        return run(self.problem, control, times, tolerance=tolerance)

    def with_tail(self, value: Array, last_flow: Array, end: float) -> Array:
        """A present value up to `end`, plus that of the last flow kept up for ever if there is no horizon."""
        discount = self.numbers.discount
        return value + last_flow * np.exp(-discount * end) / discount if self.endless else value

    def value(self, found: Run) -> float:
        return np.nan if found.blow_up else float(self.with_tail(found.value[-1], found.flow[-1], found.time[-1]))

    def quick_value(self, control: Control) -> float:
        """The present value alone, for a search."""
        end = 18 / self.numbers.discount if self.endless else self.end
        return self.value(self.run(control, np.linspace(0, end, 20)))


def late_times(end: float, share: float, count: int) -> Array:
    """Times in the last share of a run, spaced by the golden ratio so that they sample every phase of any cycle."""
    return end * (1 - share * np.sort(np.arange(count) * (np.sqrt(5) - 1) / 2 % 1)[::-1])


def late_level(time: Array, values: Array) -> Array:
    """The mean of each column over the last tenth of a path."""
    return np.array([np.interp(late_times(time[-1], 0.1, 2000), time, series).mean() for series in values.T])


def late_rate(time: Array, totals: Array) -> Array:
    """The mean rate of each running total over the last tenth, tapered so that a part of a season does not bias it."""
    phase = np.clip(((time[1:] + time[:-1]) / 2 / time[-1] - 0.9) * 10, 0, 1)
    weights = np.sin(np.pi * phase) ** 2
    return weights @ np.diff(totals, axis=0) / (weights @ np.diff(time))
