"""The search for the best of the local optima."""

from dataclasses import dataclass, replace

import numpy as np

from bioecon.control.arcs import cycles
from bioecon.control.canonical import COARSE, Canonical
from bioecon.control.checks import check
from bioecon.control.direct import mesh
from bioecon.control.direct.program import Stalled
from bioecon.control.evidence.existence import existence_checks
from bioecon.control.evidence.residuals import Residuals
from bioecon.control.request import Request
from bioecon.control.search import chatter, rivals
from bioecon.control.search.challengers import Challengers, reached
from bioecon.control.search.failure import require_feasible
from bioecon.control.search.finish import Local, finish, is_cut_short
from bioecon.control.search.judge import Judge
from bioecon.control.search.starts import Starts, is_simple
from bioecon.control.search.warm import resume
from bioecon.control.solution import Solution
from bioecon.control.trajectory import split
from bioecon.core.clock import OutOfTime
from bioecon.core.errors import SolverError
from bioecon.economics.stationary import stationary_states
from bioecon.economics.steady_state import vectors
from bioecon.problem import Problem, model_of, numbers_of

_STEPS = {True: 64, False: 256}
"""For how many steps simple policies are run, by whether the problem seems to have only one optimum."""
_TRAINS_FINISHED = 2
"""Other starts of a train of pulses mostly differ in how their coarse meshes spaced them."""
_CHANGES = (0, -1, 1, -2)
"""To the count of pulses, in the order tried."""
_COULD_WIN = 1e-4
"""The share of the value by which a roughly solved rival may trail, and still get the costly treatment."""
_STUCK = 0.08
"""A direct solution that forgoes this share of its value to first order is held in place by its mesh."""
_REAL = 1e-4
"""A loser whose value is not confirmed this well by re-integration is an artefact of its mesh."""


@dataclass(frozen=True, eq=False)
class Found:
    judge: Judge
    solutions: list[Solution]
    """Distinct local optima, the best first."""
    whole_space: bool
    """Whether a search of the whole state space ran and agrees."""
    best_rival: float
    """The most that a rival was seen to earn."""


def search(problem: Problem, request: Request) -> Found:
    return _Search(problem, request).run()


class _Search:
    def __init__(self, problem: Problem, request: Request) -> None:
        self.request, self.canonical = request, Canonical(problem, rounding=COARSE, fade=request.fade)
        self.challengers = Challengers(self.canonical)
        self.constants = self.challengers.run(self.challengers.constants(), self.challengers.edges(_STEPS[True]))
        self.span = reached(self.canonical, self.constants)
        rests = _can_rest(problem) and not self.canonical.period
        self.judge = Judge(self.canonical, stationary_states(problem, self.span) if rests else [], request)
        self.starts = Starts(self.judge)
        self.solutions: list[Solution] = []
        self.simple_policies: list[rivals.Rival] = []
        self.grid: rivals.Rival | None = None
        self._relaxed = False
        """Whether pulses have come close to the relaxed optimum, so that no other start need be finished."""
        self._last_contest: rivals.Contest | None = None

    def run(self) -> Found:
        clock = self.request.clock
        try:
            self._find_rivals()
            if not self._resume():
                self._solve_from_every_start()
            self._answer_rivals()
            self._vary_the_count_of_pulses()
        except OutOfTime:
            self._keep_what_there_is()
        best = self.solutions[0]
        late = [check("time_limit", clock.elapsed, clock.limit)] if clock.elapsed > clock.limit else []
        contest = self._contest
        vouched = self.grid is not None and contest.is_vouched_for(self.grid)
        winners = [rival.earned().value for rival in self._rivals if contest.is_lost_to(rival)]
        # No finer mesh could mend these, so only the winner takes them.
        exists = existence_checks(self.canonical, best.path, best.steady_state, best.value_check.tolerance)
        checked = replace(best, checks=[*late, *best.checks, *exists, *contest.checks(self._rivals)])
        return Found(self.judge, [checked, *self.solutions[1:]], vouched, max(winners, default=-np.inf))

    @property
    def _rivals(self) -> list[rivals.Rival]:
        return [*([self.grid] if self.grid else []), *self.simple_policies]

    @property
    def _contest(self) -> rivals.Contest:
        if not (self._last_contest and self._last_contest.solution is self.solutions[0]):
            self._last_contest = rivals.Contest(self.canonical, self.solutions[0])
        return self._last_contest

    def _add(self, solution: Solution | None) -> None:
        if solution:
            self.solutions = _ranked([*self.solutions, solution], self.request.tolerance)

    def _find_rivals(self) -> None:
        challengers = self.challengers
        edges = challengers.edges(_STEPS[is_simple(self.canonical.problem, self.judge.candidates)])
        targets = [vectors(state)[0] for state in self.judge.credible]
        others = challengers.run(challengers.steering_and_pulses(self.span, targets, edges[-1]), edges)
        trials = [self.constants, others]
        if self.judge.near_miss:
            trials.append(challengers.run(challengers.pulses_near(others), split(edges, np.full(len(edges) - 1, 2))))
        self.simple_policies = rivals.from_trials(challengers, trials)
        if self.request.whole_space:
            self.grid = rivals.from_grid(self.canonical, self.request.clock)

    def _resume(self) -> bool:
        """Carry a nearby optimum over, unless the grid points somewhere else."""
        warm = resume(self.judge)
        if warm and (not self.grid or rivals.is_near(self.canonical, self.grid.path, warm.path)):
            self._add(warm)
        return bool(self.solutions)

    def _solve_from_every_start(self) -> None:
        self.starts.explore(self.grid, self.simple_policies)
        may_pulse = self.canonical.endless and self.judge.near_miss is not None
        if may_pulse:
            self._solve_for_a_cycle()
        for rank, local in enumerate(self.starts.ranked):
            if rank >= _TRAINS_FINISHED and self._pulses() >= cycles.FEWEST_PULSES:
                break
            if may_pulse and self.solutions and not self._could_beat_the_cycle(local):
                break
            if not (self.solutions and self._is_spent(local)):
                self._finish(local)

    def _is_spent(self, local: Local) -> bool:
        """Whether a start that trails a verified answer is only that answer again, or an artefact of its mesh."""
        found, best = Residuals(*local), self.solutions[0]
        if not best.verified or found.present_value > best.present_value or is_cut_short(self.judge, local):
            return False
        known = any(rivals.is_near(self.canonical, local.path, other.path) for other in self.solutions)
        return (known and not self._pulses() > 1) or found.value_error.sum() > _REAL or found.gap.sum() > _STUCK

    def _finish(self, local: Local) -> None:
        """The first gets the costly treatment. A rival does only if, after the cheap one, it could still win."""
        if not self._relaxed and (relaxed := chatter.solve_by_pulses(self.judge, local, search)):
            self._add(relaxed)
            self._relaxed = relaxed.verified
        if self._relaxed:
            return
        solution = self._finished(local, thorough=not self.solutions)
        if solution and self.solutions and not solution.verified:
            value = self.solutions[0].present_value
            if solution.present_value > value - _COULD_WIN * abs(value):
                solution = self._finished(local, thorough=True)
        self._add(solution)

    def _finished(self, local: Local, thorough: bool) -> Solution | None:
        """One that cannot be finished still competes, lest a poorer answer be verified in its place."""
        try:
            return finish(self.judge, local, thorough)
        except Stalled:
            require_feasible(self.judge)
            return self._rough(local, "the solver stalled")

    def _rough(self, local: Local, obstacle: str) -> Solution:
        return self.judge.on_mesh(mesh.kept_part(*local), obstacle)

    def _solve_for_a_cycle(self) -> None:
        for rival in self.simple_policies:
            if rival.period and (local := self.starts.from_pulses(rival, rival.period)):
                self._add(self._finished(local, thorough=True))

    def _could_beat_the_cycle(self, local: Local) -> bool:
        if self.solutions[0].steady_state:
            return True
        rough = self._rough(local, "")
        doubt = rough.value_check.residual * abs(rough.present_value)
        return rough.present_value - doubt > self.solutions[0].present_value

    def _answer_rivals(self) -> None:
        """Start again from any rival that earns more and, if the grid's still does, from the starts it replaced."""
        for rival in self._rivals:
            if self._contest.is_lost_to(rival) and (local := self.starts.from_rival(rival)):
                self._relaxed = False
                self._finish(local)
        if self.grid and self._contest.is_lost_to(self.grid):
            tried = [local.path for local in self.starts.ranked]
            self.starts.explore(None, self.simple_policies)
            if not any((leader := self.starts.ranked[0]).path is path for path in tried):
                self._finish(leader)

    def _vary_the_count_of_pulses(self) -> None:
        """Each count of pulses within a span has a local optimum of its own, so climb among them."""
        tried: set[int] = set()
        while self._pulses() >= 2 and not self.canonical.forced and (schedule := self.solutions[0].schedule):
            best = self.solutions[0]
            if self.canonical.endless and not schedule.pulsing:
                return
            span = cycles.first_pulses(schedule) if schedule.pulsing else schedule
            counts = [count for change in _CHANGES if (count := len(cycles.pulse_starts(span)) + change) not in tried]
            if not counts:
                return
            tried.add(counts[0])
            train = cycles.regular_train(span, counts[0])
            if train and (local := self.starts.from_train(train, best.path)):
                self._add(self._finished(local, thorough=False))
            gain = self.solutions[0].present_value - best.present_value
            if schedule.pulsing and gain > _REAL * abs(best.present_value):
                tried.clear()

    def _pulses(self) -> int:
        schedule = self.solutions[0].schedule if self.solutions else None
        return len(cycles.pulse_starts(schedule)) if schedule else 0

    def _keep_what_there_is(self) -> None:
        if self.solutions:
            return
        if not self.starts.ranked:
            limit = self.request.clock.limit
            raise SolverError(f"No answer within the time limit of {limit:g} s. Raise it with --time-limit.") from None
        self._add(self._rough(self.starts.ranked[0], "time ran out"))


def _can_rest(problem: Problem) -> bool:
    """Whether time appears in no equation, and in no constraint that lasts."""
    model = model_of(problem)
    rules = zip(model.constraints, numbers_of(problem).until)
    lasting = [rule for rule, until in rules if rule.kind == "always" and until == np.inf]
    return model.autonomous and not any(model.uses_time(rule.slack) for rule in lasting)


def _ranked(solutions: list[Solution], tolerance: float) -> list[Solution]:
    """Best first, without repeats. An unverified answer must win by more than its possible error."""

    def merit(solution: Solution) -> float:
        doubts = ("present_value", "tail", "cycle", "floors", "constraints")
        doubt = sum(check.residual for check in solution.checks if check.name in doubts)
        margin = 0 if solution.verified else min(np.nan_to_num(doubt, nan=1.0) + 100 * tolerance, 1)
        # Of two that agree to the tolerance of a mesh, the exact one is the better answer.
        margin += 0 if solution.schedule else 100 * tolerance
        return solution.present_value - margin * abs(solution.present_value)

    kept: list[Solution] = []
    for solution in sorted(solutions, key=merit, reverse=True):
        slack = (10 * solution.value_check.tolerance if solution.schedule else 1e-3) * abs(solution.present_value)
        same_end = [other for other in kept if not solution.steady_state or other.steady_state is solution.steady_state]
        real = not kept or solution.value_check.residual < _REAL
        if real and all(abs(other.present_value - solution.present_value) > slack for other in same_end):
            kept.append(solution)
    return kept
