"""The starts of direct collocation: toward each steady state that could be optimal, and from the rivals' paths."""

from collections.abc import Sequence

import numpy as np

from bioecon.control.arcs.cycles import PULSES_SEEN, pulsing_control
from bioecon.control.canonical import Canonical
from bioecon.control.direct import mesh, seasons
from bioecon.control.direct.guess import guess_constant, guess_toward
from bioecon.control.direct.program import Stalled, solve_direct
from bioecon.control.direct.refine import solve_resolved
from bioecon.control.evidence.long_run import distance
from bioecon.control.evidence.residuals import Residuals
from bioecon.control.schedule import Schedule
from bioecon.control.search.failure import explain_failure, require_feasible
from bioecon.control.search.finish import Local
from bioecon.control.search.judge import Judge
from bioecon.control.search.rivals import Rival, is_near
from bioecon.control.trajectory import FREE, MAX, Trajectory, split, spread
from bioecon.core.kernel import Array
from bioecon.economics.steady_state import SteadyState, vectors
from bioecon.problem import Problem, numbers_of, structure

_LARGE = 15
"""Each start of a community with more states than this costs seconds, so it gets fewer."""
_STEADY_STARTS = {False: 6, True: 2}
_CONSTANT_SHARES = {False: (0.0, 0.3, 1.0), True: (0.3,)}
_SAME_VALUE = 1e-6
_SWITCH = 0.25
"""A rival's control that changes by this share of its range in one step switches there."""
_MOST_SWITCHES = 60
_TRAIN_INTERVALS = 60
_ARRIVED = 0.02
"""A path that comes this near to a steady state has already tried its basin."""


def is_simple(problem: Problem, candidates: Sequence[SteadyState]) -> bool:
    """Whether there is no sign of rival optima: one serious steady state, with no species lost and no thresholds."""
    serious = [state for state in candidates if state.first_order]
    if len(serious) != 1 or serious[0].objections or structure(problem).depensatory:
        return False
    kept = (vectors(serious[0])[0] > 0) | (numbers_of(problem).initial == 0)
    return bool(np.all(kept[: len(problem.species)]))


class Starts:
    """The distinct direct solutions found so far."""

    def __init__(self, judge: Judge) -> None:
        canonical = judge.canonical
        self.judge, self.seen = judge, seasons.first_seasons(canonical) if canonical.period else canonical
        self.edges = (
            seasons.seasons_mesh(self.seen, canonical.period) if canonical.period else mesh.window_mesh(canonical)
        )
        self._found: list[Residuals] = []
        self._statuses: list[str] = []

    @property
    def ranked(self) -> list[Local]:
        return [Local(self.seen, found.path) for found in sorted(self._found, key=lambda found: -found.value)]

    def explore(self, grid: Rival | None, simple_policies: list[Rival]) -> None:
        judge, seen, large = self.judge, self.seen, self.seen.n > _LARGE
        doubtful = not (grid or is_simple(seen.problem, judge.candidates))
        if grid:
            self._add(edges_for(seen, self.edges, grid.path), grid.path, warm=True)
        for state in judge.credible[: _STEADY_STARTS[large]]:
            if not any(self._arrives(found.path, state) for found in self._found):
                self._add(self.edges, guess_toward(seen, self.edges, *vectors(state)))
        for rival in (
            sorted(simple_policies, key=lambda rival: -rival.estimate)[: 1 if large else None] if doubtful else ()
        ):
            if not any(is_near(seen, rival.path, found.path) for found in self._found):
                self._add(edges_for(seen, self.edges, rival.path), rival.path, warm=True)
        for share in _CONSTANT_SHARES[large] if doubtful or not self._found else ():
            self._add(self.edges, guess_constant(seen, self.edges, share))
        if not self._found:
            explain_failure(judge, self._statuses)

    def _arrives(self, path: Trajectory, state: SteadyState) -> bool:
        return distance(self.seen, *path.at(np.array(path.edges[-1] / 2)), state)[0] < _ARRIVED

    def from_train(self, train: Schedule, like: Trajectory) -> Local | None:
        """A start from a path like another, but with the pulses of this schedule."""
        seen, control = self.seen.ending_at(train.end), pulsing_control(train)
        pieces = np.clip(np.ceil(np.diff(train.breaks) / train.end * _TRAIN_INTERVALS), 3, None)
        edges = split(train.breaks, pieces)
        controls = like.at((edges[1:] + edges[:-1]) / 2)[1][:, : seen.m]
        kinds = np.repeat(train.phases()[:, control], pieces.astype(int))
        bounds = np.where(kinds == MAX, seen.upper[control], seen.lower[control])
        controls[:, control] = np.where(kinds < FREE, bounds, controls[:, control])
        try:
            given = np.clip(controls, seen.lower, seen.upper)
            guess = solve_direct(seen, edges, like, self.judge.request.clock, given=given)
        except Stalled:
            return None
        path = self._solve(seen, edges, guess, warm=True)
        return Local(seen, path) if path else None

    def from_rival(self, rival: Rival) -> Local | None:
        """A start on a mesh that keeps the rival's switches, whatever was found before."""
        path = self._solve(self.seen, edges_for(self.seen, self.edges, rival.path), rival.path, warm=True)
        return Local(self.seen, path) if path else None

    def from_pulses(self, rival: Rival, period: float) -> Local | None:
        """The first few of an endless train of pulses, which a whole window could not resolve."""
        short = self.seen.ending_at(min(PULSES_SEEN * period, rival.path.edges[-1]))
        edges = mesh.with_dates(short, np.linspace(0, short.horizon, 12 * PULSES_SEEN + 1))
        path = self._solve(short, edges, rival.path, warm=False)
        return Local(short, path) if path else None

    def _solve(self, seen: Canonical, edges: Array, guess: Trajectory, warm: bool) -> Trajectory | None:
        clock = self.judge.request.clock
        clock.stage = f"Direct collocation, start {len(self._statuses) + 1}"
        try:
            path = solve_resolved(seen, edges, guess, clock, warm)
        except Stalled as stall:
            if not self._statuses and seen.rules:
                require_feasible(self.judge)
            self._statuses.append(str(stall))
            return None
        self._statuses.append("")
        return path

    def _add(self, edges: Array, guess: Trajectory, warm: bool = False) -> None:
        if path := self._solve(self.seen, edges, guess, warm):
            new = Residuals(self.seen, path)
            if all(abs(new.value - old.value) > _SAME_VALUE * new.worth for old in self._found):
                self._found.append(new)


def edges_for(canonical: Canonical, edges: Array, path: Trajectory) -> Array:
    """A mesh like `edges` that also has the path's first switches, with a few intervals between each two."""
    controls = path.w[:, 0, : canonical.m]
    jumps = np.abs(np.diff(controls, axis=0)) > _SWITCH * np.ptp(controls, axis=0) + 1e-9
    switches = path.edges[1:-1][jumps.any(axis=1)]
    switches = switches[np.append(True, np.diff(switches) > 1e-3 * switches[1:])[: len(switches)]]
    switches = switches[switches < 0.999 * edges[-1]][:_MOST_SWITCHES]
    breaks = np.union1d([0, edges[-1], *(date for date in canonical.anchors if date < edges[-1])], switches)
    between = breaks[:-1, None] + np.diff(breaks)[:, None] * np.array([0.15, 0.5, 0.85])
    found = spread(breaks, edges)
    lone = np.diff(np.searchsorted(found, breaks)) == 1
    return np.union1d(found, between[lone] if len(switches) < _MOST_SWITCHES else [])
