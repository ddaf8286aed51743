"""A schedule that was followed on the true equations, and what it is worth.

Each step is integrated again in twice as many parts, to bound the error. An endless path is closed by repeating a lap
at whose end the states are back where they began; what the remaining gap may be worth is added to the error.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bioecon.bellman.schemes.chain import Solution
from bioecon.bellman.schemes.stepping import Lookahead
from bioecon.core.kernel import Array

_NEGLIGIBLE = 1e-6
"""The discount factor at which an endless path is cut off."""
_MOST_STEPS = 20_000
_STILL = 0.01
"""A lap within this share of each state's size is a rest."""


@dataclass(frozen=True, eq=False)
class RulePath:
    """A schedule of k steps, in the user's units."""

    time: Array
    """(k + 1,) edges, from 0 to the horizon or until discounting makes the rest negligible."""
    stock: Array
    """(k + 1, n)."""
    effort: Array
    """(k, m), held on each step, or else sliding along a limit that moves with the states. In continuous time, a final
    rest is one long step."""
    present_value: float
    """What the schedule earns on the true equations, with its tail or terminal value, and `slack` at its price."""
    error: float
    """A bound on the error of that value, in money."""
    breach: float
    """The largest relative violation of a floor or constraint, other than a total that is priced."""
    slack: Array = field(default_factory=lambda: np.zeros(0))
    """What each of those is left with."""

    def __post_init__(self) -> None:
        for array in (self.time, self.stock, self.effort):
            array.flags.writeable = False


class Stretch(NamedTuple):
    """One step, as integrated in so many `parts`."""

    landing: Array
    earned: float
    """As a present value."""
    breach: float
    accrued: Array
    parts: int


class Lap(NamedTuple):
    first: int
    last: int
    doubt: float
    """What the gap between its ends may be worth, over all its repeats."""


class Record:
    """The edges reached so far. `earned` is the present value up to each."""

    def __init__(self, ahead: Lookahead, solution: Solution) -> None:
        self.ahead, self.solution, self.system = ahead, solution, ahead.system
        self.single = ahead.motion.single
        self.times, self.states, self.earned = [0.0], [self.system.initial], [0.0]
        self.controls: list[Array] = []
        self.chosen: list[Array] = []
        self.counts: list[int] = []
        self.breaches, self.accrued = [0.0], [np.zeros(len(self.system.totals))]

    def add(self, time: float, controls: Array, chosen: Array, stretch: Stretch) -> None:
        self.times.append(time)
        self.states.append(np.where(self.system.is_species, np.maximum(stretch.landing, 0), stretch.landing))
        self.controls.append(controls)
        self.chosen.append(chosen)
        self.earned.append(self.earned[-1] + stretch.earned)
        self.accrued.append(self.accrued[-1] + stretch.accrued)
        self.counts.append(stretch.parts)
        self.breaches.append(float(stretch.breach))

    def drop(self) -> None:
        """Take back the last step."""
        edges = self.times, self.states, self.earned, self.accrued, self.breaches
        for rows in (*edges, self.controls, self.chosen, self.counts):
            rows.pop()

    def size(self) -> float:
        return max(np.abs(self.earned).max(), 1e-3 * self.ahead.box.worth)

    def best_lap(self, shortest: float) -> Lap | None:
        """A lap must last a while, since ripples in V can hold a path still for as long as its steps are short."""
        system, times, states = self.system, np.array(self.times), np.array(self.states)
        edges = np.flatnonzero(times >= self.solution.repeats_from)
        if system.cycle:
            turns = times[edges] / system.cycle
            edges = edges[np.abs(turns - np.round(turns)) < 1e-9]
        earlier = edges[times[edges] <= times[edges].max(initial=0) - shortest]
        if not earlier.size:
            return None
        last = edges[-1]
        gaps = self._worth_of_gap(times[last], states[last], states[earlier])
        doubts = gaps / -np.expm1(system.discount * (times[earlier] - times[last]))
        return Lap(int(earlier[doubts.argmin()]), int(last), float(doubts.min()))

    def ended(self) -> RulePath:
        system, end = self.system, self.times[-1]
        terminal, violation = (part.item() for part in system.ending(end, self.states[-1], system.idle))
        time, stock, effort = np.array(self.times), np.array(self.states), np.array(self.controls)
        slack = np.array([system.slack_of(total, stock[-1:])[0] for total in system.totals]) + self.accrued[-1]
        value = self.earned[-1] + math.exp(-system.discount * end) * terminal
        value += slack @ system.charges(self.ahead.prices, 0)
        breach = max(*self.breaches, violation)
        return RulePath(time, stock, effort, float(value), self._integration_error(), breach, slack)

    def repeated(self, lap: Lap) -> RulePath:
        system, (first, last, doubt) = self.system, lap
        time, stock = np.array(self.times[: last + 1]), np.array(self.states[: last + 1])
        effort = np.array(self.controls[:last])
        length, end = time[last] - time[first], -math.log(_NEGLIGIBLE) / system.discount
        value = self.earned[last] + (self.earned[last] - self.earned[first]) / math.expm1(system.discount * length)
        laps = min(max(math.ceil((end - time[last]) / length), 0), _MOST_STEPS // (last - first))
        still = (np.ptp(stock[first:], axis=0) <= _STILL * np.abs(stock).max(axis=0)).all()
        doubt += self._fading(lap) * abs(value - self.earned[last]) if still and not system.cycle else 0.0
        if laps and still and not (system.hold or system.cycle):
            mean = np.average(effort[first:], axis=0, weights=np.diff(time[first:]))
            mean = np.clip(mean, system.lower, system.upper)
            time, stock, effort = np.append(time, end), np.vstack([stock, stock[-1]]), np.vstack([effort, mean])
        else:
            time = np.append(time, time[first + 1 :] + length * np.arange(1, laps + 1)[:, None])
            stock = np.vstack([stock, np.tile(stock[first + 1 :], (laps, 1))])
            effort = np.vstack([effort, np.tile(effort[first:], (laps, 1))])
        return RulePath(time, stock, effort, float(value), self._integration_error() + doubt, max(self.breaches))

    def _fading(self, lap: Lap) -> float:
        """The share of its repeats' value that a lap overstates if a stock, too small to seem to move, still earns."""
        (first, last, _), discount = lap, self.system.discount
        stocks = np.array(self.states[first : last + 1])[:, self.system.is_stock]
        if not np.any(stocks[-1] < (1 - _STILL) * stocks[0]):
            return 0.0
        times = np.array(self.times[first : last + 1])
        flows = np.diff(self.earned[first : last + 1]) / -np.diff(np.exp(-discount * times))
        drift = 1 - abs(flows[-1]) / (abs(flows[0]) or 1.0)
        return float(np.clip(drift / -math.expm1(-discount * (times[-1] - times[0])), 0, 1))

    def _worth_of_gap(self, t: Array | float, states: Array, others: Array) -> Array:
        """A generous measure of what it is worth to be at each of some states rather than at the others."""
        system, grid, value = self.system, self.ahead.grid, self.solution.value_at(float(np.min(t)))
        sizes = np.maximum(np.abs(states), [(axis.reach[1] - axis.reach[0]) / 10 for axis in self.ahead.box.axes])
        worth = (np.abs(others - states) / sizes).sum(axis=-1) * self.size()
        # The grid knows what a depleted stock is worth, but beside a floor its slope is the penalty's.
        if not (system.on_states or system.at_end):
            moved = np.where(np.eye(system.n, dtype=bool)[:, None], others, states)
            changes = grid.interpolate(value, moved) - grid.interpolate(value, np.atleast_2d(states))
            worth = np.maximum(worth, np.abs(changes).sum(axis=0))
        return np.exp(-system.discount * t) * worth

    def _integration_error(self) -> float:
        if self.system.discrete or not self.controls:
            return 0.0
        times, states, controls = np.array(self.times)[:, None], np.array(self.states), np.array(self.chosen)
        counts = 2 * np.array(self.counts)[:, None]
        lengths, x, earned = np.diff(times, axis=0) / counts, states[:-1], np.zeros((len(controls), 1))
        for k in range(counts.max()):
            now, live = times[:-1] + k * lengths, k < counts
            landing, reward, *_ = self.single(now, x, controls, lengths)
            x, earned = (
                np.where(live, landing, x),
                earned + np.where(live, np.exp(-self.system.discount * now) * reward, 0),
            )
        x = np.where(self.system.is_species, np.maximum(x, 0), x)
        in_rewards = np.abs(earned[:, 0] - np.diff(self.earned)).sum()
        # At a corner of min or max, halving a step only halves or quarters its error.
        return 3 * float(in_rewards + self._worth_of_gap(times[1:, 0], states[1:], x).sum())
