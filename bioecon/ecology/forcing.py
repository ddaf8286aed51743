"""How long a step can be without passing over a season or an event.

An adaptive integrator takes long steps while stocks are at rest, and cannot know that the equations change in between.
"""

from collections.abc import Callable

import numpy as np

from bioecon.core.kernel import Array

_FINEST = 1e-5
"""As a share of the whole span."""


def longest_step(signal: Callable[[Array], Array], start: float, end: float, samples: int) -> float:
    """A quarter of the briefest excursion of any column of `signal(times)`, which is sampled at three scales."""
    span, briefest = end - start, np.inf
    for reach in span / np.array([1, 20, 400]):
        # An irrational spacing cannot keep time with a period.
        spacing = reach / (samples + np.sqrt(0.5))
        values = np.nan_to_num(signal(start + spacing * np.arange(samples + 1)), posinf=0, neginf=0)
        for series in values.T[np.ptp(values, axis=0) > 1e-9 * np.abs(values).max(axis=0)]:
            change = np.diff(series)
            moving = np.flatnonzero(np.abs(change) > 1e-4 * np.abs(change).max())
            turns = np.flatnonzero(np.diff(np.sign(change[moving])))
            # An excursion is a rise and the fall after it, or a fall and the rise.
            firsts, lasts = moving[np.append(0, turns + 1)], moving[np.append(turns, -1)]
            briefest = min(briefest, spacing * (lasts[1:] - firsts[:-1]).min(initial=10**12))
    return float(np.clip(briefest / 4, _FINEST * span, span / 100))
