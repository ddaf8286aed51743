"""The optimal control problem in dimensionless form, with Pontryagin's canonical equations.

Time is s, log stock z, effort u, and the current-value costate of z is μ. With H = flow + μ·z' + η·z over the
floors, μ' = δμ - ∂H/∂z, and the switching function is σ = ∂H/∂u. Points are y = (z, μ) and w = (u, η).
"""

import functools
import itertools
from typing import NamedTuple

import casadi as ca
import numpy as np

from bioecon.control.trajectory import Trajectory
from bioecon.core.kernel import Array, Kernel
from bioecon.ecology.coordinates import Frame, coordinates
from bioecon.problem import Model, Problem, column, model_of, numbers_of, structure

_DAMPING = 0.1


class Point(NamedTuple):
    velocity: Array
    switching: Array
    curvature: Array
    """∂σ/∂u, for each fleet."""
    stakes: Array
    """The size of the terms that make up σ."""
    flow: Array
    turnover: Array


class Equations:
    """The symbolic part, shared by all problems with one model."""

    def __init__(self, model: Model) -> None:
        logs, n, m = coordinates(model), len(model.species), len(model.fleets)
        self.s, self.z, self.u = ca.SX.sym("s"), logs.z, ca.SX.sym("u", m)
        costate, cost = ca.SX.sym("mu", n), ca.SX.sym("eta", len(model.floored))
        effort, rate, money = ca.SX.sym("effort", m), ca.SX.sym("rate"), ca.SX.sym("money")
        self.y, self.w = ca.vertcat(self.z, costate), ca.vertcat(self.u, cost)
        self.constants = ca.vertcat(model.p, logs.frame, effort, rate, money)
        growth, flow, turnover, gross = ca.substitute(
            [logs.speed, model.flow, model.turnover, ca.fabs(model.revenue) + ca.fabs(model.cost)],
            [model.t, model.x, model.u],
            [self.s / rate, logs.stock, self.u * effort],
        )
        self.drift, self.flow = logs.present / rate * growth, flow / money
        hamiltonian = self.flow + ca.dot(costate, self.drift) + ca.dot(cost, self.z[model.floored, 0])
        self.velocity = ca.vertcat(self.drift, model.discount / rate * costate - ca.gradient(hamiltonian, self.z))
        self.switching = ca.gradient(hamiltonian, self.u)
        stakes = gross * effort / money + ca.mtimes(ca.fabs(ca.jacobian(self.drift, self.u)).T, ca.fabs(costate))
        self.floored, self.curvature = model.floored, ca.diag(ca.jacobian(self.switching, self.u))
        self.inputs = [self.s, self.y, self.w, self.constants]
        outputs = [self.velocity, self.switching, self.curvature, stakes, self.flow, turnover / money]
        self.point = Kernel(self.inputs, ca.cse(outputs))

        ends = np.cumsum([0, 2 * n, m, m, m, len(model.floored) * m, self.w.numel(), 2 * n])
        self.rows = Rows(*itertools.starmap(np.arange, itertools.pairwise(ends)))

    @functools.cached_property
    def jet(self) -> Kernel:
        """The quantities that `Rows` names, and their Jacobian in (w, y, s)."""

        def along_path(quantity: ca.SX) -> ca.SX:
            return ca.cse(ca.jtimes(quantity, ca.vertcat(self.y, self.s), ca.vertcat(self.velocity, 1)))

        slope = along_path(ca.cse(self.switching))
        # On a floor, effort moves so as to keep z'' = 0, and that moves σ too unless H is linear in it.
        holding = column(
            slope - self.curvature * along_path(self.drift[i]) / ca.gradient(self.drift[i], self.u)
            for i in self.floored
        )
        # Terms that vanish on a singular arc keep errors in σ and σ' from growing along a long one.
        bend = along_path(slope) + 2 * _DAMPING * slope + _DAMPING**2 * self.switching
        holding += _DAMPING * ca.repmat(self.switching, len(self.floored), 1)
        parts = [self.velocity, self.switching, slope, bend, holding, self.w, self.y]
        jacobian = ca.vertcat(*(ca.jacobian(part, ca.vertcat(self.w, self.y, self.s)) for part in parts))
        values, jacobian = ca.cse([ca.vertcat(*parts), jacobian])
        return Kernel(self.inputs, [values], [jacobian])


class Rows(NamedTuple):
    """Where `Equations.jet` puts y', σ, σ', σ'', σ' while holding each floor, w and y."""

    velocity: Array
    switching: Array
    slope: Array
    bend: Array
    holding: Array
    w: Array
    y: Array


_equations = functools.lru_cache(maxsize=32)(Equations)


class Canonical:
    """The equations with one problem's numbers."""

    def __init__(self, problem: Problem, frame: Frame | None = None) -> None:
        numbers = numbers_of(problem)
        self.problem, self.units, self.frame = problem, structure(problem), frame or Frame.of(problem)
        self.n, self.m, self.floored = len(problem.species), len(problem.fleets), model_of(problem).floored
        scales = [self.units.rate, self.units.flow]
        self.constants = np.concatenate([numbers.p, self.frame.numbers, self.units.effort, scales])
        self.initial = self.frame.z(numbers.initial)
        self.floor = np.where(numbers.minimum > 0, self.frame.z(numbers.minimum), -np.inf)[self.floored]
        self.capacity = numbers.upper / self.units.effort
        self.linear = self.units.linear
        self.least = np.full(self.m + len(self.floor), -np.inf)
        """Trial efforts may be negative, unless the equations have no meaning there, as with a fractional power."""
        idle = self.at(0.0, np.concatenate([self.initial, 0 * self.initial]), np.full(len(self.least), -1e-3))
        self.least[: self.m][~self.linear & np.isnan(idle.flow)] = 0
        self.discount, self.horizon = numbers.discount / self.units.rate, numbers.horizon * self.units.rate
        self.money = self.units.flow / self.units.rate

    @property
    def equations(self) -> Equations:
        return _equations(model_of(self.problem))

    def at(self, s: Array | float, y: Array, w: Array) -> Point:
        w = np.maximum(w, self.least)
        *vectors, flow, turnover = self.equations.point(np.asarray(s)[..., None], y, w, self.constants)
        velocity, switching, curvature, stakes = vectors
        return Point(velocity, switching, curvature, stakes, flow[..., 0], turnover[..., 0])

    def turnover(self, s: Array, y: Array, w: Array, weights: Array) -> float:
        """The weighted sum of revenues and costs, with a little effort from idle fleets, so that it is never zero."""
        busy = w.copy()
        busy[..., : self.m] = np.maximum(w[..., : self.m], 0.02 * np.minimum(self.capacity, 1))
        return float(np.nansum(weights * self.at(s, y, busy).turnover)) or 1.0

    def adopt(self, path: Trajectory, old: "Canonical") -> Trajectory:
        """A path of a like problem in this one's units, stretched so that a finite horizon lands on this one's."""
        y, w = path.y.copy(), path.w.copy()
        y[:, 0, : self.n] += np.log(old.units.stock / self.units.stock)
        y[..., self.n :] *= old.money / self.money
        w[..., : self.m] *= old.units.effort / self.units.effort
        w[..., self.m :] *= old.units.flow / self.units.flow
        finite = np.isfinite(self.horizon)
        edges = path.edges / old.horizon * self.horizon if finite else path.edges * self.units.rate / old.units.rate
        return Trajectory(edges, y, w, path.kinds)

    def jet(self, s: Array, y: Array, w: Array) -> list[Array]:
        return self.equations.jet(np.asarray(s)[..., None], y, w, self.constants)
