"""Each control's sequence of arcs, with the other times at which Pontryagin's equations change their form."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bioecon.control.trajectory import CLOSED
from bioecon.core.kernel import Array

Arcs = tuple[tuple[float, int], ...]
"""One control's arcs, each a start and a kind."""


class Mark(NamedTuple):
    """A time between two phases."""

    time: float
    fixed: bool
    switches: tuple[tuple[int, int], ...] = ()
    """Each control that begins an arc here, with that arc's index."""
    touches: tuple[int, ...] = ()
    """The constraints that bind at this instant."""


@dataclass(frozen=True)
class Schedule:
    fleets: tuple[Arcs, ...]
    """The arcs of every control, fleet or not."""
    end: float
    pinned: frozenset[int] = frozenset()
    """The constraints that bind at a finite horizon."""
    anchors: tuple[float, ...] = ()
    """Times that the problem fixes, such as the date from which a constraint applies."""
    touches: tuple[tuple[float, int], ...] = ()
    """Each instant at which a constraint binds, with that constraint."""
    cycle: float = 0.0
    """The length of the last stretch, if that repeats for ever."""
    pulsing: bool = False
    """Whether that length is to be found. The cycle then runs from a switch to the next one like it."""

    @functools.cached_property
    def marks(self) -> list[Mark]:
        """The times inside the path, in order. Free ones that tie are parted by a hair."""
        switches = [(arcs[a][0], (j, a)) for j, arcs in enumerate(self.fleets) for a in range(1, len(arcs))]
        fixed = {*self.anchors, *([self.end - self.cycle] if self.cycle and not self.pulsing else [])}
        fixed = {time for time in fixed if 0 < time < self.end}
        found = [
            Mark(
                anchor,
                True,
                tuple(switch for time, switch in switches if time == anchor),
                tuple(k for time, k in self.touches if time == anchor),
            )
            for anchor in fixed
        ]
        found += [Mark(time, False, switches=(switch,)) for time, switch in switches if time not in fixed]
        found += [Mark(time, False, touches=(k,)) for time, k in self.touches if time not in fixed]
        found.sort()
        for index in range(1, len(found)):
            found[index] = found[index]._replace(time=max(found[index].time, found[index - 1].time * (1 + 1e-13)))
        return found

    @property
    def breaks(self) -> Array:
        return np.array([0.0, *(mark.time for mark in self.marks), self.end])

    @property
    def cycle_start(self) -> int:
        """The index among the breaks at which the cycle begins."""
        return int(np.abs(self.breaks - (self.end - self.cycle)).argmin())

    def phases(self) -> Array:
        """Every control's kind between each two breaks."""
        rows = [[arcs[0][1] for arcs in self.fleets]]
        for mark in self.marks:
            begun = {j: self.fleets[j][a][1] for j, a in mark.switches}
            rows.append([begun.get(j, kind) for j, kind in enumerate(rows[-1])])
        return np.array(rows)

    def spans(self, control: int) -> Iterator[tuple[float, float, int]]:
        arcs = self.fleets[control]
        return ((start, end, kind) for (start, kind), (end, _) in itertools.pairwise([*arcs, (self.end, CLOSED)]))

    def moved(self, breaks: Array) -> "Schedule":
        """The same arcs between other breaks."""
        fleets, touches = [list(arcs) for arcs in self.fleets], list[tuple[float, int]]()
        for mark, time in zip(self.marks, breaks[1:].tolist()):
            time = mark.time if mark.fixed else time
            touches += [(time, k) for k in mark.touches]
            for j, a in mark.switches:
                fleets[j][a] = (time, fleets[j][a][1])
        found = replace(self, fleets=tuple(map(tuple, fleets)), touches=tuple(touches))
        return replace(found, end=breaks[-1], cycle=breaks[-1] - breaks[self.cycle_start]) if self.pulsing else found

    def with_arcs(self, control: int, arcs: list[tuple[float, int]]) -> "Schedule":
        """Replace one control's arcs, dropping empty ones and joining neighbours of one kind."""
        ends = [start for start, _ in arcs[1:]] + [self.end]
        kept = [arc for arc, end in zip(arcs, ends) if end > arc[0]]
        joined = [next(group) for _, group in itertools.groupby(kept, key=lambda arc: arc[1])]
        joined[0] = (0.0, joined[0][1])
        return replace(self, fleets=(*self.fleets[:control], tuple(joined), *self.fleets[control + 1 :]))

    def paint(self, control: int, start: float, end: float, kind: int) -> "Schedule":
        """Lay a new arc over the old ones."""
        arcs = self.fleets[control]
        resumed = [old for time, old in arcs if time <= end][-1]
        before, after = [arc for arc in arcs if arc[0] < start], [arc for arc in arcs if arc[0] > end]
        return self.with_arcs(control, [*before, (start, kind), (min(end, self.end), resumed), *after])

    def without(self, control: int, index: int) -> "Schedule":
        arcs = list(self.fleets[control])
        start, end, _ = list(self.spans(control))[index]
        if index + 1 < len(arcs):
            meeting = next((time for time in (start, end) if time in self.anchors), (start + end) / 2)
            arcs[index + 1] = (meeting, arcs[index + 1][1])
        return self.with_arcs(control, arcs[:index] + arcs[index + 1 :])

    def until(self, end: float) -> "Schedule":
        fleets = tuple(tuple(arc for arc in arcs if arc[0] < end) for arcs in self.fleets)
        return Schedule(fleets, end, anchors=self.anchors, touches=tuple(one for one in self.touches if one[0] < end))

    def stretched(self, end: float) -> "Schedule":
        factor = end / self.end
        fleets = tuple(tuple((start * factor, kind) for start, kind in arcs) for arcs in self.fleets)
        anchors, touches = (
            tuple(time * factor for time in self.anchors),
            tuple((t * factor, k) for t, k in self.touches),
        )
        return replace(self, fleets=fleets, end=end, anchors=anchors, touches=touches, cycle=self.cycle * factor)

    def repeated(self, times: int) -> "Schedule":
        """The schedule with so many more of its cycles written out."""
        start, shifts = self.breaks[self.cycle_start], self.cycle * np.arange(1, times + 1)
        again = [(time + shift, k) for shift in shifts for time, k in self.touches if time > start]
        found = replace(self, end=self.end + shifts[-1], touches=(*self.touches, *again))
        for j, arcs in enumerate(self.fleets):
            cycle = [(max(first, start), kind) for first, last, kind in self.spans(j) if last > start]
            found = found.with_arcs(j, [*arcs, *((time + shift, kind) for shift in shifts for time, kind in cycle)])
        return found
