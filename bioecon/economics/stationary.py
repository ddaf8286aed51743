"""The search for roots of the stationary conditions: Newton's method in many regimes at once, then pivoting."""

import itertools

import numpy as np

from bioecon.core.kernel import Array
from bioecon.core.roots import distinct, newton
from bioecon.economics.conditions import Conditions
from bioecon.economics.steady_state import SteadyState, describe
from bioecon.problem.problem import Problem
from bioecon.problem.structure import sample_stocks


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
    return _solve(conditions, *conditions.start(stock, effort, free))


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
    return _solve(conditions, points, fixed)


def _solve(conditions: Conditions, points: Array, fixed: Array) -> list[SteadyState]:
    """Roots from the starts, and from the regimes that their violations point to, credible ones first."""
    roots, held = np.empty((0, len(conditions.unit))), np.empty((0, len(conditions.unit)), dtype=bool)
    tried = {row.tobytes() for row in _regimes(conditions, points, fixed)}
    for _ in range(4 + len(conditions.capacity) + len(conditions.present) // 3):
        points, fixed, converged = newton(conditions, points, fixed, conditions.positive, 25)
        known = len(roots)
        roots, held = np.vstack([roots, points[converged]]), np.vstack([held, fixed[converged]])
        kept = distinct(np.hstack([roots, held]))
        roots, held = roots[kept], held[kept]
        points, fixed = _pivot(conditions, roots[known:], held[known:])
        fresh = np.array([row.tobytes() not in tried for row in _regimes(conditions, points, fixed)], dtype=bool)
        points, fixed = points[fresh], fixed[fresh]
        tried |= {row.tobytes() for row in _regimes(conditions, points, fixed)}
        if not fresh.any():
            break
    broken = conditions.violations(roots, held)
    # A state that an absent species could invade is out of reach from any start that has the species.
    order = [k for k in np.argsort(broken.sum(axis=1), kind="stable") if not broken[k, conditions.x].any()]
    order = [order[k] for k in distinct(roots[order])]
    states = [describe(conditions, roots[k], held[k], broken[k]) for k in order]
    return sorted(states, key=lambda state: (len(state.objections), -state.rent))


def _regimes(conditions: Conditions, points: Array, fixed: Array) -> Array:
    return np.hstack([fixed, fixed[:, conditions.u] & (points[:, conditions.u] > 0)])


def _pivot(conditions: Conditions, points: Array, fixed: Array) -> tuple[Array, Array]:
    broken = conditions.violations(points, fixed)
    points = points.copy()
    points[:, conditions.x] += 0.1 * broken[:, conditions.x]
    points[:, conditions.u] = np.clip(points[:, conditions.u], 0, conditions.capacity)
    points[:, conditions.cost] *= ~broken[:, conditions.cost]
    rows = broken.any(axis=1) & np.isfinite(points).all(axis=1)
    return points[rows], (fixed ^ broken)[rows]
