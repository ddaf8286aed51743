"""How effort is set over time, in the form that the simulator runs."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import casadi as ca
import numpy as np

from bioecon.core.kernel import Array, Kernel
from bioecon.ecology.coordinates import coordinates
from bioecon.problem import Model, column

NOTHING = ca.SX(0, 1)


class Law:
    """Effort as an expression of the model's t and x, of numeric `settings`, and of a `memory` that has its own drift.

    The simulator's state is the log stocks, the memory, the present value and each species' total catch.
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
        self.forced = not model.autonomous or (ca.depends_on(effort, model.t) and not smooth)
        """Whether time itself may bring a surprise. An effort that is `smooth` in time does not."""
        logs = coordinates(model)
        shock = ca.SX.sym("shock", len(model.species))
        fastest, money = ca.SX.sym("fastest"), ca.SX.sym("money")
        state = ca.vertcat(logs.z, memory, ca.SX.sym("totals", 1 + len(model.species)))
        stock = column(ca.fmax(x, 0) if rest is None else x for x, rest in zip(logs.stock.elements(), model.per_capita))
        discount = ca.if_else(model.discount > 0, model.discount, 0)
        terms = ca.substitute([logs.speed, drift, model.flow, model.catch], [model.u], [effort])
        effort, speed, drift, flow, catch = ca.substitute([effort, *terms], [model.x], [stock])
        for i, rest in enumerate(model.per_capita):
            # A stock that is removed at a fixed rate reaches zero in finite time, and then has nothing left to lose.
            share, least = (1, -fastest) if rest is not None else (stock[i] / logs.size[i], -fastest * (stock[i] > 0))
            moving = speed[i] + shock[i] * share
            speed[i] = ca.if_else(logs.present[i], ca.if_else(moving < least, least, moving), 0)
        change = ca.vertcat(speed, drift, ca.exp(-discount * model.t) * flow / money, catch / logs.unit)
        self.inputs = [model.t, state, ca.vertcat(settings, shock), ca.vertcat(model.p, logs.frame, fastest, money)]
        self.derivative = Kernel(self.inputs, [ca.cse(change)])
        self.observe = Kernel(self.inputs, [effort, flow, catch])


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
    """The settings are the efforts."""
    settings = ca.SX.sym("effort", len(model.fleets))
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
    coefficients = ca.SX.sym("c", len(model.fleets), terms)
    tau = ca.fmin((model.t - start) / length, 1)
    effort = functools.reduce(lambda total, d: total * tau + coefficients[:, d], range(terms)[::-1], 0)
    return Law(
        model,
        ca.vertcat(start, length, ca.vec(coefficients)),
        ca.fmin(ca.fmax(effort, 0), model.upper),
        smooth=True,
    )


def not_negative(value: ca.SX) -> ca.SX:
    """Unlike fmax, this keeps an undefined value undefined, so that it is noticed."""
    return ca.if_else(value < 0, 0, value)
