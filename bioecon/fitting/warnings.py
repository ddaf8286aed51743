"""Signs, common to both estimators, that a fit should not be trusted."""

from collections.abc import Iterator

import numpy as np

from bioecon.core.kernel import Array
from bioecon.fitting.estimate import Model
from bioecon.fitting.series import FEWEST_POINTS

AT_BOUND = "is at a bound of the search"
"""By these words a report knows that a file's fit can tell no status."""
FLAT = 10
"""The ratio of an interval's ends from which a parameter counts as unknown."""
FAR_BETTER = 3.32
"""A gain in log likelihood that one more parameter gives by chance once in a hundred times."""
_Z_ONE_SIDED = 1.645
_FITTED = 3
"""Fitting r, K and q to n independent errors leaves a lag-1 correlation of about minus this over n."""
_TOO_CLOSE = 0.01
"""An sd of log residuals that no survey or catch rate achieves."""
_EXACT = 1e-3
"""Residuals that are this share of an index's own spread are rounding, as in data simulated without error."""


def one_way_decline(stock: Array) -> Iterator[str]:
    if np.max(stock / np.minimum.accumulate(stock)) < 1.1 and stock[-1] < 0.8 * stock[0]:
        yield (
            "The series is a one-way decline. With no recovery in it, a small, productive stock is hard to tell from a "
            "large, slow one: r and K rest on the model's form, and are less certain than they look."
        )


def rises_at_first(observed: Array) -> bool:
    """Whether some log index trends upward over the first third or half of its values."""
    for values in (row[np.isfinite(row)] for row in observed):
        for count in {max(len(values) // part, FEWEST_POINTS) for part in (2, 3)}:
            if values[:count] @ (np.arange(count) - (count - 1) / 2) > 0:
                return True
    return False


def better_depletion(model: Model, depletion: float, gain: float) -> Iterator[str]:
    """`gain` is the rise in log likelihood when the depletion is estimated."""
    if gain > FAR_BETTER:
        yield (
            f"A stock that starts at {depletion:.2g} of K fits far better than one that starts at "
            f"{'K' if model.depletion == 1 else f'{model.depletion:g} of K'}, as assumed here: the log likelihood is "
            f"{gain:.1f} higher. Try --depletion estimate."
        )


def process_error(gain: float, residuals: Array) -> Iterator[str]:
    """`gain` is the rise in log likelihood when process error is allowed.

    Its prior keeps that error from zero, so the gain is seldom positive by chance. The other sign is streaks in the
    `residuals`, pooled over the indices.
    """
    scaled = [row[np.isfinite(row)] / np.nanstd(row) for row in residuals]
    count = sum(map(len, scaled))
    correlation = sum(values[1:] @ values[:-1] for values in scaled) / count
    runs = correlation > _Z_ONE_SIDED / np.sqrt(count) - _FITTED / count and np.nanstd(residuals) > _TOO_CLOSE
    if gain > 0 or runs:
        yield (
            "The data show process error, which this estimator ignores, so its intervals are too narrow. "
            "Use --estimator state-space."
        )


def too_close(indices: dict[str, Array], residuals: dict[str, Array], errors: Array) -> tuple[list[str], list[str]]:
    """Doubts about indices that have almost no residual or, if all are matched to rounding, only a caution."""
    sd = dict(zip(indices, errors))
    if all(np.nanstd(residuals[name]) < _EXACT * np.nanstd(np.log(values)) for name, values in indices.items()):
        return [], [
            "The fit leaves no residual at all, as only data simulated without error do. "
            "If these are observations, a column has been misread: name the indices with --index."
        ]
    return [
        f"'{name}' has almost no residual (sd {sd[name]:.2g}), which no measured index has. It has probably been "
        "misread, and holds years, a smoothed series or a model's output. Name the true indices with --index."
        for name in sd
        if sd[name] < _TOO_CLOSE
    ], []


def streaks(residuals: dict[str, Array]) -> Iterator[str]:
    for name, residual in residuals.items():
        values = residual[np.isfinite(residual)]
        correlation = values[1:] @ values[:-1] / (values @ values + 1e-8)
        if correlation > 2 / np.sqrt(len(values)):
            yield (
                f"The residuals of '{name}' run in streaks (lag-1 correlation {correlation:.2f}). The model misses "
                "something, and the intervals are too narrow."
            )
