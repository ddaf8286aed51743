"""A re-solve that skips direct collocation."""

from collections.abc import Sequence

import numpy as np

from bioecon.control.boundary import NoStructure
from bioecon.control.exact import Extremal, solve_exact
from bioecon.control.search import is_simple
from bioecon.control.solve import Solution, Solver
from bioecon.core.clock import OutOfTime
from bioecon.economics.steady_state import SteadyState
from bioecon.problem import Problem, model_of


def resume(solver: Solver, problem: Problem, solution: Solution, candidates: Sequence[SteadyState]) -> Solution | None:
    """Carry a nearby problem's exact solution over, if there is no sign of a rival before or after the change."""
    new, old = solver.canonical, solution.canonical(problem)
    alike = model_of(problem) is model_of(new.problem) and all(
        np.array_equal(getattr(old.frame, part), getattr(new.frame, part)) for part in ("present", "shift")
    )
    unrivalled = is_simple(problem, candidates) and is_simple(new.problem, solver.candidates)
    if not (alike and unrivalled and solution.schedule and solution.verified):
        return None
    path = new.adopt(solution.path, old)
    guess = Extremal(solution.schedule.stretched(path.edges[-1]), path)
    try:
        found = solver.exact(solve_exact(new, guess, solver.tolerance, solver.clock, repairs=2), None)
    except (NoStructure, OutOfTime):
        return None
    return found if found.verified else None
