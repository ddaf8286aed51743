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


def lowest_unfished(problem: Problem, until: float) -> Array:
    """The lowest level, the start included, that each stock reaches with no harvest."""
    times = np.append(0, np.geomspace(1e-4 * until, until, 200))
    idle = constant(model_of(problem), np.zeros(len(problem.fleets)))
    try:
        found = run(problem, idle, with_seasons(problem, idle, times), tolerance=1e-6)
    except SolverError:
        return numbers_of(problem).initial
    return found.stock.min(axis=0)
