"""How far rounding moves a course's value.

Chaos magnifies an error in the last digit until the path is another altogether. So the schedule is followed many
times, with the last digits of the stocks disturbed at every step. Where effort can answer such errors they cost only
their shadow prices, and the optimum is much surer than any one schedule for it.
"""

import math
from dataclasses import dataclass

import numpy as np

from bioecon.control.discrete.horizon import Course
from bioecon.control.discrete.window.plan import ROUNDING
from bioecon.core.kernel import Array

_DRAWS = 64
"""Two further draws seldom differ by more than the range of so many."""
_FAINTEST = 1e-10
"""A cycle is followed until it is discounted this far."""


@dataclass(frozen=True)
class Doubt:
    """Both are in money."""

    schedule: float = 0.0
    """The range of what the schedule earns if it is followed blindly. It is infinite if that may be undefined."""
    value: float = 0.0
    """How far the optimum itself may be out."""


def rounding_doubt(course: Course) -> Doubt:
    window, plan, prices = course.window, course.plan, course.plan.prices
    assert prices
    earned = _disturbed_values(course)
    spread = float(np.ptp(np.append(earned, course.value))) if np.isfinite(earned).all() else math.inf
    errors = np.abs(window.outcome(plan.x[:-1], plan.u).following - plan.x[1:]) + ROUNDING * np.abs(plan.x[1:])
    at_prices = float((course.weight * window.factor) @ (np.abs(prices.following) * errors).sum(axis=1))
    # A path that may be undefined says nothing of the optimum, which avoids it.
    defined = float(np.ptp(np.append(earned[np.isfinite(earned)], course.value))) or math.inf
    return Doubt(spread, float(np.fmin(at_prices, min(spread, defined))))


def _disturbed_values(course: Course) -> Array:
    window, steps, random = course.window, course.window.steps, np.random.default_rng(0)
    order, last, factor = np.arange(len(window)), window.last, window.factor
    if course.cycle:
        laps = math.log(_FAINTEST / window.weight[-1]) / np.log(factor[-course.cycle :]).sum()
        order = np.append(order, np.tile(order[-course.cycle :], max(0, math.ceil(laps))))
    x, earned, weight = np.tile(window.start, (_DRAWS, 1)), np.full(_DRAWS, course.beyond), 1.0
    for k in order:
        disturbed = x * (1 + ROUNDING * random.uniform(-1, 1, x.shape))
        x, reward, _, _ = steps.outcome(window.times[k], last[k], disturbed, course.plan.u[k])
        earned, weight = earned + weight * reward, weight * factor[k]
    return earned
