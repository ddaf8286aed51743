"""The best plan for one window.

Simple policies and seeded schedules are climbed quickly by shooting, and the best are solved exactly. A beam search
then looks for a different path altogether and, if the best plan pulses, its pulses are moved until nothing is gained.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from bioecon.control.discrete.window.beam import beam_search
from bioecon.control.discrete.window.challengers import FINE_LADDER, LADDER, Challengers, follow_schedules
from bioecon.control.discrete.window.dips import dips
from bioecon.control.discrete.window.laps import lapped
from bioecon.control.discrete.window.plan import Plan, Window
from bioecon.control.discrete.window.program import Barrier, Program
from bioecon.control.discrete.window.shooting import Shooting
from bioecon.control.discrete.window.timing import added, new, pulses_in, respaced, shifted, stretched
from bioecon.control.discrete.window.undecided import simulated
from bioecon.core.clock import Clock

_CROSSINGS = 40
"""The most times that one climb goes on across corners."""
_PRESSING = 1e-7
"""A corner holds a plan back if crossing it by a natural unit seems to gain this share of the value."""
_GAIN = 1e-9
"""The share of the value that counts as an improvement."""
_SMALL = 6
"""With up to this many states and controls, an exact solve is cheap, and so is a wide beam."""
_AGREEMENT = 3e-4
"""If every quick climb ends this near the solved value, they have found the same optimum."""
_CONTENDERS, _IN_CONTENTION = 3, 0.05
"""In a small problem, so many of the quick climbs are solved exactly, if they end within this share of the best."""
_CHEAP_STEPS = 200
"""In a short window more are, up to this many steps in all."""
_RETIMING_GAIN = 1e-7
_HOPE = 2
"""In a large problem, a plan that trails by more than this many times its last gain is given up."""
_NUDGE = 0.01
"""Of each control's unit."""
_SEEDED = 4
_NODE_MOVES = 8
_RETIMINGS = 12
_MOVES_CLIMBED = {True: 4, False: 2}
"""Of each kind in each turn, by whether the problem is small."""


class Search:
    """Holds what has been found so far, so that there is an answer if time runs out."""

    def __init__(self, window: Window, clock: Clock) -> None:
        self.window, self.clock = window, clock
        self.optima: list[Plan] = []
        self.rivals: list[Plan] = []
        """Every schedule that was simulated on the true equations and kept."""
        self.rugged = False
        """Whether the quick climbs ended at different heights."""

    @property
    def best(self) -> Plan | None:
        return min((plan for plan in self.optima if plan.feasible), key=lambda plan: plan.rank, default=None)

    @property
    def leader(self) -> Plan | None:
        """The best plan that meets the constraints, solved or not."""
        return min(
            (plan for plan in self.optima + self.rivals if plan.feasible), key=lambda plan: plan.rank, default=None
        )

    @property
    def is_small(self) -> bool:
        return self.window.steps.n + self.window.steps.m <= _SMALL

    def explore(self, starts: Iterable[Plan] = ()) -> None:
        window, given = self.window, list(starts)
        self.clock.stage = "trying simple policies"
        challengers = Challengers(window, self.clock)
        simple = [*challengers.constants(), *challengers.targets(), *challengers.pulses()]
        self.rivals += [*given, *simple]
        if not self.rivals:
            return
        self.clock.stage = "improving the best policies"
        ranked = self._shoot([*given, *simple, *challengers.seeded(_SEEDED)])
        self.climb(ranked[0][1])
        if not self.best:
            for start in (*given, *simple):
                self.climb(start)
            self.climb(self.rivals[0], "usual")
        if best := self.best:
            self.rugged = any(abs(merit - best.value) > _AGREEMENT * best.worth for merit, _ in ranked)
            for merit, plan in ranked[1 : max(_CONTENDERS, _CHEAP_STEPS // len(window))] if self.is_small else ():
                if _AGREEMENT < abs(merit - best.value) / best.worth < _IN_CONTENTION:
                    self.climb(plan)
            if window.steps.equality.any():
                self._leave_saddle(best)
        self.look_around(challengers)

    def _leave_saddle(self, plan: Plan) -> None:
        """Simple policies break an equality, so they cannot show that a plan which meets it is only a saddle."""
        window, steps = self.window, self.window.steps
        nudge = _NUDGE * steps.units.effort * np.random.default_rng(0).standard_normal(plan.u.shape)
        for start in follow_schedules(
            window, np.clip(plan.u + nudge, steps.lower, steps.upper)[None], "given", self.clock
        ):
            program = Program(window, start, steps.branches(window.times, window.last, start.x[:-1], start.u))
            self.rivals += follow_schedules(window, program.venture(self.clock).u[None], "given", self.clock)

    def look_around(self, challengers: Challengers) -> None:
        """Try a beam search and other timings of the best plan, and solve from any rival that is still ahead."""
        self.clock.stage = "searching for a better timing"
        if guide := self.best:
            wide = self.rugged and self.is_small
            menu = challengers.menu(FINE_LADDER if wide and self.window.steps.m == 1 else LADDER, mixtures=12)
            found = beam_search(self.window, menu, guide, wide, self.clock)
            if found:
                self.rivals.append(found)
                # Its controls are coarse, and may only seem to trail.
                found = (self.climb(found) if self.is_small else None) or found
            distinct = found and abs(found.value - guide.value) > _RETIMING_GAIN * guide.worth
            for start in [guide, found] if found and distinct else [guide]:
                if len(self.window) > 2 and pulses_in(self.window, start, least=1 if self.rugged else 3):
                    self._retime(start)
        leader = self.leader or min(self.rivals, key=lambda plan: plan.rank, default=None)
        if leader and (not self.best or improves(leader, self.best)):
            self.climb(leader)
            if not self.best or improves(leader, self.best):
                self.climb(leader, "faint")
        if self.rugged and self.best and (lap := lapped(self.window, self.best)):
            self.climb(lap)

    def _shoot(self, starts: list[Plan]) -> list[tuple[float, Plan]]:
        """Each start after a quick climb, with its penalized value, best first."""
        shooting = Shooting(self.window, (self.best or min(self.rivals, key=lambda plan: plan.rank)).worth)
        climbed = []
        for start in starts:
            self.clock.tick()
            climbed.append(shooting.climb(start))
        self.rivals += [plan for _, plan in climbed]
        return sorted(climbed, key=lambda pair: -pair[0])

    def _retime(self, start: Plan) -> None:
        """Move a plan's pulses for as long as that gains, and solve from the result if it is the best so far."""
        window, ((merit, plan),) = self.window, self._shoot([start])
        for turn in range(_RETIMINGS):
            starts = []
            for peaks in pulses_in(window, plan, least=1)[:2]:
                near = [
                    shifted(window, plan, peaks),
                    *([added(window, plan, peaks), stretched(window, plan)] if self.is_small else []),
                ]
                for moved in [np.vstack(near), *([respaced(window, plan, peaks)] if turn == 0 else [])]:
                    starts += follow_schedules(
                        window, new(moved, plan), "pulses", self.clock, _MOVES_CLIMBED[self.is_small]
                    )
            if not starts or (leader := self._shoot(starts)[0])[0] <= merit + _RETIMING_GAIN * plan.worth:
                break
            gain, (merit, plan) = leader[0] - merit, leader
            if not self.is_small and self.best and merit + _HOPE * gain < self.best.value:
                break
        if self.best and merit > self.best.value + _RETIMING_GAIN * plan.worth:
            self.climb(plan)

    def climb(self, start: Plan, barrier: Barrier = "weak") -> Plan | None:
        """The local optimum above a start, going on across each corner that holds it back."""
        window, steps = self.window, self.window.steps
        start = simulated(window, start)
        start = replace(start, u=steps.trimmed(window.times, window.last, start.x[:-1], start.u, window.active))
        program = Program(window, start, steps.branches(window.times, window.last, start.x[:-1], start.u))
        plan = program.solve(self.clock, barrier)
        if not (plan or self.best) and barrier == "weak":
            plan = program.solve(self.clock, "usual")
        for _ in range(_CROSSINGS):
            if not (plan and (crossed := self._across_corners(plan)) and improves(crossed, plan)):
                break
            plan = crossed
        self.optima += [plan] if plan else []
        return plan

    def without_dips(self, plan: Plan) -> tuple[Window, Plan]:
        """The plan solved again with a node wherever a constraint failed between two, until none does."""
        window = self.window
        for _ in range(_NODE_MOVES):
            moved = window.with_nodes(times := dips(window, plan))
            if not (times.size and (found := Search(moved, self.clock).climb(plan))):
                break
            window, plan = moved, found
        return window, plan

    def _across_corners(self, plan: Plan) -> Plan | None:
        assert plan.prices
        steps, stated = self.window.steps, len(self.window.steps.stage.rows)
        pressure = plan.prices.rows[:, stated:] * steps.row_unit[stated:] * self.window.weight[:, None]
        pressing = pressure > _PRESSING * plan.worth
        if not pressing.any():
            return None
        return Program(self.window, plan, np.where(pressing, 1 - plan.prices.theta, plan.prices.theta)).solve(
            self.clock
        )


def improves(plan: Plan, other: Plan) -> bool:
    return plan.feasible and (not other.feasible or plan.value > other.value + _GAIN * other.worth)
