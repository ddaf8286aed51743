"""The stocks over time under a given effort."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bioecon.core import limits
from bioecon.core.errors import InputError
from bioecon.core.kernel import Array
from bioecon.core.result import Result, columns, named
from bioecon.ecology.effort import effort_control
from bioecon.ecology.laws import Control
from bioecon.ecology.simulator import BlowUp, Conditions, Run, require_few_periods, run, with_seasons
from bioecon.problem import TINY, Problem, analysis, model_of, numbers_of, structure


@dataclass(frozen=True, repr=False, eq=False)
class Simulation(Result):
    """Arrays over `time`, keyed by name, with states among the stocks and controls among the efforts.

    After a blow-up they stop short.
    """

    _view = "simulation"

    time: Array
    stock: dict[str, Array]
    effort: dict[str, Array]
    catch: dict[str, Array]
    blow_up: BlowUp | None
    warnings: tuple[str, ...]
    problem: Problem = field(repr=False)

    def _table(self) -> dict[str, Any]:
        return {"time": self.time, **columns(stock=self.stock, effort=self.effort, catch=self.catch)}


@analysis
def simulate(
    problem: Problem, *, until: float | None = None, effort: Mapping[str, Any] | None = None, points: int | None = None
) -> Simulation:
    """Integrate dx/dt = growth - catch from the initial stocks, or iterate a discrete-time model.

    Args:
        until: The last time. By default the horizon or, with none, long enough to see the stocks settle.
        effort: By fleet or control, a number, an expression of stocks and t, or a schedule {time: effort from then
            on}. The others keep the problem's `effort` or `value`. Under `decisions_every`, each waits for a decision.
        points: How many evenly spaced times to report. By default there are 501, and more in a fast start or for
            brief seasons. A discrete model reports every step.
    """
    control = effort_control(problem, {} if effort is None else effort)
    if points is not None:
        limits.require_count(points, limits.TIME_POINTS, "points", least=2)
    if until is None:
        until = (
            numbers_of(problem).horizon
            if math.isfinite(numbers_of(problem).horizon)
            else _long_enough(problem, control)
        )
    if not 0 < until < math.inf:
        raise InputError(f"until: {until} is not a positive, finite time.")
    model = model_of(problem)
    if model.discrete:
        limits.require_at_most(math.floor(until), limits.TIME_POINTS, "steps")
        times = np.arange(math.floor(until) + 1.0)
    else:
        _require_within_reach(problem, until)
        times = np.linspace(0, until, points) if points else _times(problem, control, until)
    found = run(problem, control, times)
    found.stock[0] = numbers_of(problem).initial
    return Simulation(
        time=found.time,
        stock=named(model.x_names, found.stock),
        effort=named(model.u_names, found.effort),
        catch=named(model.species, found.catch),
        blow_up=found.blow_up,
        warnings=(*_on_the_stocks(problem, found), *_on_the_limits(problem, found)),
        problem=problem,
    )


def _require_within_reach(problem: Problem, until: float) -> None:
    require_few_periods(problem, until, "give a shorter --until")
    if until > (longest := limits.TIME_SCALES / structure(problem).rate):
        raise InputError(
            f"until: {until:g} is past the limit of {limits.TIME_SCALES:.0e} times the time in which the stocks "
            f"change. Give less than {longest:.3g}."
        )


def _on_the_stocks(problem: Problem, found: Run) -> Iterator[str]:
    model = model_of(problem)
    for i, name in enumerate(model.species):
        negative, empty = found.time[:-1][found.overdrawn[:-1, i]], found.time[found.stock[:, i] == 0]
        if model.discrete and negative.size:
            yield f"The model makes {name} negative at step {negative[0] + 1:.0f}; it is set to zero."
        elif negative.size:
            yield (
                f"{name} has run out by time {negative[0]:.4g}, and its growth would make it negative. It is held at "
                "zero, but no other equation is told so."
            )
        elif empty.size and structure(problem).exhaustible[i] and not model.discrete:
            yield f"{name} has run out by time {empty[0]:.4g}. An empty stock yields only what flows into it."
    if found.blow_up:
        yield f"{found.blow_up.species} grows without bound at time {found.blow_up.time:.6g}, where the path stops."


def _on_the_limits(problem: Problem, found: Run) -> Iterator[str]:
    numbers, conditions = numbers_of(problem), Conditions(problem)
    # A control is cut back below any bound when it has nothing left to draw on.
    supplied = found.effort[(found.stock[:, : len(problem.species)] > 0).all(axis=1)]
    for j, name in enumerate(model_of(problem).u_names):
        subject, suffix = (f"The effort of {name}", "_effort") if name in problem.fleets else (name, "")
        if (most := found.effort[:, j].max()) > numbers.upper[j]:
            yield f"{subject} reaches {most:.5g}, above its max{suffix} of {numbers.upper[j]:.5g}."
        if (least := supplied[:, j].min(initial=np.inf)) < numbers.lower[j]:
            yield f"{subject} falls to {least:.5g}, below its min{suffix} of {numbers.lower[j]:.5g}."
    for name in conditions.broken(conditions.of(found)):
        yield f"This path breaks the constraint {name}."
    for name in np.array(conditions.names)[conditions.pending(found.time[-1])]:
        yield f"The path stops before the horizon, so it does not show whether the constraint {name} is kept."


def _times(problem: Problem, control: Control, until: float) -> Array:
    even, brief = np.linspace(0, until, 501), 0.05 / structure(problem).rate
    times = np.union1d(even, np.geomspace(brief, even[10], 80)[:-1]) if brief < even[1] / 2 else even
    decisions = control.within(times, numbers_of(problem).decisions_every).starts
    return with_seasons(problem, control, np.unique([*times, *decisions, *Conditions(problem).edges(until)]))


def _long_enough(problem: Problem, control: Control) -> float:
    """A round time by which the stocks have settled or, if they do not, have shown what they do instead."""
    if model_of(problem).discrete:
        return 50 + control.starts[-1]
    unit = 1 / structure(problem).rate
    spans = 100 * unit * 5.0 ** np.arange(4) + 2 * control.starts[-1]
    _require_within_reach(problem, spans[0] / 10)
    for span in spans:
        pilot = run(problem, control, np.linspace(0, span, 500), tolerance=1e-5)
        size = np.abs(pilot.stock)
        apart = np.abs(pilot.stock - pilot.stock[-1]) / (size[-1] + 0.02 * size.max(axis=0) + TINY)
        needed = pilot.blow_up.time if pilot.blow_up else pilot.time[apart.max(axis=1) > 3e-3].max(initial=span / 10)
        swings = np.cumsum(np.diff(np.diff(pilot.stock, axis=0) > 0, axis=0), axis=0).max(axis=1, initial=0)
        if pilot.blow_up or needed < 0.7 * span:
            break
        if swings[-1] > 12:
            needed = pilot.time[np.argmax(swings > 12)]
            break
    needed = 1.2 * max(needed, control.starts[-1])
    decade = 10.0 ** math.floor(math.log10(needed))
    return decade * math.ceil(needed / decade)
