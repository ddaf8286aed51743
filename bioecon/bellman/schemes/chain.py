"""Solving Bellman's equation once a scheme has made it that of a controlled Markov chain on the grid's nodes.

V is (nodes,) and a policy is (nodes, m). A rule that does not change with time is found by Howard's policy iteration.
One that does is found by backward induction. One that repeats is found by policy iteration on a whole cycle.
"""

import abc
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, gmres, lgmres, splu

from bioecon.bellman.equations.system import System
from bioecon.bellman.space.box import Box
from bioecon.bellman.space.grid import Grid
from bioecon.core.clock import Clock
from bioecon.core.kernel import Array

PENALTY = 20.0
"""The charge for breaking a condition by its own size, in units of the money at stake. More blurs V on a grid."""
_ITERATIONS = 40
_DIVERGING = 3.0
"""An iteration that lowers V by this many times the first one's change is getting no nearer."""
_GRADED_SHARE, _GRADING, _BRIEFEST = 0.15, 3, 1e-6
"""The share of the layers that close in on the horizon, by which power, and to within what share of it."""
_LINEAR_TOLERANCE = 1e-7
"""For an iterative solve: the share of its first residual that may be left."""


class Layer(NamedTuple):
    value: Array
    policy: Array
    carry: Callable[[Array], Array]
    """How a change in the later V changes this one, under this policy."""
    accrued: Callable[[], list[Array]] = list
    """The slack that each total which is not tracked gains within the step."""


class Chain(abc.ABC):
    system: System
    box: Box
    grid: Grid

    @abc.abstractmethod
    def improve(self, t: float, value: Array, policy: Array | None) -> Array:
        """The best policy given V, which is nowhere worse than `policy`."""

    @abc.abstractmethod
    def evaluate(self, t: float, policy: Array, guess: Array) -> Array:
        """What a policy earns for ever."""

    @abc.abstractmethod
    def back(self, t: float, h: float, later: Array, policy: Array | None) -> Layer:
        """V at t, from V at t + h. `policy` is a guess."""

    def drop_correction(self) -> None:
        """Go on with the monotone scheme alone, if that is needed for policy iteration to settle."""
        return

    def completed(self, solution: "Solution") -> "Solution":
        """The solution, with anything else that was found on the way back."""
        return solution


@dataclass(frozen=True, eq=False)
class Solution:
    """V at each of `times`, and the policy from each on. From `repeats_from` on, the last layers go round for ever."""

    grid: Grid
    times: Array
    values: list[Array]
    policies: list[Array]
    repeats_from: float
    unsettled: float
    """How much V at the start still changed in the last iteration."""
    walls: tuple[tuple[str, list[Array]], ...] = ()
    """Without noise: a target's key, and its margin at each layer up to its date."""
    prices: Array = field(default_factory=lambda: np.zeros(0))
    mean_slack: Array = field(default_factory=lambda: np.zeros(0))
    """For each target that is priced."""
    bonuses: dict[int, Array] = field(default_factory=dict)
    """By layer, what those prices pay on arriving there."""
    paid: list[Array] = field(default_factory=list)
    """At each layer before the last target, the part of V that is such pay."""

    def phase(self, t: float) -> float:
        """The time within `times` at which the rule is the same as at t."""
        cycle = self.times[-1] - self.repeats_from
        if t < self.times[-1] or cycle <= 0:
            return min(t, self.times[-1])
        return self.repeats_from + max((t - self.repeats_from + 1e-9 * cycle) % cycle - 1e-9 * cycle, 0)

    def layer(self, t: float) -> int:
        return int(np.searchsorted(self.times, self.phase(t) + 1e-9 * self.times[-1], side="right")) - 1

    def value_at(self, t: float) -> Array:
        k, share = self._place(t)
        if not share:
            return self.values[k]
        return (1 - share) * self.values[k] + share * (self.values[k + 1] + self.bonuses.get(k + 1, 0))

    def value_on_arrival(self, t: float) -> Array:
        k, share = self._place(t)
        return self.values[k] + self.bonuses[k] if k in self.bonuses and not share else self.value_at(t)

    def paid_at(self, t: float) -> Array:
        k = self.layer(t)
        return self.paid[k] if k < len(self.paid) else np.zeros(self.grid.size)

    def margins_at(self, t: float) -> list[tuple[str, Array]]:
        """Those of the targets that are not yet past."""
        k, share = self._place(t) if self.walls else (0, 0.0)
        return [
            (key, (1 - share) * layers[k] + share * layers[k + 1] if share else layers[k])
            for key, layers in self.walls
            if k + bool(share) < len(layers)
        ]

    def _place(self, t: float) -> tuple[int, float]:
        """The layer at or before t, and the share of the way to the next."""
        k = self.layer(t)
        if k == len(self.times) - 1:
            return k, 0.0
        share = (self.phase(t) - self.times[k]) / (self.times[k + 1] - self.times[k])
        return k, 0.0 if share < 1e-6 else float(share)

    def policy_at(self, t: float) -> Array:
        return self.policies[self.layer(t)]

    def policy_between(self, t: float, dates: list[float]) -> Array:
        """For policies that are each meant for an instant. None is blended across a date at which the rule jumps."""
        k, share = self._place(t)
        if not share or self.times[k + 1] in dates:
            return self.policies[k]
        return (1 - share) * self.policies[k] + share * self.policies[k + 1]


def solve(chain: Chain, step: float, tolerance: float, clock: Clock, coarse: Solution | None = None) -> Solution:
    """Solve on one grid, with layers about `step` apart, starting from a coarser solution if there is one."""
    system, points = chain.system, chain.grid.points
    guess = np.zeros(len(points))
    if math.isfinite(system.horizon):
        repeats_from = system.horizon
        terminal, violation = (part[:, 0] for part in system.ending(system.horizon, points, system.idle))
        last = np.nan_to_num(terminal, nan=-PENALTY * chain.box.worth)
        last -= 0 if system.targets else PENALTY * chain.box.worth * violation
        tail = Solution(chain.grid, np.array([repeats_from]), [np.maximum(last, -chain.box.ruin)], [], 0, 0)
    else:
        unit = system.cycle or system.hold or step
        repeats_from = (math.floor(system.dates[-1] / unit) + 1) * unit if system.dates else 0.0
        if coarse:
            guess = coarse.grid.interpolate(coarse.values[-1], points, coarse.grid.bends(coarse.values[-1]))
        if system.cycle:
            times = _layer_times(system, repeats_from, repeats_from + system.cycle, step)
            tail = _periodic(chain, times, guess, tolerance, clock)
        else:
            tail = _stationary(chain, repeats_from, guess, tolerance, clock)
    times = _layer_times(system, 0, repeats_from, step)
    values, policies, _ = _induct(chain, times, tail.values[0], clock)
    policies += tail.policies or policies[-1:]
    times = np.append(times[:-1], tail.times)
    return chain.completed(Solution(chain.grid, times, values + tail.values, policies, repeats_from, tail.unsettled))


def _layer_times(system: System, start: float, end: float, step: float) -> Array:
    if system.hold:
        return np.append(start + system.hold * np.arange(math.ceil((end - start) / system.hold - 1e-9)), end)
    marks = [start, *(date for date in system.dates if start < date < end), end]
    pieces = [np.linspace(a, b, math.ceil((b - a) / step - 1e-9) + 1)[:-1] for a, b in itertools.pairwise(marks)]
    if end == system.horizon and system.ends_in_a_rush:
        pieces[-1] = _graded(pieces[-1], end)
    return np.append(np.concatenate(pieces), end)


def _graded(times: Array, end: float) -> Array:
    """Even times before an end, with the last of them replaced by more that close in on it smoothly."""
    count = math.ceil(_GRADED_SHARE * len(times))
    left = (end - times[-count]) * np.linspace(1, 0, _GRADING * count + 1) ** _GRADING
    return np.append(times[:-count], [times[-count], *(end - left[1:][left[1:] > _BRIEFEST * end])])


def _induct(
    chain: Chain, times: Array, value: Array, clock: Clock, keep: bool = False
) -> tuple[list[Array], list[Array], list[Callable[[Array], Array]]]:
    """V and the policy at all times but the last, and if they are to be kept the carries, from the last backward."""
    values, policies, carries, policy = [], [], [], None
    for t, h in zip(times[-2::-1], np.diff(times)[::-1]):
        clock.tick()
        value, policy, carry, _ = chain.back(t, h, value, policy)
        values.append(value)
        policies.append(policy)
        carries += [carry] * keep
    return values[::-1], policies[::-1], carries


def _stationary(chain: Chain, t: float, value: Array, tolerance: float, clock: Clock) -> Solution:
    policy, changes = None, []
    for _ in range(_ITERATIONS):
        clock.tick()
        policy = chain.improve(t, value, policy)
        before, value = value, chain.evaluate(t, policy, value)
        changes.append(_change(chain, before, value))
        if changes[-1] <= tolerance:
            break
        # A monotone scheme never lowers V, so a growing fall comes from its correction.
        if _change(chain, before, np.minimum(before, value)) > _DIVERGING * changes[0]:
            chain.drop_correction()
    assert policy is not None
    return Solution(chain.grid, np.array([t]), [value], [policy], t, _at_start(chain, value - before))


def _periodic(chain: Chain, times: Array, value: Array, tolerance: float, clock: Clock) -> Solution:
    for _ in range(_ITERATIONS):
        values, policies, carries = _induct(chain, times, value, clock, keep=True)

        def net_of_cycle(change: Array, carries: list[Callable[[Array], Array]] = carries) -> Array:
            clock.tick()
            carried = change
            for carry in carries:
                carried = carry(carried)
            return change - carried

        operator = LinearOperator((len(value), len(value)), net_of_cycle, dtype=float)
        change = gmres(operator, values[0] - value, rtol=1e-4, restart=30, maxiter=2)[0]
        if _change(chain, value, value + change) <= tolerance:
            break
        value = value + change
    return Solution(
        chain.grid, times, [*values, values[0]], [*policies, policies[0]], times[0], _at_start(chain, change)
    )


def _change(chain: Chain, before: Array, after: Array) -> float:
    """Judged on average, since the edge of a basin may creep on for long, a node at a time, to no effect."""
    return float(np.mean(np.abs(after - before) / (np.abs(after) + chain.box.worth)))


def _at_start(chain: Chain, change: Array) -> float:
    return abs(float(chain.grid.interpolate(change, chain.system.initial[None])[0]))


def solve_linear(matrix: Any, right: Array, guess: Array, worth: float, dimensions: int) -> Array:
    """Directly on one or two axes, and by Krylov's methods on three, where the factors would fill the memory."""
    explicit = sparse.issparse(matrix)
    if explicit and dimensions < 3:
        return factorize(matrix)(right)
    # Each node is weighed by its own size, so that ruin in a corner does not set the tolerance for all.
    size = np.abs(guess) + worth
    rows = 1 / (size * (matrix.diagonal() if explicit else 1))
    scaled = LinearOperator(matrix.shape, lambda change: rows * (matrix @ (size * change)), dtype=float)
    residual = rows * (right - matrix @ guess)
    change, failed = bicgstab(scaled, residual, rtol=_LINEAR_TOLERANCE, atol=1e-12, maxiter=500)
    if failed:
        change = lgmres(scaled, residual, rtol=_LINEAR_TOLERANCE, atol=1e-12, maxiter=50)[0]
    return guess + size * change


def factorize(matrix: sparse.sparray) -> Callable[[Array], Array]:
    # A monotone scheme's matrix is diagonally dominant, so it needs no pivoting.
    return splu(sparse.csc_array(matrix), diag_pivot_thresh=0, relax=1, panel_size=1).solve
