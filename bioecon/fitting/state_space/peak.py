"""The posterior's modes, by Newton's method from the best points of a grid.

Derivatives are finite differences. All the points of all the starts go to `Laplace.solve` in one call, which costs
little more than one point alone.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bioecon.core.errors import SolverError
from bioecon.core.kernel import Array
from bioecon.fitting.production import K, R, reference_points
from bioecon.fitting.state_space.laplace import CLOSE, EXACT, ROUGH, Accuracy, Laplace
from bioecon.fitting.state_space.priors import Priors, log_density_of_rate

_DIFFERENCE = 2e-3
"""In a log parameter."""
_SHARES = np.array([1.6, 1, 0.5, 0.15, 0.02])
"""Of the Newton step, tried together."""
_LONGEST_STEP = 1.0
_TOLERANCE, _UNSETTLED = 2e-3, 0.1
"""On the rise that a Newton step promises. That last step is still taken, which about squares what remains."""
_ITERATIONS = 60
_YIELDS = (0.7, 1.0, 1.4, 2.5, 6.0)
"""The grid's MSY, over the mean catch."""
_LOOSE = {"process": 0.15, "observation": 0.25, "catch_change": 0.25}
"""The grid's errors, which are large enough to let any r and K come near the data."""
_DISTINCT = 0.4
"""Two climbs that come this close in every log parameter are on the same hill."""
RIVAL, _NEGLIGIBLE = 2, 7
"""Falls in log mass."""


@dataclass(frozen=True, eq=False)
class Peak:
    theta: Array
    stocks: Array
    """The most likely log stocks."""
    height: float
    """The log posterior density, up to a constant."""
    precision: Array
    """Minus its Hessian."""
    settled: bool

    @property
    def log_mass(self) -> float:
        return self.height - np.linalg.slogdet(self.precision).logabsdet / 2


class Posterior:
    def __init__(self, laplace: Laplace, priors: Priors, tick: Callable[[], None]) -> None:
        self.laplace, self.priors, self._tick = laplace, priors, tick

    def height(self, theta: Array, stocks: Array, accuracy: Accuracy) -> tuple[Array, Array]:
        """The log density and the most likely stocks, from a guess at those. Any leading axes are kept."""
        self._tick()
        cases, start = (
            theta.reshape(-1, theta.shape[-1]),
            np.broadcast_to(stocks, (*theta.shape[:-1], stocks.shape[-1])),
        )
        likelihood, found = self.laplace.solve(cases, start.reshape(len(cases), -1), accuracy)
        likelihood += log_density_of_rate(self.laplace.line.highest_rate(found))
        height = np.where(np.isfinite(likelihood), likelihood, -np.inf).reshape(theta.shape[:-1])
        return height + self.priors.log_density(theta), found.reshape(start.shape)

    def peaks(self, starts: tuple[Array, Array] | None = None) -> list[Peak]:
        """Those that hold some of the posterior, the best first. `starts` are θ and guesses at the stocks.

        The best is the highest, unless that is a spike that holds far less of the posterior than another does.
        """
        peaks = (starts and self._climb(*starts)) or self._climb(*self._starts())
        if not peaks:
            raise SolverError("No stock that the priors allow could have supplied these catches. Check both.")
        most = max(peak.log_mass for peak in peaks)
        peaks.sort(key=lambda peak: (peak.log_mass < most - RIVAL, -peak.height))
        return [peak for peak in peaks if peak.log_mass > most - _NEGLIGIBLE]

    def _starts(self) -> tuple[Array, Array]:
        """The grid's best point for each r, and for the largest MSY."""
        laplace, centre, sd = self.laplace, self.priors.centre, self.priors.sd
        axes = [
            [np.clip(np.log(_LOOSE[name]), middle - 2 * spread, middle + 2 * spread)]
            if name in _LOOSE
            else [middle + z * spread for z in {"r": (-1.2, 0, 1.2), "depletion": (-1, 0, 1.3)}.get(name, (0,))]
            for name, middle, spread in zip(laplace.names, centre, sd)
        ]
        plain = np.array(list(itertools.product(*axes)))
        grid = np.repeat(plain[None], len(_YIELDS) + 1, axis=0)
        msy = reference_points(laplace.model.growth, laplace.logs(plain))[1]
        grid[1:, :, K] += np.log(np.outer(_YIELDS, np.average(laplace.line.catch, weights=laplace.line.width) / msy))
        largest = np.arange(grid.size // grid.shape[-1]) >= len(_YIELDS) * len(plain)
        grid = grid.reshape(-1, grid.shape[-1])
        height, stocks = self.height(grid, laplace.guess(grid), ROUGH)
        groups = [*(grid[:, R] == r for r in np.unique(grid[:, R])), largest]
        best = np.unique([np.argmax(np.where(group, height, -np.inf)) for group in groups])
        best = best[np.isfinite(height[best])]
        return grid[best], stocks[best]

    def _climb(self, theta: Array, stocks: Array) -> list[Peak]:
        """The distinct peaks above these starts."""
        peaks: list[Peak] = []
        reached = np.full(len(theta), -np.inf)
        for iteration in range(1, _ITERATIONS + 1):
            if not len(theta):
                break
            height, gradient, precision = self._derivatives(theta, stocks)
            step = np.linalg.solve(precision, gradient[..., None])[..., 0]
            # At the edge of the stocks that can supply the catches, a climb ends unsettled, where it had got to.
            promised = np.where(np.isfinite(height), (step * gradient).sum(axis=1) / 2, np.inf)
            height = np.where(np.isfinite(height), height, reached)
            step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
            trials = theta[:, None] + _SHARES[:, None] * step[:, None]
            heights, trial_stocks = self.height(trials, stocks[:, None], CLOSE)
            chosen = np.arange(len(theta)), heights.argmax(axis=1)
            rises = heights[chosen] > height
            theta = np.where(rises[:, None], trials[chosen], theta)
            stocks = np.where(rises[:, None], trial_stocks[chosen], stocks)
            height = np.maximum(height, heights[chosen])
            going: list[int] = []
            for k in np.argsort(-height):
                others = [*(peak.theta for peak in peaks), *theta[going]]
                if not np.isfinite(height[k]) or any(np.abs(theta[k] - other).max() < _DISTINCT for other in others):
                    continue
                if promised[k] < _TOLERANCE or not rises[k] or iteration == _ITERATIONS:
                    peaks.append(Peak(theta[k], stocks[k], height[k], precision[k], promised[k] < _UNSETTLED))
                else:
                    going.append(k)
            theta, stocks, reached = theta[going], stocks[going], height[going]
        return peaks

    def _derivatives(self, theta: Array, stocks: Array) -> tuple[Array, Array, Array]:
        """The height, its gradient, and minus its Hessian made positive definite."""
        size = theta.shape[1]
        steps, (first, second) = _DIFFERENCE * np.eye(size), np.triu_indices(size, 1)
        pairs = steps[first] + steps[second]
        offsets = np.vstack([np.zeros(size), steps, -steps, pairs, -pairs])
        heights = self.height(theta[:, None] + offsets, stocks[:, None], EXACT)[0]
        centre, ahead, behind, both_ahead, both_behind = np.split(
            heights, np.cumsum([1, size, size, len(pairs)]), axis=1
        )
        bend = ahead + behind - 2 * centre
        hessian = bend[..., None] * np.eye(size)
        cross = (both_ahead + both_behind - 2 * centre - bend[:, first] - bend[:, second]) / 2
        hessian[:, first, second] = hessian[:, second, first] = cross
        # In units of the priors' sds, where no direction should be much flatter than they alone make it.
        scale = np.outer(self.priors.sd, self.priors.sd)
        sizes, directions = np.linalg.eigh(-_finite(hessian) / _DIFFERENCE**2 * scale)
        precision = directions * np.maximum(np.abs(sizes), 0.3)[:, None] @ directions.transpose(0, 2, 1) / scale
        return centre[:, 0], _finite(ahead - behind) / (2 * _DIFFERENCE), precision


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0)
