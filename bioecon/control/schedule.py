"""Each fleet's sequence of arcs: read from a mesh solution, and corrected where Pontryagin's inequalities fail."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bioecon.control.canonical import Canonical
from bioecon.control.residuals import Residuals
from bioecon.control.trajectory import CLOSED, FREE, HOLD, MAX, Trajectory
from bioecon.core.kernel import Array

Arcs = tuple[tuple[float, int], ...]
"""One fleet's arcs, each a start and a kind."""


@dataclass(frozen=True)
class Schedule:
    fleets: tuple[Arcs, ...]
    end: float
    pinned: frozenset[int] = frozenset()
    """The floors on which a finite path ends."""

    @functools.cached_property
    def junctions(self) -> list[tuple[float, int, int]]:
        """The time, fleet and new arc's index of every switch, in order. Ties are parted by a hair."""
        found = sorted((arcs[a][0], j, a) for j, arcs in enumerate(self.fleets) for a in range(1, len(arcs)))
        for index in range(1, len(found)):
            found[index] = (max(found[index][0], found[index - 1][0] * (1 + 1e-13)), *found[index][1:])
        return found

    @property
    def breaks(self) -> Array:
        return np.array([0.0, *(time for time, _, _ in self.junctions), self.end])

    def phases(self) -> Array:
        """Every fleet's kind between each two breaks."""
        rows = [[arcs[0][1] for arcs in self.fleets]]
        for _, j, a in self.junctions:
            rows.append([*rows[-1][:j], self.fleets[j][a][1], *rows[-1][j + 1 :]])
        return np.array(rows)

    def spans(self, fleet: int) -> Iterator[tuple[float, float, int]]:
        arcs = self.fleets[fleet]
        return ((start, end, kind) for (start, kind), (end, _) in itertools.pairwise([*arcs, (self.end, CLOSED)]))

    def with_arcs(self, fleet: int, arcs: list[tuple[float, int]]) -> "Schedule":
        """Replace one fleet's arcs, dropping empty ones and joining neighbours of one kind."""
        ends = [start for start, _ in arcs[1:]] + [self.end]
        kept = [arc for arc, end in zip(arcs, ends) if end > arc[0]]
        joined = [next(group) for _, group in itertools.groupby(kept, key=lambda arc: arc[1])]
        joined[0] = (0.0, joined[0][1])
        return replace(self, fleets=(*self.fleets[:fleet], tuple(joined), *self.fleets[fleet + 1 :]))

    def paint(self, fleet: int, start: float, end: float, kind: int) -> "Schedule":
        arcs = self.fleets[fleet]
        resumed = [old for time, old in arcs if time <= end][-1]
        before, after = [arc for arc in arcs if arc[0] < start], [arc for arc in arcs if arc[0] > end]
        return self.with_arcs(fleet, [*before, (start, kind), (min(end, self.end), resumed), *after])

    def until(self, end: float) -> "Schedule":
        return Schedule(tuple(tuple(arc for arc in arcs if arc[0] < end) for arcs in self.fleets), end)

    def stretched(self, end: float) -> "Schedule":
        fleets = tuple(tuple((start * end / self.end, kind) for start, kind in arcs) for arcs in self.fleets)
        return replace(self, fleets=fleets, end=end)

    def without(self, fleet: int, index: int) -> "Schedule":
        arcs = list(self.fleets[fleet])
        start, end, _ = list(self.spans(fleet))[index]
        if index + 1 < len(arcs):
            arcs[index + 1] = ((start + end) / 2, arcs[index + 1][1])
        return self.with_arcs(fleet, arcs[:index] + arcs[index + 1 :])


def runs(labels: Array) -> list[tuple[int, int, int]]:
    """The first index, the index past the last, and the label of each stretch of equal labels."""
    cuts = [0, *(np.flatnonzero(labels[1:] != labels[:-1]) + 1), len(labels)]
    return [(first, last, int(labels[first])) for first, last in itertools.pairwise(cuts)]


def read_schedule(canonical: Canonical, path: Trajectory) -> Schedule:
    """The arcs that a mesh solution shows. An interval that straddles a switch is split by its average effort."""
    residuals = Residuals(canonical, path)
    # Where a fleet has almost nothing at stake, its effort is set by the solver's barrier, so the arc goes on.
    weights = path.lengths[:, None] * np.maximum(residuals.discount, 1e-3)
    visible = (weights[..., None] * residuals.point.stakes).mean(axis=1) > 1e-7 * residuals.worth
    schedule = Schedule(((),) * canonical.m, path.edges[-1])
    for j, capacity in enumerate(canonical.capacity):
        effort, kinds, edges = residuals.w[..., j].mean(axis=1), path.kinds[:, j], path.edges
        seen = np.flatnonzero(visible[:, j])
        source = seen[np.maximum(np.searchsorted(seen, np.arange(len(kinds)), side="right") - 1, 0)] if seen.size else 0
        stretches = runs(np.broadcast_to(kinds[source], kinds.shape))
        arcs: list[tuple[float, int]] = []
        for index, (first, last, kind) in enumerate(stretches):
            before = stretches[index - 1][2] if index else None
            after = stretches[index + 1][2] if index + 1 < len(stretches) else None
            share = np.average(effort[first:last], weights=path.lengths[first:last]) / capacity
            if kind == FREE and canonical.linear[j] and last - first == 1 and {before, after} <= {CLOSED, MAX, None}:
                outer = next((kind for kind in (before, after) if kind is not None), CLOSED)
                inner, width = MAX - outer, path.lengths[first] * (share if outer == CLOSED else 1 - share)
                start = edges[first] if before is None else edges[last] - width
                start = edges[first] + (path.lengths[first] - width) / 2 if before == after else start
                arcs += [(edges[first], outer), (start, inner), (start + width, inner if after is None else after)]
            elif kind == FREE and canonical.linear[j] and last - first == 1 and after is not None and after >= HOLD:
                arcs.append((edges[first] + path.lengths[first] / 2 * bool(index), after))
            else:
                arcs.append((edges[first], kind))
        schedule = schedule.with_arcs(j, arcs)
        # A singular arc must be steered onto, however briefly.
        if schedule.fleets[j][0][1] >= FREE and canonical.linear[j]:
            kind = MAX if effort[0] > effort[min(1, len(effort) - 1)] else CLOSED
            schedule = schedule.paint(j, 0.0, edges[1] * min(0.3, 0.3 / capacity if kind == MAX else 1), kind)
    if path.edges[-1] >= canonical.horizon:
        schedule = _add_sell_off(canonical, schedule, path)
        resting = path.end()[1][canonical.floored] < canonical.floor + 1e-5
        schedule = replace(schedule, pinned=frozenset(np.flatnonzero(resting).tolist()))
    return schedule


def _add_sell_off(canonical: Canonical, schedule: Schedule, path: Trajectory) -> Schedule:
    """Leave any singular arc just before the horizon, unless σ is zero there when stocks have no further value."""
    s, y, w = path.end()
    point = canonical.at(s, y * (np.arange(len(y)) < canonical.n), w)
    for j, (arcs, gain) in enumerate(zip(schedule.fleets, point.switching)):
        if arcs[-1][1] == FREE and canonical.linear[j] and abs(gain) > 1e-6 * point.stakes[j]:
            length = 0.3 * path.lengths[-1] / (max(canonical.capacity[j], 1) if gain > 0 else 1)
            schedule = schedule.paint(j, s - length, s, MAX if gain > 0 else CLOSED)
    return schedule


def repair(canonical: Canonical, schedule: Schedule, path: Trajectory, noise: float) -> Schedule:
    """Give each fleet a new arc over the first stretch where its sign, its bounds or a floor is violated.

    Violations that the mesh's own error, `noise`, could explain are left for a finer mesh to decide.
    """
    m, rows = canonical.m, canonical.equations.rows
    tau = np.linspace(0, 1, 9)
    s, y, w = (values.reshape(-1, *values.shape[2:]) for values in path.grid(tau))
    kinds, effort = np.repeat(path.kinds, len(tau), axis=0), w[:, :m]
    point = canonical.at(s, y, w)
    gain = point.switching / (point.stakes + 1e-5 * point.stakes.max(axis=0) + 1e-300)
    wanted = kinds.copy()
    wanted[(kinds >= FREE) & (effort < -300 * noise)] = CLOSED
    wanted[(kinds >= FREE) & (effort > canonical.capacity + 300 * noise)] = MAX
    wanted[((kinds == CLOSED) & (gain > noise) & (canonical.capacity > 0)) | ((kinds == MAX) & (gain < -noise))] = FREE
    pinned = set(schedule.pinned)
    for k, i in enumerate(canonical.floored):
        wanted[(kinds == HOLD + k) & (w[:, m + k : m + k + 1] < -300 * noise)] = FREE
        below = y[:, i] < canonical.floor[k] - 3 * noise
        if k in pinned and y[-1, canonical.n + i] < -1e-9:
            pinned.remove(k)
        elif below[-1] and path.edges[-1] >= canonical.horizon and k not in pinned:
            return replace(schedule, pinned=frozenset({*pinned, k}))
        for j in np.argsort(-np.sum(kinds[below] == FREE, axis=0) * 2 - (kinds[below] == MAX).any(axis=0)):
            if canonical.units.moves[i, j] and below.any() and (kinds[below, j] != CLOSED).any():
                wanted[below, j] = HOLD + k
                break

    for j in range(m):
        # A path that only nearly starts on a singular arc drifts off it, and needs a brief push to get on.
        drift = gain[s <= next(schedule.spans(j))[1], j]
        if kinds[0, j] == FREE and canonical.linear[j] and np.abs(drift).max() > 10 * noise:
            push = MAX if drift[np.abs(drift).argmax()] < 0 else CLOSED
            schedule = schedule.paint(j, 0.0, 0.01 * s[1] / max(canonical.capacity[j], 1), push)
        for first, last, kind in [run for run in runs(np.where(wanted != kinds, wanted, -1)[:, j]) if run[2] >= 0][:1]:
            start, end = s[max(first - 1, 0)], s[min(last, len(s) - 1)]
            if kind == FREE and kinds[first, j] < FREE and canonical.linear[j]:
                # The new arc is singular only if the effort that this would take lies within the bounds.
                values, jacobian = canonical.jet(s[first], y[first], w[first])
                response = jacobian[rows.bend[j], j]
                singular = effort[first, j] - values[rows.bend[j]] / response
                at_an_end = start == 0 or end >= canonical.horizon
                for_good = last == len(s) and response > 0
                if at_an_end or not (for_good or (response > 0 and 0 < singular < canonical.capacity[j])):
                    kind = MAX - kinds[first, j]
            schedule = schedule.paint(j, start, end, int(kind))
    return replace(schedule, pinned=frozenset(pinned))
