"""The posterior's mode as the estimate, with draws around it and checks on it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from bioecon.core.clock import Clock
from bioecon.core.errors import SolverError
from bioecon.core.kernel import Array
from bioecon.fitting import warnings
from bioecon.fitting.estimate import Cases, Estimate, Model, figures
from bioecon.fitting.production import DEPLETION, K
from bioecon.fitting.series import Series
from bioecon.fitting.state_space import influence, one_step
from bioecon.fitting.state_space.laplace import Laplace
from bioecon.fitting.state_space.peak import RIVAL, Peak, Posterior
from bioecon.fitting.state_space.priors import RARE_RATE, Priors
from bioecon.fitting.state_space.retrospective import look_back
from bioecon.fitting.state_space.sampling import sample
from bioecon.fitting.state_space.timeline import Timeline

Ranges = Mapping[str, tuple[float, float]]

_EFFECTIVE = (500, 5_000)
"""The least and the most effective draws sought."""
_TOO_FEW = 100
"""Effective draws, below which the ends of a 95% interval are rough."""
_HIGH_RATE = 1.5
_DIFFERENT = 0.2
"""In the log of MSY or B/Bmsy, between two peaks."""
_LEAST_DRAWS = 2_000
"""Of the stocks, several of which may share a θ."""
_MOST_STOCKS = 5_000_000
"""Nodes times draws, which bounds the memory."""


def _posterior(model: Model, series: Series, ranges: Ranges, clock: Clock, responsive: bool = True) -> Posterior:
    laplace = Laplace(model, Timeline(series), "K" if "K" in ranges else "msy", responsive)
    return Posterior(laplace, Priors(laplace.names, ranges, laplace.line.unit), clock.tick)


def _at(posterior: Posterior, peak: Peak) -> Cases:
    return posterior.laplace.cases(peak.theta[None], peak.stocks[None])


def estimate(model: Model, series: Series, ranges: Ranges, count: int, seed: int, peels: int, clock: Clock) -> Estimate:
    """There are at least `count` draws, memory allowing."""
    posterior, random = _posterior(model, series, ranges, clock), np.random.default_rng(seed)
    laplace = posterior.laplace
    clock.stage = "Searching for the best fit"
    peaks = posterior.peaks()
    peak, best = peaks[0], _at(posterior, peaks[0])

    clock.stage = "Drawing from the posterior"
    found = sample(posterior, peaks, int(np.clip(count, *_EFFECTIVE)), random)
    chosen = found.choose(min(max(count, _LEAST_DRAWS), _MOST_STOCKS // len(peak.stocks)), random)
    theta = found.theta[chosen]
    draws = laplace.cases(theta, found.stocks[chosen], random)
    answers = figures(model.growth, series, draws)
    priors = influence.settled(posterior.priors, laplace.names, peak, theta, answers)
    decisive = [prior for prior in priors if {*prior.settles} & {*influence.ANSWERS}]

    doubts = [influence.in_words(prior) for prior in decisive if prior.default]
    doubts += _doubts(peak, figures(model.growth, series, best), answers, found.effective_size)
    if (rate := laplace.line.highest_rate(peak.stocks[None]).item()) > _HIGH_RATE:
        doubts.append(
            f"In some years the catch is {rate:.2g} times the stock. At such rates the estimator's half-year steps are "
            f"coarse, and its standing prior, that rates above {RARE_RATE} are rare, affects the answers."
        )
    doubts += _rivals(posterior, peaks, series)
    if not {"r", "K", "msy"} & {*ranges}:
        doubts += warnings.one_way_decline(best.mid_year[0, laplace.line.seen.any(axis=0)])
    if model.depletion is not None and warnings.rises_at_first(series.observed):
        doubts += _try_depletion(posterior, peak, series, ranges, clock)
    cautions = [influence.in_words(prior) for prior in decisive if not prior.default]
    for prior, text in influence.conflicts(posterior.priors, laplace.names, peak.theta):
        (doubts if prior.default else cautions).append(text)

    def refit(earlier: Series) -> Cases | None:
        clock.stage = f"Refitting up to {earlier.last_year}"
        shorter = _posterior(model, earlier, ranges, clock)
        kept = np.ones(len(laplace.names), dtype=bool)
        kept[laplace.errors] = [name in earlier.indices for name in series.indices]
        rescale = np.log(laplace.line.unit / shorter.laplace.line.unit)
        starts = np.array([peak.theta[kept] for peak in peaks])
        starts[:, K] += rescale
        stocks = (
            np.array([np.interp(shorter.laplace.line.times, laplace.line.times, peak.stocks) for peak in peaks])
            + rescale
        )
        try:
            return _at(shorter, shorter.peaks((starts, stocks))[0])
        except SolverError:
            return None

    # The mode of a variance is too low, as the other parameters have been fitted to the same errors.
    errors = np.exp(np.median(theta, axis=0))
    known = laplace.line.known_variance.sum(axis=1) / laplace.line.looked.sum(axis=1)
    forecast_errors = one_step.residuals(laplace, peak)
    return Estimate(
        best=replace(best, noise=errors[[laplace.process]]),
        draws=draws,
        fitted=best.catchability.T * np.exp(peak.stocks[laplace.line.node_of]) * laplace.line.unit,
        sd=np.sqrt(errors[laplace.errors] ** 2 + known),
        doubts=doubts,
        cautions=cautions,
        priors=tuple(priors),
        one_step=forecast_errors,
        checks=tuple(one_step.check(name, row, series.year) for name, row in zip(series.indices, forecast_errors)),
        retrospective=look_back(model.growth, series, best, peels, refit),
    )


def _doubts(peak: Peak, best: dict[str, Array], answers: dict[str, Array], effective: float) -> Iterator[str]:
    if not peak.settled:
        yield "The search stopped while the posterior was still rising, so a better fit may exist."
    if effective < _TOO_FEW:
        yield f"The intervals are rough, as they rest on about {effective:.0f} independent draws. Priors would help."
    ends = {word: np.quantile(answers[name], [0.025, 0.975]) for name, word in influence.ANSWERS.items()}
    if flat := [word for word, (low, high) in ends.items() if high > warnings.FLAT * low]:
        yield f"The data and priors do not fix {' or '.join(flat)}: the 95% interval spans a factor of ten."
    if stray := [word for name, word in influence.ANSWERS.items() if not ends[word][0] <= best[name] <= ends[word][1]]:
        yield f"The best estimate of {' and '.join(stray)} is outside its interval. Rely on the interval."


def _rivals(posterior: Posterior, peaks: list[Peak], series: Series) -> Iterator[str]:
    best, *others = (figures(posterior.laplace.model.growth, series, _at(posterior, peak)) for peak in peaks)
    for peak, other in zip(peaks[1:], others):
        differs = any(abs(np.log(other[name] / best[name])) > _DIFFERENT for name in ("msy", "b_bmsy"))
        if differs and peak.log_mass > peaks[0].log_mass - RIVAL:
            yield (
                f"Another fit is nearly as good, with r {other['r'].item():.2g}, MSY {other['msy'].item():.3g} and "
                f"B/Bmsy {other['b_bmsy'].item():.2g}. A prior on r may decide between them."
            )
            return


def _likelihood(posterior: Posterior, peak: Peak) -> float:
    return float(peak.height - posterior.priors.log_density(peak.theta))


def _try_depletion(posterior: Posterior, peak: Peak, series: Series, ranges: Ranges, clock: Clock) -> Iterator[str]:
    clock.stage = "Trying an estimated depletion"
    model = posterior.laplace.model
    freer = _posterior(replace(model, depletion=None), series, ranges, clock)
    other = freer.peaks()[0]
    gain = _likelihood(freer, other) - _likelihood(posterior, peak)
    return warnings.better_depletion(model, np.exp(other.theta[DEPLETION]), gain)


def evidence_of_noise(model: Model, series: Series, sd: Array, clock: Clock) -> float:
    """How much higher the log likelihood is with process error than without.

    `sd` is that of each index's residuals in the best fit without it, which takes no account of timing or CVs.
    """
    clock.stage = "Testing for process error"
    posterior = _posterior(model, replace(series, timing=None, cv=None), {}, clock, responsive=False)
    try:
        peak = max(posterior.peaks(), key=lambda peak: peak.height)
    except SolverError:
        return -np.inf
    # With each log catchability integrated out, as `Laplace` has it.
    counts = posterior.laplace.line.seen.sum(axis=1)
    without = -((counts - 1) * (1 + np.log(sd**2 * counts / (counts - 1))) + np.log(counts)).sum() / 2
    return _likelihood(posterior, peak) - without
