"""A window of decisions to be taken, and a plan for it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bioecon.core.kernel import Array
from bioecon.economics.discrete.steps import Outcome, Steps

INSTANT = 1e-9
"""Times this close, as a share of a step, are the same."""
ROUNDING = 4 * float(np.finfo(float).eps)
"""The relative error that the few operations of one step leave in its result."""


class Derivatives(NamedTuple):
    """For each step, the smooth slack itself, and then derivatives in (x, u)."""

    values: Array
    reward: Array
    following: Array
    slack: Array


@dataclass(frozen=True, eq=False)
class Window:
    """k decisions from the state `start`. Values are discounted to the first."""

    steps: Steps
    start: Array
    times: Array
    """(k, pieces + 1)."""

    @classmethod
    def of(cls, steps: Steps, start: Array, first: int, count: int) -> "Window":
        """The decisions numbered from `first`. Each constraint's dates fall on nodes."""
        numbers = steps.numbers
        edges = np.minimum(steps.length * np.arange(first, first + count + 1), numbers.horizon)
        window = cls(steps, start, np.linspace(edges[:-1], edges[1:], steps.pieces + 1, axis=1))
        return window.with_nodes(dates(steps))

    def with_nodes(self, wanted: Array) -> "Window":
        """The window with the nearest inner node moved onto each of these times."""
        times = self.times.copy()
        for time in wanted if self.steps.pieces > 1 else ():
            for k in np.flatnonzero((times[:, 0] < time) & (time < times[:, -1])):
                distance = np.abs(times[k] - time)
                if distance.min() > INSTANT * self.steps.length:
                    taken = np.isin(times[k], dates(self.steps))
                    times[k, 1 + np.where(taken, np.inf, distance)[1:-1].argmin()] = time
        return replace(self, times=np.sort(times, axis=1))

    def __len__(self) -> int:
        return len(self.times)

    @property
    def weight(self) -> Array:
        return np.exp(-self.steps.numbers.discount * (self.times[:, 0] - self.times[0, 0]))

    @property
    def factor(self) -> Array:
        """The discount factor over each step."""
        return np.exp(-self.steps.numbers.discount * (self.times[:, -1] - self.times[:, 0]))

    @property
    def last(self) -> Array:
        """(k, 1): whether each step reaches the horizon."""
        return 1.0 * (self.times[:, -1:] >= self.steps.numbers.horizon - INSTANT * self.steps.length)

    @property
    def active(self) -> Array:
        """(k, rows): which constraints apply."""
        numbers, instant = self.steps.numbers, INSTANT * self.steps.length
        rows = self.steps.stage.rows
        active = np.ones((len(self), len(rows)), dtype=bool)
        for r, row in enumerate(rows):
            time = self.times[:, row.node]
            if row.kind == "always":
                active[:, r] = (time >= numbers.since[row.index] - instant) & (
                    time <= numbers.until[row.index] + instant
                )
                if row.steered and not self.steps.model.discrete:
                    # A limit on the controls alone has one row, which stands for the whole step.
                    active[:, r] |= sum((one.kind, one.index) == (row.kind, row.index) for one in rows) == 1
                    # A control that ends as the constraint begins, or the reverse, is not bound by it.
                    active[:, r] &= self.times[:, -1] > numbers.since[row.index] + instant
                    active[:, r] &= self.times[:, 0] < numbers.until[row.index] - instant
            elif row.kind == "domain":
                active[:, r] = self.last[:, 0] == 0
            elif row.kind != "floor":
                active[:-1, r] = False
        return active

    def derivatives(self, prices: "Prices") -> Derivatives:
        arguments = self.times, self.last, prices.x, prices.u, self.steps.numbers.p, prices.theta
        return Derivatives(*self.steps.smooth.slopes(*arguments))

    def slopes(self, prices: "Prices") -> tuple[Array, Array]:
        """∂H/∂x and ∂H/∂u of every step, where H = reward + factor·λ·following + μ·slack."""
        total = self.terms(prices).sum(axis=1)
        return total[:, : self.steps.n], total[:, self.steps.n :]

    def terms(self, prices: "Prices") -> Array:
        """(k, terms, n + m): what those slopes are the sums of."""
        _, reward, following, slack = self.derivatives(prices)
        later = self.factor[:, None] * prices.following
        parts = [
            np.where(weights[..., None] == 0, 0, weights[..., None] * part)
            for weights, part in ((later, following), (prices.rows, slack))
        ]
        return np.concatenate([reward[:, None], *parts], axis=1)

    def outcome(self, x: Array, u: Array) -> Outcome:
        """The result of every step, from rows of the states that they start in."""
        return self.steps.outcome(self.times, self.last, x, u)

    def shortfall(self, slack: Array, active: Array) -> Array:
        """By how much each row fails, in its natural unit."""
        relative = slack / self.steps.row_unit[: slack.shape[-1]]
        failure = np.where(self.steps.equality, np.abs(relative), np.maximum(-relative, 0))
        return np.where(active, np.nan_to_num(failure, nan=np.inf), 0)


def dates(steps: Steps) -> Array:
    """The times after 0 at which a constraint begins or ends."""
    times = np.append(steps.numbers.since, steps.numbers.until)
    return times[(times > 0) & np.isfinite(times)]


def decisions(steps: Steps) -> float:
    """How many there are to the horizon."""
    count = steps.numbers.horizon / steps.length
    return math.ceil(count - INSTANT) if math.isfinite(count) else count


@dataclass(frozen=True, eq=False)
class Prices:
    """A solved plan's multipliers, in money at the time that each is about."""

    following: Array
    """(k, n): λ, the worth of a unit of each state that a step leads to."""
    rows: Array
    """(k, rows and open corners): μ, the cost of tightening each row, at the step's start."""
    empty: Array
    """(k, n): where λ means nothing, as the state is zero whatever is decided, or chaos has made it overflow."""
    theta: Array
    """(k, open corners): the branches on which the rest hold."""
    x: Array
    u: Array
    """(k, n) and (k, m): the point at which they hold. It is a hair inside the bounds that the plan itself is on,
    where a derivative may be infinite."""

    def map(self, function: Callable[[Array], Array]) -> "Prices":
        return Prices(*map(function, vars(self).values()))


@dataclass(frozen=True, eq=False)
class Plan:
    x: Array
    """(k + 1, n)."""
    u: Array
    """(k, m)."""
    value: float
    breach: float
    """The largest shortfall of a constraint."""
    worth: float
    """What errors in the value are measured against."""
    origin: str
    """The kind of start that it came from."""
    prices: Prices | None = None

    @classmethod
    def of(cls, window: Window, x: Array, u: Array, origin: str, prices: Prices | None = None) -> "Plan":
        found = window.outcome(x[:-1], u)
        value = float(window.weight @ found.reward)
        worth = max(
            abs(value),
            1e-3 * float(window.weight @ found.turnover),
            1e-4 * window.steps.units.flow * window.steps.length,
        )
        breach = float(window.shortfall(found.slack, window.active).max(initial=0))
        sound = math.isfinite(value) and np.isfinite(x).all()
        return cls(x, u, value if sound else -math.inf, breach if sound else math.inf, worth, origin, prices)

    @property
    def feasible(self) -> bool:
        return self.breach <= (_SOLVED_BREACH if self.prices else SIMULATED_BREACH)

    @property
    def rank(self) -> tuple[float, float]:
        """Smaller is better: first by any breach, and then by value."""
        return 0.0 if self.feasible else self.breach, -self.value


SIMULATED_BREACH = 1e-12
"""A simulated rival must meet the constraints this well, lest it win by cheating."""
_SOLVED_BREACH = 1e-7
