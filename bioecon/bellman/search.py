"""The search of the whole state space without noise: grids from coarse to fine, and the last one's path."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bioecon.bellman.box import Box, survey
from bioecon.bellman.chain import Solution, solve
from bioecon.bellman.choice import Menu
from bioecon.bellman.motion import STABLE, Motion
from bioecon.bellman.path import Follower, RulePath
from bioecon.bellman.stepping import Lookahead, Stepping
from bioecon.bellman.system import System, Unsupported
from bioecon.core.clock import Clock
from bioecon.core.kernel import exclusive
from bioecon.problem import Problem, model_of, structure

_WIDENINGS = 3
_MOST_SUBSTEPS = 32


@dataclass(frozen=True)
class Plan:
    """How hard to work. The figures fill the time that the search may take."""

    cells: tuple[int, ...]
    """Along each axis, from coarse to fine."""
    menu: int
    step: float
    """In units of 1/pace."""
    tolerance: float
    work: float
    """The most evaluations of the motion in one backward induction."""


_PLANS = {
    1: Plan(cells=(96, 768), menu=17, step=0.1, tolerance=1e-5, work=1e5),
    2: Plan(cells=(24, 48, 96), menu=16, step=0.2, tolerance=1e-4, work=1e6),
    3: Plan(cells=(16, 24, 48), menu=16, step=0.3, tolerance=1e-4, work=1.2e7),
}


@exclusive
def rule_path(problem: Problem, clock: Clock) -> RulePath | None:
    """What the grid's rule does and earns on the true equations, noise aside. None if the grid cannot hold them."""
    try:
        system = System(problem, noisy=False)
    except Unsupported:
        return None
    if not (system.m and (system.discount > 0 or (system.discount == 0 and math.isfinite(system.horizon)))):
        return None
    path = Search(system, clock).run(_PLANS[system.n])
    if not math.isfinite(path.present_value + path.error):
        return None
    return replace(path, stock=path.stock[:, : len(model_of(problem).x_names)])


class Search:
    def __init__(self, system: System, clock: Clock) -> None:
        self.system, self.clock = system, clock
        self._motions = {1: Motion(system, structure(system.problem).rate)}
        self.box: Box = survey(self._motions[1])
        self.solution: Solution | None = None

    def run(self, plan: Plan) -> RulePath:
        system = self.system
        for _ in range(_WIDENINGS):
            if system.n > 1:
                # A rough path shows where the nodes are needed.
                rough = self.level(replace(plan, step=2 * plan.step, tolerance=1e-2, work=plan.work / 8), plan.cells[0])
                reach = self._reach(rough)
                self.box = self.box.covering(*reach).focused(*reach)
            stationary = math.isinf(system.horizon)
            for cells in plan.cells[system.n > 1 : -1] if stationary else ():
                self.solve(plan, cells)
            path = self.level(plan, plan.cells[-1])
            box, self.box = self.box, self.box.covering(*self._reach(path))
            if box == self.box:
                break
        return path

    def _reach(self, path: RulePath) -> tuple[np.ndarray, np.ndarray]:
        matters = np.append(True, self.system.discount * path.time[:-1] < 7) & np.isfinite(path.stock).all(axis=1)
        return path.stock[matters].min(axis=0), path.stock[matters].max(axis=0)

    def level(self, plan: Plan, cells: int) -> RulePath:
        ahead, step = self.solve(plan, cells)
        assert self.solution
        first = min(plan.step / self.box.pace, self.box.swing / 4, self.system.horizon * plan.step / 4)
        return Follower(ahead, self.solution, max(first, step / 2), plan.tolerance).follow(self.clock)

    def solve(self, plan: Plan, cells: int) -> tuple[Lookahead, float]:
        system, box = self.system, self.box
        smooth = not system.linear.all()
        size = plan.menu * (2 if smooth else 1)
        rounds = 1 if smooth or self._motions[1].constrained or system.hold or system.m > 3 else 0
        step = system.hold or min(plan.step / box.pace, box.swing / 4, system.horizon * plan.step / 4)
        span = system.horizon if math.isfinite(system.horizon) else 4 * system.cycle + max(system.dates, default=0)
        if span:
            if system.forced and not smooth:
                size = max(5, 3**system.m) if system.m < 3 else size
            per_node = (size if system.forced else size / 40) + rounds * (3 * system.m + 1)
            load = span / step * (cells + 1) ** system.n * per_node / plan.work
            if load > 1:
                shrink = load ** (1 / (system.n + (not system.hold)))
                step = system.hold or max(step, min(step * shrink, box.swing / 2, 1 / box.pace), span / 2000)
                load = span / step * (cells + 1) ** system.n * per_node / plan.work
                cells = max(round(cells / load ** (1 / system.n)), plan.cells[0] // 2)
        elif rounds:
            cells = cells * 2 // 3 if system.n > 1 else cells // 2
            rounds = 2
        substeps = (
            1
            if system.discrete
            else min(math.ceil(step * box.pace * (4 if system.hold else 1) / STABLE), _MOST_SUBSTEPS)
        )
        if substeps not in self._motions:
            self._motions[substeps] = Motion(system, self._motions[1].pace, substeps)
        ahead = Lookahead(self._motions[substeps], box, box.grid(cells))
        chain = Stepping(ahead, Menu(system, size), rounds, step)
        self.solution = solve(chain, step, plan.tolerance, self.clock, self.solution)
        return ahead, step
