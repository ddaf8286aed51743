"""Which of Pontryagin's equations hold where, for a given sequence of arcs. The symbols are those of `equations`.

| On an arc that is | the control solves | η solves | and these stay zero |
| --- | --- | --- | --- |
| on a bound | u = bound | | |
| interior | σ = 0 | | |
| singular | σ'' = 0 | | σ, σ' |
| held by a constraint of order 0 | g = 0 | σ = 0 | |
| of order 1 | g' = 0 | σ' = 0 | σ, g |
| of order 2 | g'' = 0 | σ'' = 0 | σ, σ', g, g' |

What stays zero is imposed once, where the arc begins: the objective itself hardly notices where that is. Between two
arcs that have no such invariants, H is continuous.
"""

from typing import NamedTuple

import numpy as np

from bioecon.control.canonical import Canonical
from bioecon.control.equations import HIGHEST_ORDER
from bioecon.control.schedule import Mark, Schedule
from bioecon.control.trajectory import CLOSED, FREE, HOLD, MAX
from bioecon.core.kernel import Array


class NoStructure(Exception):
    """These arcs lead to no solution. The argument says why."""


class Condition(NamedTuple):
    """A row of the jet has a value at a break."""

    at: int
    row: int
    value: float = 0.0


class Algebra(NamedTuple):
    """(point, entry of w): the row of the jet that determines each entry, and the value that the row must have."""

    rows: Array
    targets: Array
    given: Array
    """Whether that row is the entry itself."""


def algebra(canonical: Canonical, kinds: Array) -> Algebra:
    """The equations for w at points with these kinds of arc."""
    jet, m = canonical.equations.rows, canonical.m
    rows = np.tile(jet.w, (len(kinds), 1))
    rows[:, :m] = np.where(kinds == FREE, np.where(canonical.straight, jet.bend, jet.switching), jet.w[:m])
    points, controls = np.nonzero(kinds >= HOLD)
    constraints = kinds[points, controls] - HOLD
    rows[points, controls], rows[points, m + constraints] = (
        jet.held[constraints],
        jet.holding[constraints * m + controls],
    )
    targets = np.zeros(rows.shape)
    targets[:, :m] = np.where(kinds == MAX, canonical.upper, np.where(kinds == CLOSED, canonical.lower, 0))
    return Algebra(rows, targets, rows == jet.w)


class Junctions:
    """The conditions at a schedule's breaks: the start, each mark and the end. They apply just after any jump in μ."""

    def __init__(self, canonical: Canonical, schedule: Schedule) -> None:
        self.canonical, self.rows, self.phases = canonical, canonical.equations.rows, schedule.phases()
        self.conditions: list[Condition] = []
        self.sides = [0]
        """The phase in which each break's w is evaluated."""
        self.atoms: list[tuple[int, int]] = []
        """Each break and constraint that has an unknown atom."""
        self._entered: dict[int, Condition] = {}
        """For each control, the σ = 0 with which its present run of singular or held arcs began."""
        self._start()
        for at, mark in enumerate(schedule.marks, 1):
            self._mark(at, mark)
        self.sides.append(len(self.phases) - 1)
        self.end_invariants = [len(self._invariants(j, kind)) for j, kind in enumerate(self.phases[-1])]
        if schedule.pulsing:
            self._last_switch(schedule)
        elif not canonical.endless:
            self._horizon(schedule)

    def _order(self, kind: int) -> int | None:
        return int(self.canonical.equations.order[kind - HOLD]) if kind >= HOLD else None

    def _invariants(self, control: int, kind: int) -> list[int]:
        rows, order = self.rows, self._order(kind)
        singular = [rows.switching[control], rows.slope[control]]
        if order is None:
            return singular if kind == FREE and self.canonical.straight[control] else []
        if order > (HIGHEST_ORDER if self.canonical.straight[control] else 1):
            raise NoStructure("it rests on a constraint that the controls reach only indirectly")
        slack, approach = rows.slack[kind - HOLD], rows.approach[kind - HOLD]
        return [[], [rows.switching[control], slack], [*singular, slack, approach]][order]

    def _start(self) -> None:
        self.conditions += [Condition(0, row, value) for row, value in zip(self.rows.y, self.canonical.initial)]
        for j, kind in enumerate(self.phases[0]):
            # A start on a singular arc or a floor already meets half of its conditions.
            invariants = self._invariants(j, kind)
            self.conditions += [Condition(0, row) for row in invariants[: len(invariants) // 2]]
            self._entered[j] = Condition(0, self.rows.switching[j])

    def _mark(self, at: int, mark: Mark) -> None:
        side, jumping, held = at, {k for k in mark.touches if k < self.canonical.rules}, set[int]()
        self.conditions += [Condition(at, self.rows.slack[k]) for k in mark.touches if k not in jumping]
        for j, _ in mark.switches:
            old, new = self.phases[at - 1, j], self.phases[at, j]
            kept, needed = self._invariants(j, old), self._invariants(j, new)
            self.conditions += [Condition(at, row) for row in needed if row not in kept]
            if not kept:
                self._entered[j] = Condition(at, self.rows.switching[j])
            if not (kept or needed or mark.fixed):
                row, before = self._continuity(j, old, new)
                side = at - before
                self.conditions.append(Condition(at, row))
            for kind, other in ((old, new), (new, old)):
                if order := self._order(kind):
                    held.add(kind - HOLD)
                    # An atom stands in for a switching time that is not free, or for a missing singular arc.
                    if (mark.fixed or (order == 2 and other < FREE)) and kind - HOLD < self.canonical.rules:
                        jumping.add(kind - HOLD)
        for k in jumping - held:
            self.conditions += [
                Condition(at, row[k]) for row in (self.rows.slack, self.rows.approach)[: 2 - mark.fixed]
            ]
        self.atoms += [(at, k) for k in sorted(jumping)]
        self.sides.append(side)

    def _continuity(self, control: int, old: int, new: int) -> tuple[int, bool]:
        """What is zero at a plain switch, and whether that is evaluated before it."""
        if max(old, new) < HOLD:
            return self.rows.switching[control], new == FREE
        if min(old, new) >= HOLD:
            return self.rows.slack[new - HOLD], True
        k, other = max(old, new) - HOLD, min(old, new)
        if k >= self.canonical.rules:
            # A control reaches its own corner smoothly, or jumps to it along a straight stretch of H.
            return (self.rows.slack[k] if other == FREE else self.rows.switching[control]), old == other
        # A limit takes over from the bound on its own side where the two meet, and otherwise where its cost is zero.
        if other == (MAX if self.canonical.grip[k, control] < 0 else CLOSED):
            return self.rows.slack[k], old == other
        return self.rows.w[self.canonical.m + k], old != other

    def _last_switch(self, schedule: Schedule) -> None:
        """A train of pulses ends at a switch like the one that began its last cycle."""
        start, end = schedule.cycle_start, len(self.phases)
        alike = [condition._replace(at=end) for condition in self.conditions if condition.at == start]
        if not start or len(alike) != 1:
            raise NoStructure("its cycle does not begin with a plain switch")
        self.conditions += alike

    def _horizon(self, schedule: Schedule) -> None:
        end, last = len(self.phases), self.phases[-1]
        held = {kind - HOLD for kind in last if self._order(kind) and kind - HOLD < self.canonical.rules}
        self.conditions += [Condition(end, row) for row in self.rows.y[self.canonical.n :]]
        self.conditions += [Condition(end, self.rows.slack[k]) for k in schedule.pinned - held]
        self.atoms += [(end, k) for k in sorted(schedule.pinned | held)]
        for j, kind in enumerate(last):
            if (kind == FREE and self.canonical.straight[j]) or (
                kind - HOLD >= self.canonical.rules and self._order(kind)
            ):
                # Singular to the end: σ = 0 there follows from the final costates, so it is not imposed twice.
                self.conditions.remove(self._entered[j])
