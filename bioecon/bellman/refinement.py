"""A rule to a stated accuracy: finer and finer grids, until the value from the initial states stops changing.

With noise in continuous time, the values on two grids are extrapolated to no spacing at all (Richardson's method), and
the error is the change between two such extrapolations. That bounds it even where the scheme is only of first order.
Without noise, the value is what the rule earns on the true equations, which is far nearer than the grid's own.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bioecon.bellman.equations.form import MOST_STATES, NoPrice
from bioecon.bellman.equations.system import System
from bioecon.bellman.levels import Levels
from bioecon.bellman.path import RulePath
from bioecon.bellman.rule import Rule
from bioecon.bellman.schemes.chain import Solution
from bioecon.bellman.solver import Solver
from bioecon.bellman.space.grid import Grid
from bioecon.core.clock import Clock, OutOfTime
from bioecon.core.kernel import Array
from bioecon.problem import structure

_SLOW_CONVERGENCE = 2.5
"""The loss at a wall falls only with about the root of the spacing, which leaves this much more error."""
_HOPELESS = (math.inf, 0.05)
"""No finer grid mends a miss of this share of a target's size, on each of the first grids. After those, a target that
is still missed is one that no price leads to."""
_NOISY_MISS = 5e-3
"""Under noise, the share of a target's size by which it may be missed, and of the value that this may be worth."""
_WIDENINGS = 3
_USUAL_GRIDS = 4
_ELSEWHERE = 100
"""The box may change V away from the start this many times more, as only the rule is wanted there."""
_NEGLIGIBLE = 10
"""An effect this many times below the accuracy needs no resolving."""
_SMALLEST_VALUE = 0.01
"""Errors are relative to the value or, where gains and losses cancel, to this share of the money at stake."""
_LARGEST_STAKE = 10.0
"""As a multiple of the money at stake near the start. Bad controls may lose far more, which excuses no error."""


@dataclass(frozen=True, eq=False)
class Refined:
    rule: Rule
    coarser: Rule
    """The rule on an earlier grid, for work that the finest would make too slow."""
    value: float
    error: float
    """In money. It is inf if time ran out before there were grids to compare."""
    size: float
    """What errors are relative to."""
    accuracy: float
    """The relative error that was aimed for."""
    box_effect: float
    """The change in the value when the box is widened, in money. It is inf if there was no time to try."""
    unearned: float
    """Under noise, by how much the rule's own earnings may differ from the value, as it meets its targets inexactly."""
    path: RulePath | None
    """Without noise, what the rule does."""
    finished: bool


Known = Callable[[], float | None]
"""What some schedule is known to earn without noise, if anything. It is asked only once the grids seem to agree."""


def refine(system: System, clock: Clock, including: Array, known: Known = lambda: None) -> Refined:
    """Solve with a box that holds the points `including` (k, n). Raises OutOfTime if no grid could be solved.

    Where no price leads to a total, the rule is for a system that tracks it.
    """
    try:
        return _refined(system, clock, including, known)
    except NoPrice:
        if system.n + len(system.totals) > MOST_STATES:
            raise
    tracking = System(system.problem, feedback=True, tracking=True)
    return _refined(tracking, clock, tracking.with_nothing_spent(including), known)


def _refined(system: System, clock: Clock, including: Array, known: Known) -> Refined:
    # A rule is wanted also for a species that is absent now.
    present = np.where(system.endless & (system.initial == 0), system.unit, system.initial)
    solver = Solver(system, clock, np.vstack([including, present]))
    for left in range(_WIDENINGS, -1, -1):
        if found := _Ladder(solver, known).climb(insist=not left):
            break
    assert found
    return found


class _Ladder:
    def __init__(self, solver: Solver, known: Known) -> None:
        self.solver, self.system, self.known = solver, solver.system, known
        self.levels = Levels(solver)
        self.accuracy, self.cells = self.levels.accuracy, self.levels.cells
        self._miss = _NOISY_MISS if self.system.noisy else self.accuracy
        self.rules: list[Rule] = []
        self.values: list[float] = []
        self.path: RulePath | None = None
        self.box_effect, self._unearned = math.inf, 0.0

    def climb(self, insist: bool) -> Refined | None:
        """None if the box proved too small and has been widened, unless told to insist."""
        solver, (first, *rest) = self.solver, self.cells
        solver.clock.stage = "Finding where the stocks go"
        (solver.solve if self.system.n == 1 and self.system.is_stock[0] else solver.scout)(self.levels.at(first))
        try:
            for cells in rest:
                solver.clock.stage = f"Solving on {' × '.join([str(cells + 1)] * self.system.n)} nodes"
                self._record(cells, solver.solve(self.levels.at(cells)))
                if len(self.rules) == 1 and not self._box_holds(cells, insist):
                    return None
                if self._is_fine_enough():
                    break
            # Slow convergence hints at a V that is steep toward an edge, which the first grid was too coarse to feel.
            slow = self.system.noisy and self.system.n == 1 and len(self.rules) > _USUAL_GRIDS
            if slow and not self._box_holds(cells, insist):
                return None
            if self.system.splits and self.system.sells_off:
                level = self.levels.at(cells)
                self.rules[-1] = solver.rule(solver.hurried(self.rules[-1].solution, level), level)
        except OutOfTime:
            if not self.rules:
                raise
            return self._result(finished=False)
        return self._result(finished=True)

    def _record(self, cells: int, solution: Solution) -> None:
        solver, system, level = self.solver, self.system, self.levels.at(cells)
        rule = solver.rule(solution, level)
        early = _HOPELESS[len(self.values) :]
        solver.pricing.require_met(solution, early[0] if early else self._miss)
        if system.noisy:
            value, self._unearned = float(rule.value(0, system.initial[None])[0]), solver.pricing.unearned(solution)
        else:
            self.path = solver.best_path(level.care)
            value = self.path.present_value
        self.rules.append(rule)
        self.values.append(value)

    def _is_fine_enough(self) -> bool:
        allowed = self.accuracy * self._size()
        if self._error() > allowed or np.any(self.solver.pricing.misses(self.rules[-1].solution) > self._miss):
            return False
        if self.system.noisy:
            return self._unearned <= _NOISY_MISS * self._size()
        # The rules of two grids may earn the same by chance.
        known = self.known()
        return known is None or self.values[-1] >= known - allowed

    def _box_holds(self, cells: int, insist: bool) -> bool:
        """Solve again with nodes added beyond every edge, and the others as they are."""
        solver, rule, level = self.solver, self.rules[-1], self.levels.at(cells)
        if self.path and not insist and solver.cover(self.path.time, self.path.stock):
            return False
        solver.clock.stage = "Trying a wider box"
        box, solver.box = solver.box, solver.box.widened()
        grid = Grid(tuple(axis.extended(nodes) for axis, nodes in zip(solver.box.axes, rule.solution.grid.axes)))
        wider = solver.rule(solver.solve_again(level, grid), level)
        nodes = rule.solution.grid.points
        nodes = nodes[rule.box.holds(nodes) & rule.box.clear_of_zero(nodes)]
        # Where a condition is broken, V is mostly a penalty, which does depend on the box.
        points = np.vstack([self.system.initial, nodes if self.system.noisy else nodes[rule.admits(nodes)]])
        values = rule.value(0, points)
        at_start, *elsewhere = np.abs(wider.value(0, points) - values) / np.maximum(np.abs(values) / self._size(), 1)
        self.box_effect = float(max(at_start, max(elsewhere, default=0) / _ELSEWHERE))
        holds = insist or self.box_effect <= self.accuracy * self._size()
        # On several axes nodes are scarce, and few need go where only the far corners lead.
        aside = self.system.n > 1 and at_start <= self.accuracy * self._size() / _NEGLIGIBLE
        solver.box = box if holds else solver.box.around(box if aside else None)
        return holds

    def _estimates(self) -> list[float]:
        if not self.system.noisy or self.system.discrete or len(self.values) < 2 or self._wavers():
            return self.values
        cells, values = np.array(self.cells[1 : len(self.values) + 1]), np.array(self.values)
        return list(values[1:] + np.diff(values) / ((cells[1:] / cells[:-1]) ** 2 - 1))

    def _wavers(self) -> bool:
        """Whether the values go to and fro, as a switch falls nearer or further from a node. That has no trend."""
        # A switch in time is felt at all stocks at once, so that two changes may line up by chance.
        changes = np.diff(self.values[-4 if self.system.span else -3 :])
        return bool(changes.min(initial=0) < 0 < changes.max(initial=0))

    def _size(self) -> float:
        system = self.system
        duration = min(system.horizon, 1 / system.discount if system.discount else math.inf)
        stake = min(self.solver.box.worth, _LARGEST_STAKE * structure(system.problem).flow * duration)
        return max(abs(self.values[-1]), _SMALLEST_VALUE * stake)

    def _error(self) -> float:
        estimates, count = self._estimates(), len(self.values)
        if len(estimates) < 2:
            return math.inf
        if self._wavers() and not self.path:
            earlier, last = np.abs(np.diff(self.values[-3:]))
            shrinking = (self.cells[count] / self.cells[count - 1]) ** 2
            return float(max(last, earlier / shrinking)) + self.rules[-1].solution.unsettled
        # At first order, the error left is the last change over (ratio - 1).
        error = abs(estimates[-1] - estimates[-2]) / min(self.cells[count] / self.cells[count - 1] - 1, 1)
        if self.path:
            return error * (_SLOW_CONVERGENCE if self.levels.walled else self._gains_to_come()) + self.path.error
        # Two estimates may agree by chance, so the changes that led to them count too.
        earlier = abs(self.values[-2] - self.values[-3]) if count > 2 else math.inf
        return max(error, abs(self.values[-1] - self.values[-2]) / 8, earlier / 64) + self.rules[-1].solution.unsettled

    def _gains_to_come(self) -> float:
        """As a multiple of the last gain, if each is the same share of the one before."""
        gains = np.diff(self.values[-3:])
        if len(gains) < 2 or not gains[0] > gains[1] > 0:
            return 1.0
        return float(np.clip(gains[1] / (gains[0] - gains[1]), 1, _SLOW_CONVERGENCE))

    def _result(self, finished: bool) -> Refined:
        coarser = self.rules[-1] if self.system.n < 3 else self.rules[:2][-1]
        found = (float(self._estimates()[-1]), self._error(), self._size(), self.accuracy, self.box_effect)
        return Refined(self.rules[-1], coarser, *found, self._unearned, self.path, finished)
