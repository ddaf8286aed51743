"""How effort is set over time, in the form that the simulator runs."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import casadi as ca
import numpy as np

from bioecon.core.kernel import Array, Kernel
from bioecon.ecology.coordinates import coordinates
from bioecon.ecology.exhaustion import within_stock
from bioecon.problem import TINY, Model, column

NOTHING = ca.SX(0, 1)


class Law:
    """The controls u as an expression of the model's t and x, of numeric `settings`, and of a `memory` with a drift.

    The simulator's state is the coordinates z, the memory, the present value, the integral in each `total`
    constraint, and each species' total catch.
    """

    def __init__(
        self,
        model: Model,
        settings: ca.SX,
        effort: ca.SX,
        memory: ca.SX = NOTHING,
        drift: ca.SX = NOTHING,
        smooth: bool = False,
    ) -> None:
        self.model, self.settings, self.effort = model, settings, effort
        logs, count = coordinates(model), len(model.species)
        stock, used, motion = within_stock(model)
        totals = column(constraint.left for constraint in motion.constraints if constraint.kind == "total")
        timed = not model.autonomous or ca.depends_on(totals, model.t)
        self.forced = timed or (ca.depends_on(effort, model.t) and not smooth)
        """Whether time itself may bring a surprise. An effort that is `smooth` in time does not."""
        shock = ca.SX.sym("shock", len(model.x_names))
        fastest, money, sizes = ca.SX.sym("fastest"), ca.SX.sym("money"), ca.SX.sym("sizes", totals.numel())
        state = ca.vertcat(logs.z, memory, ca.SX.sym("totals", 1 + totals.numel() + count))
        discount = ca.if_else(model.discount > 0, model.discount, 0)
        terms = [used, logs.speed_of(motion.rate), drift, motion.flow, motion.catch, totals]
        terms = ca.substitute(terms, [model.u], [effort])
        used, speed, drift, flow, catch, totals = ca.substitute(terms, [model.x], [stock])
        for i, rest in enumerate(model.per_capita[:count]):
            # A stock that is removed at a fixed rate reaches zero in finite time, and then has nothing left to lose.
            share, least = (
                (1, -fastest) if rest is not None else (stock[i] / logs.size[i], -fastest * (stock[i] > TINY))
            )
            moving = speed[i] + shock[i] * share
            speed[i] = ca.if_else(logs.present[i], ca.if_else(moving < least, least, moving), 0)
        earning = ca.exp(-discount * model.t) * flow / money
        change = ca.vertcat(speed, drift, earning, totals / sizes, catch / logs.unit[:count, 0])
        constants = ca.vertcat(model.p, logs.frame, fastest, money, sizes)
        self.inputs = [model.t, state, ca.vertcat(settings, shock), constants]
        self.derivative = Kernel(self.inputs, [ca.cse(change)])
        self.observe = Kernel(self.inputs, [used, flow, catch])


@dataclass(frozen=True, eq=False)
class Control:
    """A law with its numbers: from `starts[k]` on, its settings are `table[k]` or `callback(t, stock)`."""

    law: Law
    table: Array
    starts: Array = field(default_factory=lambda: np.zeros(1))
    memory: Array = field(default_factory=lambda: np.zeros(0))
    callback: Callable[[float, Array], Array] | None = None

    def row_at(self, time: Array | float) -> Array:
        """The row of the table that is in force at each time."""
        return np.asarray(np.searchsorted(self.starts, time, side="right") - 1)


@functools.lru_cache(maxsize=32)
def fixed_law(model: Model) -> Law:
    """The settings are the controls."""
    settings = ca.SX.sym("effort", len(model.u_names))
    return Law(model, settings, settings)


def constant(model: Model, effort: Array) -> Control:
    return Control(fixed_law(model), np.asarray(effort, dtype=float)[None])


def polynomial(model: Model, edges: Array, coefficients: Array) -> Control:
    """Effort Σ_d coefficients[k, d] τ^d, where τ runs from 0 to 1 between edges k and k + 1 and then stays at 1."""
    table = np.column_stack([edges[:-1], np.diff(edges), coefficients.reshape(len(coefficients), -1)])
    return Control(_polynomial_law(model, coefficients.shape[1]), table, edges[:-1])


@functools.lru_cache(maxsize=32)
def _polynomial_law(model: Model, terms: int) -> Law:
    start, length = ca.SX.sym("start"), ca.SX.sym("length")
    coefficients = ca.SX.sym("c", len(model.u_names), terms)
    tau = ca.fmin((model.t - start) / length, 1)
    effort = functools.reduce(lambda total, d: total * tau + coefficients[:, d], range(terms)[::-1], 0)
    return Law(
        model,
        ca.vertcat(start, length, ca.vec(coefficients)),
        ca.fmin(ca.fmax(effort, model.lower), model.upper),
        smooth=True,
    )


def not_negative(value: ca.SX) -> ca.SX:
    """Unlike fmax, this keeps an undefined value undefined, so that it is noticed."""
    return ca.if_else(value < 0, 0, value)
