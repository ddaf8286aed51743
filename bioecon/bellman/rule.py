"""A solved rule, which can be read at any time and states within its box."""

import functools
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from bioecon.bellman.equations.conditions import INSTANT
from bioecon.bellman.equations.motion import Motion
from bioecon.bellman.equations.system import System
from bioecon.bellman.path import RulePath
from bioecon.bellman.sampling import Sample, lookup, sample
from bioecon.bellman.schemes.chain import Solution, factorize
from bioecon.bellman.schemes.choice import Gain, Menu
from bioecon.bellman.schemes.diffusion import Diffusion
from bioecon.bellman.schemes.stepping import Lookahead
from bioecon.bellman.space.box import Box
from bioecon.core.clock import Clock
from bioecon.core.kernel import Array, Kernel
from bioecon.problem import Problem

_MENU = 48
_PRECISION = 1e-5
_GLANCE = 1e-3
"""With one state and no noise, a rule looks ahead by this share of 1/pace. Elsewhere V has ripples, and it looks as far
as the scheme did."""
_WITHIN_REACH = 1e-3
"""The share of its size by which the grid may misjudge how nearly a target can be met."""
_CHUNK = 2_000
_PATIENCE = 1e-6
"""The long run is where the states are after a random time, whose mean is 1/pace over this."""


@dataclass(frozen=True, eq=False)
class Rule:
    problem: Problem
    box: Box
    solution: Solution
    substeps: int
    """Runge-Kutta steps in one step of the scheme."""
    step: float
    tracking: bool = False
    """Whether every total is a state."""

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Rule, (self.problem, self.box, self.solution, self.substeps, self.step, self.tracking)

    @functools.cached_property
    def system(self) -> System:
        return System(self.problem, feedback=True, tracking=self.tracking)

    @functools.cached_property
    def motion(self) -> Motion:
        return Motion(self.system, self.box.pace, self.substeps)

    @functools.cached_property
    def _menu(self) -> Menu:
        return Menu(self.system, _MENU, headroom=self.box.headroom)

    @functools.cached_property
    def _ahead(self) -> Lookahead:
        return Lookahead(self.motion, self.box, self.solution.grid, self.solution.prices)

    @functools.cached_property
    def _diffusion(self) -> Diffusion:
        return Diffusion(self.system, self.box, self.solution.grid, self._menu, 0, self.solution.prices)

    @functools.cached_property
    def ranges(self) -> Array:
        """(n, 2): the levels of each state that are worth showing."""
        return np.array([axis.shown for axis in self.box.axes])

    def value(self, t: float, points: Array) -> Array:
        """The grid's own V at points (k, n)."""
        grid, value = self.solution.grid, self.solution.value_at(t)
        if self.system.noisy:
            return grid.cubic(value, points, [True] * self.system.n)
        return grid.interpolate(value, points, grid.bends(value))

    def earnings(self, t: float, points: Array) -> Array:
        """The same, without what the prices of targets add to it."""
        return self.value(t, points) - self.solution.grid.interpolate(self.solution.paid_at(t), points)

    def lookup(self, t: float, points: Array) -> Array:
        """The controls (..., m), interpolated between nodes. It is quick, but blurs a switch over one cell."""
        system, heeded = self.system, self._heeded(t)
        controls = lookup(system, self.solution, heeded, points)
        if system.noisy or system.hold or not system.on_states:
            return controls
        # The table plans to regain a floor over a whole step, which read at every instant would take for ever.
        return self._closed.many(heeded, points, controls)[0]

    @functools.cached_property
    def _closed(self) -> Kernel:
        system = self.system
        return system.kernel(ca.substitute(system.closed, system.x, system.inside(system.x)))

    def _heeded(self, t: float) -> float:
        """The time of the layer to read. Before a deadline it is the next, as the last one's advice comes too late."""
        system, times = self.system, self.solution.times
        deadlines = [each.since for each in system.on_states] + [system.horizon] * bool(system.at_end)
        if system.noisy or system.hold or t >= max(deadlines, default=0):
            return t
        later = times[min(self.solution.layer(t) + 1, len(times) - 1)]
        released = any(t < each.until <= later for each in system.on_states)
        return t if released else float(later)

    def decide(self, t: float, points: Array, precision: float = _PRECISION) -> Array:
        """The controls (k, m), maximized afresh at each of the points (k, n)."""
        system = self.system
        if system.noisy and system.hold and not system.discrete:
            return self.lookup(t, points)
        chunks = np.array_split(points, len(points) // _CHUNK + 1)
        chosen = np.vstack([self._menu.zoom(self._gain(t, chunk), precision) for chunk in chunks])
        return system.controls(t, points, chosen)[1]

    def _gain(self, t: float, points: Array) -> Gain:
        system, solution = self.system, self.solution
        if system.hold or not system.noisy:
            sharp = system.n == 1 and not (system.hold or system.span)
            due = min([system.horizon, *(each.date for each in system.targets if each.date > t and not each.is_due(t))])
            h = min(_GLANCE / self.box.pace if sharp else system.hold or self.step, due - t)
            return self._ahead.gain(t, points, h, self._ahead.future_at(solution, t + h))
        slopes = solution.grid.interpolate_columns(self._diffusion.slopes(solution.value_at(t)), points)
        empty = system.exhaustible & (points <= 0)

        def hamiltonian(controls: Array) -> Array:
            drift, flow = self._diffusion.motion(t, points, controls)
            overdrawn = (empty & (drift < 0)).any(axis=-1)
            return np.where(overdrawn, -np.inf, flow + (drift * slopes).sum(axis=-1))

        return hamiltonian

    def sample(self, paths: int, share: float, clock: Clock, until: float | None = None) -> Sample:
        return sample(self.motion, self.box, self.solution, paths, share, clock, until, self.decide)

    def landings(self) -> Array:
        """(nodes, n): where a short step under the rule takes each node, with no shock."""
        system, points = self.system, self.solution.grid.points
        controls = self.lookup(0, points)
        h = system.hold or np.minimum(self.step, 0.5 / self.box.bounded(system.speeds(0, points, controls)[0]))
        landings = self.motion(0, points, controls, h).landing
        return np.where(np.isfinite(landings), landings, points)

    def violations(self, path: RulePath) -> dict[str, float]:
        """By key, each condition's largest violation at the edges of a path's steps."""
        system, found = self.system, {}
        controls = np.vstack([path.effort, path.effort[-1:]])
        for condition in system.on_states + system.on_controls + system.at_end:
            terms = system.kernel(condition.applies(system.t) * condition.violation)
            (amounts,) = terms(path.time[:, None], path.stock, controls)
            found[condition.key] = float(amounts[-1, 0] if condition in system.at_end else amounts.max())
        for total, slack in zip(system.totals, path.slack.tolist()):
            found[total.key] = abs(slack) if total.condition.equality else max(-slack, 0)
        return found

    def out_of_reach(self, t: float, point: Array) -> list[str]:
        """Without noise, the keys of the targets that can no longer be met from a point (n,)."""
        return [key for key, margin in self._margins(t, point[None]) if margin[0] < -_WITHIN_REACH]

    def admits(self, points: Array) -> Array:
        """Whether each start (k, n) meets the conditions on the states, and has the targets within reach."""
        system = self.system
        breach = system.kernel(system.breach)(0, points, system.idle)[0][:, 0]
        return np.all([breach <= INSTANT, *(margin >= 0 for _, margin in self._margins(0, points))], axis=0)

    def _margins(self, t: float, points: Array) -> list[tuple[str, Array]]:
        return [(key, self._ahead.future(margin)(points)) for key, margin in self.solution.margins_at(t)]

    def long_run(self) -> Array:
        """The chance of each node in the long run, for a rule in continuous time with noise that does not change."""
        grid, t = self.solution.grid, self.solution.times[-1]
        drift, _ = self._diffusion.terms(t, self.solution.policies[-1])
        leak = _PATIENCE * self.box.pace
        matrix = leak * sparse.eye_array(grid.size) - self._diffusion.generator(drift)
        chances = np.maximum(factorize(matrix.T)(leak * grid.matrix(self.system.initial[None]).toarray()[0]), 0)
        return chances / chances.sum()
