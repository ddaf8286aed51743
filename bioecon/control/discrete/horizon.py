"""From windows to the whole horizon.

Discounting hides late decisions from a solver, so it looks well ahead, keeps the first third, and goes on from there.
With no horizon it stops when the states repeat, at rest or in a cycle, which is then worth its geometric sum. No
steady state is imposed, and there is no sell-off.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from bioecon.control.discrete.window.challengers import Challengers
from bioecon.control.discrete.window.plan import INSTANT, Plan, Prices, Window, dates, decisions
from bioecon.control.discrete.window.search import Search
from bioecon.control.discrete.window.timing import pulses_in
from bioecon.core.clock import Clock
from bioecon.core.errors import SolverError
from bioecon.core.kernel import Array
from bioecon.economics.discrete.steps import Steps

LOOK, _KEEP, _WHOLE = 14.0, 5.0, 9.0
"""In units of 1/discount: how far a window looks, how much of it is kept, and how long a last one may be kept whole."""
_FEWEST = 30
"""A window has at least this many steps, however steep the discounting."""
_CLOSED = 1e-9
"""States that repeat to this share of their size have closed a cycle."""
_SAME = 1e-5
"""A cycle whose points are this near each other is a shorter one, or rest, that is still being approached."""
_RUNAWAY = 1e6
"""A state of so many natural units is not going to settle."""
_RETIMED = 1e-3
"""A window that starts out discounted further than this keeps the timing that it is handed."""
_SLIP = 1e-8
"""Windows that lose this share of their value when solved as one have strayed to a worse optimum."""
_MOST_WINDOWS, _PATIENT_WINDOWS = 40, 10
"""With no horizon: the limit, and how many a path that does not pulse is given to settle in."""


@dataclass(frozen=True, eq=False)
class Course:
    """A plan from time 0, and what follows it."""

    window: Window
    plan: Plan
    cycle: int = 0
    """So many of the last steps repeat for ever: 1 at rest, and 0 if the plan just ends."""
    beyond: float = 0.0
    """The present value of what follows a plan that just ends, as the last window saw it."""

    @property
    def weight(self) -> Array:
        """Each step's discount factor, with those of its repeats added."""
        weight, cycle = self.window.weight, self.cycle
        if cycle:
            weight[-cycle:] /= 1 - self.window.factor[-cycle:].prod()
        return weight

    @property
    def value(self) -> float:
        return float(self.weight @ self.window.outcome(self.plan.x[:-1], self.plan.u).reward) + self.beyond

    @property
    def worth(self) -> float:
        return max(self.plan.worth, abs(self.value))


def window_from(steps: Steps, start: Array, first: int, look: float) -> Window:
    """The decisions that are weighed together, from the one numbered `first`."""
    left, rate = decisions(steps) - first, steps.numbers.discount * steps.length
    tied_to_end = any(row.kind in ("final", "total") for row in steps.stage.rows)
    if not rate or tied_to_end:
        return Window.of(steps, start, first, int(left))
    dated = max(0, math.ceil(dates(steps).max(initial=0) / steps.length) - first)
    return Window.of(steps, start, first, int(min(left, dated + max(_FEWEST, math.ceil(look / rate)))))


def late_share(window: Window, plan: Plan) -> float:
    """How much of the value is at stake in the last quarter of a window that stops short of the horizon."""
    stakes = window.weight * window.outcome(plan.x[:-1], plan.u).turnover
    return 0.0 if window.last[-1] else float(stakes[-len(window) // 4 :].sum() / (stakes.sum() + 1e-3 * plan.worth))


def sell_off(window: Window, plan: Plan) -> float:
    """What is at stake in how a window ends short of the horizon. That part of it is never kept."""
    stakes = window.weight * window.outcome(plan.x[:-1], plan.u).turnover
    return (
        0.0
        if window.last[-1]
        else float(stakes[window.weight < math.e * window.weight[-1]].sum() + window.weight[-1] * plan.worth)
    )


def whole_course(window: Window, plan: Plan, look: float, tolerance: float, clock: Clock) -> Course:
    """Carry the first window's plan on to the horizon, or until it repeats or no longer counts."""
    steps, kept, worth = window.steps, list[tuple[Window, Plan]](), plan.worth
    endless, rate = math.isinf(decisions(steps)), steps.numbers.discount * steps.length
    # So many of the window's steps had been kept, before it was merged with the next.
    decided = 0
    for looked in itertools.count(1):
        if window.last[-1] and rate * (len(window) - decided) <= _WHOLE:
            break
        count = decided + max(1, int(_KEEP / rate))
        kept.append(_first_steps(window, plan, count))
        so_far = _joined(kept)
        if endless and (course := _settled(*so_far)):
            return course
        discount = math.exp(-steps.numbers.discount * window.times[0, 0])
        beyond = discount * (plan.value - kept[-1][1].value)
        stakes = discount * window.weight[count:] @ window.outcome(plan.x[:-1], plan.u).turnover[count:]
        patient = looked < _PATIENT_WINDOWS and not pulses_in(window, plan)
        patient &= bool(np.all(np.abs(plan.x[count]) < _RUNAWAY * steps.unit))
        if endless and ((stakes <= 0.1 * tolerance * worth and not patient) or looked >= _MOST_WINDOWS):
            return Course(*so_far, beyond=beyond)
        clock.stage = f"following the path past time {window.times[count, 0]:.4g}"
        following = window_from(steps, plan.x[count], len(so_far[0]), look)
        start = _carried(plan, count, count - decided, following, bool(window.last[-1]))
        following, later = _resolve(following, start, discount * window.weight[count] > _RETIMED, clock)
        window, plan, decided = following, later, 0
        while kept and _seam(*kept[-1], window, plan) > 0.1 * math.sqrt(tolerance) * worth:
            if not (merged := _merged(*kept[-1], window, plan, clock)):
                break
            (window, plan), decided = merged, decided + len(kept.pop()[0])
    return Course(*_joined([*kept, (window, plan)]))


def _seam(window: Window, plan: Plan, following: Window, later: Plan) -> float:
    """How much two windows disagree on the worth of the states where they meet, discounted to time 0."""
    assert plan.prices
    assert later.prices
    price = following.slopes(later.prices)[0][0]
    stakes = np.abs((price - plan.prices.following[-1]) * plan.x[-1])[(plan.x[-1] != 0) & ~window.steps.undecided]
    return math.exp(-window.steps.numbers.discount * following.times[0, 0]) * float(stakes.sum())


def _merged(window: Window, plan: Plan, following: Window, later: Plan, clock: Clock) -> tuple[Window, Plan] | None:
    """Two windows that disagree, solved as one.

    The later may have found a timing that the earlier did not foresee. In chaos, their prices can differ even on the
    same path, as the last digits of the stocks decide them.
    """
    both, start = _joined([(window, plan), (following, later)])
    for barrier in ("faint", "weak"):
        found = Search(both, clock).climb(start, barrier)
        if found and found.feasible and found.value >= start.value - _SLIP * start.worth:
            return both, found
    return None


def _resolve(window: Window, start: Plan, retime: bool, clock: Clock) -> tuple[Window, Plan]:
    search = Search(window, clock)
    found = search.climb(start)
    if not search.best:
        search.explore()
    elif retime and found and pulses_in(window, found):
        search.rivals.append(found)
        search.look_around(Challengers(window, clock))
    if not search.best:
        raise SolverError(
            f"The solver found no way to go on from time {window.times[0, 0]:.6g}. A stock may grow without bound, or "
            "a constraint may become impossible to meet. Give a horizon, or try `simulate` to see what the stocks do."
        )
    return search.without_dips(search.best)


def _carried(plan: Plan, dropped: int, doubtful: int, window: Window, reached_horizon: bool) -> Plan:
    """A start for the next window: the rest of a plan, with what repeats best in place of its `doubtful` sell-off."""
    trusted = len(plan.u) if reached_horizon else max(dropped + 1, len(plan.u) - doubtful)
    earlier = plan.x[trusted - 1 : trusted // 2 : -1] if trusted > 3 else plan.x[:1]
    period = 1 + int((np.abs(earlier - plan.x[trusted]) / window.steps.unit).sum(axis=1).argmin())
    order = dropped + np.arange(len(window) + 1)
    order = np.where(order < trusted, order, trusted - period + (order - trusted) % period)
    return Plan.of(window, plan.x[order], plan.u[order[:-1]], plan.origin)


def _first_steps(window: Window, plan: Plan, count: int) -> tuple[Window, Plan]:
    assert plan.prices
    short = replace(window, times=window.times[:count])
    return short, Plan.of(short, plan.x[: count + 1], plan.u[:count], plan.origin, plan.prices.map(lambda a: a[:count]))


def _joined(parts: list[tuple[Window, Plan]]) -> tuple[Window, Plan]:
    windows, plans = zip(*parts)
    window = replace(windows[0], times=np.vstack([part.times for part in windows]))
    x, u = np.vstack([window.start, *(plan.x[1:] for plan in plans)]), np.vstack([plan.u for plan in plans])
    prices = Prices(*map(np.vstack, zip(*(vars(plan.prices).values() for plan in plans))))
    return window, Plan.of(window, x, u, plans[0].origin, prices)


def uses_time(steps: Steps) -> bool:
    model = steps.model
    lasting = [rule.slack for rule, end in zip(model.constraints, steps.numbers.until) if math.isinf(end)]
    return bool(not model.autonomous or any(map(model.uses_time, lasting)))


def _settled(window: Window, plan: Plan) -> Course | None:
    """The course cut where it first closes the cycle that it ends in, if it ends in one."""
    steps, found = window.steps, window.outcome(plan.x[:-1], plan.u)
    sizes = np.append(
        np.maximum(np.abs(plan.x).max(axis=0), 1e-3 * steps.unit), found.turnover.max() + 1e-6 * steps.units.flow
    )
    record = np.column_stack([plan.x[:-1], found.reward]) / sizes
    earliest = math.ceil(dates(steps).max(initial=0) / steps.length) + 1
    lengths = np.arange(1, (len(window) - earliest) // 2 + 1)
    if uses_time(steps):
        seasons = lengths * steps.length / steps.numbers.period
        lengths = lengths[np.abs(seasons - np.round(seasons)) < INSTANT * seasons]

    def gaps(length: int) -> Array:
        return np.abs(record[length:] - record[:-length]).max(axis=1)

    closing = lengths[np.abs(record[-1 - lengths] - record[-1]).max(axis=1) < _CLOSED]
    closed = next((length for length in closing if gaps(length)[-length:].max() < _CLOSED), 0)
    if not closed:
        return None
    cycle = next(int(length) for length in lengths if closed % length == 0 and gaps(length)[-closed:].max() < _SAME)
    open_until = np.flatnonzero(gaps(closed) >= _CLOSED).max(initial=-1) + 1
    return Course(*_first_steps(window, plan, min(len(window), max(open_until, earliest) + 2 * closed)), cycle)
