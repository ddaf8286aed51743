"""Pontryagin's stationary conditions in current value: where an optimal harvest can come to rest.

With H = flow + λ·dx/dt, a steady state has dx/dt = 0 and δλ = ∂H/∂x + η, where η ≥ 0 is the shadow cost of a
binding floor. Each fleet is closed (∂H/∂E ≤ 0), at capacity (∂H/∂E ≥ 0) or in between (∂H/∂E = 0).
"""

import functools
import itertools
from dataclasses import dataclass

import casadi as ca
import numpy as np
import scipy.linalg

from bioecon.core.kernel import Array, Kernel
from bioecon.core.result import named
from bioecon.core.roots import distinct, newton
from bioecon.problem.model import TINY, Model
from bioecon.problem.problem import Problem
from bioecon.problem.structure import sample_stocks, structure

_SLACK = 1e-9


@dataclass(frozen=True)
class SteadyState:
    """A root of the stationary conditions. Shadow prices and costs are in current value."""

    stock: dict[str, float]
    effort: dict[str, float]
    shadow_price: dict[str, float]
    catch: dict[str, float]
    rent: float
    regime: dict[str, str]
    """Each fleet is "closed", "max", "singular" or, if rent is not linear in its effort, "interior"."""
    switching: dict[str, float]
    """∂H/∂E: what one more unit of effort adds, after the shadow price of the fish that it takes."""
    floor_cost: dict[str, float]
    """For each binding floor, the value lost per unit of time for each unit of stock that it is raised."""
    legendre_clebsch: str
    """The generalized test: "passed", "failed", or "not needed" when every fleet is on a bound."""
    first_order: bool
    """Whether it respects the bounds and floors, with switching functions of the right signs."""
    objections: tuple[str, ...]
    """Why no optimal path can end here. A credible candidate has none."""


@functools.lru_cache(maxsize=32)
def _equations(model: Model) -> tuple[Kernel, Kernel]:
    """The conditions and their Jacobian, and what else describes a root, as functions of (x, λ, E, η) and p."""
    price, cost = ca.SX.sym("price", len(model.species)), ca.SX.sym("cost", len(model.floored))
    hamiltonian = model.flow + ca.dot(price, model.rate) + ca.dot(cost, model.x[model.floored, 0])
    unknowns = ca.vertcat(model.x, price, model.u, cost)
    conditions = ca.vertcat(
        model.per_capita,
        ca.gradient(hamiltonian, model.x) - model.discount * price,
        ca.gradient(hamiltonian, model.u),
        (model.x - model.minimum)[model.floored, 0],
    )
    stakes = ca.fabs(model.revenue) + ca.fabs(model.cost) + ca.mtimes(model.catchability.T, ca.fabs(price) * model.x)
    inputs = [model.t, unknowns, model.p]
    return (
        Kernel(inputs, [conditions], [ca.jacobian(conditions, unknowns)]),
        Kernel(inputs, [stakes, model.catch, model.rent, model.price]),
    )


class Conditions:
    """The stationary conditions of one problem, with unknowns and residuals in its natural units."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.structure = problem, structure(problem)
        self.equations, self.details = _equations(problem._model)
        found, floored = self.structure, problem._model.floored
        ends = np.cumsum([0, len(found.stock), len(found.stock), len(found.effort), len(floored)])
        self.x, self.price, self.u, self.cost = itertools.starmap(slice, itertools.pairwise(ends))
        marginal = found.flow / found.stock
        self.unit = np.concatenate([found.stock, marginal / found.rate, found.effort, marginal[floored]])
        rates = np.full(len(marginal), found.rate)
        self.residual_unit = np.concatenate([rates, marginal, found.flow / found.effort, found.stock[floored]])
        self.positive = np.arange(ends[-1]) < ends[1]
        self.capacity = problem._numbers.max_effort / found.effort
        self.present = (problem._numbers.initial > 0) | ~found.absorbing

    def __call__(self, points: Array) -> tuple[Array, Array]:
        residual, jacobian = self.equations(0, self.natural(points), self.problem._numbers.p)
        return residual / self.residual_unit, jacobian * (self.unit / self.residual_unit[:, None])

    def natural(self, points: Array) -> Array:
        return points * self.unit + TINY * self.positive

    def violations(self, points: Array, fixed: Array) -> Array:
        """For each unknown, whether its sign, its bound or the inequality that goes with it is broken."""
        residual = self(points)[0]
        stakes = self.details(0, self.natural(points), self.problem._numbers.p)[0] / self.residual_unit[self.u]
        effort, gain = points[:, self.u], residual[:, self.u] / (stakes + 1e-300)
        broken = np.zeros_like(fixed)
        broken[:, self.x] = fixed[:, self.x] & self.present & ~(residual[:, self.x] <= _SLACK)
        wrong_sign = ((gain > _SLACK) & (effort < self.capacity)) | ((gain < -_SLACK) & (effort > 0))
        broken[:, self.u] = np.where(fixed[:, self.u], wrong_sign, (effort < 0) | (effort > self.capacity))
        broken[:, self.cost] = np.where(fixed[:, self.cost], residual[:, self.cost], points[:, self.cost]) < -_SLACK
        return broken

    def start(self, stock: Array, effort: Array, free: Array) -> tuple[Array, Array]:
        """Starting points, from rows of scaled stocks and efforts. A stock of zero is held there."""
        points = np.zeros((len(stock), len(self.unit)))
        points[:, self.x], points[:, self.u] = stock * self.present, effort
        market = self.details(0, self.natural(points), self.problem._numbers.p)[3]
        points[:, self.price] = np.clip(np.nan_to_num(0.5 * market / self.unit[self.price]), -1e3, 1e3)
        fixed = np.zeros(points.shape, dtype=bool)
        fixed[:, self.x], fixed[:, self.u], fixed[:, self.cost] = points[:, self.x] == 0, ~free, True
        return points, fixed

    def solve(self, points: Array, fixed: Array) -> list[SteadyState]:
        """Roots from the starts, and from the regimes that their violations point to, credible ones first."""
        roots, held = np.empty((0, len(self.unit))), np.empty((0, len(self.unit)), dtype=bool)
        tried = {row.tobytes() for row in self._regimes(points, fixed)}
        for _ in range(4 + len(self.capacity) + len(self.present) // 3):
            points, fixed, converged = newton(self, points, fixed, self.positive, 25)
            known = len(roots)
            roots, held = np.vstack([roots, points[converged]]), np.vstack([held, fixed[converged]])
            kept = distinct(np.hstack([roots, held]))
            roots, held = roots[kept], held[kept]
            points, fixed = self._pivot(roots[known:], held[known:])
            fresh = np.array([row.tobytes() not in tried for row in self._regimes(points, fixed)], dtype=bool)
            points, fixed = points[fresh], fixed[fresh]
            tried |= {row.tobytes() for row in self._regimes(points, fixed)}
            if not fresh.any():
                break
        broken = self.violations(roots, held)
        # A state that an absent species could invade is out of reach from any start that has the species.
        order = [k for k in np.argsort(broken.sum(axis=1), kind="stable") if not broken[k, self.x].any()]
        order = [order[k] for k in distinct(roots[order])]
        states = [self._describe(roots[k], held[k], broken[k]) for k in order]
        return sorted(states, key=lambda state: (len(state.objections), -state.rent))

    def _regimes(self, points: Array, fixed: Array) -> Array:
        return np.hstack([fixed, fixed[:, self.u] & (points[:, self.u] > 0)])

    def _pivot(self, points: Array, fixed: Array) -> tuple[Array, Array]:
        broken = self.violations(points, fixed)
        points = points.copy()
        points[:, self.x] += 0.1 * broken[:, self.x]
        points[:, self.u] = np.clip(points[:, self.u], 0, self.capacity)
        points[:, self.cost] *= ~broken[:, self.cost]
        rows = broken.any(axis=1) & np.isfinite(points).all(axis=1)
        return points[rows], (fixed ^ broken)[rows]

    def _describe(self, point: Array, fixed: Array, broken: Array) -> SteadyState:
        problem, values = self.problem, point * self.unit
        residual, jacobian = self(point)
        _, catch, rent, _ = self.details(0, self.natural(point), problem._numbers.p)
        regime, objections = {}, []
        for j, fleet in enumerate(problem.fleets):
            effort, bound = point[self.u][j], fixed[self.u][j]
            between = "singular" if self.structure.linear[j] else "interior"
            regime[fleet] = ("max" if effort > 0 else "closed") if bound else between
            if regime[fleet] == "max":
                values[self.u][j] = problem._numbers.max_effort[j]
            if broken[self.u][j] and bound:
                objections.append(f"{fleet} would gain by fishing {'less' if effort > 0 else 'more'}")
            elif broken[self.u][j]:
                objections.append(f"{fleet} needs {'negative effort' if effort < 0 else 'more than its capacity'}")
        floors = [problem.species[i] for i in problem._model.floored]
        for name, bad, slack in zip(floors, broken[self.cost], fixed[self.cost]):
            if bad:
                objections.append(f"{name} is below its floor" if slack else f"{name} is better kept above its floor")
        test, saddle = self._second_order(point, fixed, jacobian, not objections)
        if test == "failed":
            objections.append("it fails the Legendre-Clebsch test, so pulses of effort do better")
        elif not objections and not saddle:
            objections.append("it is not a saddle point, so optimal paths lead away from it")
        return SteadyState(
            stock=named(problem.species, values[self.x]),
            effort=named(problem.fleets, values[self.u]),
            shadow_price=named(problem.species, values[self.price]),
            catch=named(problem.species, catch * (point[self.x] > 0)),
            rent=rent.item() * bool(point[self.x].any() or abs(rent.item()) > 1e-50 * self.structure.flow),
            regime=regime,
            switching=named(problem.fleets, (residual * self.residual_unit * fixed)[self.u]),
            floor_cost={name: float(cost) for name, cost in zip(floors, values[self.cost]) if cost},
            legendre_clebsch=test,
            first_order=not broken.any(),
            objections=tuple(objections),
        )

    def _second_order(self, point: Array, fixed: Array, jacobian: Array, eligible: bool) -> tuple[str, bool]:
        """The Legendre-Clebsch test, and whether a path that obeys Pontryagin's equations can converge here."""
        # Linearized, y' = Ay + Bw and 0 = Cy + Dw, where y is stocks and prices and w is free efforts and floor costs.
        sign = np.concatenate([point[self.x], -np.ones(len(self.present)), np.ones(len(point) - self.u.start)])
        moving = np.flatnonzero(~fixed & np.concatenate([~fixed[self.x], ~fixed[self.x], ~fixed[self.u.start :]]))
        pencil = (jacobian * sign[:, None])[np.ix_(moving, moving)]
        if not np.isfinite(pencil).all():
            return "failed", False
        y, effort = moving < self.u.start, (moving >= self.u.start) & (moving < self.u.stop)
        singular = np.isin(moving, self.u.start + np.flatnonzero(self.structure.linear))
        holds = moving >= self.u.stop
        a, b, c = pencil[np.ix_(y, y)], pencil[np.ix_(y, singular)], pencil[np.ix_(singular, y)]
        # Effort that holds a stock on its floor is not free to vary.
        spare = scipy.linalg.null_space(pencil[np.ix_(holds, y)] @ b) if holds.any() else np.eye(singular.sum())
        b, c = b @ spare, spare.T @ c
        smooth = effort & ~singular
        passed = (
            np.all(np.abs(c @ b) <= 1e-8 * (np.abs(c) @ np.abs(b)))
            and np.all(np.linalg.eigvalsh(c @ a @ b) > 0)
            and np.all(
                np.linalg.eigvalsh(pencil[np.ix_(smooth, smooth)]) <= 1e-9 * np.abs(pencil[smooth][:, smooth]).sum()
            )
        )
        test = ("passed" if passed else "failed") if effort.any() else "not needed"
        if not (y.any() and eligible):
            return test, eligible
        rates = scipy.linalg.eigvals(pencil, np.diag(y.astype(float)))
        rates = rates[np.abs(rates) < 1e3 * max(1, np.abs(a).max())]
        # They pair up around δ/2, and the lower of each pair must decay.
        discount = self.problem._numbers.discount / self.structure.rate
        return test, not np.any((rates.real > -1e-9) & (rates.real < discount + 1e-9))


def stationary_states(problem: Problem) -> list[SteadyState]:
    """A seeded search: every regime of a few fleets, or a sample for many, improved by pivoting."""
    conditions, random = Conditions(problem), np.random.default_rng(0)
    species, fleets = len(problem.species), len(problem.fleets)
    if fleets <= 3:
        regimes = np.array(list(itertools.product(range(3), repeat=fleets)))
    else:
        regimes = np.vstack([np.arange(3)[:, None] * np.ones(fleets, dtype=int), random.integers(3, size=(9, fleets))])
    if species <= 3:
        faces = np.array(list(itertools.product((1, 0), repeat=species)))[1:]
    else:
        faces = np.vstack([1 - np.eye(species)[:6], random.random((3, species)) < 0.5, np.zeros(species)])
    faces = np.vstack([np.ones((max(3, 45 // len(regimes)), species)), faces])
    faces, regimes = np.repeat(faces, len(regimes), axis=0), np.tile(regimes, (len(faces), 1))
    # Rival roots are most common where every fleet is free.
    faces, regimes = np.vstack([faces, np.ones((24, species))]), np.vstack([regimes, np.full((24, fleets), 2)])
    top = np.where(np.isfinite(conditions.capacity), conditions.capacity, 1.0)
    effort = np.choose(regimes, [0.0, top, np.minimum(top, 1) * random.uniform(0.02, 0.8, regimes.shape)])
    free = (regimes == 2) | ((regimes == 1) & np.isinf(conditions.capacity))
    stock = faces * sample_stocks(np.full(species, 0.5), len(faces), 1.2)
    return conditions.solve(*conditions.start(stock, effort, free))


def stationary_state_near(problem: Problem, stock: Array, effort: Array) -> list[SteadyState]:
    """The roots that Newton's method and pivoting reach from a point, such as the end of a path."""
    conditions = Conditions(problem)
    stock, effort = stock / conditions.structure.stock, effort / conditions.structure.effort
    low, high = effort < 1e-6, effort > conditions.capacity - 1e-6
    effort = np.where(low, 0, np.where(high, conditions.capacity, effort))
    # A very low stock may be resting there or dying out.
    stocks = stock * (stock > np.array([[1e-10], [1e-6], [1e-3]]))
    points, fixed = conditions.start(stocks, effort, ~(low | high))
    fixed[:, conditions.cost] = conditions(points)[0][:, conditions.cost] > 1e-4
    prices_only = np.ones_like(fixed)
    prices_only[:, conditions.price] = False
    points = newton(conditions, points, prices_only, conditions.positive, 2)[0]
    return conditions.solve(points, fixed)


def effort_response(problem: Problem, state: SteadyState) -> Array:
    """The derivative of each steady effort in each of the problem's numbers, with every fleet kept in its regime."""
    conditions, model = Conditions(problem), problem._model
    costs = [state.floor_cost.get(problem.species[i], 0.0) for i in model.floored]
    point = np.array([*state.stock.values(), *state.shadow_price.values(), *state.effort.values(), *costs])
    free = point != 0
    free[conditions.price] = True
    free[conditions.u] = [kind not in ("closed", "max") for kind in state.regime.values()]
    unknowns = ca.SX.sym("unknowns", len(point))
    residual = conditions.equations.function(0, unknowns, model.p)[0]
    (shift,) = Kernel([unknowns, model.p], [], [ca.jacobian(residual, model.p)])(point + TINY, problem._numbers.p)
    jacobian, response = conditions(point / conditions.unit)[1], np.zeros(shift.shape)
    right = np.nan_to_num(shift / conditions.residual_unit[:, None])[free]
    response[free] = -np.linalg.lstsq(jacobian[np.ix_(free, free)], right, rcond=None)[0]
    return (response * conditions.unit[:, None])[conditions.u]
