"""Endless seasons, solved over a finite number of them. Far from both ends, such a path is the periodic optimum."""

from dataclasses import replace

import numpy as np

from bioecon.control.canonical import Canonical
from bioecon.control.direct.guess import polyline
from bioecon.control.direct.mesh import WINDOW, window_mesh
from bioecon.control.direct.program import solve_direct
from bioecon.control.direct.refine import largest_mesh, refine
from bioecon.control.evidence.long_run import cycle_error
from bioecon.control.evidence.residuals import Residuals
from bioecon.control.trajectory import Trajectory, split, spread
from bioecon.core.clock import Clock
from bioecon.core.kernel import Array

_FIRST_SEASONS = 8
"""Endless seasons are first solved over so many periods."""
_PER_PERIOD = 10
_NEARLY_PERIODIC = 0.1
"""The drift from one period to the next, per natural unit of time, below which its arcs are about right."""


def first_seasons(canonical: Canonical) -> Canonical:
    """Endless seasons, cut to an even number of periods, of which the second half will be thrown away."""
    dated = np.ceil(max(canonical.anchors, default=0) / canonical.period)
    return canonical.ending_at(canonical.period * (_FIRST_SEASONS + 2 * dated))


def seasons_mesh(short: Canonical, period: float) -> Array:
    """A first mesh that can show an open season within each period."""
    edges = window_mesh(short)
    return split(edges, np.ceil(np.diff(edges) / period * _PER_PERIOD))


def enough_seasons(canonical: Canonical, path: Trajectory, clock: Clock) -> tuple[Canonical, Trajectory]:
    """Lengthen a solution over some seasons until its middle is near the periodic optimum, as a turnpike is."""
    period, half = canonical.period, round(path.edges[-1] / canonical.period / 2)
    while True:
        before, after = (path.at(np.array(period * count))[0] for count in (half - 1, half))
        size = np.append(
            1 / np.minimum(1e3 * canonical.frame.slope(after[: canonical.n]), 1),
            np.full(canonical.n, np.abs(after[canonical.n :]).max() + 1e-9),
        )
        still = np.max(np.abs(after - before) / size) < _NEARLY_PERIODIC * min(period, 1)
        if still or half * period * canonical.discount > WINDOW / 6 or len(path.y) > largest_mesh(canonical) / 5:
            return canonical.ending_at(2 * half * period), path
        edges, guess = _with_more_seasons(canonical, path, half)
        half *= 2
        path = solve_direct(canonical.ending_at(2 * half * period), edges, guess, clock)


def _with_more_seasons(canonical: Canonical, path: Trajectory, half: int) -> tuple[Array, Trajectory]:
    """A mesh and a guess for twice as many periods, with the middle one repeated."""
    period = canonical.period
    coarse = spread(np.union1d(period * np.arange(2 * half + 1), canonical.anchors), path.edges)
    first, last = np.searchsorted(coarse, period * np.array([half - 1, half]))
    middle = coarse[first + 1 : last + 1] + period * np.arange(1, 2 * half + 1)[:, None]
    edges = np.concatenate([coarse[: last + 1], middle.ravel(), coarse[last + 1 :] + 2 * half * period])
    edges[-1] = 4 * half * period

    def like(s: Array) -> Array:
        return np.where(s > 3 * half * period, s - 2 * half * period, np.minimum(s, (half - 1) * period + s % period))

    controls = path.at(like((edges[1:] + edges[:-1]) / 2))[1][:, : canonical.m]
    return edges, polyline(canonical, edges, path.at(like(edges))[0][:, : canonical.n], controls)


def follow_seasons(canonical: Canonical, guess: Trajectory, clock: Clock, tolerance: float | None) -> Trajectory:
    """Endless seasons as the first half of a finite path, which is doubled until that half ends in a closed cycle."""
    period, half = canonical.period, round(guess.edges[-1] / canonical.period / 2)
    while True:
        short = canonical.ending_at(2 * half * period)
        edges = spread(np.union1d(period * np.arange(2 * half + 1), short.anchors), guess.edges)
        whole = solve_direct(short, edges, guess, clock, warm=True)
        whole = refine(short, whole, tolerance, clock) if tolerance else whole
        middle = whole.edge_near(half * period)
        path = replace(whole.part(0, middle), cycle=period)
        closed = not tolerance or cycle_error(Residuals(canonical, path)) < 30 * tolerance
        if closed or len(whole.y) > largest_mesh(canonical):
            return path
        guess, half = _with_more_seasons(canonical, whole, half)[1], 2 * half
