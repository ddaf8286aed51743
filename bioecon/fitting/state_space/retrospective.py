"""The fit as it would have been one, two, ... years ago, and Mohn's (1999) rho.

ρ = mean over the earlier fits of (its estimate for its last year) / (today's estimate for that year) - 1
"""

from collections.abc import Callable

import numpy as np

from bioecon.core.kernel import Array
from bioecon.fitting.estimate import Cases, Peel, Retrospective, yearly_status
from bioecon.fitting.series import Series

ACCEPTED = (-0.15, 0.2)
"""Hurtado-Ferro and others' (2015) rule of thumb for all but short-lived species."""
_NAMES = {"b_bmsy": "B/Bmsy", "f_fmsy": "F/Fmsy"}


def look_back(
    growth: str, series: Series, best: Cases, years: int, refit: Callable[[Series], Cases | None]
) -> Retrospective | None:
    """None if the series is too short to drop a year from. `refit` gives None if it fails."""
    peels = []
    for year in range(series.last_year - 1, max(series.last_year - years, series.year[0]) - 1, -1):
        earlier = series.until(year)
        if earlier.indices and earlier.catch.any() and (cases := refit(earlier)):
            status = yearly_status(growth, earlier, cases)
            peels.append(Peel(year, status["b_bmsy"][0], status["f_fmsy"][0]))
    if not peels:
        return None
    today = yearly_status(growth, series, best)
    rho = {name: _mohn([getattr(peel, name) for peel in peels], today[name][0]) for name in _NAMES}
    figures = " and ".join(f"{value:z.2f} for {_NAMES[name]}" for name, value in rho.items() if np.isfinite(value))
    found = f"Mohn's rho over {len(peels)} earlier fit{'s' * (len(peels) > 1)} is {figures}"
    faults = [
        f"{'over' if value > 0 else 'under'}stated {_NAMES[name]}"
        for name, value in rho.items()
        if value < ACCEPTED[0] or value > ACCEPTED[1]
    ]
    verdict = f"{found}: the estimates have held steady as years were added."
    if faults:
        verdict = f"{found}: fits in recent years {' and '.join(faults)}, and this one may too."
    return Retrospective(not faults, verdict, rho, tuple(peels))


def _mohn(earlier: list[Array], today: Array) -> float:
    """A year with no catch says nothing of F."""
    changes = [values[-1] / today[len(values) - 1] - 1 for values in earlier if today[len(values) - 1] > 0]
    return float(np.mean(changes)) if changes else np.nan
