"""Each control's sequence of arcs, read from a solution on a mesh."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bioecon.control.arcs.corners import resting_kinds
from bioecon.control.canonical import Canonical
from bioecon.control.evidence.residuals import Residuals
from bioecon.control.schedule import Schedule
from bioecon.control.trajectory import CLOSED, FREE, HOLD, MAX, Trajectory, runs
from bioecon.core.kernel import Array

_VISIBLE = 1e-7
"""Where less than this share of the value is at stake, a control is set by the solver's barrier, so its arc goes on."""
_BRIEF = 0.3
"""An arc that the mesh is too coarse to show is first given this share of an interval."""
_BINDING = 1e-5
"""The slack within which a constraint binds at an instant."""
_BLUR = 3
"""The most intervals over which a mesh spreads a switch or a brief pulse."""
_SHORTEST_HOLD = 3
"""A constraint of order 2 that binds on fewer intervals is taken to be only touched."""


def read_schedule(canonical: Canonical, path: Trajectory) -> Schedule:
    residuals, end = Residuals(canonical, path), path.edges[-1]
    weights = path.lengths[:, None] * np.maximum(residuals.discount, 1e-3)
    visible = (weights[..., None] * residuals.point.stakes).mean(axis=1) > _VISIBLE * residuals.worth
    kinds, touches = _touches(canonical, residuals)
    kinds = resting_kinds(residuals, kinds)
    schedule = Schedule(((),) * canonical.m, end, anchors=canonical.anchors, touches=touches)
    for j in range(canonical.m):
        level = residuals.w[..., j].mean(axis=1)
        schedule = schedule.with_arcs(j, _arcs(canonical, path, j, _carried(kinds[:, j], visible[:, j]), level))
        for time in _unsteered(canonical, schedule.fleets[j]) if canonical.straight[j] else ():
            k = path.edge_near(time)
            kind = MAX if level[k] > level[min(k + 1, len(level) - 1)] else CLOSED
            schedule = schedule.paint(j, time, time + path.lengths[k] * _brief(canonical, j, kind), kind)
    if end >= canonical.horizon:
        schedule = replace(_add_sell_off(canonical, schedule, path), pinned=frozenset(_binding(canonical, path, -1)))
    dated = [
        (date, k)
        for date in canonical.anchors
        if date < end
        for k in _binding(canonical, path, path.edge_near(date) - 1)
    ]
    return replace(schedule, touches=(*touches, *((date, k) for date, k in dated if date in _dates(canonical, k))))


def _unsteered(canonical: Canonical, arcs: Sequence[tuple[float, int]]) -> list[float]:
    """When a singular arc must first be steered onto, however briefly: at the start, and as a constraint is lifted."""
    first = arcs[0][1]
    times = [0.0] if first == FREE or (first >= HOLD and canonical.equations.order[first - HOLD]) else []
    for (_, before), (start, kind) in itertools.pairwise(arcs):
        if kind == FREE and before >= HOLD and np.isclose(start, canonical.until[before - HOLD], rtol=1e-12, atol=0):
            times.append(start)
    return times


def _dates(canonical: Canonical, constraint: int) -> tuple[float, float]:
    return canonical.since[constraint], canonical.until[constraint]


def _brief(canonical: Canonical, control: int, kind: int) -> float:
    bound = (canonical.upper if kind == MAX else canonical.lower)[control]
    return _BRIEF / max(abs(bound), 1)


def _binding(canonical: Canonical, path: Trajectory, interval: int) -> list[int]:
    """The constraints on the states that bind at the end of an interval."""
    s = path.edges[1:][interval]
    slack = canonical.at(s, path.y[interval].sum(axis=0), path.w[interval].sum(axis=0)).slack
    return np.flatnonzero((slack < _BINDING) & canonical.applies(s) & (canonical.equations.order > 0)).tolist()


def _carried(kinds: Array, visible: Array) -> Array:
    """Each interval's kind or, where that cannot be seen, the last that could."""
    seen = np.flatnonzero(visible)
    if not seen.size:
        return np.full(kinds.shape, kinds[0])
    return kinds[seen[np.maximum(np.searchsorted(seen, np.arange(len(kinds)), side="right") - 1, 0)]]


def _touches(canonical: Canonical, found: Residuals) -> tuple[Array, tuple[tuple[float, int], ...]]:
    """Where constraints of order 2 are only touched, and the kinds of arc without those."""
    kinds, touches = found.path.kinds.copy(), []
    for k in np.flatnonzero(canonical.equations.order[: canonical.rules] == 2).tolist():
        slack = np.where(canonical.applies(found.s)[..., k], found.point.slack[..., k], np.inf)
        for first, last, resting in runs(slack.min(axis=1) < 10 * _BINDING):
            held = kinds[first:last] == HOLD + k
            if resting and held.any(axis=1).sum() < _SHORTEST_HOLD and first and last < len(kinds):
                kinds[first:last][held] = FREE
                touches.append((float(found.s[first:last].ravel()[slack[first:last].argmin()]), k))
    return kinds, tuple(touches)


def _straddles(canonical: Canonical, path: Trajectory, control: int, first: int, last: int) -> bool:
    """Whether intervals between the bounds only blur a switch: they are one, or few and cannot be singular."""
    if last - first == 1 or last - first > _BLUR:
        return last - first == 1
    s = np.linspace(path.edges[first], path.edges[last], 5)
    (y, w), bend = path.at(s), canonical.equations.rows.bend[control]
    values, jacobian = canonical.jet(s, y, w)
    singular = w[:, control] - values[:, bend] / jacobian[:, bend, control]
    possible = (
        (jacobian[:, bend, control] > 0) & (singular > canonical.lower[control]) & (singular < canonical.upper[control])
    )
    return bool(possible.sum() < 3)


def _arcs(canonical: Canonical, path: Trajectory, control: int, kinds: Array, level: Array) -> list[tuple[float, int]]:
    """A lone interval between the bounds straddles a switch, and is split by its mean control."""
    edges, stretches, arcs = path.edges, runs(kinds), list[tuple[float, int]]()
    for index, (first, last, kind) in enumerate(stretches):
        before = stretches[index - 1][2] if index else None
        after = stretches[index + 1][2] if index + 1 < len(stretches) else None
        lone = kind == FREE and canonical.straight[control] and _straddles(canonical, path, control, first, last)
        length = edges[last] - edges[first]
        if lone and {before, after} <= {CLOSED, MAX, None}:
            mean = np.average(level[first:last], weights=path.lengths[first:last])
            share = (mean - canonical.lower[control]) / (canonical.upper - canonical.lower)[control]
            outer = next((kind for kind in (before, after) if kind is not None), CLOSED)
            inner, width = MAX - outer, length * (share if outer == CLOSED else 1 - share)
            start = edges[first] if before is None else edges[last] - width
            start = edges[first] + (length - width) / 2 if before == after else start
            arcs += [(edges[first], outer), (start, inner), (start + width, inner if after is None else after)]
        elif lone and after is not None and after >= HOLD and edges[last] not in canonical.anchors:
            arcs.append((edges[first] + length / 2 * bool(index), after))
        elif lone and before is not None and before >= HOLD and after in (CLOSED, MAX):
            arcs.append((edges[first] + length / 2 * (edges[first] not in canonical.anchors), after))
        else:
            arcs.append((edges[first], kind))
    return arcs


def _add_sell_off(canonical: Canonical, schedule: Schedule, path: Trajectory) -> Schedule:
    """Leave any singular arc just before the horizon, unless σ is zero there at the final costates."""
    s, y, w = path.end()
    final = np.append(y[: canonical.n], canonical.jump(s, y, path.atoms[-1])[1])
    point = canonical.at(s, final, w)
    for j, (arcs, gain) in enumerate(zip(schedule.fleets, point.switching)):
        singular = (arcs[-1][1] == FREE and canonical.straight[j]) or (
            arcs[-1][1] >= HOLD + canonical.rules and canonical.straight[j]
        )
        if singular and abs(gain) > 1e-6 * point.stakes[j]:
            kind = MAX if gain > 0 else CLOSED
            schedule = schedule.paint(j, s - path.lengths[-1] * _brief(canonical, j, kind), s, kind)
    return schedule
