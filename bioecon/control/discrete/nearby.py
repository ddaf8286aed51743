"""A best sequence of decisions, carried over to the same problem with a constraint slightly moved."""

from dataclasses import replace

import numpy as np

from bioecon.control.discrete.answer import constraint_costs
from bioecon.control.discrete.horizon import LOOK, whole_course, window_from
from bioecon.control.discrete.solution import Decisions
from bioecon.control.discrete.window.plan import Plan
from bioecon.control.discrete.window.search import Search
from bioecon.control.optimum import Moved
from bioecon.control.request import Request
from bioecon.economics.discrete.steps import Steps
from bioecon.problem import Problem


class NearbyDecisions:
    def __init__(self, problem: Problem, solution: Decisions, request: Request) -> None:
        self._solution, self._request = solution, request
        self._steps = Steps(problem, solution.times.shape[1] - 1)
        self.worth = solution.plan.worth

    def unit(self, k: int) -> float:
        rows = enumerate(self._steps.stage.rows)
        return float(
            next(self._steps.row_unit[r] for r, row in rows if row.index == k and row.kind not in ("floor", "domain"))
        )

    def solve(self, problem: Problem) -> Moved | None:
        earlier, clock, tolerance = self._solution, self._request.clock, self._request.tolerance
        steps = Steps(problem, self._steps.pieces)
        window = window_from(steps, steps.initial, 0, LOOK)
        # Nodes stay where they were put to catch dips.
        window = replace(window, times=np.vstack([earlier.times, window.times[len(earlier.times) :]])[: len(window)])
        order, count, cycle = np.arange(len(window) + 1), len(earlier.times), earlier.cycle or 1
        order = np.where(order < count, order, count - cycle + (order - count) % cycle)
        start = Plan.of(window, earlier.plan.x[order], earlier.plan.u[order[:-1]], "given")
        search = Search(window, clock)
        search.climb(start)
        if not search.best:
            return None
        course = whole_course(*search.without_dips(search.best), LOOK, tolerance, clock)
        return Moved(course.value, constraint_costs(course), course.plan.feasible, tolerance)
