"""Draws from the posterior, by adaptive multiple importance sampling (Cornuet, Marin, Mira and Robert, 2012).

Each round draws θ from a mixture of Student's t distributions: at first around the peaks, and then fitted to the
weighted draws so far. Every draw is weighted by the posterior over the mixture of all the rounds' proposals. Rounds go
on until the effective sample size, (Σw)² / Σw², is enough.

Intervals from the curvature at the peak alone would be too narrow, as the spread of r and K grows with the process
error, which is itself uncertain.
"""

from dataclasses import dataclass

import numpy as np

from bioecon.core.kernel import Array
from bioecon.fitting.production import K, R
from bioecon.fitting.state_space.laplace import ROUGH
from bioecon.fitting.state_space.peak import Peak, Posterior

_FREEDOM = 5
_ROUND = 400
"""Draws in a round."""
_MOST_ROUNDS = 25
_LEAST_ROUNDS = 3
_WIDER = (1.5, 6.0)
"""The first proposals' variances, over that which the curvature gives."""
_SLICES = 3
"""Later proposals follow a curved or widening posterior piece by piece, along one parameter each round."""
_CELLS = 25_000
"""Observations solved together, which keeps the arrays in the processor's cache."""


@dataclass(frozen=True, eq=False)
class _Student:
    centre: Array
    root: Array
    """The Cholesky factor of the scale matrix."""
    stocks: Array
    """A guess at the log stocks, for its draws."""
    count: int

    def draw(self, random: np.random.Generator) -> Array:
        normal = random.standard_normal((self.count, len(self.centre))) @ self.root.T
        return self.centre + normal * np.sqrt(_FREEDOM / random.chisquare(_FREEDOM, (self.count, 1)))

    def density(self, theta: Array) -> Array:
        """Times `count`, and up to a constant."""
        distance = (((theta - self.centre) @ np.linalg.inv(self.root).T) ** 2).sum(axis=1)
        return (
            self.count * (1 + distance / _FREEDOM) ** (-(_FREEDOM + len(self.centre)) / 2) / np.diag(self.root).prod()
        )


@dataclass(frozen=True, eq=False)
class Sample:
    theta: Array
    stocks: Array
    weights: Array
    """They sum to 1."""

    @property
    def effective_size(self) -> float:
        return float(1 / (self.weights @ self.weights))

    def choose(self, count: int, random: np.random.Generator) -> Array:
        """Draws of equal weight, by systematic resampling, in random order."""
        chosen = np.searchsorted(np.cumsum(self.weights), (np.arange(count) + random.random()) / count)
        return random.permutation(np.minimum(chosen, len(self.weights) - 1))


def sample(posterior: Posterior, peaks: list[Peak], wanted: int, random: np.random.Generator) -> Sample:
    """`wanted` is the effective size."""
    share = _ROUND // (len(peaks) * len(_WIDER))
    proposals = [
        _Student(peak.theta, np.linalg.cholesky(wider * np.linalg.inv(peak.precision)), peak.stocks, share)
        for peak in peaks
        for wider in _WIDER
    ]
    used: list[_Student] = []
    theta, stocks = np.empty((0, len(peaks[0].theta))), np.empty((0, len(peaks[0].stocks)))
    heights, mixture = np.empty(0), np.empty(0)
    for done in range(1, _MOST_ROUNDS + 1):
        new = np.vstack([proposal.draw(random) for proposal in proposals])
        new_heights, new_stocks = _heights(posterior, new, proposals)
        used += proposals
        mixture = np.append(mixture + sum(p.density(theta) for p in proposals), sum(p.density(new) for p in used))
        theta, stocks, heights = (
            np.vstack([theta, new]),
            np.vstack([stocks, new_stocks]),
            np.append(heights, new_heights),
        )
        weights = np.exp(heights - heights.max()) / mixture
        found = Sample(theta, stocks, weights / weights.sum())
        if done >= _LEAST_ROUNDS and found.effective_size >= wanted:
            break
        # The process error first, as it sets the width of all else, and then r and the size.
        along = (posterior.laplace.process, R, K)[(done - 1) % 3]
        proposals = _refit(found, along, max(_ROUND, wanted // 2))
    return found


def _heights(posterior: Posterior, theta: Array, proposals: list[_Student]) -> tuple[Array, Array]:
    # Each draw starts from its proposal's stocks, in proportion to its own K.
    laplace = posterior.laplace
    depletions = [p.stocks - laplace.logs(p.centre[None])[0, K] for p in proposals]
    guesses = np.repeat(depletions, [p.count for p in proposals], axis=0) + laplace.logs(theta)[:, [K]]
    guesses = np.maximum(guesses, laplace.line.least)
    parts = np.array_split(np.arange(len(theta)), -(-len(theta) // max(_CELLS // guesses.shape[1], 20)))
    heights, stocks = zip(*(posterior.height(theta[part], guesses[part], ROUGH) for part in parts))
    return np.concatenate(heights), np.vstack(stocks)


def _refit(found: Sample, along: int, count: int) -> list[_Student]:
    """A proposal for each slice of the sample, from its weighted moments."""
    usable = found.weights > 0
    theta, stocks, weights = found.theta[usable], found.stocks[usable], found.weights[usable]
    # A few draws may hold nearly all the weight at first, so the largest weights are capped.
    weights = np.minimum(weights, np.sort(weights)[-min(5 * theta.shape[1], len(weights))])
    overall = np.cov(theta.T, aweights=weights)
    order = np.argsort(theta[:, along])
    edges = np.searchsorted(np.cumsum(weights[order]) / weights.sum(), np.arange(1, _SLICES) / _SLICES)
    proposals = []
    for part in np.split(order, edges):
        own = 0.75 * np.cov(theta[part].T, aweights=weights[part]) + 0.25 * overall
        centre, guess = (np.average(values[part], axis=0, weights=weights[part]) for values in (theta, stocks))
        proposals.append(_Student(centre, np.linalg.cholesky(own), guess, count // _SLICES))
    return proposals
