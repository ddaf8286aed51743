"""Signs that the data do not identify the model, as sentences."""

from collections.abc import Iterator

import numpy as np

from bioecon.core.kernel import Array
from bioecon.fitting.observation.likelihood import Likelihood
from bioecon.fitting.production import PARAMETERS, K
from bioecon.fitting.warnings import AT_BOUND, FLAT, one_way_decline

_NEAR_BOUND = 0.01
"""In the log."""
RARE = 0.02
"""A share of the replicates too small to move an end of a 95% interval."""


def _bounded(likelihood: Likelihood, points: Array) -> dict[str, Array]:
    """For each estimated quantity, whether each point has it at a bound."""
    near = np.minimum(points - likelihood.low, likelihood.high - points) < _NEAR_BOUND
    # Long before its bound, K is so large that the catches leave no mark, and the likelihood is level.
    near[..., likelihood.logs][..., K] |= (likelihood.high - points)[..., likelihood.logs][..., K] < np.log(FLAT)
    found = {name: near[..., likelihood.logs][..., k] for k, name in enumerate(PARAMETERS) if likelihood.model.free[k]}
    return found | {"stock": near[..., likelihood.stocks].any(axis=-1)}


def at_bound(likelihood: Likelihood, best: Array) -> tuple[str, ...]:
    return tuple(name for name, near in _bounded(likelihood, best).items() if near)


def of_the_peak(
    likelihood: Likelihood, best: Array, observed: Array, replicates: Array, settled: bool
) -> Iterator[str]:
    bounded = at_bound(likelihood, best)
    if names := [name for name in bounded if name != "stock"]:
        yield (
            f"The estimate of {' and '.join(names)} {AT_BOUND}, so the data do not "
            "determine it. Do not rely on these figures."
        )
    if "stock" in bounded:
        yield (f"The estimate of the stock {AT_BOUND}: the catches all but exhaust it. Do not rely on these figures.")
    if not settled:
        yield "The search stopped while the likelihood was still rising, so a better fit may exist."
    widths = 4 * likelihood.standard_errors(best, observed)
    if len(replicates):
        widths = np.maximum(widths, np.ptp(np.quantile(replicates[:, likelihood.logs], [0.025, 0.975], axis=0), axis=0))
    if flat := [name for name, width in zip(PARAMETERS, widths) if width > np.log(FLAT) and name not in bounded]:
        yield f"The likelihood is too flat to fix {' and '.join(flat)}: the 95% interval spans a factor of ten."
    yield from one_way_decline(np.exp(best[likelihood.mid_years])[likelihood.seen.any(axis=0)])


def of_the_bootstrap(likelihood: Likelihood, best: Array, replicates: Array, asked: int) -> Iterator[str]:
    if (failed := asked - len(replicates)) > RARE * asked:
        outcome = (
            "The intervals rest on the rest, and may be too narrow" if len(replicates) else "There are no intervals"
        )
        yield f"{failed:,} of the {asked:,} bootstrap replicates could not be refitted. {outcome}."
    for name, near in _bounded(likelihood, replicates).items():
        if len(near) and near.mean() > RARE and name not in at_bound(likelihood, best):
            yield (
                f"In {near.mean():.0%} of the bootstrap replicates, {'the stock' if name == 'stock' else name} ended "
                "at a bound of the search. That bound, not the data, may set one end of each interval."
            )
