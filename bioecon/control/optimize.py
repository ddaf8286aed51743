"""The optimal harvest: what can be asked, and the answer assembled."""

import numbers

import numpy as np

from bioecon.control import checks
from bioecon.control.optimum import Optimum, RunnerUp, arcs_of, output_times, sample
from bioecon.control.search import search
from bioecon.control.solve import Solution, Solver
from bioecon.control.warm import resume
from bioecon.control.warnings import warnings_for
from bioecon.core.clock import Clock, Progress
from bioecon.core.errors import InputError
from bioecon.economics.steady_state import SteadyState
from bioecon.problem import Problem, analysis, model_of, numbers_of, refusal, require_economics, structure


@analysis
def optimize(
    problem: Problem,
    *,
    tolerance: float = 1e-8,
    time_limit: float = 100.0,
    start: Optimum | None = None,
    progress: Progress | None = None,
) -> Optimum:
    """Maximize ∫ exp(-δt) (rent + benefit) dt over each fleet's effort, within capacity and above any stock floors.

    The answer is a local optimum, the best of those found. Look at `verified` and `warnings` before using it.

    Args:
        tolerance: The relative accuracy of the present value, from 1e-10 to 1e-3.
        time_limit: Seconds, after which the best answer so far is returned unverified.
        start: The optimum of a nearby problem. It saves time, and is ignored where rival optima may exist.
        progress: Called often with a short description of the work in hand.
    """
    if not (isinstance(tolerance, numbers.Real) and 1e-10 <= tolerance <= 1e-3):
        raise InputError(f"tolerance: {tolerance} is out of range. Give a number from 1e-10 to 1e-3.")
    if not (isinstance(time_limit, numbers.Real) and time_limit > 0):
        raise InputError(f"time limit: {time_limit} is not a positive number of seconds.")
    require_solvable(problem)
    solver = Solver.of(problem, tolerance, Clock(time_limit, progress))
    canonical = solver.canonical
    warm = start and not start.runners_up and resume(solver, start.problem, start._solution, start.candidates)
    best, *others = [warm] if warm else search(solver)
    path = sample(canonical, best, output_times(canonical, best))
    return Optimum(
        present_value=best.present_value,
        verified=best.verified,
        method="exact" if best.schedule else "mesh",
        warnings=tuple(warnings_for(solver, best, path)),
        checks=tuple(best.checks),
        steady_state=_long_run(solver, best),
        arcs=arcs_of(canonical, best),
        runners_up=tuple(RunnerUp(other.present_value, _long_run(solver, other), other.verified) for other in others),
        candidates=tuple(solver.candidates),
        path=path,
        problem=problem,
        _solution=best,
    )


def require_solvable(problem: Problem) -> None:
    require_economics(problem, "optimize")
    values = numbers_of(problem)
    if np.isinf(values.horizon) and not model_of(problem).autonomous:
        raise refusal(
            problem, "economics.horizon: an infinite horizon is not supported when the equations use t. Give a horizon."
        )
    for name, linear, capacity in zip(problem.fleets, structure(problem).linear, values.upper):
        if linear and np.isinf(capacity):
            raise refusal(
                problem,
                f"fleets.{name}.max_effort: with rent linear in effort and no capacity, the best harvest would be an "
                "instant pulse. Give a max_effort.",
            )
    for name, initial, floor in zip(problem.species, values.initial, values.minimum):
        if initial < floor:
            raise refusal(
                problem,
                f"species.{name}.minimum: {name} starts at {initial:g}, below its floor of {floor:g}, so the floor "
                "cannot be held. Lower it.",
            )


def _long_run(solver: Solver, solution: Solution) -> SteadyState | None:
    canonical = solver.canonical
    if np.isinf(canonical.horizon):
        return solution.steady_state
    y, w = solution.path.at(np.array(canonical.horizon / 2))
    return min(solver.credible, key=lambda state: checks.distance(canonical, y, w, state)[0], default=None)
