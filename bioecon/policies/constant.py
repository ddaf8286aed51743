"""The best constant controls: for present value, for sustained catch (MSY) and for sustained rent (MEY).

None is chosen on the edge of a basin, where the least error would send the stocks somewhere else for good.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bioecon.core.errors import SolverError
from bioecon.core.kernel import Array
from bioecon.ecology.laws import Control, constant
from bioecon.policies.sustained import Goal, best_equilibria
from bioecon.policies.trial import Trial, late_times
from bioecon.policies.tuning import maximize, spread_points

MARGIN = 0.01
"""No control can change by this share of itself and tip the stocks into another basin."""
_JUMP = 0.1
"""They have tipped if one jumps by this share of the highest level that it keeps under any constant controls."""
_HALVINGS = 6
"""A steep change is told from a jump by halving the interval so many times."""
_SETTLED = 400
"""The long run is the second half of so many times 1/pace."""
_FARTHEST = 1e3
"""The bound, in natural units, on a control that has none."""
_ROUNDING = 1e-9


class Level(NamedTuple):
    effort: Array
    held_back: bool
    """Whether a better one lies on the edge of a basin."""


class _LongRun(NamedTuple):
    """What today's stocks come to under constant controls. All is nan if they could not be followed."""

    catch: float
    rent: float
    value: float
    """A rough present value."""
    stock: Array


class ConstantEfforts:
    """Searches that share one scan, over the controls that are `free`. The others stay at today's values.

    A point is the free controls in natural units, measured from their levels nearest to zero.
    """

    def __init__(self, trial: Trial, free: Array) -> None:
        numbers = trial.numbers
        self.trial, self.free, self.unit = trial, free, trial.units.effort[free]
        self._origin = np.clip(0.0, numbers.lower, numbers.upper)[free]
        self.lower = np.maximum(self._point(numbers.lower), -_FARTHEST)
        self.upper = np.minimum(self._point(numbers.upper), _FARTHEST)
        self._known: dict[bytes, _LongRun] = {}

    def _point(self, effort: Array) -> Array:
        return (effort[..., self.free] - self._origin) / self.unit

    def effort(self, point: Array) -> Array:
        """All the controls, with those that are all but on a bound put on it."""
        numbers = self.trial.numbers
        effort, level = numbers.effort.copy(), self._origin + np.where(np.abs(point) < _ROUNDING, 0, point) * self.unit
        for bound in (numbers.lower[self.free], numbers.upper[self.free]):
            level = np.where(np.abs(level - bound) < _ROUNDING * self.unit, bound, level)
        effort[self.free] = level
        return effort

    def _control(self, point: Array) -> Control:
        return constant(self.trial.model, self.effort(point))

    def best(self, *hints: Array) -> Level:
        """The highest present value: within the constraints, if any level is, and at least that of each hint."""
        trial = self.trial
        points = np.vstack([self._scan, np.clip(self._point(np.array(hints)), self.lower, self.upper)])
        if trial.conditions.names:
            level = self._search(lambda point: trial.merit(self._control(point)), points)
            if trial.keeps_constraints(constant(trial.model, level.effort)):
                return level
        values = np.array([self._long_run(point).value for point in points]) if trial.endless else None
        return self._search(lambda point: trial.quick_value(self._control(point)), points, values)

    def sustaining(self, goal: Goal) -> Level:
        """The most catch or rent that lasts."""

        def sustained(point: Array) -> float:
            return getattr(self._long_run(point), goal)

        trial, points = self.trial, self._scan
        most = np.nanmax([self._long_run(point).catch for point in points], initial=0)
        if most < 1e-12 * trial.pace * trial.units.stock.min():
            return Level(self.effort(0 * self.unit), False)
        scores = np.fmax([sustained(point) for point in points], -np.inf)
        size = abs(scores.max()) + 1e-9 * np.abs(scores[np.isfinite(scores)]).max(initial=0) or 1.0
        leaders = points[np.argsort(-scores, kind="stable")[: len(points) // 3 * trial.model.autonomous]]
        starts = [(self._long_run(point).stock, self.effort(point)) for point in leaders]
        bounds = self.effort(self.lower), self.effort(self.upper)
        for value, effort in best_equilibria(trial, goal, size, starts, bounds):
            # An equilibrium counts only if today's stocks really go there.
            point = self._point(effort)
            if value > scores.max() - 2e-3 * size and sustained(point) > value - 1e-2 * size:
                return self._search(sustained, points, scores, point)
        return self._search(sustained, points, scores)

    def _search(
        self, worth: Callable[[Array], float], points: Array, values: Array | None = None, found: Array | None = None
    ) -> Level:
        """The best point that is clear of every edge. `found` is the best of all, if that is known."""
        found = maximize(worth, points, self.lower, self.upper, values) if found is None else found
        edges: dict[tuple[float, ...], float] = {}

        def worth_if_clear(point: Array) -> float:
            tips = any(self._change(point, self._nudged(point, way)) > jump / 2 for way, jump in edges.items())
            return -np.inf if tips else worth(point)

        # Each round adds a way in which the last choice would tip, so the rounds come to an end.
        while (edge := self._edge_near(found)) and edge[0] not in edges:
            way, jump = edge
            edges[way] = jump
            retreats = [self._nudged(found, way, -times) for times in (1.02, 2, 4)]
            starts = np.clip([*points, *retreats], self.lower, self.upper)
            found = maximize(worth_if_clear, starts, self.lower, self.upper)
        return Level(self.effort(found), bool(edges))

    def _nudged(self, point: Array, way: ArrayLike, times: float = 1.0) -> Array:
        """Bounds do not stop a nudge, since an effort at capacity can be misjudged too."""
        return point + times * MARGIN * np.asarray(way) * (point + self._origin / self.unit)

    def _edge_near(self, point: Array) -> tuple[tuple[float, ...], float] | None:
        """A way of nudging the controls, up or down for each, that makes the stocks jump, and the size of the jump."""
        alone = np.eye(len(point))
        signs = [self._jumps(point, way) - self._jumps(point, -way) for way in alone]
        together = [np.ones(len(point)), -np.ones(len(point))]
        for way in (np.array(signs, dtype=float), *alone, *-alone, *together):
            if self._jumps(point, way):
                return tuple(way), self._change(point, self._nudged(point, way))
        return None

    def _jumps(self, point: Array, way: Array) -> bool:
        near, far = point, self._nudged(point, way)
        for _ in range(_HALVINGS):
            if self._change(near, far) > _JUMP:
                middle = (near + far) / 2
                near, far = max((near, middle), (middle, far), key=lambda half: self._change(*half))
        return self._change(near, far) > _JUMP

    def _change(self, one: Array, other: Array) -> float:
        """How far apart the long-run stocks are. Stocks that run away are far from any that do not."""
        first, second = self._long_run(one).stock, self._long_run(other).stock
        if np.isnan(first).any() or np.isnan(second).any():
            return float(np.isnan(first).any() != np.isnan(second).any() and self.trial.endless)
        return float(np.max(np.abs(first - second) / self._highest))

    @functools.cached_property
    def _highest(self) -> Array:
        """Of each stock, with the heaviest controls left out, which may drive a state far beyond its usual range."""
        levels = np.abs([self._long_run(point).stock for point in self._scan[:-1]])
        return np.fmax.reduce([*levels, _JUMP * self.trial.units.stock])

    @functools.cached_property
    def _scan(self) -> Array:
        low, high = np.maximum(self.lower, -1), np.minimum(self.upper, 1)
        spread = np.sign(low) + spread_points(len(low)) * (np.sign(high) - np.sign(low))
        # Squaring favours light efforts, since heavy ones all end in the same collapse.
        light = spread**2 * np.where(spread < 0, low, high)
        alone = np.diag(high)
        return np.vstack([light, alone, 0.3 * alone, np.minimum(self.upper, 10)])

    def _long_run(self, point: Array) -> _LongRun:
        if (key := point.tobytes()) not in self._known:
            self._known[key] = self._follow(point)
        return self._known[key]

    def _follow(self, point: Array) -> _LongRun:
        trial, model = self.trial, self.trial.model
        end = trial.whole(_SETTLED / trial.pace) if model.autonomous or trial.numbers.period else trial.end
        valued = trial.whole(9 / trial.numbers.discount) if trial.endless else trial.end
        late = late_times(end, 0.5, 100 if model.autonomous else 1000)
        late = np.arange(end // 2, end + 1) if model.discrete else late
        try:
            found = trial.run(self._control(point), np.union1d([0, valued], late), 1e-7)
        except SolverError:
            found = None
        if not found or found.blow_up:
            return _LongRun(np.nan, np.nan, np.nan, np.full(len(model.x_names), np.nan))
        rows, value = np.isin(found.time, late), trial.value_until(found, int(np.searchsorted(found.time, valued)))
        catch, rent, stock = found.catch[rows].sum(axis=1).mean(), found.rent[rows].mean(), found.stock[rows]
        # A catch that comes mostly from running the stocks down, as a mine's does, is not sustained.
        drawn_down = (stock[0] - stock[-1])[: len(model.species)] / (late[-1] - late[0])
        if drawn_down @ trial.units.exhaustible[: len(model.species)] > catch / 2:
            catch, rent = 0.0, min(rent, 0.0)
        return _LongRun(catch, rent, value + found.pole, stock.mean(axis=0))
