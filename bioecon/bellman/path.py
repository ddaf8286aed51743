"""Following a solution's rule on the true equations, without noise.

Each step holds the controls that look best one step ahead, so a singular stretch shows as the effort that holds it.
The states are then advanced in several finer steps, and again in twice as many to bound the error. On an infinite
horizon the path is followed until it returns to where it has been, at rest or in a cycle, and that stretch is repeated.
"""

import math
from dataclasses import dataclass

import numpy as np

from bioecon.bellman.chain import Solution
from bioecon.bellman.choice import Menu
from bioecon.bellman.motion import STABLE
from bioecon.bellman.stepping import Lookahead
from bioecon.core.clock import Clock
from bioecon.core.kernel import Array

_MENU = 64
_FINE_STEP = 0.08
"""The length of an accurate Runge-Kutta step, times the system's speed."""
_FINE_STEPS = (4, 400)
_NEGLIGIBLE = 1e-6
"""The discount factor at which an endless path is cut off."""
_MOST_STEPS = 4_000
_REVIEW = 8
"""Steps between looks for a return."""
_HALVINGS = 12


@dataclass(frozen=True, eq=False)
class RulePath:
    """A schedule of k steps, in the user's units."""

    time: Array
    """(k + 1,) edges, from 0 to the horizon or until discounting makes the rest negligible."""
    stock: Array
    """(k + 1, n)."""
    effort: Array
    """(k, m), held on each step."""
    present_value: float
    """What the schedule earns on the true equations, with its tail or terminal value."""
    error: float
    """A bound on the error of that value, in money."""
    breach: float
    """The largest relative violation of a floor or constraint."""

    def __post_init__(self) -> None:
        for array in (self.time, self.stock, self.effort):
            array.flags.writeable = False


class Follower:
    def __init__(self, ahead: Lookahead, solution: Solution, step: float, tolerance: float) -> None:
        """`step` is the first step, and `tolerance` the share of the value that the tail may be off by."""
        self.ahead, self.solution, self.step, self.tolerance = ahead, solution, step, tolerance
        self.system, self.box = ahead.system, ahead.box
        self.menu, self.single = Menu(self.system, _MENU), ahead.motion.single()
        self._bound, self._speed = self.single.bind(), self.system.speeds.bind()
        # Missing a corner costs in proportion to the miss, and missing a smooth top only to its square.
        self.precision = (
            10 * tolerance if ahead.motion.constrained or self.system.discrete else 30 * math.sqrt(tolerance)
        )
        self.times, self.states, self.earned = [0.0], [self.system.initial], [0.0]
        self.controls: list[Array] = []
        self.counts: list[int] = []
        self.breach = 0.0

    def follow(self, clock: Clock) -> RulePath:
        endless = math.isinf(self.system.horizon)
        while self.times[-1] < self.system.horizon and np.isfinite(self.earned[-1] + self.states[-1].sum()):
            clock.tick()
            self._take(*self._decide())
            if endless and len(self.controls) % _REVIEW == 0:
                first, doubt = self._best_return()
                if doubt <= self.tolerance * self._size() or (len(self.controls) >= _MOST_STEPS and doubt < math.inf):
                    return self._repeated(first, doubt)
        return self._ended()

    def _size(self) -> float:
        return max(np.abs(self.earned).max(), 1e-3 * self.box.worth)

    def _speed_at(self, t: float, x: Array, u: Array) -> float:
        (time, state, controls), (speed,), evaluate = self._speed
        time[0], state[:], controls[:] = t, x, u
        evaluate()
        return min(float(speed[0]), 1e4 * self.box.pace) if speed[0] > 0 else 1e-9 * self.box.pace

    def _decide(self) -> tuple[Array, float]:
        """The next controls, and the time until which they are held."""
        system, t, x = self.system, self.times[-1], self.states[-1]
        end, longest = self._next_edge(t, x), STABLE * self.ahead.motion.substeps
        for _ in range(_HALVINGS):
            controls = self.menu.zoom(
                self.ahead.gain(t, x[None], end - t, self.solution.value_at(end)), 1, self.precision
            )[0]
            # Controls that are as heavy as the step allows might be heavier in a shorter one.
            if (
                system.hold
                or len(self.controls) > _MOST_STEPS
                or not self._is_hasty(t, x, controls, longest / (end - t))
            ):
                break
            end = (t + end) / 2
        return (system.controls(t, x, controls)[0] if system.on_controls else controls), end

    def _is_hasty(self, t: float, x: Array, controls: Array, fastest: float) -> bool:
        return self._speed_at(t, x, controls) - self._speed_at(t, x, self.system.idle) > 0.6 * fastest

    def _next_edge(self, t: float, x: Array) -> float:
        system, solution = self.system, self.solution
        if system.hold:
            return min(system.hold * len(self.times), system.horizon)
        # An error costs its step squared, so this growth spreads the discounted loss evenly.
        wanted = self.step * math.exp(min(system.discount * t / 3, 50))
        stable = STABLE * self.ahead.motion.substeps / self._speed_at(t, x, system.idle)
        h = min(wanted, max(min(self.box.swing / 2, 1 / self.box.pace), self.step), max(stable, self.step / 30))
        marks = [date for date in system.dates if date > t] + [system.horizon]
        if system.cycle:
            marks.append((math.floor(t / system.cycle + 1e-9) + 1) * system.cycle)
        mark = min(marks)
        if t < solution.repeats_from:
            h = max(h, solution.repeats_from / _MOST_STEPS) if len(self.controls) > _MOST_STEPS else h
        if math.isinf(mark):
            return t + h
        steps = math.ceil((mark - t) / h - 1e-6)
        return mark if steps <= 1 else t + (mark - t) / steps

    def _take(self, controls: Array, end: float) -> None:
        system, t, x = self.system, self.times[-1], self.states[-1]
        speed = max(self._speed_at(t, x, controls), self.box.pace, 2 / self.box.swing)
        count = (
            1
            if system.discrete
            else min(max(math.ceil((end - t) * speed / _FINE_STEP), _FINE_STEPS[0]), _FINE_STEPS[1])
        )
        (time, state, held, length), (landing, reward, violation), evaluate = self._bound
        state[:], held[:], length[0], earned = x, controls, (end - t) / count, 0.0
        for k in range(count):
            time[0] = now = t + k * (end - t) / count
            evaluate()
            state[:] = landing
            earned += math.exp(-system.discount * now) * reward[0]
            self.breach = max(self.breach, violation[0])
        self.times.append(end)
        self.states.append(np.where(system.is_species, np.maximum(state, 0), state))
        self.earned.append(self.earned[-1] + earned)
        self.controls.append(controls)
        self.counts.append(count)

    def _cost_of_gap(self, t: Array | float, states: Array, others: Array) -> Array:
        """A generous measure of what it is worth to be at one state rather than the other."""
        system, grid, value = self.system, self.ahead.grid, self.solution.value_at(float(np.min(t)))
        sizes = np.maximum(np.abs(states), [(axis.reach[1] - axis.reach[0]) / 10 for axis in self.box.axes])
        moved = np.where(np.eye(system.n, dtype=bool)[:, None], others, states)
        by_grid = np.abs(grid.interpolate(value, moved) - grid.interpolate(value, np.atleast_2d(states))).sum(axis=0)
        by_size = (np.abs(others - states) / sizes).sum(axis=-1) * self._size()
        # Beside a floor, the grid's slope is the penalty's.
        return np.exp(-system.discount * t) * (
            by_size if self.ahead.motion.constrained else np.maximum(by_grid, by_size)
        )

    def _best_return(self) -> tuple[int, float]:
        """The earlier edge from which the path can best be repeated, and what the gap between them may be worth."""
        system, now, times = self.system, self.times[-1], np.array(self.times)
        last = len(times) - 1
        if system.cycle:
            in_phase = np.flatnonzero(np.abs(times / system.cycle - np.round(times / system.cycle)) < 1e-9)
            last, earlier = in_phase[-1], in_phase[:-1]
            now = times[last]
        else:
            earlier = np.arange(last)
        earlier = earlier[times[earlier] >= self.solution.repeats_from]
        if not earlier.size:
            return 0, math.inf
        self._last = last
        states = np.array(self.states)
        doubts = self._cost_of_gap(now, states[last], states[earlier]) / -np.expm1(
            system.discount * (times[earlier] - now)
        )
        return int(earlier[doubts.argmin()]), float(doubts.min())

    def _integration_error(self) -> float:
        if self.system.discrete or not self.controls:
            return 0.0
        times, states, counts = np.array(self.times)[:, None], np.array(self.states), 2 * np.array(self.counts)[:, None]
        lengths, controls = np.diff(times, axis=0) / counts, np.array(self.controls)
        x, earned = states[:-1].copy(), np.zeros(len(controls))
        for k in range(counts.max()):
            live = k < counts[:, 0]
            now = times[:-1][live] + k * lengths[live]
            x[live], reward, _ = self.single(now, x[live], controls[live], lengths[live])
            earned[live] += (np.exp(-self.system.discount * now) * reward)[:, 0]
        return 2 * float(
            np.abs(earned - np.diff(self.earned)).sum() + self._cost_of_gap(times[1:, 0], states[1:], x).sum()
        )

    def _ended(self) -> RulePath:
        system = self.system
        terminal, violation = (part.item() for part in system.ending(self.times[-1], self.states[-1], system.idle))
        value = self.earned[-1] + math.exp(-system.discount * self.times[-1]) * terminal
        time, stock, effort = (np.array(rows) for rows in (self.times, self.states, self.controls))
        return RulePath(
            time, stock, effort, float(value), self._integration_error(), max(float(self.breach), violation)
        )

    def _repeated(self, first: int, doubt: float) -> RulePath:
        system, last = self.system, self._last
        times, states, controls = (
            np.array(self.times[: last + 1]),
            np.array(self.states[: last + 1]),
            np.array(self.controls[:last]),
        )
        cycle, end = times[last] - times[first], -math.log(_NEGLIGIBLE) / system.discount
        value = self.earned[last] + (self.earned[last] - self.earned[first]) / math.expm1(system.discount * cycle)
        laps = max(math.ceil((end - times[last]) / cycle), 0)
        at_rest = (np.ptp(states[first:], axis=0) <= 1e-2 * np.abs(states).max(axis=0)).all()
        if laps and at_rest and not (system.hold or system.cycle):
            mean = np.average(controls[first:], axis=0, weights=np.diff(times[first:]))
            more = np.array([end]), states[-1:], mean[None]
        else:
            laps = min(laps, 5 * _MOST_STEPS // (last - first))
            later = times[first + 1 :] + cycle * np.arange(1, laps + 1)[:, None]
            more = later.ravel(), np.tile(states[first + 1 :], (laps, 1)), np.tile(controls[first:], (laps, 1))
        time, stock, effort = (np.concatenate(pair) for pair in zip((times, states, controls), more))
        return RulePath(time, stock, effort, float(value), self._integration_error() + doubt, float(self.breach))
