"""Pontryagin's stationary conditions in current value: where an optimal path can come to rest.

With H = flow + λ·dx/dt + η·g over the floors and lasting constraints g ≥ 0, a steady state has dx/dt = 0 and
δλ = ∂H/∂x, where each η ≥ 0 is zero unless its g is. Each control is at its lower bound (∂H/∂u ≤ 0), at its upper
bound (∂H/∂u ≥ 0) or in between (∂H/∂u = 0). A point is (x, λ, u, η), in natural units.
"""

import functools
import itertools
from typing import NamedTuple

import casadi as ca
import numpy as np

from bioecon.core.kernel import Array, Kernel
from bioecon.ecology.coordinates import Frame
from bioecon.ecology.dynamics import Dynamics
from bioecon.problem import TINY, Model, Problem, column, model_of, numbers_of, rounded, structure

_SLACK = 1e-9


class Details(NamedTuple):
    stakes: Array
    """The size of the terms that make up each ∂H/∂u."""
    catch: Array
    rent: Array
    market: Array
    """The price of each species' catch, and 0 for any other state."""
    rate: Array


@functools.lru_cache(maxsize=32)
def _equations(model: Model) -> tuple[Kernel, Kernel]:
    """The conditions and their Jacobian, and the `Details`, as functions of a point, the shifts and p."""
    slack = ca.vertcat((model.x - model.minimum)[model.floored, 0], *(rule.slack for rule in model.constraints))
    price, cost, shift = (
        ca.SX.sym("price", model.x.numel()),
        ca.SX.sym("cost", slack.numel()),
        ca.SX.sym("shift", model.x.numel()),
    )
    hamiltonian = model.flow + ca.dot(price, model.rate) + ca.dot(cost, slack)
    unknowns = ca.vertcat(model.x, price, model.u, cost)
    # A stock that can run out rests at zero by a constraint, where its growth per capita has no meaning.
    balance = column(
        model.rate[i] / (model.x[i] + shift[i]) if i in model.floored and model.per_capita[i] is None else relative
        for i, relative in enumerate(model.balance.elements())
    )
    gradients = [ca.gradient(hamiltonian, model.x) - model.discount * price, ca.gradient(hamiltonian, model.u)]
    conditions = ca.vertcat(balance, *gradients, slack)
    stakes = model.stakes + ca.mtimes(ca.fabs(ca.jacobian(model.rate, model.u)).T, ca.fabs(price))
    market = ca.vertcat(model.price, ca.SX(len(model.x_names) - len(model.species), 1))
    inputs = [model.t, unknowns, shift, model.p]
    return (
        Kernel(inputs, [conditions], [ca.jacobian(conditions, unknowns)]),
        Kernel(inputs, [stakes, model.catch, model.rent, market, model.rate]),
    )


class Conditions:
    """The stationary conditions of one problem, with its corners rounded by `rounding`."""

    def __init__(self, problem: Problem, rounding: float = 0.0) -> None:
        model, numbers, found, frame = model_of(problem), numbers_of(problem), structure(problem), Frame.of(problem)
        self.problem, self.structure, self.rounding = problem, found, rounding if model.corners else 0.0
        self.smooth = rounded(problem, rounding)
        self.equations, self._details = _equations(model_of(self.smooth))
        self.present, self.shift = frame.present, found.exhaustible * found.stock
        self.lower, self.upper = numbers.lower / found.effort, numbers.upper / found.effort
        lasting = [rule.kind == "always" and np.isinf(end) for rule, end in zip(model.constraints, numbers.until)]
        self.enforced = np.append(((numbers.minimum > 0) | found.exhaustible)[model.floored], np.array(lasting, bool))
        self.equality = np.array(
            [False] * len(model.floored) + [rule.relation == "==" for rule in model.constraints], bool
        )
        self.floored = np.array(model.floored, dtype=int)

        n, slack = len(found.stock), np.append(found.stock[model.floored], found.slack)
        ends = np.cumsum([0, n, n, len(found.effort), len(slack)])
        self.x, self.price, self.u, self.cost = itertools.starmap(slice, itertools.pairwise(ends))
        marginal, rates = found.flow / found.stock, found.rate * np.where(frame.logarithmic, 1, found.stock)
        self.unit = np.concatenate([found.stock, marginal / found.rate, found.effort, found.flow / slack])
        self.residual_unit = np.concatenate([rates, marginal, found.flow / found.effort, slack])
        self.logarithmic = frame.logarithmic
        self.vanishing = frame.logarithmic & ~found.exhaustible
        """The species that can only approach zero. At zero they are absent, and their own equation is dropped."""
        self.positive = np.append(self.vanishing, np.zeros(ends[-1] - n, dtype=bool))
        self.positive[self.u] = self._undefined_below_zero()

    def _undefined_below_zero(self) -> Array:
        curved = (self.lower == 0) & ~self.structure.linear
        if not curved.any():
            return curved
        points = np.zeros((2, len(self.unit)))
        points[:, self.x], points[:, self.u] = 1, np.where(curved, [[-1e-3], [0.0]], 0.5)
        below, on = self(points)[0][:, self.u]
        return curved & (np.isnan(below) | ~(np.abs(on) < 1e12) | ~np.isfinite(self.details(points[0]).rent))

    def __call__(self, points: Array) -> tuple[Array, Array]:
        residual, jacobian = self.equations(0, self.natural(points), self.shift, numbers_of(self.smooth).p)
        return residual / self.residual_unit, jacobian * (self.unit / self.residual_unit[:, None])

    def details(self, points: Array) -> Details:
        return Details(*self._details(0, self.natural(points), self.shift, numbers_of(self.smooth).p))

    def natural(self, points: Array) -> Array:
        return points * self.unit + TINY * (np.arange(len(self.unit)) < self.x.stop)

    def violations(self, points: Array, fixed: Array) -> Array:
        """For each unknown, whether its sign, its bound or the inequality that goes with it is broken."""
        residual, stakes = self(points)[0], self.details(points).stakes / self.residual_unit[self.u]
        effort, gain = points[:, self.u], residual[:, self.u] / (stakes + 1e-300)
        broken = np.zeros_like(fixed)
        broken[:, self.x] = fixed[:, self.x] & self.present & ~(residual[:, self.x] <= _SLACK)
        # A stage has no per-capita rate of its own when the stage that feeds it is absent too.
        for k in np.flatnonzero((fixed[:, self.x] & ~self.structure.absorbing).any(axis=1)):
            values = points[k] * self.unit
            broken[k, self.x] = Dynamics(self.problem, values[self.u]).invaders(values[self.x]) & fixed[k, self.x]
            broken[k, self.x] &= self.present
        wrong_sign = ((gain > _SLACK) & (effort < self.upper)) | ((gain < -_SLACK) & (effort > self.lower))
        outside = (effort < self.lower - 1e-13) | (effort > self.upper + 1e-13)
        broken[:, self.u] = np.where(fixed[:, self.u], wrong_sign, outside)
        slack = np.where(self.equality, -np.abs(residual[:, self.cost]), residual[:, self.cost])
        price = np.where(self.equality, 0, points[:, self.cost])
        broken[:, self.cost] = self.enforced & (np.where(fixed[:, self.cost], slack, price) < -_SLACK)
        return broken

    def start(self, stock: Array, effort: Array, free: Array) -> tuple[Array, Array]:
        """Starting points and what is fixed in each, from rows of scaled stocks and efforts. A stock of zero stays."""
        points = np.zeros((len(stock), len(self.unit)))
        points[:, self.x], points[:, self.u] = stock * self.present, effort
        guess = 0.5 * self.details(points).market / self.unit[self.price]
        points[:, self.price] = np.clip(np.nan_to_num(guess), -1e3, 1e3)
        fixed = np.zeros(points.shape, dtype=bool)
        empty = points[:, self.x] == 0
        fixed[:, self.x], fixed[:, self.u], fixed[:, self.cost] = (
            empty & self.vanishing,
            ~free,
            ~(self.equality & self.enforced),
        )
        fixed[:, self.cost.start + np.arange(len(self.floored))] = ~(empty & self.structure.exhaustible)[
            :, self.floored
        ]
        return points, fixed
