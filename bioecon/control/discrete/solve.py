"""From a problem to its best course, with the checks of it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bioecon.bellman import RulePath, rule_path
from bioecon.control.checks import Check, check
from bioecon.control.discrete import evidence
from bioecon.control.discrete.horizon import LOOK, Course, late_share, sell_off, whole_course, window_from
from bioecon.control.discrete.replay import replay, untamed
from bioecon.control.discrete.rounding import Doubt, rounding_doubt
from bioecon.control.discrete.unmet import Diagnosis, fails_at_start
from bioecon.control.discrete.window.challengers import Challengers, follow_schedules
from bioecon.control.discrete.window.plan import Plan, Prices, Window, dates
from bioecon.control.discrete.window.search import Search
from bioecon.control.discrete.window.undecided import priced
from bioecon.core import limits
from bioecon.core.clock import Clock, OutOfTime
from bioecon.core.errors import SolverError
from bioecon.core.kernel import Array
from bioecon.economics.discrete.held import pieces_needed
from bioecon.economics.discrete.steps import Steps
from bioecon.problem import Problem, model_of, numbers_of, refusal, sample_stocks, structure

_ROUGH = 1e-5
"""The error of integration that will do while searching."""
_FEWEST_NODES = 4
"""A held control's step has at least this many pieces if a floor or constraint must hold within it."""
_AGREEMENT = 0.02
"""A grid whose rule earns less by this share of the value is too coarse to vouch for it."""
_STILL = 1e-3
_LATE = 3e-4
"""A window with more than this share of its value in its last quarter does not look far enough."""
_RUNAWAY_SHARE, _RUNAWAY_VALUE = 0.05, 1e6
"""With this much left late, or a value or control of so many natural units, there is no optimum to find."""
_NEARLY_MET = 1e-3
"""The grid's rule may breach a constraint by this share and still vouch for an answer, though not beat it."""
_FADING, _FARTHEST = 0.7, 8
"""Its length is doubled for as long as that cuts the share by the first factor, up to the second multiple."""


@dataclass(frozen=True, eq=False)
class Answer:
    course: Course
    controls: Array
    """The plan's, without any part that changes nothing."""
    checks: list[Check]
    others: list[Plan]
    """The first window's other local optima."""
    needs_feedback: bool
    searched: bool
    """Whether the grid's rule was followed, and earns about as much."""
    rugged: bool
    """Whether different starts led to different optima."""
    chaotic: bool
    best_rival: float
    """What a simulated policy earns, if that is more. Otherwise nan."""
    doubt: Doubt


class Solver:
    def __init__(self, problem: Problem, tolerance: float, clock: Clock) -> None:
        self.problem, self.tolerance, self.clock, self.look = problem, tolerance, clock, LOOK
        self.search = Search(self._first_window(Steps(problem, _first_pieces(problem))), clock)
        self.rule: RulePath | None = None

    def _first_window(self, steps: Steps) -> Window:
        horizon = steps.numbers.horizon
        if steps.model.discrete and horizon % 1 > 0:
            raise refusal(
                self.problem, "economics.horizon: in discrete time this counts decisions. Give a whole number."
            )
        span = horizon if math.isfinite(horizon) else self.look / steps.numbers.discount + dates(steps).max(initial=0)
        if (count := math.ceil(span / steps.length)) > limits.PLANNED_STEPS:
            raise refusal(
                self.problem,
                f"economics: this would take {count:,} decisions to plan, past the limit of {limits.PLANNED_STEPS:,}. "
                "Give a shorter horizon, a higher discount or longer steps.",
            )
        return window_from(steps, steps.initial, 0, self.look)

    def solve(self, whole_space: bool, hints: list[tuple[Array, Array]]) -> Answer:
        """Each hint is the times at which controls begin, and those controls. It is tried as a start."""
        late = []
        try:
            self._explore(whole_space, hints)
            course = self._course()
        except OutOfTime:
            course, late = self._so_far(), [check("time_limit", self.clock.elapsed, self.clock.limit)]
        course = _repriced(course)
        window, plan, best = course.window, course.plan, self.search.best
        controls = window.steps.trimmed(window.times, window.last, plan.x[:-1], plan.u, window.active)
        again = replay(course, controls, min(1e-11, 1e-2 * self.tolerance))
        checks = [
            *late,
            *evidence.replay_checks(course, again, self.tolerance),
            *evidence.principle_checks(course, self.tolerance),
        ]
        if not checks[-1].passed and _runs_away(course):
            raise _unbounded(window.steps)
        checks += [] if window.last[-1] else [evidence.end_check(course, self.tolerance)]
        # Simple policies were simulated over the first window, so they are compared there.
        rival = max((plan.value for plan in self.search.rivals if plan.feasible), default=-math.inf)
        leads = {"simple_policies": rival - (best.value + sell_off(self.search.window, best) if best else plan.value)}
        if self.rule:
            leads["global_search"] = (self.rule.present_value - self.rule.error - course.value) * (
                self.rule.breach <= 1e-9
            )
        wild = untamed(course)
        unstable = wild or again.needs_feedback
        doubt = rounding_doubt(course) if unstable else Doubt()
        # A rival may be the same schedule, rounded differently.
        leads = {name: lead - doubt.value for name, lead in leads.items()}
        checks += [check(name, max(lead, 0) / course.worth, self.tolerance) for name, lead in leads.items()]
        lead = max(leads.values())
        best_rival = course.value + lead + doubt.value if lead > self.tolerance * course.worth else math.nan
        vouched = bool(self.rule and self.rule.present_value >= course.value - _AGREEMENT * course.worth)
        # Where effort cannot damp errors, the value varies on a finer scale than any grid's.
        wanders = unstable and self.search.rugged and course.cycle != 1 and not _holds_still(course)
        chaotic = wild or (wanders and not window.steps.undecided.all())
        return Answer(
            course,
            controls,
            checks,
            self.search.optima,
            unstable,
            vouched and not chaotic,
            self.search.rugged,
            chaotic,
            best_rival,
            doubt,
        )

    def _explore(self, whole_space: bool, hints: list[tuple[Array, Array]]) -> None:
        if fails_at_start(self.search.window.steps):
            Diagnosis(self.search.window, self.clock).admissible()
        self.clock.stage = "searching the whole state space"
        rule = rule_path(self.problem, self.clock) if whole_space else None
        followed = self._starts([(rule.time[:-1], rule.effort)] if rule else [])
        if rule and rule.breach < _NEARLY_MET:
            self.rule = rule
        self.search.explore([*followed, *self._starts(hints)])
        if not self.search.best and (start := Diagnosis(self.search.window, self.clock).admissible()):
            self.search.climb(start)
            self.search.look_around(Challengers(self.search.window, self.clock))

    def _starts(self, hints: list[tuple[Array, Array]]) -> list[Plan]:
        window, starts = self.search.window, []
        for times, controls in hints:
            rows = np.searchsorted(times, window.times[:, [0, -1]].mean(axis=1), side="right") - 1
            schedule = np.clip(controls[rows], window.steps.lower, window.steps.upper)
            starts += follow_schedules(window, schedule[None], "given", self.clock)
        return starts

    def _course(self) -> Course:
        shares = [math.inf, self._late_share()]
        while _LATE < shares[-1] < _FADING * shares[-2] and self.look < _FARTHEST * LOOK:
            self.look *= 2
            self.search = Search(self._first_window(self.search.window.steps), self.clock)
            self.search.explore()
            shares.append(self._late_share())
        if shares[-1] > _RUNAWAY_SHARE:
            raise SolverError(
                "The value seems to grow without bound: it always pays to wait, or gains keep pace with "
                "discounting. Give a horizon or a higher discount, or let growth slow as the stock rises."
            )
        if not (best := self.search.best):
            return self._so_far()
        return whole_course(*self._accurate(best), self.look, self.tolerance, self.clock)

    def _late_share(self) -> float:
        leader = self.search.leader
        return late_share(self.search.window, leader) if leader else 0.0

    def _accurate(self, best: Plan) -> tuple[Window, Plan]:
        """With held controls, the plan solved again on as many pieces as its own path needs."""
        window = self.search.window
        steps = window.steps
        if steps.model.discrete:
            return window, best
        matters = window.weight > self.tolerance**0.5
        path = window.times[matters][:, [0, -1]], best.x[:-1, : steps.count][matters], best.u[matters]
        pieces = pieces_needed(self.problem, *path, steps.pieces, 0.03 * self.tolerance)
        finer = Search(self._first_window(Steps(self.problem, pieces)), self.clock) if pieces > steps.pieces else None
        found = finer and finer.climb(best)
        return finer.without_dips(found) if finer and found else self.search.without_dips(best)

    def _so_far(self) -> Course:
        """The best plan at hand. One that was never solved gets the prices of simply following it."""
        window = self.search.window
        plan = self.search.best or self.search.leader
        if self.clock.elapsed > self.clock.limit and not plan:
            raise SolverError(f"No schedule was found within the time limit of {self.clock.limit:g} s. Raise it.")
        if not plan or abs(plan.value) > 1e12 * window.steps.units.flow:
            raise _unbounded(window.steps)
        return Course(window, plan if plan.prices else replace(plan, prices=_adjoint(window, plan)))


def _runs_away(course: Course) -> bool:
    """Whether the value is vast, or a control is out of all proportion to the states that it acts on."""
    plan, steps = course.plan, course.window.steps
    size = np.maximum(np.abs(plan.x[:-1] / steps.unit).max(axis=1, keepdims=True), 1)
    vast = (np.abs(plan.u) > _RUNAWAY_VALUE * size * steps.units.effort) & np.isinf(steps.upper - steps.lower)
    return bool(vast.any()) or abs(course.value) > _RUNAWAY_VALUE * steps.units.flow * steps.length


def _unbounded(steps: Steps) -> SolverError:
    states = steps.model.x_names[len(steps.model.species) :]
    debt = (
        f' A state may go negative, unless a constraint such as always = "{states[0]} >= 0" forbids it.'
        if states
        else ""
    )
    return SolverError(
        "The solver found no optimum from any start. A stock or the value may grow without bound, or an expression may "
        f"be undefined on the way.{debt} Try `simulate` to see what the stocks do."
    )


def _holds_still(course: Course) -> bool:
    """Whether the stocks are at rest for a while, as on a turnpike."""
    x = course.plan.x
    return bool(np.sum(np.all(np.abs(np.diff(x, axis=0)) <= _STILL * np.abs(x).max(axis=0), axis=1)) > len(x) / 4)


def _adjoint(window: Window, plan: Plan) -> Prices:
    steps = window.steps
    theta = steps.branches(window.times, window.last, plan.x[:-1], plan.u)
    following = np.zeros((len(window), steps.n))
    free = np.zeros((len(window), steps.smooth.slack.numel()))
    prices = Prices(following, free, np.zeros(following.shape, dtype=bool), theta, plan.x[:-1], plan.u)
    return priced(window, prices, np.ones(steps.n, dtype=bool))


def _repriced(course: Course) -> Course:
    """The course with the prices of its undecided states carried across the seams between its windows."""
    window, plan = course.window, course.plan
    assert plan.prices
    return replace(course, plan=replace(plan, prices=priced(window, plan.prices, window.steps.undecided)))


def _first_pieces(problem: Problem) -> int:
    """How finely a held control's step is integrated while searching, from seeded stocks and controls."""
    model, numbers, units = model_of(problem), numbers_of(problem), structure(problem)
    if model.discrete:
        return 1
    controls = np.clip(np.linspace(0, 2, 12)[:, None] * units.typical, numbers.lower, numbers.upper)
    starts = numbers.decisions_every * np.arange(len(controls))[:, None] % min(numbers.horizon, 1e9)
    watched = model.floored or any(rule.kind == "always" for rule in model.constraints)
    seasons = math.ceil(2 * numbers.decisions_every / numbers.period) if numbers.period else 1
    edges, stocks = starts + np.array([0, numbers.decisions_every]), sample_stocks(units.stock, len(controls), 0.5)
    return pieces_needed(problem, edges, stocks, controls, max(_FEWEST_NODES if watched else 1, seasons), _ROUGH)
