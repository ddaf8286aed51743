"""Why direct collocation found nothing, in the user's terms."""

from typing import NoReturn

import numpy as np

from bioecon.control import mesh
from bioecon.control.canonical import Canonical
from bioecon.control.direct import Stalled, solve_direct
from bioecon.control.guess import guess_constant
from bioecon.control.solve import Solver
from bioecon.core.clock import OutOfTime
from bioecon.core.errors import SolverError
from bioecon.ecology.baseline import lowest_unfished
from bioecon.problem import numbers_of, refusal


def explain_failure(solver: Solver, statuses: list[str]) -> NoReturn:
    problem = solver.canonical.problem
    floors = [name for name, floor in zip(problem.species, numbers_of(problem).minimum) if floor > 0]

    def solvable(kept: list[str]) -> bool:
        canonical = Canonical(problem.vary({f"species.{name}.minimum": 0 for name in floors if name not in kept}))
        edges = mesh.window_mesh(canonical)
        try:
            solve_direct(canonical, edges, guess_constant(canonical, edges, 0.0), solver.clock)
        except (Stalled, OutOfTime):
            return False
        return True

    until = mesh.window_mesh(solver.canonical)[-1] / solver.canonical.units.rate
    if floors and np.any(lowest_unfished(problem, until) < numbers_of(problem).minimum) and solvable([]):
        culprits = [name for name in floors if len(floors) > 1 and not solvable([name])] or floors
        raise refusal(
            problem,
            f"species.{culprits[0]}.minimum: the floor cannot be held. No schedule of effort was found that keeps "
            f"{' and '.join(culprits)} at or above it. Lower the floor.",
        )
    raise SolverError(
        f"The solver found no optimum from any start (IPOPT: {statuses[-1]}). A stock or the value may grow without "
        "bound, or an expression may be undefined on the way. Try `simulate` to see what the stocks do."
    )
