"""Pontryagin's stationary conditions in current value: where an optimal harvest can come to rest.

With H = flow + λ·dx/dt, a steady state has dx/dt = 0 and δλ = ∂H/∂x + η, where η ≥ 0 is the shadow cost of a
binding floor. Each fleet is closed (∂H/∂E ≤ 0), at capacity (∂H/∂E ≥ 0) or in between (∂H/∂E = 0).
"""

import functools
import itertools

import casadi as ca
import numpy as np

from bioecon.core.kernel import Array, Kernel
from bioecon.ecology.coordinates import Frame
from bioecon.ecology.dynamics import Dynamics
from bioecon.problem import TINY, Model, Problem, model_of, numbers_of, structure

_SLACK = 1e-9


@functools.lru_cache(maxsize=32)
def _equations(model: Model) -> tuple[Kernel, Kernel]:
    """The conditions and their Jacobian, and what else describes a root, as functions of (x, λ, E, η) and p."""
    price, cost = ca.SX.sym("price", len(model.species)), ca.SX.sym("cost", len(model.floored))
    hamiltonian = model.flow + ca.dot(price, model.rate) + ca.dot(cost, model.x[model.floored, 0])
    unknowns = ca.vertcat(model.x, price, model.u, cost)
    conditions = ca.vertcat(
        model.balance,
        ca.gradient(hamiltonian, model.x) - model.discount * price,
        ca.gradient(hamiltonian, model.u),
        (model.x - model.minimum)[model.floored, 0],
    )
    stakes = ca.fabs(model.revenue) + ca.fabs(model.cost) + ca.mtimes(model.catchability.T, ca.fabs(price) * model.x)
    inputs = [model.t, unknowns, model.p]
    return (
        Kernel(inputs, [conditions], [ca.jacobian(conditions, unknowns)]),
        Kernel(inputs, [stakes, model.catch, model.rent, model.price, model.rate]),
    )


class Conditions:
    """The stationary conditions of one problem, with unknowns and residuals in its natural units."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.structure = problem, structure(problem)
        self.equations, self.details = _equations(model_of(problem))
        found, floored = self.structure, model_of(problem).floored
        ends = np.cumsum([0, len(found.stock), len(found.stock), len(found.effort), len(floored)])
        self.x, self.price, self.u, self.cost = itertools.starmap(slice, itertools.pairwise(ends))
        marginal = found.flow / found.stock
        self.unit = np.concatenate([found.stock, marginal / found.rate, found.effort, marginal[floored]])
        rates = np.full(len(marginal), found.rate)
        self.residual_unit = np.concatenate([rates, marginal, found.flow / found.effort, found.stock[floored]])
        self.positive = np.arange(ends[-1]) < ends[1]
        self.capacity = numbers_of(problem).upper / found.effort
        self.present = Frame.of(problem).present

    def __call__(self, points: Array) -> tuple[Array, Array]:
        residual, jacobian = self.equations(0, self.natural(points), numbers_of(self.problem).p)
        return residual / self.residual_unit, jacobian * (self.unit / self.residual_unit[:, None])

    def natural(self, points: Array) -> Array:
        return points * self.unit + TINY * self.positive

    def violations(self, points: Array, fixed: Array) -> Array:
        """For each unknown, whether its sign, its bound or the inequality that goes with it is broken."""
        residual = self(points)[0]
        stakes = self.details(0, self.natural(points), numbers_of(self.problem).p)[0] / self.residual_unit[self.u]
        effort, gain = points[:, self.u], residual[:, self.u] / (stakes + 1e-300)
        broken = np.zeros_like(fixed)
        broken[:, self.x] = fixed[:, self.x] & self.present & ~(residual[:, self.x] <= _SLACK)
        # A stage has no per-capita rate of its own when the stage that feeds it is absent too.
        for k in np.flatnonzero((fixed[:, self.x] & ~self.structure.absorbing).any(axis=1)):
            values = points[k] * self.unit
            broken[k, self.x] = Dynamics(self.problem, values[self.u]).invaders(values[self.x]) & self.present
        wrong_sign = ((gain > _SLACK) & (effort < self.capacity)) | ((gain < -_SLACK) & (effort > 0))
        broken[:, self.u] = np.where(fixed[:, self.u], wrong_sign, (effort < 0) | (effort > self.capacity))
        broken[:, self.cost] = np.where(fixed[:, self.cost], residual[:, self.cost], points[:, self.cost]) < -_SLACK
        return broken

    def start(self, stock: Array, effort: Array, free: Array) -> tuple[Array, Array]:
        """Starting points, from rows of scaled stocks and efforts. A stock of zero is held there."""
        points = np.zeros((len(stock), len(self.unit)))
        points[:, self.x], points[:, self.u] = stock * self.present, effort
        market = self.details(0, self.natural(points), numbers_of(self.problem).p)[3]
        points[:, self.price] = np.clip(np.nan_to_num(0.5 * market / self.unit[self.price]), -1e3, 1e3)
        fixed = np.zeros(points.shape, dtype=bool)
        fixed[:, self.x], fixed[:, self.u], fixed[:, self.cost] = points[:, self.x] == 0, ~free, True
        return points, fixed
