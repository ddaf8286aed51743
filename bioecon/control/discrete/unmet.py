"""Which floor or constraint cannot be met, and the nearest level and earliest date that can."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np

from bioecon.control.discrete.window.challengers import Challengers, follow
from bioecon.control.discrete.window.plan import INSTANT, Plan, Window, decisions
from bioecon.control.discrete.window.program import Program, Relaxation
from bioecon.control.safe_side import safely
from bioecon.core.clock import Clock
from bioecon.core.errors import InputError
from bioecon.core.kernel import Array
from bioecon.economics.at_rest import lasting_shortfall
from bioecon.economics.discrete.steps import Steps
from bioecon.problem import refusal

_MET = 1e-8
"""A relaxation this small, in the constraint's natural unit, is none."""
_LONGEST = 16
"""A later horizon is sought up to this many times the stated one."""
_SCANNED = 24
"""So many later horizons are tried in turn, as seasons or cycles may make a longer one the harder."""
_DIGITS = 5


@dataclass(frozen=True, eq=False)
class Demand:
    """A floor or a constraint."""

    key: str
    kind: str
    index: int
    rows: Array
    """Which rows of the slack are its own."""


def demands(steps: Steps) -> list[Demand]:
    model, rows = steps.model, steps.stage.rows
    stated = dict.fromkeys(
        (row.kind, row.index)
        for row in rows
        if row.kind != "domain" and (row.kind != "floor" or steps.numbers.minimum[row.index] > 0)
    )
    return [
        Demand(
            f"species.{model.x_names[index]}.minimum"
            if kind == "floor"
            else f"constraints.{model.constraints[index].name}",
            kind,
            index,
            np.array([(row.kind, row.index) == (kind, index) for row in rows]),
        )
        for kind, index in stated
    ]


def _missed_at_start(steps: Steps, demand: Demand) -> float:
    """By how much the initial stocks, which no decision can change, fail a constraint that applies to them."""
    row = steps.stage.rows[int(demand.rows.argmax())]
    if demand.kind == "floor":
        return max(steps.numbers.minimum[demand.index] - steps.initial[demand.index], 0.0)
    if demand.kind != "always" or row.steered or steps.numbers.since[demand.index] > 0:
        return 0.0
    slack = steps.model.kernel([steps.model.constraints[demand.index].slack])(
        0, steps.numbers.initial, 0, steps.numbers.p
    )[0].item()
    missed = abs(slack) if row.equality else -slack
    return missed if missed > _MET * steps.row_unit[demand.rows.argmax()] else 0.0


def fails_at_start(steps: Steps) -> bool:
    return any(_missed_at_start(steps, demand) for demand in demands(steps))


class Diagnosis:
    def __init__(self, window: Window, clock: Clock) -> None:
        self.window, self.steps, self.clock = window, window.steps, clock
        challengers = Challengers(window, clock)
        self.starts = [
            *challengers.constants(),
            *challengers.targets(),
            *follow(window, lambda *_: self.steps.idle, 1, "constant", clock),
        ]

    def nearest(self, demand: Demand, active: Array) -> tuple[float, Plan | None]:
        """The least that must be added to a demand's slack to meet the active rows, and a plan that then does."""
        window, steps, best = self.window, self.steps, (math.inf, None)
        found: list[tuple[float, Plan | None]] = [best]
        unit = steps.row_unit[demand.rows.argmax()]
        for start in self.starts:
            program = Program(window, start, steps.branches(window.times, window.last, start.x[:-1], start.u))
            for sign in (1, -1) if steps.equality[demand.rows].any() else (1,):
                if relaxed := program.relax(self.clock, Relaxation(active, sign * unit * demand.rows * active)):
                    if relaxed[0] < _MET:
                        return 0.0, relaxed[1]
                    found.append((sign * unit * relaxed[0], relaxed[1]))
        return min(found, key=lambda pair: abs(pair[0]))

    def admissible(self) -> Plan | None:
        """A plan that meets every demand. If one is found to be out of reach, that is an error of the input."""
        self.clock.stage = "finding which constraint cannot be met"
        stated, active = demands(self.steps), self.window.active
        others = np.any([np.zeros(active.shape[1], dtype=bool), *(demand.rows for demand in stated)], axis=0)
        trials = [(demand, active & (demand.rows | ~others), "") for demand in stated]
        for demand in reversed(stated) if len(stated) > 1 else ():
            trials.append((demand, active, f" together with {', '.join(d.key for d in stated if d is not demand)}"))
        for demand, applying, company in trials:
            missed, plan = self.nearest(demand, applying)
            missed = max(missed, _missed_at_start(self.steps, demand), key=abs)
            if not missed and (company or len(stated) == 1):
                return plan
            if missed and (math.isfinite(missed) or self.steps.equality[demand.rows].any()):
                if demand.kind == "floor" and _missed_at_start(self.steps, demand):
                    raise self._below_floor(demand, applying)
                remedies = [
                    self._date(demand, applying),
                    self._level(demand, missed, [d.key for d in stated if d is not demand and company]),
                ]
                raise refusal(
                    self.steps.problem,
                    f"{demand.key}: this cannot be {'held' if demand.kind == 'floor' else 'met'}{company} by any "
                    f"schedule that was found. {' '.join(filter(None, remedies)) or 'Relax it.'}",
                )
        return None

    def _below_floor(self, demand: Demand, active: Array) -> InputError:
        name, numbers = self.steps.model.x_names[demand.index], self.steps.numbers
        floor, date = numbers.minimum[demand.index], self._holds_from(demand, active, 0, math.inf)
        rebuild = (
            f', or rebuild by a date: [constraints.rebuilt] with always = "{name} >= {floor:g}" and from = {date:g}'
        )
        return refusal(
            self.steps.problem,
            f"{demand.key}: {name} starts at {numbers.initial[demand.index]:g}, below its floor of {floor:g}, so the "
            f"floor cannot be held. Lower it{f'{rebuild}, the earliest that can be met' if date else ''}.",
        )

    def _holds_from(self, demand: Demand, active: Array, since: float, until: float) -> float:
        """The first decision date after `since` from which a demand can be met, or 0 if there is none."""
        steps, window = self.steps, self.window
        time = window.times[:, [row.node for row in steps.stage.rows]]
        latest = min(len(window) if window.last[-1] else len(window) // 2, until / steps.length)

        def holds(step: int) -> bool:
            return not self.nearest(demand, active & (~demand.rows | (time >= (step - INSTANT) * steps.length)))[0]

        steered = steps.stage.rows[int(demand.rows.argmax())].steered
        return steps.length * _earliest(holds, int(since / steps.length), int(latest) - steered)

    def _level(self, demand: Demand, missed: float, kept: list[str]) -> str:
        model, numbers = self.steps.model, self.steps.numbers
        if not math.isfinite(missed):
            return ""
        missed, for_a_while = lasting_shortfall(self.steps.problem, demand.key, kept, missed)
        can = f"can until time {self.window.times[-1, -1]:g}" if for_a_while else "can"
        if demand.kind == "floor":
            return f"The nearest level that {can} is {_changed(numbers.minimum[demand.index], -missed)}."
        rule = model.constraints[demand.index]
        sign = 1 if rule.relation == "<=" else -1
        for side, change in ((rule.right, sign * missed), (rule.left, -sign * missed)):
            if not ca.depends_on(side, ca.vertcat(model.t, model.x, model.u)):
                stated = model.kernel([side])(0, 0, 0, numbers.p)[0].item()
                return f"The nearest level that {can} is {_changed(stated, change)}."
        return f"The nearest misses it by {abs(missed):.5g}."

    def _date(self, demand: Demand, active: Array) -> str:
        steps = self.steps
        if demand.kind == "always" and not steps.equality[demand.rows].any():
            date = self._holds_from(
                demand, active, steps.numbers.since[demand.index], steps.numbers.until[demand.index]
            )
            return f"The earliest date from which it can is {date:g}." if date else ""
        if demand.kind == "final":

            def holds_at(count: int) -> bool:
                later = Steps(steps.problem.vary(horizon=count * steps.length), steps.pieces)
                longer = Window.of(later, later.initial, 0, count)
                return not Diagnosis(longer, self.clock).nearest(demand, longer.active & active.any(axis=0))[0]

            count = int(decisions(steps))
            latest = min(_LONGEST * count, count + 500)
            step = _earliest(holds_at, count, latest)
            if steps.count > 1 or not steps.model.autonomous:
                step = next(filter(holds_at, range(count + 1, step or latest)[:_SCANNED]), step)
            return f"The earliest horizon found at which it can is {step * steps.length:g}." if step else ""
        return ""


def _earliest(holds: Callable[[int], bool], too_soon: int, latest: int) -> int:
    """The first step after `too_soon` at which something holds, by bisection, or 0 if it does not at the latest."""
    if latest <= too_soon or not holds(latest):
        return 0
    while latest - too_soon > 1:
        middle = (too_soon + latest) // 2
        too_soon, latest = (too_soon, middle) if holds(middle) else (middle, latest)
    return latest


def _changed(level: float, change: float) -> str:
    """The changed level, rounded further in the direction of the change, so that the printed figure can be met."""
    return safely(level + change, change > 0, _DIGITS, 1e-3 * abs(change))
