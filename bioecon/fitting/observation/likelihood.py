"""Maximum likelihood for indices that are proportional to the mid-year stock, with lognormal error.

    minimize    Σᵢ nᵢ log Σₜ (yᵢₜ - log qᵢ - xₜ)²        y: log index, with nᵢ values.  x: log stock
    subject to  x₀ = log(K · depletion),  xₖ₋₁ = back(xₖ, θ)       k: half-years.  θ: the logs of `PARAMETERS`

Projecting x forward from K would meet the constraints, but while a stock is below Bmsy every error grows by the year,
and the best fit can lie in a range of K narrower than a search can find. So the stocks are unknowns too (multiple
shooting). Each iteration takes a Levenberg-Marquardt step along the constraints, weighting each index by its current
variance, and returns to them by Newton's method. Many fits climb at once: arrays lead with the case.

A point is x followed by θ. Stocks are in units of the largest catch, so the user's units drop out.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bioecon.core.kernel import Array
from bioecon.fitting.bordered import Bordered
from bioecon.fitting.estimate import Model
from bioecon.fitting.production import DEPLETION, PARAMETERS, K, step_back
from bioecon.fitting.series import Series

LEAST_LEFT = 0.01
"""The smallest stock that the search allows, as a share of the year's catch."""
_STIFFNESS = 1e8
"""The weight of a linearized constraint against a residual. More would lose digits in the Schur complement."""
_PINNED = 1e16
"""The damping that holds an unknown still."""
_LEAST_DAMPING = 1e-6
_LONGEST_STEP = 1.0
"""In any log."""
_FEASIBLE = 1e-11
_LEAST_VARIANCE = 1e-12
"""Keeps the likelihood of error-free data finite."""
_RETURNS = 8
"""Newton steps back to the constraints, after which the step along them counts as too long."""
_ITERATIONS = 400
_PATIENCE, _CREEP = 10, 200
"""A climb that gains less than so many tolerances in so many iterations is on a level ridge, and ends."""


@dataclass(frozen=True, eq=False)
class _Constraints:
    """Each constraint's value, and its slopes in its later stock and in θ. The slope in its earlier stock is -1."""

    value: Array
    in_stock: Array
    in_logs: Array

    def change(self, stocks: Array, logs: Array) -> Array:
        """To first order, for a step in the unknowns."""
        change = self.in_stock * stocks + (logs[:, None] @ self.in_logs)[:, 0]
        change[:, 1:] -= stocks[:, :-1]
        return change

    def __getitem__(self, cases: Array) -> "_Constraints":
        return _Constraints(self.value[cases], self.in_stock[cases], self.in_logs[cases])

    def __setitem__(self, cases: Array, new: "_Constraints") -> None:
        self.value[cases], self.in_stock[cases], self.in_logs[cases] = new.value, new.in_stock, new.in_logs


class Likelihood:
    def __init__(self, model: Model, series: Series) -> None:
        self.model, self.unit = model, series.catch.max()
        self.catch = np.repeat(series.catch / self.unit, 2)[: 2 * series.complete + series.pending]
        """The rate in each half-year, as far as the last index or catch."""
        self.seen = np.isfinite(series.observed)
        self.counts = self.seen.sum(axis=1)
        self.nodes = len(self.catch) + 1
        self.stocks, self.logs, self.mid_years = slice(self.nodes), slice(self.nodes, None), slice(1, self.nodes, 2)
        floor = np.log(np.maximum(LEAST_LEFT * np.append(0, self.catch), 1e-12))
        low, high = np.log([0.005, 0.1, 0.02, 0.05]), np.log([4.0, 500 * series.catch.sum() / self.unit, 1.5, 8.0])
        self.low = np.append(floor, np.where(model.free, low, model.given))
        self.high = np.append(np.full(self.nodes, np.inf), np.where(model.free, high, model.given))
        self._metric = np.append(np.full(self.nodes, 1 / self.nodes), np.ones(len(PARAMETERS)))
        """In the length of a step, all the stocks together count as one parameter."""

    def residuals(self, points: Array, observed: Array) -> tuple[Array, Array]:
        """By index and year, with zero where there is no value; and each index's log catchability."""
        gaps = np.where(self.seen, observed - points[..., None, self.mid_years], 0)
        log_q = gaps.sum(axis=-1) / self.counts
        return gaps - self.seen * log_q[..., None], log_q

    def variance(self, points: Array, observed: Array) -> Array:
        return (self.residuals(points, observed)[0] ** 2).sum(axis=-1) / self.counts + _LEAST_VARIANCE

    def deviance(self, points: Array, observed: Array) -> Array:
        """Twice the negative log likelihood, up to a constant; inf where the catches exhaust the stock."""
        deviance = np.log(self.variance(points, observed)) @ self.counts
        return np.where(np.isfinite(points).all(axis=-1), deviance, np.inf)

    def climb(
        self, starts: Array, observed: Array, tolerance: float, tick: Callable[[], None]
    ) -> tuple[Array, Array, Array]:
        """The peak above each start, its deviance, and whether that had stopped falling by more than `tolerance`."""
        observed = np.broadcast_to(observed, (len(starts), *self.seen.shape))
        points, constraints = self._restore(starts)
        deviance, damping = self.deviance(points, observed), np.full(len(points), 1e-3)
        settled = np.zeros(len(points), dtype=bool)
        earlier = deviance.copy()
        for iteration in range(1, _ITERATIONS + 1):
            cases = np.flatnonzero(np.isfinite(deviance) & ~settled & (damping < _STIFFNESS))
            if not cases.size:
                break
            tick()
            step, promised = self._step(points[cases], constraints[cases], observed[cases], damping[cases])
            trial, trial_constraints = self._restore(points[cases] + step)
            gain = deviance[cases] - self.deviance(trial, observed[cases])
            # A small promise proves a peak only if damping has not shrunk it, or no shorter step does better.
            is_top = (damping[cases] < 100 * _LEAST_DAMPING) | (np.isfinite(gain) & (gain < promised / 2))
            settled[cases] = (promised < tolerance) & is_top
            better = gain > 0
            points[cases[better]], constraints[cases[better]] = trial[better], trial_constraints[better]
            deviance[cases[better]] -= gain[better]
            change = np.select([gain > 0.6 * promised, gain > 0.2 * promised], [0.1, 1], 6)
            damping[cases] = np.maximum(damping[cases] * change, _LEAST_DAMPING)
            if iteration % _PATIENCE == 0:
                settled |= (earlier > deviance) & (earlier - deviance < _CREEP * tolerance)
                earlier = deviance.copy()
        return points, deviance, settled

    def standard_errors(self, point: Array, observed: Array) -> Array:
        """Of θ, from the curvature at the peak."""
        variance = self.variance(point[None], observed)
        damping = np.where(self.low == self.high, _PINNED, _LEAST_DAMPING / 10)[None]
        matrix = self._matrix(self._constraints(point[None]), variance.min() / variance, damping)
        errors = np.sqrt(variance.min() * np.abs(np.diag(np.linalg.inv(matrix.schur[0]))))[: len(PARAMETERS)]
        return np.where(matrix.sound[0] | ~self.model.free, errors, np.inf)

    def _constraints(self, points: Array) -> _Constraints:
        stocks, logs = points[:, self.stocks], points[:, self.logs]
        earlier, in_stock, in_logs = step_back(self.model.growth)(
            stocks[:, 1:, None], self.catch[:, None], logs[:, None]
        )
        start = np.zeros((len(points), 1, len(PARAMETERS)))
        start[..., [K, DEPLETION]] = -1
        return _Constraints(
            value=np.column_stack([stocks[:, 0] - logs[:, K] - logs[:, DEPLETION], earlier[..., 0] - stocks[:, :-1]]),
            in_stock=np.column_stack([np.ones(len(points)), in_stock[..., 0]]),
            in_logs=np.concatenate([start, in_logs], axis=1).transpose(0, 2, 1),
        )

    def _matrix(self, constraints: _Constraints, weights: Array, damping: Array) -> Bordered:
        """The normal equations, whose extra unknowns are θ and then the log catchability of each weighted index."""
        own, in_logs, count = constraints.in_stock, constraints.in_logs, len(PARAMETERS)
        looks = np.zeros((*weights.shape, self.nodes))
        looks[..., self.mid_years] = weights[..., None] * self.seen[: weights.shape[1]]
        diagonal = _STIFFNESS * own**2 + looks.sum(axis=1) + damping[:, self.stocks]
        diagonal[:, :-1] += _STIFFNESS
        coupling = own[:, None] * in_logs
        coupling[..., :-1] -= in_logs[..., 1:]
        alone = np.column_stack([damping[:, self.logs], looks.sum(axis=2)])
        corner = alone[..., None] * np.eye(alone.shape[1])
        corner[:, :count, :count] += _STIFFNESS * in_logs @ in_logs.transpose(0, 2, 1)
        bands = np.zeros((*diagonal.shape, 2))
        bands[..., 0], bands[:, :-1, 1] = diagonal, -_STIFFNESS * own[:, 1:]
        return Bordered(bands, np.hstack([_STIFFNESS * coupling, looks]), corner)

    def _step(self, points: Array, constraints: _Constraints, observed: Array, damping: Array) -> tuple[Array, Array]:
        """A step along the constraints and within the bounds, and the fall in deviance that it promises."""
        residuals, variance = self.residuals(points, observed)[0], self.variance(points, observed)
        weights = variance.min(axis=1, keepdims=True) / variance
        pull = np.zeros((len(points), self.nodes))
        pull[:, self.mid_years] = (weights[..., None] * residuals).sum(axis=1)
        pinned = np.broadcast_to(self.low == self.high, points.shape)
        for _ in range(len(PARAMETERS) + 1):
            matrix = self._matrix(constraints, weights, np.where(pinned, _PINNED, damping[:, None] * self._metric))
            stocks, extras = matrix.solve(pull, np.zeros(matrix.schur.shape[:2]))
            step = np.where(pinned, 0, np.column_stack([stocks, extras[:, : len(PARAMETERS)]]))
            outward = ((points <= self.low + 1e-9) & (step < 0)) | ((points >= self.high - 1e-9) & (step > 0))
            if not outward.any():
                break
            pinned = pinned | outward
        room = np.where(step < 0, self.low - points, self.high - points) / step
        # Just past the nearest bound, so that clipping lands on it.
        to_bound = np.maximum(1.001 * np.where(step == 0, np.inf, room).min(axis=1), 1e-3)
        share = np.minimum(np.minimum(to_bound, 1), _LONGEST_STEP / np.abs(step).max(axis=1))
        # What the step gains by bending the constraints is lost on returning to them.
        bending = _STIFFNESS * (constraints.change(step[:, self.stocks], step[:, self.logs]) ** 2).sum(axis=1)
        promised = ((step[:, self.stocks] * pull).sum(axis=1) - bending) / variance.min(axis=1)
        return share[:, None] * step, promised * share * (2 - share)

    def _restore(self, points: Array) -> tuple[Array, _Constraints]:
        """The nearest points that meet the bounds and constraints; nan where none was found."""
        points = np.clip(points, self.low, self.high)
        constraints = self._constraints(points)
        for _ in range(_RETURNS):
            cases = np.flatnonzero(np.abs(constraints.value).max(axis=1) > _FEASIBLE)
            if not cases.size:
                break
            off, pinned = constraints[cases], (points[cases] <= self.low) | (points[cases] >= self.high)
            matrix = self._matrix(off, np.zeros((len(cases), 0)), np.where(pinned, _PINNED, 1.0))
            on_stocks = -off.in_stock * off.value
            on_stocks[:, :-1] += off.value[:, 1:]
            on_logs = -(off.in_logs @ off.value[..., None])[..., 0]
            step = np.column_stack(matrix.solve(_STIFFNESS * on_stocks, _STIFFNESS * on_logs))
            points[cases] = np.clip(points[cases] + np.where(pinned, 0, step), self.low, self.high)
            constraints[cases] = self._constraints(points[cases])
        points[~(np.abs(constraints.value).max(axis=1) <= _FEASIBLE)] = np.nan
        return points, constraints
