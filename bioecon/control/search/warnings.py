"""What a user should know about an optimum before acting on it."""

from collections.abc import Collection, Iterator

import numpy as np

from bioecon.control.checks import REMEDIES, Check
from bioecon.control.optimum import NOISE_LEFT_OUT, Path
from bioecon.control.search.best import Found
from bioecon.core.kernel import Array
from bioecon.ecology.baseline import COLLAPSE, collapsed, doomed, lowest_unfished
from bioecon.economics.steady_state import SteadyState
from bioecon.problem import Problem, document_of, numbers_of, structure

_MOST_DEPLETED = 3
"""Further stocks, such as a run of age classes, share one warning."""
_RIPPLE = 1e-6
"""The share of its start by which a stock that has all but gone may seem to rise on a mesh."""


def warnings_for(problem: Problem, found: Found, path: Path, eaten: Collection[str]) -> Iterator[str]:
    """`eaten` names the stocks that are expected to be drawn down for ever."""
    judge, solution = found.judge, found.solutions[0]
    dwindling = [name for name in dict.fromkeys(eaten) if _dwindles(path.stock[name])]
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
    if judge.canonical.endless and not (solution.steady_state or solution.path.cycle or dwindling):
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
    yield from about_the_problem(problem, path, solution.steady_state, dwindling)
    yield from (f"{name} is drawn down for ever, and never quite runs out." for name in dwindling)


def _dwindles(stock: Array) -> bool:
    late = stock[len(stock) // 2 :]
    return bool(0 < stock[-1] < COLLAPSE * stock[0] and np.all(np.diff(late) <= _RIPPLE * stock[0]))


def failures(checks: list[Check]) -> Iterator[str]:
    for check in checks:
        if not check.passed:
            yield (
                f"Not verified: the {check.name} check (that {check.meaning}) has a residual of "
                f"{check.residual:.1e}, above its tolerance of {check.tolerance:.1e}. {REMEDIES.get(check.name, '')}"
            ).rstrip()


def about_the_problem(
    problem: Problem, path: Path, state: SteadyState | None, told: Collection[str] = ()
) -> Iterator[str]:
    """The warnings that do not depend on how the path was found. The fates of the stocks in `told` are left out."""
    document, noise = document_of(problem), numbers_of(problem).noise
    values = [document.economics.benefit, document.economics.terminal]
    if not any(values + [species.price or species.utility for species in document.species.values()]):
        yield "No species has a price and there is no benefit, so no harvest can be worth anything."
    yield from _depletion(problem, path, state, told)
    if noise.any():
        names = " and ".join(name for name, size in zip(problem.species, noise) if size)
        yield (
            f"{NOISE_LEFT_OUT}{names} is left out: this is the best schedule if there were none. "
            "`bioecon feedback` finds the best rule with it."
        )


def _depletion(problem: Problem, path: Path, state: SteadyState | None, told: Collection[str]) -> Iterator[str]:
    count = len(problem.species)
    lowest = np.array([path.stock[name].min() for name in problem.species])
    if not np.any(lowest < COLLAPSE * numbers_of(problem).initial[:count]):
        return
    unfished = lowest_unfished(problem, path.time[-1])[:count]
    fates = {name: _fate(problem, path, state, name, unfished[i]) for i, name in enumerate(problem.species)}
    depleted = [name for name, fate in fates.items() if fate and name not in told]
    yield from (fates[name] for name in depleted[:_MOST_DEPLETED])
    if others := depleted[_MOST_DEPLETED:]:
        yield f"These stocks also fall very low: {', '.join(others)}."


def _fate(problem: Problem, path: Path, state: SteadyState | None, name: str, unfished: Array) -> str:
    """What to say of a species that is brought low, or an empty string."""
    i, numbers, lowest = problem.species.index(name), numbers_of(problem), path.stock[name].min()
    initial, floor = numbers.initial[i], numbers.minimum[i]
    remedy = f"{'Raise' if floor > 0 else 'Set'} species.{name}.minimum to protect it."
    if structure(problem).exhaustible[i] and lowest < 1e-6 * initial and not floor > 0:
        when = path.time[np.argmax(path.stock[name] <= lowest + 1e-9 * initial)]
        return f"This harvest exhausts {name} by time {when:.4g}. {remedy}"
    if initial > 0 and state and not state.stock[name]:
        anyway = doomed(unfished, initial)
        return f"{name} dies out, as it would unfished." if anyway else f"This harvest drives {name} extinct. {remedy}"
    if not collapsed(lowest, unfished, initial):
        return ""
    if lowest <= 0:
        return f"This harvest takes the whole stock of {name} at least once. {remedy}"
    held = "its floor of " if lowest < floor * (1 + 1e-4) else ""
    return (
        f"This harvest drives {name} very low: to {held}{lowest:.3g}, or {100 * lowest / unfished:.2g}% of its lowest "
        f"unfished level. The model lets it recover from that, but nature may not. {remedy}"
    )
