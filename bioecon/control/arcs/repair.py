"""Corrections to the arcs where a solution of Pontryagin's equations breaks one of his inequalities."""

from dataclasses import replace

import numpy as np

from bioecon.control.canonical import Canonical
from bioecon.control.schedule import Schedule
from bioecon.control.trajectory import CLOSED, FREE, HOLD, MAX, Trajectory, runs
from bioecon.core.kernel import Array

_PUSH = 1e-3
"""The share of an interval that a new brief arc is first given."""
_SAMPLES = np.linspace(0, 1, 9)
_IN_CONTROLS, _IN_STATES = 300, 3
"""Violations below these multiples of the mesh's own error are left for a finer mesh to decide."""


def prune(canonical: Canonical, schedule: Schedule) -> Schedule:
    """Drop an arc too brief to move a state, as Newton's method leaves where none is needed."""
    for j, arcs in enumerate(schedule.fleets):
        for index, (start, end, kind) in enumerate(schedule.spans(j) if len(arcs) > 1 else ()):
            # Arcs that vanish do so at a double root, which is found less sharply; a first arc's root is simple.
            if (end - start) * (max(canonical.upper[j], 1) if kind == MAX else 1) < (1e-5 if index else 1e-9):
                return schedule.without(j, index)
    return schedule


def repair(canonical: Canonical, schedule: Schedule, path: Trajectory, noise: float) -> Schedule:
    """Mend the instants at which constraints bind or, if those are right, each control's first wrong stretch."""
    found = _Samples(canonical, path, noise)
    touched = found.with_touches(schedule)
    if touched != schedule:
        return touched
    wanted = found.wanted_kinds()
    for j in range(canonical.m):
        schedule = found.steered(schedule, j)
        wrong = [run for run in runs(np.where(wanted != found.kinds, wanted, -1)[:, j]) if run[2] >= 0]
        # One fault often causes the later ones, but each season has its own.
        for stretch in wrong[: None if canonical.forced else 1]:
            schedule = found.with_new_arc(schedule, j, *stretch)
    # A constraint that is now held needs no touch within that arc.
    held = [(start, end, kind - HOLD) for j in range(canonical.m) for start, end, kind in schedule.spans(j)]
    kept = (one for one in schedule.touches if not any(a < one[0] < b and k == one[1] for a, b, k in held))
    return replace(schedule, touches=tuple(kept))


class _Samples:
    """A path at evenly spread points, in one row each. `noise` is the mesh's own error."""

    def __init__(self, canonical: Canonical, path: Trajectory, noise: float) -> None:
        self.canonical, self.path, self.noise = canonical, path, noise
        self.s, self.y, self.w = (values.reshape(-1, *values.shape[2:]) for values in path.grid(_SAMPLES))
        self.kinds = np.repeat(path.kinds, len(_SAMPLES), axis=0)
        point = canonical.at(self.s, self.y, self.w)
        self.gain = point.switching / (point.stakes + 1e-5 * point.stakes.max(axis=0) + 1e-300)
        self.slack = point.slack
        within = np.repeat(canonical.applies(path.edges[:-1] + path.lengths / 2), len(_SAMPLES), axis=0)
        margin = noise * np.where(canonical.equations.order == 0, _IN_CONTROLS, _IN_STATES)
        self.within, self.broken = within, within & (point.slack < -margin)

    def with_touches(self, schedule: Schedule) -> Schedule:
        """Add a touch where a constraint is broken at a date or only briefly, and drop one whose atom is negative."""
        canonical, path = self.canonical, self.path
        pinned, touches = set(schedule.pinned), list(schedule.touches)
        for k in np.flatnonzero(canonical.equations.order[: canonical.rules] > 0).tolist():
            pushes = path.atoms[:, k] >= -1e-9 if not canonical.equality[k] else np.ones(len(path.y), dtype=bool)
            touches = [(time, c) for time, c in touches if c != k or pushes[path.edge_near(time) - 1]]
            pinned -= set() if pushes[-1] else {k}
            dates = {canonical.since[k], canonical.until[k], canonical.horizon}
            for date in (date for date in dates if 0 < date <= schedule.end and canonical.applies(date)[k]):
                if self.slack[np.abs(self.s - date).argmin(), k] >= -_IN_STATES * self.noise:
                    continue
                if date >= canonical.horizon:
                    pinned.add(k)
                elif (date, k) not in touches:
                    touches.append((date, k))
            if canonical.equations.order[k] == 2:
                touches += self._dips(schedule, k)
        return replace(schedule, pinned=frozenset(pinned), touches=tuple(touches))

    def _dips(self, schedule: Schedule, k: int) -> list[tuple[float, int]]:
        """The lowest point of the first breach, unless a touch beside it has already failed to prevent it."""
        for first, last, broken in runs(self.broken[:, k]):
            if broken:
                start, end = (
                    self.s[max(first - 2 * len(_SAMPLES), 0)],
                    self.s[min(last + 2 * len(_SAMPLES), len(self.s) - 1)],
                )
                tried = any(c == k and start <= time <= end for time, c in schedule.touches)
                open_ended = last == len(self.s) or (self.kinds[max(first - 9, 0) : last + 9] == HOLD + k).any()
                return [] if tried or open_ended else [(float(self.s[first + self.slack[first:last, k].argmin()]), k)]
        return []

    def wanted_kinds(self) -> Array:
        canonical, kinds, gain, m = self.canonical, self.kinds, self.gain, self.canonical.m
        controls, margin, wanted = self.w[:, :m], _IN_CONTROLS * self.noise, kinds.copy()
        wanted[(kinds >= FREE) & (controls < canonical.lower - margin)] = CLOSED
        wanted[(kinds >= FREE) & (controls > canonical.upper + margin)] = MAX
        leaves = ((kinds == CLOSED) & (gain > self.noise)) | ((kinds == MAX) & (gain < -self.noise))
        wanted[leaves & (canonical.upper > canonical.lower)] = FREE
        if canonical.rounding:
            (reach,) = canonical.equations.reach(self.s[:, None], self.y, self.w, canonical.constants)
            for k, excess in enumerate((np.abs(self.w[:, m + canonical.rules :]) - reach).T, canonical.rules):
                wanted[(kinds == HOLD + k) & (excess[:, None] > margin)] = FREE
        for k in range(canonical.rules):
            needless = ~self.within[:, k] | ((self.w[:, m + k] < -margin) & ~canonical.equality[k])
            wanted[(kinds == HOLD + k) & needless[:, None]] = FREE
            if (holder := self._holder(k)) is not None:
                wanted[self.broken[:, k], holder] = HOLD + k
        return wanted

    def _holder(self, k: int) -> int | None:
        """The control that is freest to mend a breach."""
        broken = self.broken[:, k]
        if not broken.any():
            return None
        kinds, grip = self.kinds[broken], self.canonical.grip[k]
        spent = kinds == np.where(grip < 0, CLOSED, MAX)
        freedom = 2 * np.sum(kinds == FREE, axis=0) + ((kinds < FREE) & ~spent).any(axis=0)
        return next((int(j) for j in np.argsort(-freedom) if grip[j] and not spent[:, j].all()), None)

    def steered(self, schedule: Schedule, j: int) -> Schedule:
        """A singular arc that drifts needs a brief push to get on: at the start, or where the costates jump."""
        canonical, path = self.canonical, self.path
        for time in [0.0, *path.edges[1:-1][path.atoms[:-1].any(axis=1)]] if canonical.straight[j] else ():
            start, end, kind = next(span for span in schedule.spans(j) if span[1] > time)
            drift = self.gain[(self.s > time) & (self.s < end), j]
            if kind == FREE and (start < time or not time) and np.abs(drift).max(initial=0) > 10 * self.noise:
                push = MAX if drift[np.abs(drift).argmax()] < 0 else CLOSED
                brief = _PUSH * path.lengths[path.interval(np.array(time))] / np.clip(canonical.upper[j], 1, 1e300)
                return schedule.paint(j, max(time - brief, 0.0), time + brief, push)
        return schedule

    def with_new_arc(self, schedule: Schedule, j: int, first: int, last: int, kind: int) -> Schedule:
        canonical, s, old = self.canonical, self.s, self.kinds[first, j]
        start, end = s[max(first - 1, 0)], s[min(last, len(s) - 1)]
        if kind == FREE and old < FREE and canonical.straight[j]:
            # The new arc is singular only if the control that this would take lies within the bounds.
            bend = canonical.equations.rows.bend[j]
            values, jacobian = canonical.jet(s[first], self.y[first], self.w[first])
            response = jacobian[bend, j]
            singular = self.w[first, j] - values[bend] / response
            possible = response > 0 and (last == len(s) or canonical.lower[j] < singular < canonical.upper[j])
            if start == 0 or end >= canonical.horizon or not possible:
                own = np.flatnonzero((canonical.equations.order == 0) & (canonical.grip[:, j] != 0))
                kind = next((HOLD + k for k in own.tolist() if k >= canonical.rules), MAX - old)
        return schedule.paint(j, start, end, int(kind))
