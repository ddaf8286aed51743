"""What a user should know about an optimum before acting on it."""

from collections.abc import Iterator

import numpy as np

from bioecon.control.checks import Check
from bioecon.control.optimum import NOISE_LEFT_OUT, Path
from bioecon.control.search.best import Found
from bioecon.ecology.baseline import COLLAPSE, collapsed, doomed, lowest_unfished
from bioecon.economics.steady_state import SteadyState
from bioecon.problem import Problem, document_of, numbers_of, structure

_MOST_DEPLETED = 3
"""Further stocks, such as a run of age classes, share one warning."""


def warnings_for(problem: Problem, found: Found, path: Path) -> Iterator[str]:
    judge, solution = found.judge, found.solutions[0]
    yield from failures(solution.checks)
    if np.isfinite(found.best_rival):
        yield f"A simpler policy was seen to earn {found.best_rival:.8g}, so this is not the best harvest."
    if not (solution.schedule or judge.request.direct):
        yield (
            f"No exact schedule was found, because {solution.obstacle}. This is the best solution on a mesh: its "
            f"switches are only as sharp as the mesh, and its value is checked to {solution.value_check.tolerance:.0e}."
        )
    elif not solution.schedule and solution.obstacle:
        yield f"Direct collocation gave no finished solution, because {solution.obstacle}."
    if judge.canonical.endless and not (solution.steady_state or solution.path.cycle):
        yield (
            f"By time {path.time[-1]:.4g}, where the path stops, it has reached no steady state that could be optimal. "
            "It may still be on its way, or cycle or pulse for ever."
        )
    if judge.canonical.endless and judge.near_miss and not solution.steady_state:
        yield (
            f"The stationary conditions have a root, but {judge.near_miss.objections[0]}. "
            "Pulses have many local optima, so another timing may be worth a little more."
        )
    if solution.needs_feedback:
        yield (
            "The schedule is unstable if followed blindly: a small error in the stocks grows a thousandfold or more. "
            "Adjust effort to the observed stocks. The re-integration was restarted at each such growth."
        )
    yield from about_the_problem(problem, path, solution.steady_state)


def failures(checks: list[Check]) -> Iterator[str]:
    for check in checks:
        if not check.passed:
            yield (
                f"Not verified: the {check.name} check (that {check.meaning}) has a residual of "
                f"{check.residual:.1e}, above its tolerance of {check.tolerance:.1e}."
            )


def about_the_problem(problem: Problem, path: Path, state: SteadyState | None) -> Iterator[str]:
    """The warnings that do not depend on how the path was found."""
    document, noise = document_of(problem), numbers_of(problem).noise
    values = [document.economics.benefit, document.economics.terminal]
    if not any(values + [species.price or species.utility for species in document.species.values()]):
        yield "No species has a price and there is no benefit, so no harvest can be worth anything."
    depleted = dict(_depletion(problem, path, state))
    yield from list(depleted.values())[:_MOST_DEPLETED]
    if others := list(depleted)[_MOST_DEPLETED:]:
        yield f"These stocks also fall very low: {', '.join(others)}."
    if noise.any():
        names = " and ".join(name for name, size in zip(problem.species, noise) if size)
        yield (
            f"{NOISE_LEFT_OUT}{names} is left out: this is the best schedule if there were none. "
            "`bioecon feedback` finds the best rule with it."
        )


def _depletion(problem: Problem, path: Path, state: SteadyState | None) -> Iterator[tuple[str, str]]:
    """Each stock that is brought low, with its warning."""
    count, numbers = len(problem.species), numbers_of(problem)
    initial, lowest = numbers.initial[:count], np.array([path.stock[name].min() for name in problem.species])
    if not np.any(lowest < COLLAPSE * initial):
        return
    unfished = lowest_unfished(problem, path.time[-1])[:count]
    for i, name in enumerate(problem.species):
        has_floor = numbers.minimum[i] > 0
        remedy = (
            f"Raise species.{name}.minimum to protect it."
            if has_floor
            else f"Set species.{name}.minimum to protect it."
        )
        if structure(problem).exhaustible[i] and lowest[i] < 1e-6 * initial[i] and not has_floor:
            when = path.time[np.argmax(path.stock[name] <= lowest[i] + 1e-9 * initial[i])]
            yield name, f"This harvest exhausts {name} by time {when:.4g}. {remedy}"
        elif initial[i] > 0 and state and not state.stock[name]:
            anyway = doomed(unfished, initial)[i]
            yield (
                name,
                (
                    f"{name} dies out, as it would unfished."
                    if anyway
                    else f"This harvest drives {name} extinct. {remedy}"
                ),
            )
        elif collapsed(lowest, unfished, initial)[i] and lowest[i] <= 0:
            yield name, f"This harvest takes the whole stock of {name} at least once. {remedy}"
        elif collapsed(lowest, unfished, initial)[i]:
            held = has_floor and lowest[i] < numbers.minimum[i] * (1 + 1e-4)
            yield (
                name,
                (
                    f"This harvest drives {name} very low: to {'its floor of ' * bool(held)}{lowest[i]:.3g}, or "
                    f"{100 * lowest[i] / unfished[i]:.2g}% of its lowest unfished level. The model lets it recover from "
                    f"that, but nature may not. {remedy}"
                ),
            )
