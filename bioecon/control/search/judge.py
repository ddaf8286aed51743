"""A path, put through every check that applies to it."""

from dataclasses import dataclass, replace

import numpy as np

from bioecon.control.arcs.exact import has_settled
from bioecon.control.arcs.newton import Extremal
from bioecon.control.canonical import SHARP, Canonical
from bioecon.control.checks import Check
from bioecon.control.direct import windows
from bioecon.control.evidence.holding import holding_checks
from bioecon.control.evidence.long_run import EXACT_END, MESH_END, distance, long_run, long_run_checks, tail_check
from bioecon.control.evidence.pontryagin import MESH_ALLOWANCE, path_checks
from bioecon.control.evidence.replay import replay
from bioecon.control.evidence.residuals import Residuals
from bioecon.control.evidence.singular import direct_checks, singular_checks
from bioecon.control.request import Request
from bioecon.control.solution import Solution
from bioecon.control.trajectory import Trajectory
from bioecon.economics.stationary import stationary_state_near
from bioecon.economics.steady_state import SteadyState

_REPLAY_SHARE = 1 / 300
"""Of the tolerance. LSODA's error over a whole path is far above that of one step."""
_USUAL_INTERVALS = 100
_SAME_STATE = 0.1
"""A path that ends farther than this from every steady state has none."""


@dataclass(frozen=True, eq=False)
class Judge:
    canonical: Canonical
    candidates: list[SteadyState]
    """Grows when a path ends at a steady state that the search for them missed."""
    request: Request

    @property
    def credible(self) -> list[SteadyState]:
        return [state for state in self.candidates if not state.objections]

    @property
    def near_miss(self) -> SteadyState | None:
        """If no steady state is credible, one that fails only at second order: a sign of pulses or cycles."""
        return None if self.credible else next((state for state in self.candidates if state.first_order), None)

    def under(self, canonical: Canonical) -> "Judge":
        return replace(self, canonical=canonical)

    def exact(self, found: Extremal, direct: Trajectory | None) -> Solution:
        canonical, path, tolerance = self.canonical, found.path, self.request.tolerance
        residuals = Residuals(canonical, path)
        more = singular_checks(canonical, path, tolerance) + (direct_checks(residuals, direct) if direct else [])
        settled = canonical.endless and has_settled(canonical, path)
        solution = self._checked(residuals, tolerance, EXACT_END if settled else None, more)
        return replace(solution, schedule=found.schedule, direct=direct)

    def on_mesh(self, path: Trajectory, obstacle: str, tolerance: float | None = None) -> Solution:
        canonical = self.canonical
        settled = canonical.endless and not path.cycle and windows.has_settled(canonical, path)
        tolerance = tolerance or MESH_ALLOWANCE * self.request.tolerance
        solution = self._checked(Residuals(canonical, path), tolerance, MESH_END if settled else None, [])
        return replace(solution, obstacle=obstacle)

    def _checked(self, found: Residuals, tolerance: float, nearness: float | None, more: list[Check]) -> Solution:
        """`nearness` is how near a steady state the path must end, if it has settled."""
        canonical, path = self.canonical, found.path
        precision = (
            _REPLAY_SHARE * min(tolerance, 10 * self.request.tolerance) * min(1, 3 * found.worth / found.turnover)
        )
        # The integrator's errors add up over its restarts, one for each interval.
        precision /= max(1, len(path.y) / _USUAL_INTERVALS) * (10 if path.cycle else 1)
        again = replay(canonical, path, np.clip(precision, 1e-13, 1e-9))
        evidence, state = path_checks(found, again, tolerance) + holding_checks(found, tolerance) + more, None
        vanishing = windows.is_vanishing(canonical, path)
        if nearness and not (vanishing and canonical.stated_fade) and (state := self._steady_state(path, nearness)):
            evidence += long_run_checks(canonical, path, state, nearness)
        if (vanishing or not state) and path.edges[-1] < canonical.horizon * (1 - 1e-12):
            evidence.append(tail_check(found, tolerance, trending=bool(state or canonical.stated_fade)))
        # Rounded equations only stand in for the true ones, on which the replay runs.
        value = again.present_value if canonical.rounding > SHARP and evidence[0].passed else found.present_value
        solution = Solution(
            path, None, "", value, state, evidence, again.restarted, canonical.frame, canonical.rounding
        )
        return replace(solution, fade=canonical.stated_fade)

    def _steady_state(self, path: Trajectory, nearness: float) -> SteadyState | None:
        """The candidate nearest to the path's end, among those with no objection if there are any."""
        canonical, (y, w) = self.canonical, long_run(self.canonical, path)

        def apart(state: SteadyState) -> float:
            return sum(distance(canonical, y, w, state)) + bool(state.objections)

        if min(map(apart, self.candidates), default=np.inf) > 2 * nearness:
            stock, effort = canonical.frame.stock(y[: canonical.n]), w[: canonical.m] * canonical.units.effort
            self.candidates.extend(
                state
                for state in stationary_state_near(canonical.problem, stock, effort)
                if apart(state) < min(map(apart, self.candidates), default=np.inf) / 2
            )
        nearest = min(self.candidates, key=apart, default=None)
        return nearest if nearest and apart(nearest) < _SAME_STATE else None
