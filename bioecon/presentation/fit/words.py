"""Words that a fit's summary, its plot and a report's status share."""

import os
from collections.abc import Mapping

from bioecon.fitting.result import Fit
from bioecon.presentation.document import Numeral


def title(result: Fit) -> str:
    years, kind = result.history.year, "state-space fit" if result.estimator == "state-space" else "fit"
    return f"{result.growth.title()} {kind}: {os.path.basename(result._series.source)}, {years[0]} to {years[-1]}"


def chance(share: float) -> Numeral:
    """In whole percent. A few thousand draws cannot show that a thing is certain or impossible."""
    return Numeral("<1%" if share < 0.01 else ">99%" if share > 0.99 else f"{share:.0%}")


def verdict(b_bmsy: float, f_fmsy: float, intervals: Mapping[str, tuple[float, float]]) -> str:
    """The stock's status. `intervals` may have one for "b_bmsy" and for "f_fmsy"."""
    text = (
        f"The stock is {'below' if b_bmsy < 1 else 'above'} the level that gives MSY, and is being fished "
        f"{'harder' if f_fmsy > 1 else 'less hard'} than the rate that takes it."
    )
    unsure = [key for key in ("b_bmsy", "f_fmsy") if key in intervals and intervals[key][0] < 1 < intervals[key][1]]
    if len(unsure) == 2:
        return f"{text} Neither is certain, as both intervals include 1."
    if unsure:
        return f"{text} The {'first' if unsure == ['b_bmsy'] else 'second'} is not certain, as its interval includes 1."
    return text
