"""One problem solved on grid after grid, each started from the last."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bioecon.bellman.equations.motion import STABLE, Motion
from bioecon.bellman.equations.system import System
from bioecon.bellman.follow import Care, Follower
from bioecon.bellman.path import RulePath
from bioecon.bellman.pricing import Pricing
from bioecon.bellman.rule import Rule
from bioecon.bellman.sampling import sample
from bioecon.bellman.schemes.chain import PENALTY, Chain, Solution, solve
from bioecon.bellman.schemes.choice import Menu
from bioecon.bellman.schemes.diffusion import Diffusion
from bioecon.bellman.schemes.held import Held
from bioecon.bellman.schemes.splitting import Splitting
from bioecon.bellman.schemes.stepping import Lookahead, Stepping
from bioecon.bellman.schemes.targets import Priced, Walled
from bioecon.bellman.space.box import in_step
from bioecon.bellman.space.grid import Grid
from bioecon.bellman.space.survey import survey
from bioecon.core.clock import Clock
from bioecon.core.kernel import Array
from bioecon.problem import structure

_MOST_SUBSTEPS = 32
_HELD_STEP = 0.35
"""The length of a Runge-Kutta step within a held decision, in units of 1/pace."""
_FOCUS_SHARES = (0.12, 0.88)
"""The nodes crowd between these quantiles of where the discounted time is spent."""
_RESTING_STEP = 24.0
"""Divided by the cells, a share of the time in which things happen. The states then cross a few cells in a step."""
_ROUGH = Care(tolerance=3e-3, decisions=40)
_SCOUTS, _SCOUTING_STEP = 100, 0.4
_ROOMY_MENU = 16
_REMOTE = 7.0
"""Where a path goes after this many times 1/discount does not shape the box."""


@dataclass(frozen=True)
class Level:
    cells: int
    """Along each axis."""
    step: float
    """In the user's units of time."""
    menu: int
    rounds: int
    """Of polishing the menu's best controls."""
    tolerance: float
    """The relative change in V at which iteration stops."""
    sharp: bool = False
    thorough: bool = False
    miss: float = 0.0
    """By how much of its size a target that is priced may be missed."""
    care: Care = _ROUGH
    """With which the rule is followed without noise."""


class Solver:
    def __init__(self, system: System, clock: Clock, including: Array | None = None) -> None:
        self.system, self.clock = system, clock
        self.motion = self._first_motion = Motion(system, structure(system.problem).rate)
        self.box = survey(self.motion)
        if including is not None and not self.box.holds(including).all():
            self.box = survey(self.motion, including)
        self.solution: Solution | None = None
        self._used: tuple[Array, Array] | None = None
        self.pricing = Pricing(system, self.box.worth)

    def step(self, share: float) -> float:
        """A share of the time in which things happen."""
        return share * min(1 / self.box.pace, 2 * self.box.swing, self.system.horizon / 8)

    def solve(self, level: Level) -> Solution:
        system, grid = self.system, self._grid(level)
        self._used = self._used_controls() if system.hold and system.noisy and not system.discrete else None

        def solved(chain: Chain) -> Solution:
            self.solution = solve(chain, level.step, level.tolerance, self.clock, self.solution)
            return self.solution

        def on_average(prices: Array) -> Solution:
            return solved(Priced(self.chain(level, grid, prices), prices))

        def as_followed(prices: Array) -> Solution:
            solution = solved(self._prepared(level, grid, prices))
            return replace(solution, mean_slack=self.best_path(level.care).slack)

        # Without noise the prices of dated targets only smooth V, and those of the first grid will do.
        if system.targets and (system.noisy or not level.sharp):
            self.solution = self.pricing.settle(on_average, level.miss)
            if system.noisy:
                return self.solution
        elif system.totals:
            self.solution = self.pricing.settle(as_followed, level.miss)
            return self.solution
        return solved(self._prepared(level, grid, self.pricing.prices))

    def _grid(self, level: Level) -> Grid:
        """V has a crease where a budget can just be spent by the horizon. It is kept sharp by moving node to node."""
        system, axes = self.system, list(self.box.grid(level.cells).axes)
        if system.feedback and math.isfinite(system.horizon):
            step = system.hold or system.horizon / math.ceil(system.horizon / level.step - 1e-9)
            for i in system.sure_spending:
                axes[i] = in_step(axes[i], system.caps[i], step * system.fastest_spending(i))
        return Grid(tuple(axes))

    def hurried(self, solution: Solution, level: Level) -> Solution:
        """A split solution with a table that uses up a stock or a budget by the horizon."""
        chain = self.chain(level, solution.grid, solution.prices)
        assert isinstance(chain, Splitting)
        return chain.hurried(solution, self.clock)

    def solve_again(self, level: Level, grid: Grid) -> Solution:
        """On another grid, at the same prices, and without taking the place of the last solution."""
        chain = self._prepared(level, grid, self.pricing.prices)
        return solve(chain, level.step, level.tolerance, self.clock, self.solution)

    def _prepared(self, level: Level, grid: Grid, prices: Array) -> Chain:
        system, chain = self.system, self.chain(level, grid, prices)
        if len(system.targets) > len(system.priced):
            assert isinstance(chain, Stepping)
            chain = Walled(chain)
        return Priced(chain, prices[: len(system.priced)]) if system.priced else chain

    def chain(self, level: Level, grid: Grid, prices: Array) -> Chain:
        system = self.system
        if system.discrete or not system.noisy:
            return self._stepping(level, grid, prices)
        size, rounds = (system.corner_menu, 0) if system.splits and system.corner_menu else (level.menu, level.rounds)
        menu = Menu(system, size, self._used, self.box.headroom)
        diffusion = Diffusion(system, self.box, grid, menu, rounds, prices, level.thorough)
        if system.splits:
            return Splitting(self._stepping(level, grid, prices), diffusion)
        return Held(diffusion, level.step) if system.hold else diffusion

    def _stepping(self, level: Level, grid: Grid, prices: Array) -> Stepping:
        system = self.system
        length = (system.hold or level.step) * self.box.pace / (_HELD_STEP if system.hold else STABLE / 2)
        substeps = 1 if system.discrete else min(math.ceil(length), _MOST_SUBSTEPS)
        if substeps != self.motion.substeps:
            self.motion = Motion(system, self.motion.pace, substeps) if substeps > 1 else self._first_motion
        ahead = Lookahead(self.motion, self.box, grid, prices)
        menu = Menu(system, level.menu, headroom=self.box.headroom)
        return Stepping(ahead, menu, level.rounds, self._resting_step(level), level.sharp)

    def _used_controls(self) -> tuple[Array, Array] | None:
        """The range of the last solution's controls with room to spare, for a menu that cannot be polished."""
        if self.solution is None:
            return None
        used = np.array(self.solution.policies)[:, self.box.holds(self.solution.grid.points)]
        low, high = used.min(axis=(0, 1)), used.max(axis=(0, 1))
        room = Menu(self.system, _ROOMY_MENU**self.system.m).width
        return low - room(low) / 2, high + room(high)

    def _resting_step(self, level: Level) -> float:
        """A rule that does not change with time takes no more work with short steps, which land more exactly."""
        return self.system.hold or min(level.step, self.step(_RESTING_STEP / level.cells))

    def rule(self, solution: Solution, level: Level) -> Rule:
        step = level.step if self.system.span else self._resting_step(level)
        rule = Rule(self.system.problem, self.box, solution, self.motion.substeps, step, self.system.tracking)
        # These are built already.
        vars(rule).update(system=self.system, motion=self.motion)
        return rule

    def follow(self, care: Care) -> RulePath:
        assert self.solution
        ahead = Lookahead(self.motion, self.box, self.solution.grid, self.solution.prices)
        return Follower(ahead, self.solution, care).follow(self.clock)

    def best_path(self, care: Care) -> RulePath:
        """On more than one axis V has ripples, which may mislead short steps, so long ones are tried too."""
        cares = [care] if self.system.n == 1 or self.system.hold else [care, care._replace(blunt=True)]
        return max(map(self.follow, cares), key=self.merit)

    def merit(self, path: RulePath) -> float:
        merit = path.present_value - path.error - PENALTY * self.box.worth * path.breach
        return merit if math.isfinite(merit) else -math.inf

    def scout(self, level: Level) -> None:
        """Solve roughly, and fit the box and its nodes to where that rule takes the states."""
        solution = self.solve(level)
        if self.system.noisy:
            drawn = sample(self.motion, self.box, solution, _SCOUTS, _SCOUTING_STEP, self.clock)
            times, states = drawn.times, drawn.states
            self.cover(times, np.quantile(states, [0.01, 0.99], axis=1).transpose(1, 0, 2))
        else:
            path = self.follow(_ROUGH)
            times, states = path.time, path.stock[:, None]
            self.cover(times, states)
        self._focus(times, states)

    def cover(self, times: Array, states: Array) -> bool:
        """Widen the box if the states (..., n) came near its edge, and say whether they did."""
        seen = states[self.system.discount * times < _REMOTE].reshape(-1, self.system.n)
        seen = seen[np.isfinite(seen).all(axis=1)]
        before, self.box = self.box, self.box.covering(seen.min(axis=0), seen.max(axis=0))
        return self.box != before

    def _focus(self, times: Array, states: Array) -> None:
        """Crowd the nodes where the states (times, paths, n) spend their discounted time."""
        discount = self.system.discount
        spent = -np.diff(np.exp(-discount * times)) if discount else np.diff(times)
        weights = np.repeat(np.append(spent, 0) + np.append(0, spent), states.shape[1])
        ends = []
        for levels in np.nan_to_num(states).reshape(-1, self.system.n).T:
            order = levels.argsort()
            ends.append(np.interp(_FOCUS_SHARES, weights[order].cumsum() / weights.sum(), levels[order]))
        self.box = self.box.focused(*np.transpose(ends))
