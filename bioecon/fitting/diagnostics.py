"""Signs that a fit should not be trusted."""

from collections.abc import Iterator

import numpy as np

from bioecon.core.kernel import Array
from bioecon.fitting.likelihood import Likelihood
from bioecon.fitting.production import PARAMETERS


def doubts(model: Likelihood, best: Array, observed: Array, stock: Array, replicates: Array) -> Iterator[str]:
    """Reasons to think that the data do not identify the model. `replicates` are the bootstrap's log parameters."""
    names = np.array(PARAMETERS)[model.free]
    at_bound = (np.minimum(best - model.low, model.high - best) < 0.01)[model.free]
    if at_bound.any():
        yield (
            f"The estimate of {' and '.join(names[at_bound])} is at a bound of the search, so the data do not "
            "determine it. Do not rely on these figures."
        )
    widths = (
        np.exp(np.ptp(np.quantile(replicates, [0.025, 0.975], axis=0), axis=0))[model.free] if len(replicates) else 1
    )
    flat = (np.maximum(np.exp(4 * np.minimum(model.standard_errors(best, observed), 50)), widths) > 10) & ~at_bound
    if flat.any():
        yield f"The likelihood is too flat to fix {' and '.join(names[flat])}: the 95% interval spans a factor of ten."
    for k in np.flatnonzero(model.free):
        share = (
            np.mean(np.minimum(replicates[:, k] - model.low[k], model.high[k] - replicates[:, k]) < 0.01)
            if len(replicates)
            else 0
        )
        if share > 0.02 and PARAMETERS[k] not in names[at_bound]:
            yield (
                f"In {share:.0%} of the bootstrap replicates, {PARAMETERS[k]} ended at a bound of the search. "
                "That bound, not the data, may set one end of each interval."
            )
    stock = stock[np.isfinite(observed).any(axis=0)]
    if np.max(stock / np.minimum.accumulate(stock)) < 1.1 and stock[-1] < 0.8 * stock[0]:
        yield (
            "The series is a one-way decline. With no recovery in it, a small, productive stock is hard to tell from a "
            "large, slow one: r and K rest on the model's form, and are less certain than they look."
        )


def misfits(residuals: dict[str, Array]) -> Iterator[str]:
    for name, residual in residuals.items():
        values = residual[np.isfinite(residual)]
        correlation = values[1:] @ values[:-1] / (values @ values + 1e-8)
        if correlation > 2 / np.sqrt(len(values)):
            yield (
                f"The residuals of '{name}' run in streaks (lag-1 correlation {correlation:.2f}). The model misses "
                "something, and the intervals are too narrow."
            )
