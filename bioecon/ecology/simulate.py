"""The stocks over time under a given effort."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np

from bioecon.core import limits
from bioecon.core.errors import InputError, SolverError
from bioecon.core.kernel import Array, Kernel
from bioecon.core.result import Result, columns, named
from bioecon.ecology.effort import effort_control
from bioecon.ecology.laws import Control, Law
from bioecon.ecology.simulator import UNBOUNDED, BlowUp, run, with_seasons
from bioecon.problem import TINY, Problem, analysis, model_of, numbers_of, structure


@dataclass(frozen=True, repr=False, eq=False)
class Simulation(Result):
    """Arrays over `time`, keyed by name. After a blow-up they stop short."""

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
        effort: By fleet, a number, an expression of stocks and t, or a schedule {time: effort from then on}. Other
            fleets keep the problem's `effort`.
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
    if model_of(problem).discrete:
        limits.require_at_most(math.floor(until), limits.TIME_POINTS, "steps")
        time, stock, used, catch, blow_up, warnings = _iterate(problem, control, math.floor(until))
    else:
        found = run(
            problem,
            control,
            np.linspace(0, until, points) if points else with_seasons(problem, control, _times(problem, until)),
        )
        time, stock, used, catch, blow_up, warnings = (
            found.time,
            found.stock,
            found.effort,
            found.catch,
            found.blow_up,
            [],
        )
    if blow_up:
        warnings.append(f"{blow_up.species} grows without bound at time {blow_up.time:.6g}, where the path stops.")
    for name, most, capacity in zip(problem.fleets, used.max(axis=0), numbers_of(problem).upper):
        if most > capacity:
            warnings.append(f"The effort of {name} reaches {most:.5g}, above its max_effort of {capacity:.5g}.")
    stock[0] = numbers_of(problem).initial
    stocks, catches = named(problem.species, stock), named(problem.species, catch)
    return Simulation(time, stocks, named(problem.fleets, used), catches, blow_up, tuple(warnings), problem)


def _times(problem: Problem, until: float) -> Array:
    even, brief = np.linspace(0, until, 501), 0.05 / structure(problem).rate
    return np.union1d(even, np.geomspace(brief, even[10], 80)[:-1]) if brief < even[1] / 2 else even


def _long_enough(problem: Problem, control: Control) -> float:
    """A round time by which the stocks have settled or, if they do not, have shown what they do instead."""
    if model_of(problem).discrete:
        return 50 + control.starts[-1]
    unit = 1 / structure(problem).rate
    for span in 100 * unit * 5.0 ** np.arange(4) + 2 * control.starts[-1]:
        pilot = run(problem, control, np.linspace(0, span, 500), tolerance=1e-5)
        apart = np.abs(pilot.stock - pilot.stock[-1]) / (pilot.stock[-1] + 0.02 * pilot.stock.max(axis=0) + TINY)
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


@functools.lru_cache(maxsize=32)
def _step(law: Law) -> Kernel:
    model = law.model
    outputs = ca.substitute([model.rate, model.catch, model.u], [model.u], [law.effort])
    return Kernel([model.t, model.x, law.settings, model.p], outputs)


def _iterate(
    problem: Problem, control: Control, steps: int
) -> tuple[Array, Array, Array, Array, BlowUp | None, list[str]]:
    unit, stock = structure(problem).stock, numbers_of(problem).initial
    rows, warnings, blow_up = [], dict[int, str](), None
    for t in range(steps + 1):
        settings = control.table[control.row_at(t)]
        following, catch, effort = _step(control.law)(
            t, np.where(stock > 0, stock, TINY), settings, numbers_of(problem).p
        )
        if np.isnan(following).any():
            # A stock that is caught whole leaves an exact zero, where only the limit may be defined.
            left = np.maximum(stock - catch, TINY)
            following = model_of(problem).unharvested(t, left, effort, numbers_of(problem).p)[0]
        rows.append((stock, effort, catch * (stock > 0)))
        if t == steps:
            break
        if np.isnan(following).any():
            name = problem.species[np.isnan(following).argmax()]
            raise SolverError(
                f"species.{name}.next is undefined at step {t}. Look for a log or root of a negative number."
            )
        if (following / unit).max() > np.exp(UNBOUNDED):
            blow_up = BlowUp(problem.species[(following / unit).argmax()], t + 1.0)
            break
        for i in np.flatnonzero(following < -1e-40 * unit).tolist():
            warnings.setdefault(i, f"The model makes {problem.species[i]} negative at step {t + 1}; it is set to zero.")
        stock = np.where(following > np.where(stock > catch, 0, 1e-40 * unit), following, 0.0)
    stocks, efforts, catches = map(np.array, zip(*rows))
    return np.arange(len(rows), dtype=float), stocks, efforts, catches, blow_up, list(warnings.values())
