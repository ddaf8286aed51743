"""Maximum likelihood for indices that are proportional to mid-year stock, with lognormal error.

Each index's catchability and variance have closed forms, which leaves Σ n_i log(SS_i) to be minimized. Stocks are in
units of the largest catch, so the user's units drop out.
"""

import itertools

import numpy as np
from scipy.optimize import least_squares

from bioecon.core.errors import SolverError
from bioecon.core.kernel import Array
from bioecon.fitting.production import projection


class Likelihood:
    def __init__(self, growth: str, catch: Array, depletion: float | None, shape: float | None) -> None:
        self.unit = catch.max()
        self.catch = catch / self.unit
        self.project, self._slopes = projection(growth, len(catch))
        self.free = np.array([True, True, depletion is None, shape is None])
        self.given = np.log([1.0, 1.0, depletion or 1.0, shape or 1.0])
        self.low = np.log([0.005, 0.1, 0.02, 0.05])
        self.high = np.log([4.0, 500 * self.catch.sum(), 1.5, 8.0])

    def _deviations(self, logs: Array, observed: Array) -> tuple[Array, Array]:
        """Log residuals (index by year, zero where there is no value) and each index's variance."""
        seen = np.isfinite(observed)
        gaps = np.where(seen, observed - np.log(self.project(logs, self.catch)[0])[..., None, :], 0)
        gaps -= seen * (gaps.sum(axis=-1) / seen.sum(axis=-1))[..., None]
        return gaps, (gaps**2).sum(axis=-1) / seen.sum(axis=-1) + 1e-24

    def deviance(self, logs: Array, observed: Array) -> Array:
        """Twice the negative log likelihood, up to a constant; inf where the catches exhaust the stock."""
        return np.nan_to_num(
            np.log(self._deviations(logs, observed)[1]) @ np.isfinite(observed).sum(axis=1), nan=np.inf
        )

    def jacobian(self, logs: Array, observed: Array) -> Array:
        """Of the log residuals, in the free parameters."""
        seen = np.isfinite(observed)[..., None]
        slopes = seen * self._slopes(logs, self.catch)[0][:, self.free]
        return seen * slopes.sum(axis=1, keepdims=True) / seen.sum(axis=1, keepdims=True) - slopes

    def climb(self, start: Array, observed: Array, tolerance: float) -> Array:
        """Least squares, reweighted by each index's variance until that settles."""
        logs = start.copy()

        def full(free: Array) -> Array:
            logs[self.free] = free
            return logs

        for _ in range(1 if len(observed) == 1 else 50):
            before, weights = logs.copy(), self._deviations(logs, observed)[1][:, None] ** -0.5
            found = least_squares(
                lambda free, w: (w * self._deviations(full(free), observed)[0]).ravel(),
                np.clip(logs, self.low + 1e-9, self.high - 1e-9)[self.free],
                lambda free, w: (w[..., None] * self.jacobian(full(free), observed)).reshape(-1, len(free)),
                bounds=(self.low[self.free], self.high[self.free]),
                args=(weights,),
                ftol=tolerance,
                xtol=tolerance,
                gtol=None,
                max_nfev=200,
            )
            if np.abs(full(found.x) - before).max() < np.sqrt(tolerance):
                break
        return logs

    def maximize(self, observed: Array) -> Array:
        """Scan a grid that follows the edge at which the stock is exhausted, as the best fit often lies close to it."""
        axes = [np.log(np.geomspace(0.02, 3, 10)), np.zeros(1), np.log([1, 0.6, 0.25]), np.log([1, 0.2, 3])]
        grid = np.array(
            list(
                itertools.product(
                    *(axis if free else [given] for axis, free, given in zip(axes, self.free, self.given))
                )
            )
        )
        low, high = np.full(len(grid), self.low[1]), np.full(len(grid), self.high[1])
        for _ in range(16):
            grid[:, 1] = (low + high) / 2
            lasts = np.isfinite(self.project(grid, self.catch)[1][:, 0])
            low, high = np.where(lasts, low, grid[:, 1]), np.where(lasts, grid[:, 1], high)
        points = np.repeat(grid[:, None], 14, axis=1)
        points[..., 1] = np.minimum(high[:, None] + np.geomspace(3e-4, 6, 14), self.high[1])
        scores = self.deviance(points, observed)
        best = points[np.arange(len(grid)), scores.argmin(axis=1)]
        order = [k for k in np.argsort(scores.min(axis=1), kind="stable") if np.isfinite(scores[k].min())]
        if not order:
            raise SolverError("No stock size within bounds could have supplied these catches. Check their units.")
        # The best start for each of several growth rates, since the likelihood may have more than one peak.
        starts = list({grid[k, 0]: best[k] for k in reversed(order)}.values())
        starts.sort(key=lambda logs: self.deviance(logs, observed).item())
        peaks = [self.climb(start, observed, 1e-12) for start in [*starts[:3], *starts[4::3]]]
        return min(peaks, key=lambda logs: self.deviance(logs, observed).item())

    def spread(self, logs: Array, observed: Array) -> tuple[Array, Array]:
        """Each index's sd of log residuals, and its degrees of freedom."""
        counts = np.isfinite(observed).sum(axis=1)
        freedom = np.maximum(counts - 1 - self.free.sum() * counts / counts.sum(), 1)
        return np.sqrt(self._deviations(logs, observed)[1]), freedom

    def standard_errors(self, logs: Array, observed: Array) -> Array:
        """Of the free log parameters, from the curvature at the peak."""
        weighted = self.jacobian(logs, observed) / np.maximum(self.spread(logs, observed)[0], 1e-6)[:, None, None]
        _, sizes, directions = np.linalg.svd(weighted.reshape(-1, self.free.sum()), full_matrices=False)
        return np.sqrt(((directions / np.maximum(sizes, 1e-12)[:, None]) ** 2).sum(axis=0))

    def simulate(self, logs: Array, observed: Array, random: np.random.Generator) -> Array:
        """New log indices from the fit. Their sd is drawn too, since it is itself only an estimate."""
        (gaps, variance), freedom = self._deviations(logs, observed), self.spread(logs, observed)[1]
        sd = np.sqrt(variance * np.isfinite(observed).sum(axis=1) / random.chisquare(freedom))
        return observed - gaps + sd[:, None] * random.standard_normal(observed.shape)
