"""The maximum-likelihood estimate, with a parametric bootstrap around it."""

from dataclasses import replace

import numpy as np

from bioecon.core.clock import Clock
from bioecon.core.kernel import Array
from bioecon.fitting.estimate import Cases, Estimate, Model
from bioecon.fitting.observation import doubts
from bioecon.fitting.observation.likelihood import Likelihood
from bioecon.fitting.observation.search import find_peaks
from bioecon.fitting.production import DEPLETION, K
from bioecon.fitting.series import Series
from bioecon.fitting.warnings import better_depletion, rises_at_first

_TOLERANCE = 1e-5
"""On a replicate's deviance."""
_BATCH = 30_000
"""Stocks refitted together, which bounds the memory."""


def estimate(model: Model, series: Series, bootstrap: int, seed: int, clock: Clock) -> Estimate:
    likelihood, observed = Likelihood(model, series), series.observed
    clock.stage = "Searching for the best fit"
    peaks, settled = find_peaks(likelihood, observed, clock.tick)
    best = peaks[0]
    replicates, draws = _bootstrap(likelihood, peaks, observed, bootstrap, np.random.default_rng(seed), clock)
    cases = _cases(likelihood, best[None], observed)
    at_bound = doubts.at_bound(likelihood, best)
    reasons = [
        *doubts.of_the_peak(likelihood, best, observed, replicates, settled),
        *doubts.of_the_bootstrap(likelihood, best, replicates, bootstrap),
    ]
    if model.depletion is not None and (at_bound or rises_at_first(observed)):
        reasons += _try_depletion(model, series, float(likelihood.deviance(best, observed)), clock)
    cautions = []
    if 0 < bootstrap - len(draws) <= doubts.RARE * bootstrap:
        cautions.append(f"{bootstrap - len(draws)} of the {bootstrap:,} bootstrap replicates could not be refitted.")
    return Estimate(
        best=cases,
        draws=draws,
        fitted=cases.catchability.T * cases.mid_year,
        sd=np.sqrt(likelihood.variance(best, observed)),
        doubts=reasons,
        cautions=cautions,
        at_bound=at_bound,
    )


def _bootstrap(
    likelihood: Likelihood, peaks: Array, observed: Array, count: int, random: np.random.Generator, clock: Clock
) -> tuple[Array, Cases]:
    """The replicates that could be refitted. Each climbs from every one of the peaks, and keeps its best."""
    points, log_q = [np.empty((0, peaks.shape[1]))], [np.empty((0, len(observed)))]
    batch = max(_BATCH // peaks.size, 1)
    for done in range(0, count, batch):
        clock.stage = f"Bootstrap {done + 1} of {count}"
        again = np.array([_simulate(likelihood, peaks[0], observed, random) for _ in range(min(batch, count - done))])
        starts, data = np.tile(peaks, (len(again), 1)), np.repeat(again, len(peaks), axis=0)
        found, deviance, settled = likelihood.climb(starts, data, _TOLERANCE, clock.tick)
        best = np.arange(len(again)) * len(peaks) + deviance.reshape(len(again), -1).argmin(axis=1)
        best = best[settled[best]]
        points.append(found[best])
        log_q.append(likelihood.residuals(found[best], data[best])[1])
    return np.concatenate(points), _in_units(likelihood, np.concatenate(points), np.concatenate(log_q))


def _simulate(likelihood: Likelihood, point: Array, observed: Array, random: np.random.Generator) -> Array:
    """New log indices from the fit. Their sd is drawn too, since it is itself only an estimate."""
    counts = likelihood.counts
    freedom = np.maximum(counts - 1 - likelihood.model.free.sum() * counts / counts.sum(), 1)
    sd = np.sqrt(likelihood.variance(point, observed) * counts / random.chisquare(freedom))
    return observed - likelihood.residuals(point, observed)[0] + sd[:, None] * random.standard_normal(observed.shape)


def _cases(likelihood: Likelihood, points: Array, observed: Array) -> Cases:
    return _in_units(likelihood, points, likelihood.residuals(points, observed)[1])


def _in_units(likelihood: Likelihood, points: Array, log_q: Array) -> Cases:
    logs = points[:, likelihood.logs].copy()
    logs[:, K] += np.log(likelihood.unit)
    stock = np.exp(points[:, likelihood.stocks]) * likelihood.unit
    return Cases(logs, stock, np.exp(log_q) / likelihood.unit, noise=np.zeros(len(points)))


def _try_depletion(model: Model, series: Series, deviance: float, clock: Clock) -> list[str]:
    clock.stage = "Trying an estimated depletion"
    freer = Likelihood(replace(model, depletion=None), series)
    best = find_peaks(freer, series.observed, clock.tick)[0][0]
    gain = deviance - float(freer.deviance(best, series.observed))
    return list(better_depletion(model, np.exp(best[freer.logs][DEPLETION]), gain / 2))
