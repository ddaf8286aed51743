"""The search of the whole state space without noise, in a fixed amount of work."""

import math
from dataclasses import dataclass, replace

from bioecon.bellman.equations.form import Unsupported
from bioecon.bellman.equations.system import System
from bioecon.bellman.follow import Care
from bioecon.bellman.path import RulePath
from bioecon.bellman.solver import Level, Solver
from bioecon.core.clock import Clock
from bioecon.core.kernel import exclusive
from bioecon.problem import Problem, model_of

_WIDENINGS = 3
_LONGEST_SHARE = 0.5
_FEWEST_CELLS = {1: 96, 2: 24, 3: 12}
_LOOKUP = 1 / 30
"""The cost of reading a tabulated trial, in evaluations of the motion."""
_LAYER = 150
"""The fixed cost of a layer in time, in the same units."""
_SWEEPS = 2
"""About how many more passes through its cycle a periodic rule takes."""


@dataclass(frozen=True)
class Plan:
    """The figures fill the time that a search may take."""

    cells: tuple[int, ...]
    """From coarse to fine."""
    step: float
    """As a share of the time in which things happen."""
    work: float
    """The most evaluations of the motion in a backward induction."""
    care: Care


_PLANS = {
    1: Plan(cells=(64, 768), step=0.08, work=4e4, care=Care(1e-5, 100)),
    2: Plan(cells=(32, 56, 88), step=0.2, work=6e5, care=Care(1e-4, 200)),
    3: Plan(cells=(16, 28, 48), step=0.3, work=1.4e7, care=Care(1e-4, 400)),
}


@exclusive
def rule_path(problem: Problem, clock: Clock) -> RulePath | None:
    """What the grid's rule does and earns on the true equations, noise aside. None if the grid cannot hold them."""
    try:
        system = System(problem, feedback=False)
    except Unsupported:
        return None
    if not (system.m and (system.discount > 0 or (system.discount == 0 and math.isfinite(system.horizon)))):
        return None
    path = _search(Solver(system, clock), _PLANS[system.n])
    if not math.isfinite(path.present_value + path.error):
        return None
    return replace(path, stock=path.stock[:, : len(model_of(problem).x_names)])


def _search(solver: Solver, plan: Plan) -> RulePath:
    system, paths = solver.system, []
    for _ in range(_WIDENINGS):
        coarse, *between, fine = (_affordable(solver, cells, plan.step, plan.work) for cells in plan.cells)
        if system.n > 1:
            solver.scout(_affordable(solver, coarse.cells, 2 * plan.step, plan.work / 8))
        for level in [] if system.span else between or [coarse]:
            solver.solve(level)
        if system.n > 1 and not system.span:
            fine = replace(fine, rounds=1)
        solver.solve(replace(fine, sharp=system.n > 1 or system.span > 0))
        paths.append(solver.best_path(plan.care))
        if not solver.cover(paths[-1].time, paths[-1].stock):
            break
    return max(paths, key=solver.merit)


def _affordable(solver: Solver, cells: int, share: float, work: float) -> Level:
    """The level with these cells and this share of a step, coarsened if a backward induction would take more work."""
    system = solver.system
    step = system.hold or solver.step(share)
    rounds = 0 if system.linear.all() and not system.hold and system.m < 4 else 1
    if not system.span:
        return Level(round(cells / (1 + rounds) ** (1 / system.n)), step, 25 if rounds else 9, rounds, 1e-5 * system.n)
    if system.forced:
        menu = 12 if rounds else 2**system.m + 1
        cells, work = (cells // 3, 2 * work) if system.n == 1 else (cells, work)
    else:
        menu = 25 if rounds or system.m > 1 else 33 if system.n == 1 and solver.motion.constrained else 11
    trials = menu + 3 ** min(system.m, 3) - 2 ** min(system.m, 3)
    per_node = trials * (1 if system.forced else _LOOKUP * system.n) + rounds * (3 * system.m + 1)
    span = system.span + _SWEEPS * system.cycle

    def load() -> float:
        return span / step * ((cells + 1) ** system.n * per_node + _LAYER) / work

    if load() > 1 and not system.hold:
        longer = min(step * load() ** (1 / (system.n + 1)), solver.step(_LONGEST_SHARE))
        step = max(step, longer, span * _LAYER / work / 2)
    if load() > 1:
        cells = max(round(cells / load() ** (1 / system.n)), _FEWEST_CELLS[system.n])
    return Level(cells, step, menu, rounds, tolerance=1e-4)
