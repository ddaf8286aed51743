"""The search among local optima. A local solver keeps to one basin, so it is started in each that might win."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bioecon.control import chatter, checks, mesh
from bioecon.control.direct import Stalled
from bioecon.control.exact import Extremal
from bioecon.control.failure import explain_failure
from bioecon.control.guess import guess_constant, guess_toward
from bioecon.control.refine import solve_resolved
from bioecon.control.residuals import Residuals
from bioecon.control.solve import Solution, Solver
from bioecon.control.trajectory import FREE, Trajectory
from bioecon.core.clock import OutOfTime
from bioecon.core.errors import SolverError
from bioecon.core.kernel import Array
from bioecon.economics.steady_state import SteadyState, vectors
from bioecon.problem import Problem, numbers_of, structure


def search(solver: Solver) -> list[Solution]:
    """Distinct local optima, the best first."""
    canonical, clock = solver.canonical, solver.clock
    coarse: list[Residuals] = []
    solutions: list[Solution] = []
    try:
        _explore(solver, coarse)
        coarse.sort(key=lambda found: -found.value)
        convex = chatter.convex_fleets(coarse[0])
        solutions += _with_pulses(solver, convex) if convex.any() else []
        for found in coarse if not (solutions and solutions[0].verified) else ():
            # A rival gets the costly treatment only if, after the cheap one, it could still win.
            solution = solver.finish(found.path, thorough=not solutions)
            if solutions and not solution.verified:
                value = solutions[0].present_value
                if solution.present_value > value - 1e-4 * abs(value):
                    solution = solver.finish(found.path, thorough=True)
            solutions = _ranked([*solutions, solution], solver.tolerance)
            # Other starts of an endless train of pulses differ only in how their coarse meshes spaced them.
            if solver.near_miss and np.isinf(canonical.horizon) and not solutions[0].steady_state:
                break
    except OutOfTime:
        if not coarse:
            raise SolverError(
                f"No answer within the time limit of {clock.limit:g} s. Raise it with --time-limit."
            ) from None
        best = max(coarse, key=lambda found: found.value).path
        solutions = solutions or [solver.on_mesh(mesh.kept_part(canonical, best), "time ran out")]
    except Stalled as stall:
        explain_failure(solver, [str(stall)])
    if clock.elapsed > clock.limit:
        late = checks.check("time_limit", clock.elapsed, clock.limit)
        solutions[0] = replace(solutions[0], checks=[late, *solutions[0].checks])
    return solutions


def _explore(solver: Solver, found: list[Residuals]) -> None:
    """Add to `found` the distinct direct solutions from each start."""
    canonical, clock = solver.canonical, solver.clock
    edges, statuses = mesh.window_mesh(canonical), list[str]()

    def attempt(guess: Trajectory) -> None:
        clock.stage = f"Direct collocation, start {len(statuses) + 1}"
        try:
            new = Residuals(canonical, solve_resolved(canonical, edges, guess, clock))
        except Stalled as stall:
            statuses.append(str(stall))
            return
        statuses.append("")
        if all(abs(new.value - old.value) > 1e-6 * new.worth for old in found):
            found.append(new)

    # Each start of a large community costs seconds, so it gets fewer.
    large = canonical.n > 15
    for state in solver.credible[: 2 if large else 6]:
        attempt(guess_toward(canonical, edges, *vectors(state)))
    if not found or not is_simple(canonical.problem, solver.candidates):
        for share in (0.3,) if large else (0.0, 0.3, 1.0):
            attempt(guess_constant(canonical, edges, share))
    if not found:
        explain_failure(solver, statuses)


def _with_pulses(solver: Solver, convex: Array) -> list[Solution]:
    canonical, clock = solver.canonical, solver.clock
    twin = Solver.of(chatter.relaxed(canonical.problem, convex), solver.tolerance, clock)
    if not twin.canonical.linear[convex].all():
        return []
    bound = search(twin)[0]
    smooth = canonical.adopt(bound.path, twin.canonical)
    if not np.any(smooth.kinds[:, convex] >= FREE):
        schedule = bound.schedule and bound.schedule.stretched(smooth.edges[-1])
        return [solver.exact(Extremal(schedule, smooth), None) if schedule else solver.on_mesh(smooth, bound.obstacle)]
    names = " and ".join(np.array(canonical.problem.fleets)[convex])
    obstacle = (
        f"{names} has economies of scale, which fails the Legendre-Clebsch test: its effort chatters between zero and "
        f"capacity, and ever faster pulses approach a value of {bound.present_value:.8g}"
    )
    clock.stage = "Imitating chatter with pulses"
    for periods in (30, 120, 480, 1920):
        solution = solver.on_mesh(
            chatter.pulsed(canonical, smooth, convex, periods, clock), obstacle, np.sqrt(solver.tolerance)
        )
        if solution.verified:
            break
    return [solution]


def is_simple(problem: Problem, candidates: Sequence[SteadyState]) -> bool:
    """Whether there is no sign of rival optima: one serious steady state, with no species lost and no thresholds."""
    serious = [state for state in candidates if state.first_order]
    if len(serious) != 1 or serious[0].objections or structure(problem).depensatory:
        return False
    return bool(np.all((vectors(serious[0])[0] > 0) | (numbers_of(problem).initial == 0)))


def _ranked(solutions: list[Solution], tolerance: float) -> list[Solution]:
    """Best first, without repeats. An unverified answer must win by more than its possible error."""

    def merit(solution: Solution) -> float:
        doubt = sum(check.residual for check in solution.checks if check.name in ("present_value", "tail"))
        margin = 0 if solution.verified else min(np.nan_to_num(doubt, nan=1.0) + 100 * tolerance, 1)
        return solution.present_value - margin * abs(solution.present_value)

    kept: list[Solution] = []
    for solution in sorted(solutions, key=merit, reverse=True):
        slack = (10 * tolerance if solution.schedule else 1e-3) * abs(solution.present_value)
        same_end = [other for other in kept if not solution.steady_state or other.steady_state is solution.steady_state]
        # A loser that does not survive re-integration is an artefact of its mesh.
        real = not kept or solution.value_check.residual < 1e-4
        if real and all(abs(other.present_value - solution.present_value) > slack for other in same_end):
            kept.append(solution)
    return kept
