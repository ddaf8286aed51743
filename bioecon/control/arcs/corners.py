"""Where a path meets the corners of min, max and abs: it rests on one for an arc, or crosses it at a mark."""

from dataclasses import replace

import numpy as np

from bioecon.control.canonical import Canonical
from bioecon.control.evidence.residuals import Residuals
from bioecon.control.schedule import Schedule
from bioecon.control.trajectory import FREE, HOLD, Trajectory
from bioecon.core.kernel import Array

_WIDTHS = 2.5
"""A path that stays within so many widths of a rounded corner would rest on the sharp one."""
_SAMPLES = np.linspace(0.01, 0.99, 7)
_SETTLING = 2
"""The intervals that a mesh takes to come to rest on a corner."""
_SLIVER = 0.05
_CLEAR = 1e-8
"""A difference between the two sides below this is rounding, and no side."""


def resting_kinds(found: Residuals, kinds: Array) -> Array:
    """The kinds of arc of a solution of rounded equations, with those that rest on a corner marked as holding it."""
    canonical, kinds = found.canonical, kinds.copy()
    if not canonical.rounding:
        return kinds
    (reach,) = canonical.equations.reach(found.s[..., None], found.y, found.w, canonical.constants)
    for k in range(canonical.rules, len(canonical.since)):
        near = np.abs(found.point.slack[..., k]).max(axis=1) < _WIDTHS * canonical.rounding
        resting = near & (reach[..., k - canonical.rules].min(axis=1) > 0)
        for j in np.flatnonzero(_grip(found, resting, k)):
            holds = resting & (kinds[:, j] == FREE)
            kinds[holds, j], resting[holds] = HOLD + k, False
    return kinds


def _grip(found: Residuals, intervals: Array, k: int) -> Array:
    canonical = found.canonical
    points = found.s[intervals, :1], found.y[intervals, 0], found.w[intervals, 0]
    return (canonical.equations.grip(*points, canonical.constants)[0][:, k] != 0).any(axis=0)


def first_corners(canonical: Canonical, schedule: Schedule, path: Trajectory) -> Schedule:
    """The corners of a solution on a mesh. That overshoots a little as it comes to rest on one, or leaves it."""
    for j in range(canonical.m):
        for start, end, kind in list(schedule.spans(j)):
            if (k := kind - HOLD) >= canonical.rules:
                edges = np.clip([path.edge_near(start) - _SETTLING, path.edge_near(end) + _SETTLING], 0, len(path.y))
                s = np.linspace(path.edges[edges[0]], path.edges[edges[1]], 50 * int(np.ptp(edges)))
                apart = canonical.at(s, *path.at(s)).slack[:, k]
                on = (np.abs(apart) < _WIDTHS * canonical.rounding) | (apart * np.append(apart[1:], apart[-1]) < 0)
                first, last = s[on][[0, -1]] if on.any() else (start, end)
                schedule = _rest_between(
                    schedule, j, min(first, start), end if end == schedule.end else max(last, end), kind
                )
    return with_crossings(canonical, schedule, path, canonical.rounding)


def _rest_between(schedule: Schedule, control: int, start: float, end: float, kind: int) -> Schedule:
    """A rest on a corner, without the slivers of free effort that a mesh leaves beside it."""
    schedule = schedule.paint(control, max(start, 1e-3 * schedule.breaks[1]), end, kind)
    arcs = schedule.fleets[control]
    for a in range(len(arcs) - 2, 0, -1):
        sides = sorted((arcs[a - 1][1], arcs[a + 1][1]))
        if arcs[a][1] == FREE and sides[0] < FREE and sides[1] == kind and arcs[a + 1][0] - arcs[a][0] < _SLIVER:
            schedule = schedule.without(control, a)
    return schedule


def with_crossings(canonical: Canonical, schedule: Schedule, path: Trajectory, rounding: float = 0.0) -> Schedule:
    """The schedule with a mark at each crossing of a corner, since no polynomial can follow the kink there.

    `rounding` is that of the equations which the path solves.
    """
    if not canonical.rounding:
        return schedule
    s, y, w = (part.reshape(-1, *part.shape[2:]) for part in path.grid(_SAMPLES))
    apart, kinds = canonical.at(s, y, w).slack, schedule.phases()[np.searchsorted(schedule.breaks[1:-1], s)]
    found = []
    for k in range(canonical.rules, len(canonical.since)):
        resting = (kinds == HOLD + k).any(axis=1)
        seen = np.flatnonzero(resting | (np.abs(apart[:, k]) > _CLEAR + _WIDTHS * rounding))
        side = np.sign(apart[seen, k]) * ~resting[seen]
        early, late = (seen[np.flatnonzero(side[:-1] * side[1:] < 0) + step] for step in (0, 1))
        times = s[early] + (s[late] - s[early]) * apart[early, k] / (apart[early, k] - apart[late, k])
        # A control that jumps across its own corner does so at a switch, which is a mark already.
        gradual = (kinds[early] == kinds[late]).all(axis=1) | (canonical.equations.order[k] > 0)
        found += [(time, k) for time in times[gradual].tolist()]
    known = [touch for touch in schedule.touches if touch[1] >= canonical.rules]
    if sorted(k for _, k in known) == sorted(k for _, k in found):
        return schedule
    return replace(schedule, touches=(*(touch for touch in schedule.touches if touch not in known), *found))
