"""What a user should know about an optimum before acting on it."""

from collections.abc import Iterator

import numpy as np

from bioecon.control.canonical import Canonical
from bioecon.control.optimum import Path
from bioecon.control.solve import Solution, Solver
from bioecon.ecology.baseline import COLLAPSE, collapsed, doomed, lowest_unfished
from bioecon.problem import numbers_of


def warnings_for(solver: Solver, solution: Solution, path: Path) -> Iterator[str]:
    canonical = solver.canonical
    for check in solution.checks:
        if not check.passed:
            yield (
                f"Not verified: the {check.name} check (that {check.meaning}) has a residual of "
                f"{check.residual:.1e}, above its tolerance of {check.tolerance:.1e}."
            )
    if not solution.schedule:
        yield (
            f"No exact schedule was found, because {solution.obstacle}. This is the best solution on a mesh: its "
            f"switches are only as sharp as the mesh, and its value is checked to {solution.value_check.tolerance:.0e}."
        )
    if np.isinf(canonical.horizon) and not solution.steady_state:
        yield (
            f"By time {path.time[-1]:.4g}, where the path stops, it has reached no steady state that could be optimal. "
            "It may still be on its way, or cycle or pulse for ever."
        )
        if solver.near_miss:
            yield (
                f"The stationary conditions have a root, but {solver.near_miss.objections[0]}. "
                "Pulses have many local optima, so another timing may be worth a little more."
            )
    if solution.needs_feedback:
        yield (
            "The schedule is unstable if followed blindly: a small error in the stocks grows a thousandfold or more. "
            "Adjust effort to the observed stocks. The re-integration was restarted at each such growth."
        )
    if not any(
        canonical.problem[key] for key in ["economics.benefit", *(f"species.{name}.price" for name in path.stock)]
    ):
        yield "No species has a price and there is no benefit, so no harvest can be worth anything."
    yield from _depletion(canonical, solution, path)


def _depletion(canonical: Canonical, solution: Solution, path: Path) -> Iterator[str]:
    problem = canonical.problem
    initial, lowest = numbers_of(problem).initial, np.array([stock.min() for stock in path.stock.values()])
    if not np.any(lowest < COLLAPSE * initial):
        return
    unfished, state = lowest_unfished(problem, path.time[-1]), solution.steady_state
    for i, name in enumerate(problem.species):
        remedy = f"Set species.{name}.minimum to protect it."
        if initial[i] > 0 and state and not state.stock[name]:
            anyway = doomed(unfished, initial)[i]
            yield (
                f"{name} dies out, as it would unfished." if anyway else f"This harvest drives {name} extinct. {remedy}"
            )
        elif collapsed(lowest, unfished, initial)[i]:
            yield (
                f"This harvest drives {name} very low: to {lowest[i]:.3g}, or {100 * lowest[i] / unfished[i]:.2g}% "
                f"of its lowest unfished level. The model lets it recover from that, but nature may not. {remedy}"
            )
