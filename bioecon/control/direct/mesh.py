"""The first mesh of direct collocation, and how far ahead it looks."""

import numpy as np

from bioecon.control.canonical import Canonical
from bioecon.control.trajectory import Trajectory, split, spread
from bioecon.core.kernel import Array

WINDOW = 12.0
"""A long horizon is solved in windows of this many times 1/δ, of which only the first half is kept.

The sell-off at a window's end is thrown away with the second half, as is the effort that discounting hides from the
solver's tolerance.
"""
_INTERVALS = 36
"""For every `_SPREAD` e-folds of distance from the times at which things happen."""
_SPREAD = 12
_MOST_EDGES = 1000
"""Seasons are not resolved beyond this."""
_DISCOUNT_STEP, _WEIGHTLESS = 4.0, 40.0
"""In units of 1/δ: how far apart edges are put in a long rest, and the time after which nothing has weight."""
_ROUGH = 0.6
"""An interval is split if the equations' own dependence on time moves through this share of its range there."""


def _is_last(canonical: Canonical, start: float) -> bool:
    """Whether the solver can see all the way from `start` to the horizon."""
    return canonical.fade * (canonical.horizon - start) <= 2 / 3 * WINDOW


def kept_part(canonical: Canonical, path: Trajectory) -> Trajectory:
    return path if _is_last(canonical, path.edges[0]) else path.until((path.edges[0] + path.edges[-1]) / 2)


def window_mesh(canonical: Canonical, start: float = 0.0) -> Array:
    """Dense where states move fastest: at the start, around a constraint's dates, and before a finite horizon."""
    last = _is_last(canonical, start)
    end = canonical.horizon if last else min(start + WINDOW / canonical.fade, canonical.horizon)
    length, dates = end - start, [date for date in canonical.anchors if start < date < end]
    heaviest = canonical.at(start, canonical.y(canonical.initial), canonical.w(_heavy(canonical)))
    fastest = np.nan_to_num(np.abs(heaviest.velocity[: canonical.n]).max(), nan=1.0)
    brief = min(2 / np.clip(fastest / 3, 1, 100), length / 10)

    half = np.geomspace(1e-3 * brief, length / 2, 200)
    around = [date - start + side * half for date in dates for side in (-1, 1)]
    s = np.unique(np.clip(np.concatenate([[0, length], half, length - half, *around]), 0, length))
    position = np.log1p(s / brief) if start == 0 else 3 * s / length
    if last:
        position += 0.5 * np.log1p(length / brief) - 0.5 * np.log1p((length - s) / brief) + s / length
    for date in dates:
        position += 0.5 * (np.arcsinh((s + start - date) / brief) - np.arcsinh((start - date) / brief))
    count = _INTERVALS * int(np.ceil(position[-1] / _SPREAD))
    edges = start + np.interp(np.linspace(0, position[-1], count + 1), position, s)
    edges[-1] = end
    edges = with_dates(canonical, edges)
    return _resolve_forcing(canonical, edges) if canonical.forced else edges


def _heavy(canonical: Canonical) -> Array:
    """Each control at its upper bound, or far above its natural unit."""
    return np.clip(100.0, canonical.lower, canonical.upper)


def with_dates(canonical: Canonical, edges: Array) -> Array:
    """Like edges that include the times at which constraints begin and end."""
    dates = [date for date in canonical.anchors if edges[0] < date < edges[-1]]
    return spread(np.array([edges[0], *dates, edges[-1]]), edges) if dates else edges


def resolve_discounting(canonical: Canonical, edges: Array) -> Array:
    """Split the intervals of a long rest, over which no rule of quadrature could follow the discount factor."""
    if canonical.fade * np.diff(edges).max() <= _DISCOUNT_STEP:
        return edges
    marks = np.arange(0, _WEIGHTLESS, _DISCOUNT_STEP) / canonical.fade
    clear = canonical.fade * np.abs(marks[:, None] - edges).min(axis=1) > _DISCOUNT_STEP / 2
    return np.union1d(edges, marks[clear & (marks > edges[0]) & (marks < edges[-1])])


def _resolve_forcing(canonical: Canonical, edges: Array) -> Array:
    """Split intervals until they follow the equations' own dependence on time, such as seasons."""
    y, w = np.concatenate([canonical.initial, np.ones(canonical.n)]), canonical.w(canonical.level(0.5))
    while len(edges) < _MOST_EDGES:
        tau = np.concatenate([[0], np.sort(np.random.default_rng(0).random(16 * _MOST_EDGES // len(edges))), [1]])
        point = canonical.at(edges[:-1, None] + np.diff(edges)[:, None] * tau, y, w)
        signal = np.concatenate([point.velocity, point.slack, point.flow[..., None]], axis=2)
        swing = np.ptp(signal, axis=(0, 1)) + 1e-9 * np.abs(signal).max(axis=(0, 1)) + 1e-300
        rough = (np.abs(np.diff(signal, axis=1)).sum(axis=1) / swing).max(axis=1) > _ROUGH
        rough &= np.diff(edges) > np.ptp(edges) / _MOST_EDGES
        if not rough.any():
            break
        edges = split(edges, 1 + rough)
    return edges
