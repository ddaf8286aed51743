"""The search for roots of the stationary conditions: Newton's method in many regimes at once, then pivoting."""

import itertools

import numpy as np

from bioecon.core.kernel import Array
from bioecon.core.roots import distinct, newton
from bioecon.economics.conditions import Conditions
from bioecon.economics.steady_state import SteadyState, describe
from bioecon.problem import Problem, corner_gaps, sample_stocks

_COARSE_ROUNDING = 1e-2
"""Corners are first rounded over this share of their size, which Newton's method takes in its stride."""
_SHARP_ROUNDING = 1e-7
_ITERATIONS = 25
_MOST_ROOTS = 600
_RUNAWAY = 1e10
"""In natural units. Out here, equations that only flatten can pass for solved."""
_FREE_STARTS = 24
"""Rival roots are most common where every control is free, so that regime gets this many more starts of each kind."""
_LOW, _HIGH, _FREE = range(3)


def stationary_states(problem: Problem, span: Array | None = None) -> list[SteadyState]:
    """A seeded search over regimes and sets of survivors, and then among the neighbours of what it finds.

    `span` holds the least and the most that each state can reach. Starts cover it, and the corners within it.
    """
    conditions, random = Conditions(problem, _COARSE_ROUNDING), np.random.default_rng(0)
    regimes = _regimes(len(conditions.upper), random)
    faces = np.vstack([np.ones((max(3, 45 // len(regimes)), len(conditions.present))), _faces(conditions, random)])
    faces, regimes = np.repeat(faces, len(regimes), axis=0), np.tile(regimes, (len(faces), 1))
    stock = np.vstack([faces, np.ones((_FREE_STARTS, faces.shape[1]))])
    stock *= sample_stocks(np.full(faces.shape[1], 0.5), len(stock), 1.2)
    stock *= np.where(conditions.logarithmic, 1, random.choice([-1, 1, 1, 1], stock.shape))
    if span is not None:
        across = spread_through(_FREE_STARTS, span / conditions.structure.stock)
        stock = np.vstack([stock, across, _on_corners(conditions, across)])
    regimes = np.vstack([regimes, np.full((len(stock) - len(regimes), regimes.shape[1]), _FREE)])

    rest = np.clip(0, conditions.lower, conditions.upper)
    low = np.where(np.isfinite(conditions.lower), conditions.lower, rest - 1)
    high = np.where(np.isfinite(conditions.upper), conditions.upper, rest + 1)
    inner = rest + np.minimum(high - rest, 1) * random.uniform(0.02, 0.8, regimes.shape)
    free = np.choose(regimes, [np.isinf(conditions.lower), np.isinf(conditions.upper), True])
    points, fixed = conditions.start(stock, np.choose(regimes, [low, high, inner]), free)
    if problem.states or problem.controls:
        points = _with_prices(conditions, points, fixed)
    return _solve(conditions, points, fixed, explore=True)


def _regimes(controls: int, random: np.random.Generator) -> Array:
    """Every combination of bounds for a few controls, and a sample for more."""
    if controls <= 3:
        return np.array(list(itertools.product(range(3), repeat=controls)))
    return np.vstack([np.arange(3)[:, None] * np.ones(controls, dtype=int), random.integers(3, size=(9, controls))])


def _faces(conditions: Conditions, random: np.random.Generator) -> Array:
    """Every incomplete set of survivors of a few species, and a sample for more."""
    count = int(conditions.logarithmic.sum())
    if count <= 3:
        faces = np.array(list(itertools.product((1, 0), repeat=count)))[1:]
    else:
        faces = np.vstack([1 - np.eye(count)[:6], random.random((3, count)) < 0.5, np.zeros(count)])
    return np.hstack([faces, np.ones((len(faces), len(conditions.present) - count))])


def spread_through(count: int, span: Array) -> Array:
    """Points spread evenly through a box, by the additive recurrence of the generalized golden ratio."""
    low, high = span
    ratio = np.roots([1, *[0] * (len(low) - 1), -1, -1]).real.max()
    return low + (high - low) * ((0.5 + np.arange(1, count + 1)[:, None] / ratio ** np.arange(1, len(low) + 1)) % 1)


def _on_corners(conditions: Conditions, stocks: Array) -> Array:
    """Where the lines between successive points cross each corner, by bisection."""
    if not conditions.rounding:
        return stocks[:0]
    units = conditions.structure

    def side(points: Array) -> Array:
        return corner_gaps(conditions.problem, points * units.stock, units.typical) > 0

    line, corner = np.nonzero(side(stocks[:-1]) != side(stocks[1:]))
    line, corner = line[: 4 * _FREE_STARTS], corner[: 4 * _FREE_STARTS]
    first, second, rows = stocks[line], stocks[line + 1], np.arange(len(line))
    for _ in range(20):
        middle = (first + second) / 2
        same = (side(middle) == side(first))[rows, corner, None]
        first, second = np.where(same, middle, first), np.where(same, second, middle)
    return first[distinct(first, 1e-4)]


def _with_prices(conditions: Conditions, points: Array, fixed: Array) -> Array:
    """The points with the shadow prices and costs that best fit their states and controls. These enter linearly."""
    residual, jacobian = (np.nan_to_num(part, posinf=0, neginf=0) for part in conditions(points))
    equations, unknowns = ~fixed, ~fixed
    equations[:, conditions.x] = equations[:, conditions.cost] = False
    unknowns[:, conditions.x] = unknowns[:, conditions.u] = False
    step = np.linalg.pinv(jacobian * equations[..., None] * unknowns[:, None]) @ (residual * equations)[..., None]
    return points - step[..., 0] * unknowns


def stationary_state_near(problem: Problem, stock: Array, effort: Array) -> list[SteadyState]:
    """The roots that Newton's method and pivoting reach from a point, such as the end of a path."""
    conditions = Conditions(problem, _COARSE_ROUNDING)
    stock, effort = stock / conditions.structure.stock, effort / conditions.structure.effort
    low, high = effort < conditions.lower + 1e-6, effort > conditions.upper - 1e-6
    effort = np.where(low, conditions.lower, np.where(high, conditions.upper, effort))
    # A very low stock may be resting there or dying out.
    stocks = stock * ((stock > np.array([[1e-10], [1e-6], [1e-3]])) | ~conditions.logarithmic)
    holding = (conditions.structure.moves & (conditions.structure.exhaustible & (stocks == 0))[..., None]).any(axis=1)
    points, fixed = conditions.start(stocks, effort, ~(low | high) | holding)
    fixed[:, conditions.cost] = (conditions(points)[0][:, conditions.cost] > 1e-4) | ~conditions.enforced
    return _solve(conditions, np.vstack([_with_prices(conditions, points, fixed), points]), np.vstack([fixed, fixed]))


def _solve(conditions: Conditions, points: Array, fixed: Array, explore: bool = False) -> list[SteadyState]:
    """Roots from the starts, and from the regimes that their violations point to, credible ones first."""
    roots, held = np.empty((0, len(conditions.unit))), np.empty((0, len(conditions.unit)), dtype=bool)
    for _ in range(6 + len(conditions.upper) + len(conditions.present) // 3):
        points, fixed, converged = newton(conditions, points, fixed, conditions.positive, _ITERATIONS)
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
        if not len(points) or len(roots) > _MOST_ROOTS:
            break
    if conditions.rounding:
        conditions, roots, held = _sharpened(conditions, roots, held)
    broken = conditions.violations(roots, held)
    # A state that an absent species could invade is out of reach from any start that has the species.
    # Nor is a stock at rest at zero if something goes on taking from it.
    rates = conditions.details(roots).rate
    drained = held[:, conditions.x] & (np.abs(rates) > 1e-20 * conditions.structure.rate * conditions.structure.stock)
    unreal = broken[:, conditions.x] | drained | (conditions.logarithmic & (roots[:, conditions.x] < -1e-9))
    unreal |= np.abs(roots[:, conditions.x]) > _RUNAWAY
    unreal |= (np.abs(roots[:, conditions.price]) > _RUNAWAY) & ~held[:, conditions.x]
    order = [k for k in np.argsort(broken.sum(axis=1), kind="stable") if not unreal[k].any()]
    # Fleets that can stand in for each other reach the same stocks and prices in a continuum of ways; one will do.
    order = [order[k] for k in distinct(roots[order, : conditions.u.start])]
    states = [describe(conditions, roots[k], held[k], broken[k]) for k in order]
    return sorted(states, key=lambda state: (len(state.objections), -state.rent))


def _sharpened(conditions: Conditions, roots: Array, held: Array) -> tuple[Conditions, Array, Array]:
    """Follow the roots as the rounding shrinks. One on a corner moves in proportion, which a secant predicts."""
    slope, factor = np.zeros(roots.shape), 0.8
    while conditions.rounding > _SHARP_ROUNDING and len(roots):
        change = conditions.rounding * (factor - 1)
        conditions = Conditions(conditions.problem, conditions.rounding + change)
        found, held, converged = newton(conditions, roots + slope * change, held, conditions.positive, _ITERATIONS)
        slope, roots, held = ((found - roots) / change)[converged], found[converged], held[converged]
        factor = max(factor**2, 0.2)
    return conditions, roots, held


def _pivot(conditions: Conditions, points: Array, fixed: Array, broken: Array) -> tuple[Array, Array]:
    """Free what is wrongly held, and hold what has left its bounds."""
    points = points.copy()
    points[:, conditions.x] += 0.1 * broken[:, conditions.x]
    points[:, conditions.u] = np.clip(points[:, conditions.u], conditions.lower, conditions.upper)
    points[:, conditions.cost] *= ~broken[:, conditions.cost]
    points[:, conditions.u] += 0.01 * (broken & fixed & conditions.positive & (points == 0))[:, conditions.u]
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
    fixed[row, species] = (points[row, species] == 0) & conditions.vanishing[species]
    return points, fixed
