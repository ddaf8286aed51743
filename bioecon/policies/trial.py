"""One start, one horizon and one simulator, on which every policy is tried."""

import math

import numpy as np

from bioecon.control.optimum import Optimum
from bioecon.core.clock import Clock, Progress
from bioecon.core.kernel import Array
from bioecon.core.result import unnamed
from bioecon.ecology.dynamics import Dynamics
from bioecon.ecology.laws import Control
from bioecon.ecology.simulator import Conditions, Run, require_few_periods, run, with_seasons
from bioecon.economics.steady_state import SteadyState
from bioecon.problem import Problem, model_of, numbers_of, structure

_DISCOUNTED, _SETTLED = 25, 200
"""With no horizon, a policy runs for so many times 1/discount, and at least so many times 1/pace."""
_DISCOUNTED_IN_SEARCH = 18
FIRST_PERIODS = 10
"""The whole units of time for which a policy's course is tabulated."""
_SLOWEST = 0.02
"""The least pace, as a share of the natural rate."""
_PENALTY = 100
"""In a search, a constraint that is missed by 1% costs about the whole of the optimum's value."""


def require_triable(problem: Problem) -> None:
    """Refuse, before the optimum is sought, a problem with more seasons than a policy can be run through."""
    numbers = numbers_of(problem)
    if np.isinf(numbers.horizon):
        require_few_periods(problem, _DISCOUNTED / numbers.discount, "give a horizon or a higher discount")


class Trial:
    def __init__(self, optimum: Optimum, time_limit: float, progress: Progress | None) -> None:
        self.problem, self.conditions = optimum.problem, Conditions(optimum.problem)
        self.time_limit, self._progress, self.clock = time_limit, progress, Clock(progress=progress)
        self.model, self.numbers, self.units = model_of(self.problem), numbers_of(self.problem), structure(self.problem)
        self.endless = bool(np.isinf(self.numbers.horizon))
        self.pace = self._pace(optimum)
        """A typical rate of change in the long run."""
        self.end = self.numbers.horizon
        if self.endless:
            self.end = self.whole(max(_DISCOUNTED / self.numbers.discount, _SETTLED / self.pace))
        self._penalty = _PENALTY * (abs(optimum.present_value) or self.units.flow / self.units.rate)

    def begin(self, stage: str, timed: bool = False) -> None:
        """Start a piece of work. One that is timed has the whole time limit, and then raises `OutOfTime`."""
        self.clock = Clock(self.time_limit if timed else math.inf, self._progress)
        self.clock.stage = stage

    def _pace(self, optimum: Optimum) -> float:
        late = optimum.at(optimum.path.time[-1] / 2)
        stock, effort, count = unnamed(late.stock), unnamed(late.effort), len(self.problem.species)
        points = stock / self.units.stock
        reach = np.where(np.arange(len(points)) < count, points, 1)
        crowding = np.abs(Dynamics(self.problem).per_capita(points)[1] * reach).sum(axis=1) * self.units.rate
        # A stock that has run out says nothing of the pace.
        gone = self.units.exhaustible & (points < _SLOWEST)
        mortality = unnamed(late.catch) / stock[:count] * effort.any()
        rates = np.concatenate([crowding[~gone], mortality[~gone[:count]], [_SLOWEST * self.units.rate]])
        pace = self.units.rate if gone.all() else float(rates[np.isfinite(rates)].max())
        return min(pace, 1.0) if self.model.discrete else pace

    def is_exhausted(self, state: SteadyState) -> bool:
        """Whether every stock has run out there, as a mine does."""
        return bool(np.all(self.units.exhaustible & (unnamed(state.stock) == 0)))

    def whole(self, time: float) -> float:
        """The time or, if need be, the next at which a step or a season begins."""
        length = self.numbers.period or self.numbers.decisions_every or float(self.model.discrete)
        return length * math.ceil(time / length) if length else time

    def times(self, end: float, count: int = 400) -> Array:
        """Every step or, in continuous time, times that are dense early and evenly spread late."""
        if self.model.discrete:
            return np.arange(end + 1.0)
        early = np.expm1(np.linspace(0, np.log1p(3 * end * self.units.rate), count)) / (3 * self.units.rate)
        even, late = np.linspace(0, end, count)[:-1], late_times(end, 0.1, count)
        first = np.arange(min(end, FIRST_PERIODS + 1))
        return np.unique([*early[:-1], *even, *late, *first, *self.conditions.edges(end)])

    def run(self, control: Control, times: Array | None = None, tolerance: float = 1e-10) -> Run:
        self.clock.tick()
        if times is None:
            times = with_seasons(self.problem, control, self.times(self.end))
            # A stock is often lowest, and a constraint tightest, just as the control changes.
            starts = control.within(times, self.numbers.decisions_every).starts
            times = times if self.model.discrete else np.union1d(times, starts)
        return run(self.problem, control, times, tolerance=tolerance)

    def value_until(self, found: Run, row: int) -> float:
        """The present value up to a row, plus that of its flow kept up for ever if there is no horizon."""
        if not self.endless:
            return float(found.value[row])
        discount = self.numbers.discount
        annuity = -1 / math.expm1(-discount) if self.model.discrete else 1 / discount
        return float(found.value[row] + found.flow[row] * math.exp(-discount * found.time[row]) * annuity)

    def value(self, found: Run) -> float:
        """Of a run to the end."""
        if found.blow_up:
            return np.nan
        return self.value_until(found, -1) + found.pole + (0.0 if self.endless else found.terminal)

    def quick_value(self, control: Control) -> float:
        """The present value alone, for a search."""
        end = self.whole(_DISCOUNTED_IN_SEARCH / self.numbers.discount) if self.endless else self.end
        return self.value(self.run(control, np.linspace(0, end, 20)))

    def merit(self, control: Control) -> float:
        """The present value, less a penalty for each broken constraint."""
        if not self.conditions.names:
            return self.quick_value(control)
        found = self.run(control)
        return self.value(found) + self._penalty * float(np.minimum(self.conditions.of(found), 0).sum())

    def keeps_constraints(self, control: Control) -> bool:
        return not (self.conditions.names and self.conditions.broken(self.conditions.of(self.run(control))))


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
