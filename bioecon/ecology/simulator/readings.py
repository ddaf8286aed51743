"""What can be read off at given stocks under a law, however those stocks were reached."""

import functools
from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np

from bioecon.core.kernel import Array, Kernel
from bioecon.ecology.laws import Law, fixed_law
from bioecon.ecology.simulator.exhaustion import within_stock
from bioecon.problem import TINY, Model, Problem, column, model_of, numbers_of, structure

_NUDGES = 1e-80, 1e-60
"""Far above `TINY` and below any real amount. A value that differs between them has no finite limit."""
_NOTICEABLE = 1e-6
"""Such a change counts from this share of the natural unit of money."""
_ROUNDING = 1e-9
"""In natural units, a rate or next stock that is less negative than this is zero."""


class Reading(NamedTuple):
    """Each has the leading axes of the stocks. `flow`, `rent`, `pole` and `terminal` have no other."""

    effort: Array
    flow: Array
    rent: Array
    catch: Array
    spending: Array
    """What each `total` constraint adds up."""
    slack: Array
    """Of each constraint. That of a `total` is what it would be with nothing spent."""
    overdrawn: Array
    pole: Array
    """±inf where the true flow is infinite, and 0 elsewhere."""
    terminal: Array
    """Discounted, and infinite where the true value is."""


def as_seen(model: Model) -> ca.SX:
    """x, with `TINY` for each empty stock and each state that is zero."""
    return column(ca.if_else(x == 0, TINY, x) for x in model.x.elements())


@functools.lru_cache(maxsize=32)
def _outputs(model: Model) -> list[ca.SX]:
    limited, catch = within_stock(model), ca.SX.sym("catch", len(model.species))
    motion = limited.motion
    values, inputs = ca.vertcat(model.given(catch).flow, model.terminal), ca.vertcat(model.x, model.u, catch)
    nearest, near = (
        ca.substitute(values, inputs, ca.vertcat(model.x, limited.used, motion.catch) + nudge) for nudge in _NUDGES
    )
    jumps = nearest - near
    unspent = [replace(one, left=ca.SX(0)) if one.kind == "total" else one for one in motion.constraints]
    slack = column(constraint.slack for constraint in unspent)
    rate = motion.rate[: len(model.species), 0]
    money = ca.vertcat(motion.flow, motion.rent, model.terminal)
    return [limited.used, money, motion.catch, limited.totals, slack, rate, jumps]


@functools.lru_cache(maxsize=64)
def _kernel(law: Law) -> Kernel:
    model = law.model
    return law.kernel(ca.substitute(law.apply(_outputs(model)), [model.x], [as_seen(model)]))


def read(
    problem: Problem, law: Law, time: Array | float, stock: Array, memory: Array, settings: Array, p: Array
) -> Reading:
    time, units, count = np.asarray(time), structure(problem), len(problem.species)
    effort, money, catch, spending, slack, rate, jumps = _kernel(law).many(time[..., None], stock, memory, settings, p)
    flow, rent, terminal = (money[..., k] for k in range(3))
    empty = stock[..., :count] == 0
    negative = rate < -_ROUNDING * units.rate * units.stock[:count]
    noticeable = np.abs(jumps) > _NOTICEABLE * np.array([units.flow, units.flow / units.rate])
    poles = np.where(noticeable, np.copysign(np.inf, jumps), 0.0)
    of_flow, of_terminal = poles[..., 0], poles[..., 1]
    return Reading(
        effort=effort,
        flow=flow,
        rent=rent,
        catch=np.where(empty & (catch < _ROUNDING**4 * units.stock[:count]), 0.0, catch),
        spending=spending,
        slack=slack,
        overdrawn=negative & (empty | model_of(problem).discrete),
        pole=of_flow,
        terminal=terminal * discount_factor(problem, time) + of_terminal,
    )


def has_pole(problem: Problem) -> bool:
    """Whether the flow of value is infinite with no stock or with no harvest."""
    units, law = structure(problem), fixed_law(model_of(problem))
    stocks, controls = np.outer([1, 0], units.stock), np.outer([0, 1], units.typical)
    memory = controls[:, : law.memory.numel()]
    return bool(read(problem, law, 0, stocks, memory, controls, numbers_of(problem).p).pole.any())


def discount_factor(problem: Problem, time: Array | float) -> Array:
    """A problem that states no discount has none."""
    return np.exp(-np.fmax(numbers_of(problem).discount, 0) * time)
