"""A long horizon, solved as a chain of windows (a receding horizon)."""

import itertools

import numpy as np

from bioecon.control.canonical import Canonical
from bioecon.control.direct.guess import polyline
from bioecon.control.direct.mesh import WINDOW, kept_part, resolve_discounting, window_mesh
from bioecon.control.direct.program import Stalled
from bioecon.control.direct.refine import refine, solve_resolved
from bioecon.control.trajectory import Trajectory
from bioecon.core.clock import Clock, OutOfTime

_AT_REST = 1e-3
"""The motion of a state below which a path on a mesh has settled."""
_COARSEST = 1e-4
"""Discounting allows late windows a looser tolerance, but none looser than this."""
_MOST_WINDOWS = 15
_AFTER_DATE = 1.0
"""In units of 1/δ, how far a path must go past the last date to show what follows it."""


def follow(canonical: Canonical, window: Trajectory, clock: Clock, tolerance: float | None = None) -> Trajectory:
    """Go on from a first window until the horizon or, if there is none, until the path settles or has no weight.

    With a `tolerance`, each window is refined to its share of it.
    """
    whole, motion, last_date = None, np.inf, max(canonical.anchors, default=0.0)
    for count in itertools.count(1):
        if tolerance:
            share = tolerance * np.exp(min(canonical.fade * window.edges[0], 20))
            window = refine(canonical, window, min(share, max(tolerance, _COARSEST)), clock)
        whole = whole.then(kept_part(canonical, window)) if whole else kept_part(canonical, window)
        end, y, w = whole.end()
        if end >= canonical.horizon * (1 - 1e-12):
            whole.edges[-1] = canonical.horizon
            break
        before, motion = motion, _motion(canonical, whole)
        if canonical.endless and end > last_date + _AFTER_DATE / canonical.fade:
            weight = 1 if is_vanishing(canonical, whole) else min(motion, 1)
            negligible = np.exp(-canonical.fade * end) * weight < (tolerance or 1)
            unsettling = count > 3 and motion > max(0.9 * before, _AT_REST)
            if (negligible and has_settled(canonical, whole)) or unsettling or count > _MOST_WINDOWS:
                break
        elif has_settled(canonical, whole) and not (canonical.forced or canonical.stated_fade):
            whole = _wait(canonical, whole)
        edges = window_mesh(canonical, whole.edges[-1])
        guess = polyline(canonical, edges, np.tile(y[: canonical.n], (len(edges), 1)), w[: canonical.m])
        try:
            window = solve_resolved(canonical, edges, guess, clock)
        except Stalled:
            if count == 1 or not canonical.endless or end <= last_date:
                raise
            break
        except OutOfTime:
            break
    assert whole
    return whole


def _motion(canonical: Canonical, path: Trajectory) -> float:
    """How much the states still move late in a path's last window."""
    return path.motion(WINDOW / 6 / canonical.fade, canonical.frame.logarithmic)


def is_vanishing(canonical: Canonical, path: Trajectory) -> bool:
    """Whether a stock has all but gone where the last bite is priceless, so that it may still earn or cost much."""
    return bool(canonical.essential.any() and np.any(canonical.frame.slope(path.end()[1][: canonical.n]) < _AT_REST))


def has_settled(canonical: Canonical, path: Trajectory) -> bool:
    """Over the last third of the path too, since a slow approach moves little within one window."""
    lately = path.motion(canonical.since_last_date(path) / 3, canonical.frame.logarithmic)
    return _motion(canonical, path) < _AT_REST and lately < 3 * _AT_REST


def _wait(canonical: Canonical, path: Trajectory) -> Trajectory:
    """Prolong a path that has settled, until the next date or the horizon is within sight."""
    end = path.edges[-1]
    coming = min(date for date in (*canonical.anchors, canonical.horizon) if date >= end)
    until = coming - WINDOW / 2 / canonical.fade
    if not end + path.lengths[-1] <= until < np.inf:
        return path
    return path.then(path.held(resolve_discounting(canonical, np.linspace(end, until, 9))))
