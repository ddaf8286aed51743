"""A long horizon, solved as a chain of windows."""

import itertools

import numpy as np

from bioecon.control.canonical import Canonical
from bioecon.control.direct import Stalled
from bioecon.control.guess import polyline
from bioecon.control.mesh import WINDOW, kept_part, window_mesh
from bioecon.control.refine import refine, solve_resolved
from bioecon.control.trajectory import Trajectory
from bioecon.core.clock import Clock, OutOfTime
from bioecon.problem import model_of


def follow(canonical: Canonical, window: Trajectory, clock: Clock, tolerance: float | None = None) -> Trajectory:
    """Go on from a first window until the horizon or, if there is none, until the path settles or has no weight.

    With a `tolerance`, each window is refined to its share of it.
    """
    whole, motion = None, np.inf
    for count in itertools.count(1):
        if tolerance:
            share = tolerance * np.exp(min(canonical.discount * window.edges[0], 20))
            window = refine(canonical, window, min(share, max(tolerance, 1e-4)), clock)
        whole = whole.then(kept_part(canonical, window)) if whole else kept_part(canonical, window)
        end, y, w = whole.end()
        if end >= canonical.horizon:
            break
        before, motion = motion, _motion(canonical, whole)
        if np.isinf(canonical.horizon):
            negligible = np.exp(-canonical.discount * end) * min(motion, 1) < (tolerance or 1)
            unsettling = count > 3 and motion > max(0.9 * before, 1e-3)
            if (negligible and has_settled(canonical, whole)) or unsettling or count > 15:
                break
        elif has_settled(canonical, whole) and model_of(canonical.problem).autonomous:
            whole = _wait(canonical, whole, canonical.horizon - WINDOW / 2 / canonical.discount)
        edges = window_mesh(canonical, whole.edges[-1])
        guess = polyline(canonical, edges, np.tile(y[: canonical.n], (len(edges), 1)), w[: canonical.m])
        try:
            window = solve_resolved(canonical, edges, guess, clock)
        except Stalled:
            if count == 1 or np.isfinite(canonical.horizon):
                raise
            break
        except OutOfTime:
            break
    assert whole
    return whole


def _motion(canonical: Canonical, path: Trajectory) -> float:
    """How much the stocks still move late in a path's last window."""
    return path.motion(WINDOW / 6 / canonical.discount)


def has_settled(canonical: Canonical, path: Trajectory) -> bool:
    """Over the last third of the path too, since a slow approach moves little within one window."""
    return _motion(canonical, path) < 1e-3 and path.motion(path.edges[-1] / 3) < 3e-3


def _wait(canonical: Canonical, path: Trajectory, until: float) -> Trajectory:
    """Prolong a path that has settled."""
    end = path.edges[-1]
    return path if until < end + path.lengths[-1] else path.then(path.held(np.linspace(end, until, 9)))
