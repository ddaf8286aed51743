"""How low each stock would go if nobody fished: the yardstick for calling a stock collapsed."""

import numpy as np

from bioecon.core.errors import SolverError
from bioecon.core.kernel import Array
from bioecon.ecology.laws import constant
from bioecon.ecology.simulator import run, with_seasons
from bioecon.problem import Problem, model_of, numbers_of

COLLAPSE = 0.1
"""A stock has collapsed when it falls below this share of its lowest unfished level."""


def doomed(unfished: Array, initial: Array) -> Array:
    """Which species die out even with no harvest."""
    return unfished <= 1e-4 * initial


def collapsed(lowest: Array, unfished: Array, initial: Array) -> Array:
    return (lowest < COLLAPSE * unfished) & ~doomed(unfished, initial)


def idle_controls(problem: Problem) -> Array:
    """No effort from any fleet, and each other control as near to zero as its bounds allow."""
    numbers = numbers_of(problem)
    is_fleet = np.arange(len(numbers.lower)) < len(problem.fleets)
    return np.where(is_fleet, 0.0, np.clip(0.0, numbers.lower, numbers.upper))


def lowest_unfished(problem: Problem, until: float) -> Array:
    """The lowest level, the start included, that each stock and state reaches with no harvest."""
    times = np.append(0, np.geomspace(1e-4 * until, until, 200))
    idle = constant(model_of(problem), idle_controls(problem))
    try:
        found = run(problem, idle, with_seasons(problem, idle, times), tolerance=1e-6)
    except SolverError:
        return numbers_of(problem).initial
    return found.stock.min(axis=0)
