"""A problem with the corners of its min, max and abs rounded, for methods that need derivatives everywhere."""

import functools
from dataclasses import replace

import numpy as np

from bioecon.core import limits
from bioecon.core.errors import InputError
from bioecon.core.kernel import Array, Kernel
from bioecon.problem.access import model_of, numbers_of
from bioecon.problem.equations.algebra import column
from bioecon.problem.equations.model import CORNER_NUMBERS, Model, compile_model
from bioecon.problem.problem import Problem
from bioecon.problem.scales import sample_stocks, structure

_SAMPLES = 9


def rounded(problem: Problem, share: float) -> Problem:
    """The problem with each corner rounded over this share of its natural size. It has the same units.

    Its document, and so its pickle, is that of the problem itself.
    """
    model, numbers = model_of(problem), numbers_of(problem)
    if not (model.corners and share):
        return problem
    p = np.append(numbers.p, np.outer([share * (name == "width") for name in CORNER_NUMBERS], corner_sizes(problem)))
    compiled = replace(problem._compiled, model=compile_model(model.outline, True), numbers=replace(numbers, p=p))
    twin = Problem.__new__(Problem)
    twin.__dict__.update(_source=problem._source, _compiled=compiled, _structure=structure(problem))
    return twin


@functools.lru_cache(maxsize=32)
def _sides(model: Model) -> Kernel:
    if len(model.corners) > limits.CORNERS:
        raise InputError(
            f"min, max and abs: the equations have more corners than the limit of {limits.CORNERS:,} for an optimum. "
            "Use a smooth curve in place of some."
        )
    return model.kernel([column(getattr(corner, side) for corner in model.corners) for side in ("first", "second")])


def corner_gaps(problem: Problem, stocks: Array, controls: Array) -> Array:
    """At each point, by how much the first side of each corner exceeds the second."""
    first, second = _sides(model_of(problem))(0, stocks, controls, numbers_of(problem).p)
    return first - second


def corner_sizes(problem: Problem) -> Array:
    """The least typical size of what meets at any corner of the same expression, so that a steep ramp stays a ramp."""
    model, units = model_of(problem), structure(problem)
    if not model.corners:
        return np.zeros(0)
    sides = _sides(model)(0, sample_stocks(units.stock, _SAMPLES, 0.3), units.typical, numbers_of(problem).p)
    sizes = np.median(np.nan_to_num(np.abs(sides), posinf=0), axis=1)
    least = np.where(sizes > 0, sizes, np.inf).min(axis=0)
    groups = np.array([corner.group for corner in model.corners])
    return np.nan_to_num([least[groups == group].min() for group in groups], posinf=1.0)
