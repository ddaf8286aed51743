"""A course followed by the simulator, which is told only its controls."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from bioecon.control.discrete.horizon import Course
from bioecon.core.errors import SolverError
from bioecon.core.kernel import Array
from bioecon.ecology.coordinates import Frame
from bioecon.ecology.laws import Control, fixed_law
from bioecon.ecology.simulator import Conditions, run

_RESTART, _UNSTABLE = 100, 1000
"""The replay starts again from the stated stocks when an error could have grown by the first of these factors. If it
could grow by the second in all, the schedule needs feedback."""
_FORGOTTEN = 0.5
"""An error that has shrunk to this share gives way to a fresh one."""
_LAPS = 100
"""A last cycle is repeated so often to see whether errors grow on it."""
_LOOKS = 24
"""The times in each step of a held control at which the constraints are looked at."""


@dataclass(frozen=True)
class Replay:
    present_value: float
    stock_error: float
    floor_breach: float
    constraint_breach: float
    needs_feedback: bool


def _restarts(course: Course) -> tuple[list[int], bool]:
    """The steps at which to start again, and whether an error could grow a thousandfold."""
    window, plan, steps = course.window, course.plan, course.window.steps
    assert plan.prices
    count, stock = steps.count, plan.x[:, : steps.count]
    motion = window.derivatives(plan.prices).following[:, :count, :count]
    largest = np.maximum(np.abs(stock).max(axis=0), steps.unit[:count])
    # An error is a share of a species' stock, so an empty stock has none.
    size = np.where(steps.is_species[:count], stock, largest)
    relative = np.nan_to_num(motion * size[:-1, None] / np.where(size[1:] > 0, size[1:], largest)[..., None])
    absolute = np.nan_to_num(motion * largest / largest[:, None] * (size[:-1, None] > 0))
    # Running out magnifies only relative errors, and recovery only absolute ones. Neither needs feedback.
    return [0, *_growths(relative, _RESTART)], bool(_growths(relative, _UNSTABLE) and _growths(absolute, _UNSTABLE))


def untamed(course: Course) -> bool:
    """Whether an error in stocks that effort can move grows a thousandfold while every control is on a bound."""
    window, plan, steps = course.window, course.plan, course.window.steps
    assert plan.prices
    moved = np.flatnonzero(~steps.undecided[: steps.count])
    if not moved.size:
        return False
    motion, stock = window.derivatives(plan.prices).following[:, moved][..., moved], np.abs(plan.x[:, moved])
    motion[((steps.lower < plan.u) & (plan.u < steps.upper)).any(axis=1)] = 0
    # Against the largest stocks so far, mere growth magnifies no error. Against a species' own, nor does recovery.
    largest = np.maximum(np.maximum.accumulate(stock), steps.unit[moved])
    order = np.arange(len(window))
    order = np.append(order, np.tile(order[len(order) - course.cycle :], _LAPS))

    def grows(size: Array) -> bool:
        scaled = np.nan_to_num(motion * size[:-1, None] / size[1:, :, None], posinf=0, neginf=0)
        return bool(_growths(scaled[order], _UNSTABLE))

    return grows(largest) and grows(np.where(steps.is_species[moved], stock, largest))


def _growths(motion: Array, factor: float) -> list[int]:
    """The steps by which an error could have grown by another such factor."""
    found, identity = [], np.eye(motion.shape[-1])
    product = identity
    for k, step in enumerate(motion[:-1], 1):
        product = step @ product
        if np.abs(product).max() > factor:
            found.append(k)
        if not _FORGOTTEN < np.abs(product).max() <= factor:
            product = identity
    return found


def replay(course: Course, controls: Array, tolerance: float) -> Replay:
    window, plan, steps = course.window, course.plan, course.window.steps
    problem, edges = steps.problem, np.append(window.times[:, 0], window.times[-1, -1])
    control, frame, conditions = (
        Control(fixed_law(steps.model), controls, edges[:-1]),
        Frame.of(problem),
        Conditions(problem),
    )
    stated = plan.x[:, : steps.count]
    size = np.maximum(np.abs(stated).max(axis=0), 1e-3 * steps.units.stock)
    looks = 1 if steps.model.discrete or not steps.stage.rows else _LOOKS
    starts, needs_feedback = _restarts(course)
    earned, errors, lowest, margins, totals = [], [], [], [], np.zeros(len(steps.stage.totals))
    for first, last in itertools.pairwise([*starts, len(window)]):
        times = np.interp(np.arange(first * looks, last * looks + 1) / looks, np.arange(len(edges)), edges)
        try:
            found = run(problem, control, times, start=frame.z(stated[first]) if first else None, tolerance=tolerance)
        except SolverError:
            return Replay(math.nan, math.inf, math.inf, math.inf, needs_feedback)
        if found.blow_up or found.pole:
            return Replay(found.pole or math.nan, math.inf, math.inf, math.inf, needs_feedback)
        earned.append(np.diff(found.value[::looks]))
        errors.append(np.abs(found.stock[::looks] - stated[first : last + 1]).max(axis=0) / size)
        lowest.append(found.stock.min(axis=0))
        margins.append(conditions.least(times[:-1], found.slack[:-1]))
        closing = conditions.closing(times[-1], conditions.after_spending(found.slack[-1], totals))
        totals = totals + found.totals[-1]
    value = np.concatenate(earned) @ np.nan_to_num(course.weight / window.weight, nan=1) + course.beyond
    return Replay(
        present_value=float(value + (found.terminal if window.last[-1] else 0)),
        stock_error=float(np.max(errors)),
        floor_breach=float(np.max((steps.numbers.minimum - np.min(lowest, axis=0)) / size, initial=0)),
        constraint_breach=float(-np.min([*margins, closing], initial=0)),
        needs_feedback=needs_feedback,
    )
