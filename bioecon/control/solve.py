"""One local optimum: from a direct solution to a checked answer, exact if its arcs are clean and on a mesh if not."""

import contextlib
import copy
from dataclasses import dataclass, replace

import numpy as np

from bioecon.control import checks, mesh, windows
from bioecon.control.boundary import NoStructure
from bioecon.control.canonical import Canonical
from bioecon.control.checks import Check
from bioecon.control.direct import Stalled, solve_direct
from bioecon.control.exact import Extremal, has_settled, solve_exact
from bioecon.control.refine import finer
from bioecon.control.replay import replay
from bioecon.control.residuals import Residuals
from bioecon.control.schedule import Schedule, read_schedule
from bioecon.control.trajectory import Trajectory
from bioecon.core.clock import Clock
from bioecon.ecology.coordinates import Frame
from bioecon.economics.stationary import stationary_state_near, stationary_states
from bioecon.economics.steady_state import SteadyState
from bioecon.problem import Problem, model_of, structure


@dataclass(frozen=True, eq=False)
class Solution:
    path: Trajectory
    schedule: Schedule | None
    """The exact arcs. Without them, `obstacle` says why."""
    obstacle: str
    present_value: float
    steady_state: SteadyState | None
    checks: list[Check]
    needs_feedback: bool
    frame: Frame | None = None
    """The coordinates of `path`. Release 0.1.0 saved none."""

    def canonical(self, problem: Problem) -> Canonical:
        """The equations in this solution's coordinates."""
        if self.frame:
            return Canonical(problem, self.frame)
        # That release shifted only the stocks that grow from zero.
        frame = Frame.of(problem)
        return Canonical(problem, replace(frame, shift=frame.shift * ~structure(problem).absorbing))

    @property
    def value_check(self) -> Check:
        return next(check for check in self.checks if check.name == "present_value")

    @property
    def verified(self) -> bool:
        return all(check.passed for check in self.checks)


@dataclass(frozen=True, eq=False)
class Solver:
    canonical: Canonical
    candidates: list[SteadyState]
    """Grows when a path ends at a steady state that the search missed."""
    tolerance: float
    clock: Clock

    @classmethod
    def of(cls, problem: Problem, tolerance: float, clock: Clock) -> "Solver":
        states = stationary_states(problem) if model_of(problem).autonomous else []
        return cls(Canonical(problem), states, tolerance, clock)

    @property
    def credible(self) -> list[SteadyState]:
        return [state for state in self.candidates if not state.objections]

    @property
    def near_miss(self) -> SteadyState | None:
        """If no steady state is credible, one that fails only at second order: a sign of pulses or cycles."""
        return None if self.credible else next((state for state in self.candidates if state.first_order), None)

    def finish(self, direct: Trajectory, thorough: bool) -> Solution:
        """Try for exact arcs on ever finer readings of the direct solution, then settle for a mesh."""
        canonical, obstacle = self.canonical, ""
        for attempt in range(4 if thorough else 2):
            accuracy = 10.0 ** (-3 - attempt)
            if attempt:
                self.clock.stage = "Refining the mesh"
                edges = finer(canonical, direct, accuracy)[0]
                with contextlib.suppress(Stalled):
                    direct = solve_direct(canonical, edges, direct, self.clock, warm=True)
            self.clock.stage = "Placing the switches"
            # An endless path is first taken to settle, if there is anywhere for it to do so.
            restless = np.isinf(canonical.horizon) and (attempt % 2 == 1 if self.near_miss else attempt == 3)
            try:
                found = self._restless(direct, accuracy) if restless else self._arcs(canonical, direct, None)
            except (NoStructure, Stalled) as reason:
                obstacle = str(reason) if isinstance(reason, NoStructure) else obstacle or "the solver stalled"
                continue
            solution = self.exact(found, direct)
            if solution.verified:
                return solution
            obstacle = f"its arcs fail the {next(check.name for check in solution.checks if not check.passed)} check"
        self.clock.stage = "Solving on a fine mesh"
        path = (
            windows.follow(canonical, direct, self.clock, self.tolerance) if thorough else self._span(canonical, direct)
        )
        return self.on_mesh(path, obstacle)

    def _span(self, canonical: Canonical, direct: Trajectory, accuracy: float | None = None) -> Trajectory:
        """The direct solution's first window if there is no horizon, and otherwise all its windows."""
        endless = np.isinf(canonical.horizon)
        return mesh.kept_part(canonical, direct) if endless else windows.follow(canonical, direct, self.clock, accuracy)

    def _arcs(self, canonical: Canonical, direct: Trajectory, accuracy: float | None) -> Extremal:
        coarse = self._span(canonical, direct, accuracy)
        guess = Extremal(read_schedule(canonical, coarse), coarse)
        density = max(min(0.7, 80 / len(coarse.y)), 2 * len(guess.schedule.breaks) / len(coarse.y))
        return solve_exact(canonical, guess, self.tolerance, self.clock, density=min(density, 1))

    def _restless(self, direct: Trajectory, accuracy: float) -> Extremal:
        """For a path that pulses or cycles for ever: solve to a horizon too distant to count, and cut off its end."""
        far = copy.copy(self.canonical)
        kept = np.log(100 / self.tolerance) / far.discount
        far.horizon = kept + 3 / far.discount
        found = self._arcs(far, direct, accuracy)
        path = found.path.until(kept)
        return Extremal(found.schedule.until(path.edges[-1]), path)

    def exact(self, found: Extremal, direct: Trajectory | None) -> Solution:
        canonical, path = self.canonical, found.path
        residuals = Residuals(canonical, path)
        more = checks.singular_checks(canonical, path, self.tolerance)
        more += checks.direct_checks(residuals, direct) if direct else []
        settled = np.isinf(canonical.horizon) and has_settled(path)
        return self._checked(residuals, found.schedule, "", self.tolerance, 1e-6 if settled else None, more)

    def on_mesh(self, path: Trajectory, obstacle: str, tolerance: float | None = None) -> Solution:
        canonical = self.canonical
        settled = np.isinf(canonical.horizon) and windows.has_settled(canonical, path)
        tolerance = tolerance or checks.MESH_ALLOWANCE * self.tolerance
        return self._checked(Residuals(canonical, path), None, obstacle, tolerance, 3e-3 if settled else None, [])

    def _checked(
        self,
        found: Residuals,
        schedule: Schedule | None,
        obstacle: str,
        tolerance: float,
        long_run_tolerance: float | None,
        more: list[Check],
    ) -> Solution:
        canonical, path = self.canonical, found.path
        again = replay(
            canonical, path, np.clip(self.tolerance / 300 * min(1, 3 * found.worth / found.turnover), 1e-13, 1e-9)
        )
        evidence = checks.path_checks(found, again, tolerance) + more
        state = None
        if long_run_tolerance and (state := self._steady_state(path, long_run_tolerance)):
            evidence += checks.long_run_checks(canonical, path, state, long_run_tolerance)
        elif np.isinf(canonical.horizon):
            late = found.point.turnover[found.s > 0.75 * path.edges[-1]].max()
            evidence.append(checks.check("tail", checks.tail(canonical, path.edges[-1], late) / found.worth, tolerance))
        value, unstable = checks.present_value(found), len(again.runs) > 1
        return Solution(path, schedule, obstacle, value, state, evidence, unstable, canonical.frame)

    def _steady_state(self, path: Trajectory, tolerance: float) -> SteadyState | None:
        """The candidate nearest to the path's end, among those with no objection if there are any."""
        canonical, (y, w) = self.canonical, checks.long_run(path)

        def apart(state: SteadyState) -> float:
            return sum(checks.distance(canonical, y, w, state)) + bool(state.objections)

        if min(map(apart, self.candidates), default=np.inf) > 2 * tolerance:
            stock, effort = canonical.frame.stock(y[: canonical.n]), w[: canonical.m] * canonical.units.effort
            self.candidates.extend(
                state
                for state in stationary_state_near(canonical.problem, stock, effort)
                if apart(state) < min(map(apart, self.candidates), default=np.inf) / 2
            )
        nearest = min(self.candidates, key=apart, default=None)
        return nearest if nearest and apart(nearest) < 0.1 else None
