"""The search for roots of the stationary conditions: Newton's method in many regimes at once, then pivoting."""

import itertools

import numpy as np

from bioecon.core.kernel import Array
from bioecon.core.roots import distinct, newton
from bioecon.economics.conditions import Conditions
from bioecon.economics.steady_state import SteadyState, describe
from bioecon.problem import Problem, numbers_of, sample_stocks


def stationary_states(problem: Problem) -> list[SteadyState]:
    """A seeded search over regimes and sets of survivors, and then among the neighbours of what it finds."""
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
    return _solve(conditions, *conditions.start(stock, effort, free), explore=True)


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


def _solve(conditions: Conditions, points: Array, fixed: Array, explore: bool = False) -> list[SteadyState]:
    """Roots from the starts, and from the regimes that their violations point to, credible ones first."""
    roots, held = np.empty((0, len(conditions.unit))), np.empty((0, len(conditions.unit)), dtype=bool)
    for _ in range(6 + len(conditions.capacity) + len(conditions.present) // 3):
        points, fixed, converged = newton(conditions, points, fixed, conditions.positive, 25)
        known = len(roots)
        roots, held = np.vstack([roots, points[converged]]), np.vstack([held, fixed[converged]])
        kept = distinct(np.hstack([roots, held]))
        roots, held = roots[kept], held[kept]
        broken = conditions.violations(roots[known:], held[known:])
        points, fixed = _pivot(conditions, roots[known:], held[known:], broken)
        if explore:
            sound = known + np.flatnonzero(~broken.any(axis=1))[:4]
            more = _neighbours(conditions, roots[sound], held[sound])
            points, fixed = np.vstack([points, more[0]]), np.vstack([fixed, more[1]])
        if not len(points) or len(roots) > 600:
            break
    broken = conditions.violations(roots, held)
    # A state that an absent species could invade is out of reach from any start that has the species.
    # Nor is a stock at rest at zero if something goes on taking from it.
    rates = conditions.details(0, conditions.natural(roots), numbers_of(conditions.problem).p)[-1]
    drained = held[:, conditions.x] & (np.abs(rates) > 1e-20 * conditions.structure.rate * conditions.structure.stock)
    unreal = broken[:, conditions.x] | drained
    order = [k for k in np.argsort(broken.sum(axis=1), kind="stable") if not unreal[k].any()]
    # Fleets that can stand in for each other reach the same stocks and prices in a continuum of ways; one will do.
    order = [order[k] for k in distinct(roots[order, : conditions.u.start])]
    states = [describe(conditions, roots[k], held[k], broken[k]) for k in order]
    return sorted(states, key=lambda state: (len(state.objections), -state.rent))


def _pivot(conditions: Conditions, points: Array, fixed: Array, broken: Array) -> tuple[Array, Array]:
    """Free what is wrongly held, and hold what has left its bounds."""
    points = points.copy()
    points[:, conditions.x] += 0.1 * broken[:, conditions.x]
    points[:, conditions.u] = np.clip(points[:, conditions.u], 0, conditions.capacity)
    points[:, conditions.cost] *= ~broken[:, conditions.cost]
    rows = broken.any(axis=1) & np.isfinite(points).all(axis=1)
    return points[rows], (fixed ^ broken)[rows]


def _neighbours(conditions: Conditions, points: Array, fixed: Array) -> tuple[Array, Array]:
    """Each root with one species gone, scarce or plentiful, since rivals mostly differ in that way."""
    count, factors = len(conditions.present), (0.0, 0.03, 8.0)
    species, factor = (np.tile(part.ravel(), len(points)) for part in np.meshgrid(np.arange(count), factors))
    points, fixed = (np.repeat(part, count * len(factors), axis=0) for part in (points, fixed))
    row = np.arange(len(points))
    level = np.where(points[row, species] > 0, points[row, species], 0.5 * conditions.present[species])
    points[row, species] = factor * level
    fixed[row, species] = points[row, species] == 0
    return points, fixed
