"""An optimum in continuous time, carried over to the same problem with a constraint slightly moved."""

import contextlib

import numpy as np

from bioecon.control.arcs.conditions import NoStructure
from bioecon.control.arcs.exact import solve_exact
from bioecon.control.arcs.newton import Extremal
from bioecon.control.canonical import COARSE, Canonical
from bioecon.control.direct.program import Stalled
from bioecon.control.direct.refine import solve_resolved
from bioecon.control.evidence.residuals import Residuals
from bioecon.control.optimum import Moved
from bioecon.control.request import Request
from bioecon.control.search.best import search
from bioecon.control.search.finish import Local, finish
from bioecon.control.search.judge import Judge
from bioecon.control.search.starts import Starts, edges_for
from bioecon.control.solution import Solution
from bioecon.control.tallies import with_tallies
from bioecon.control.trajectory import Trajectory
from bioecon.economics.stationary import stationary_state_near
from bioecon.economics.steady_state import vectors
from bioecon.problem import Problem

_REPAIRS = 2
"""Arcs that need more corrections than this are found sooner by direct collocation."""


class NearbyPath:
    def __init__(self, problem: Problem, solution: Solution, request: Request) -> None:
        self._solution, self._old = solution, solution.canonical(problem)
        self._request = Request(request.tolerance, request.clock, direct=request.direct, fade=solution.fade)
        self.worth = Residuals(self._old, solution.path).worth * self._old.money

    def unit(self, k: int) -> float:
        return float(self._old.units.slack[k])

    def solve(self, problem: Problem) -> Moved | None:
        if not (found := self._solved(with_tallies(problem))):
            return None
        accuracy = max(found.value_check.tolerance, self._solution.value_check.tolerance)
        return Moved(found.present_value, found.constraint_costs(problem), found.verified, accuracy)

    def _solved(self, problem: Problem) -> Solution | None:
        earlier, old, request = self._solution, self._old, self._request
        new = Canonical(problem, rounding=earlier.rounding, fade=earlier.fade)
        if not (
            np.array_equal(old.frame.present, new.frame.present) and np.array_equal(old.frame.shift, new.frame.shift)
        ):
            return search(problem, request).solutions[0]
        rests = stationary_state_near(problem, *vectors(earlier.steady_state)) if earlier.steady_state else []
        judge, path = Judge(new, list(rests), request), new.adopt(earlier.path, old)
        if earlier.schedule:
            guess = Extremal(earlier.schedule.stretched(path.edges[-1]), path)
            with contextlib.suppress(NoStructure):
                found = judge.exact(solve_exact(new, guess, request.tolerance, request.clock, repairs=_REPAIRS), None)
                if found.verified:
                    return found
        with contextlib.suppress(Stalled):
            return _afresh(judge.under(new.rounded_by(COARSE)), path)
        return None


def _afresh(judge: Judge, guess: Trajectory) -> Solution | None:
    """By direct collocation, which finds the arcs that the move has changed."""
    starts = Starts(judge)
    edges = edges_for(starts.seen, starts.edges, guess)
    path = solve_resolved(starts.seen, edges, guess, judge.request.clock, warm=True)
    return finish(judge, Local(starts.seen, path), thorough=True)
