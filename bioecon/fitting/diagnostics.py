"""Signs that a fit should not be trusted."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bioecon.core.kernel import Array
from bioecon.fitting.likelihood import Likelihood
from bioecon.fitting.production import PARAMETERS


def doubts(model: Likelihood, best: Array, observed: Array, stock: Array, intervals: dict[str, Any]) -> Iterator[str]:
    """Reasons to think that the data do not identify the model."""
    names = np.array(PARAMETERS)[model.free]
    at_bound = (np.minimum(best - model.low, model.high - best) < 0.01)[model.free]
    if at_bound.any():
        yield (
            f"The estimate of {' and '.join(names[at_bound])} is at a bound of the search, so the data do not "
            "determine it. Do not rely on these figures."
        )
    widths = [intervals[name][1] / intervals[name][0] if name in intervals else 1 for name in names]
    flat = (np.maximum(np.exp(4 * np.minimum(model.standard_errors(best, observed), 50)), widths) > 10) & ~at_bound
    if flat.any():
        yield f"The likelihood is flat: values of {' and '.join(names[flat])} ten times apart fit about as well."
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
