"""Following a solution's rule on the true equations, without noise.

Each step holds the controls that look best one step ahead, so a singular stretch shows as the effort that holds it.
Steps shorten where the controls change, which places the switches. The states are advanced in several finer steps. On
an infinite horizon the path is followed until it returns to where it has been, at rest or in a cycle.
"""

import math
from typing import NamedTuple

import numpy as np

from bioecon.bellman.equations.motion import STABLE
from bioecon.bellman.path import Record, RulePath, Stretch
from bioecon.bellman.schemes.chain import Solution
from bioecon.bellman.schemes.choice import Menu
from bioecon.bellman.schemes.stepping import Future, Lookahead
from bioecon.core.clock import Clock
from bioecon.core.kernel import Array

_MENU = 48
_FINE_STEP = 0.08
"""The length of an accurate Runge-Kutta step, times the system's speed."""
_FEWEST_FINE_STEPS, _MOST_FINE_STEPS = 4, 400
_LONGEST_STEP = 0.4
"""In units of 1/pace."""
_RETAKE = 3.0
"""A step that loses this many times what is allowed is taken again."""
_CURVED = 12.0
"""Holding a control whose best level drifts loses the square of the drift over about this."""
_MISS = 2e-4
"""How far, relatively, a step may land from where it was foreseen to."""
_HASTE = 0.6
"""Controls that add this share of the speed that a step can bear may want a shorter step."""
_FOR_PULSES = 0.01
"""Such controls may take this share of the shortest step."""
_PATIENCE = 30
"""After this many times its decisions, steps are as long as may be, and an endless path is closed at its best lap."""
_REVIEW = 6
"""Steps between looks for a return."""


class Care(NamedTuple):
    tolerance: float
    """The share of the value that may be lost in each of the steps, the choice of controls and the tail."""
    decisions: int
    """After about so many, the shortest step grows."""
    blunt: bool = False
    """Whether to keep every step long, which misplaces switches but is not misled by ripples in V."""


class Follower:
    def __init__(self, ahead: Lookahead, solution: Solution, care: Care) -> None:
        self.ahead, self.solution, self.care = ahead, solution, care
        self.system, self.box = system, box = ahead.system, ahead.box
        self.menu, self.record = Menu(system, _MENU, headroom=box.headroom), Record(ahead, solution)
        self._advance, self._speed = self.record.single.bind(), system.speeds.bind()
        # Missing a corner costs in proportion to the miss, and missing a smooth top only to its square.
        cornered = ahead.motion.constrained or system.discrete or system.corners
        self._precision = 100 * care.tolerance if cornered else 30 * math.sqrt(care.tolerance)
        self._allowed = _LONGEST_STEP * 0.8 if care.blunt else 3 * math.sqrt(care.tolerance)
        """The most that a step's length times the change in its controls should be, in natural units."""
        self._scale = min(1 / box.pace, box.swing, system.horizon / 8)
        self._step = (_LONGEST_STEP if system.linear.all() else min(3 * self._allowed, _LONGEST_STEP)) * self._scale
        self._walled = bool(system.at_end or system.dates or (system.span and system.exhaustible.any()))
        self._fine_step = _FINE_STEP * (min(100 * math.sqrt(care.tolerance), 1) if system.corners else 1)
        self._made, self._switch_by, self._trusted_step = 0, 0.0, math.inf
        self._chosen = system.idle
        """The latest choice, which may lie beyond a limit that the controls slide along."""
        self._future: tuple[float, Future] | None = None

    def follow(self, clock: Clock) -> RulePath:
        record, endless = self.record, math.isinf(self.system.horizon)
        while record.times[-1] < self.system.horizon and np.isfinite(record.earned[-1] + record.states[-1].sum()):
            clock.tick()
            self._take(*self._decide())
            if endless and len(record.controls) % _REVIEW == 0 and (lap := record.best_lap(self._scale)):
                enough = lap.doubt <= self.care.tolerance * record.size()
                if enough or self._made > _PATIENCE * self.care.decisions:
                    return record.repeated(lap)
        return record.ended()

    def _decide(self) -> tuple[Array, float]:
        """The next controls, and the time until which they are held."""
        system, record = self.system, self.record
        if system.hold:
            end = min(system.hold * len(record.times), system.horizon)
            return self._best(record.times[-1], record.states[-1], end), end
        while True:
            t, x = record.times[-1], record.states[-1]
            shortest, longest = self._step_limits(t, x)
            end = self._edge(t, min(self._step, longest))
            controls, h = self._best(t, x, end), end - t
            before = t - record.times[-2] if record.controls else 0.0
            if self._made > _PATIENCE * self.care.decisions:
                self._step = longest
                return controls, end
            if h > shortest * (1.5 if self._walled else _FOR_PULSES) and self._is_hasty(t, x, controls, h):
                self._step = h / 2
            elif before > 2 * shortest and t != self._switch_by and self._jolt(t, controls, before) > _RETAKE:
                # The last step ran past a switch, which lies before t.
                record.drop()
                self._step, self._switch_by = max(before / 3, shortest), t
            elif h > 2 * shortest and self._jolt(t, controls, h) > _RETAKE:
                self._step, self._switch_by = max(h / 3, shortest), end
            else:
                growth = min(1 / math.sqrt(self._jolt(t, controls, h) + 1e-9), 3 if end >= self._switch_by else 1)
                self._step = max(h * growth, shortest)
                return controls, end

    def _slack(self, t: float) -> float:
        """An error costs its step squared, so steps that grow by this factor spread the discounted loss evenly."""
        return math.exp(min(self.system.discount * t / 3, 50))

    def _step_limits(self, t: float, x: Array) -> tuple[float, float]:
        haste = max(1, 2 * self._made / self.care.decisions) ** 2
        stable = STABLE * self.ahead.motion.substeps / self._speed_at(t, x, self.system.idle)
        longest = min(_LONGEST_STEP * self._scale * min(self._slack(t), 2), max(stable, self._scale / 100))
        longest = min(longest, max(self._trusted_step, self._scale / 100))
        shortest = min(self._allowed * self._scale * self._slack(t) * haste, longest)
        if self._walled and t < self.solution.repeats_from:
            shortest = max(shortest, *np.diff(self.solution.times[self.solution.layer(t) :][:2]))
        return shortest, max(longest, shortest)

    def _best(self, t: float, x: Array, end: float) -> Array:
        self._made += 1
        phase = self.solution.phase(end)
        if self._future is None or self._future[0] != phase:
            self._future = phase, self.ahead.future_at(self.solution, end)
        controls = self.menu.zoom(self.ahead.gain(t, x[None], end - t, self._future[1]), self._precision)[0]
        kept = self.system.controls(t, x, controls)[0] if self.system.on_controls else controls
        self._chosen = controls if self.system.sliding else kept
        return kept

    def _jolt(self, t: float, controls: Array, h: float) -> float:
        """The loss from holding the controls for h while they change to these, as a multiple of what is allowed."""
        system, recent = self.system, self.record.controls[-3:]
        if not recent:
            return 0.0
        moves = np.diff([*recent, controls], axis=0)
        sizes = np.maximum(np.maximum(np.abs(recent[-1]), np.abs(controls)), system.effort / 8)
        # Controls that go to and fro are following ripples in V, which a longer step rides over.
        ripples = len(moves) == 3 and (moves[1:] * moves[:-1] < 0).all(axis=0)
        change = np.where(ripples, 0, np.abs(moves[-1]) / sizes) / self._allowed
        by_curvature = np.where(system.linear, 0, change**2 / _CURVED)
        return float(np.maximum(change * h / self._scale, by_curvature).max()) / self._slack(t) ** 2

    def _is_hasty(self, t: float, x: Array, controls: Array, h: float) -> bool:
        added = self._speed_at(t, x, controls) - self._speed_at(t, x, self.system.idle)
        return added * h > _HASTE * STABLE * self.ahead.motion.substeps

    def _speed_at(self, t: float, x: Array, u: Array) -> float:
        (time, state, controls), (speed,), evaluate = self._speed
        time[0], state[:], controls[:] = t, x, u
        evaluate()
        return float(self.box.bounded(speed[0]))

    def _edge(self, t: float, h: float) -> float:
        """The end of a step of at most h, such that equal steps would land on the next date that matters."""
        system = self.system
        marks = [date for date in system.dates if date > t] + [system.horizon]
        if system.cycle:
            marks.append((math.floor(t / system.cycle + 1e-9) + 1) * system.cycle)
        mark = min(marks)
        # Between layers V is blurred, which at a wall means caution for nothing.
        layers = self.solution.times
        ahead = layers[(layers > t + 1e-9 * h) & (layers <= mark)]
        if ahead.size and (self._walled or ahead[0] <= t + h):
            return float(ahead[ahead <= t + h * (1 + 1e-6)].max(initial=ahead[0]))
        if math.isinf(mark):
            return t + h
        steps = math.ceil((mark - t) / h - 1e-6)
        return mark if steps <= 1 else t + (mark - t) / steps

    def _take(self, controls: Array, end: float) -> None:
        """Take the step, unless it turns out to be too long for the rough integration by which it was chosen."""
        system, record = self.system, self.record
        t, x = record.times[-1], record.states[-1]
        speed = max(self._speed_at(t, x, controls), self.box.pace, 2 / self.box.swing)
        count = min(max(math.ceil((end - t) * speed / self._fine_step), _FEWEST_FINE_STEPS), _MOST_FINE_STEPS)
        count = 1 if system.discrete else count
        stretch = self._integrate(t, x, self._chosen, end, count)
        if system.hold and not system.discrete:
            # A condition may begin or end between two of those steps.
            within = [date for date in system.dates if t < date < end]
            breaches = [self._integrate(t, x, self._chosen, date, count).breach for date in within]
            stretch = stretch._replace(breach=max([stretch.breach, *breaches]))
        if (
            not system.hold
            and end - t > 2 * self._step_limits(t, x)[0]
            and self._made < _PATIENCE * self.care.decisions
        ):
            landing = stretch.landing
            foreseen = self._integrate(t, x, self._chosen, end, self.ahead.motion.substeps).landing
            if not np.all(np.abs(foreseen - landing) <= _MISS * (np.abs(landing) + np.abs(x) + 1e-3 * system.unit)):
                self._step = self._trusted_step = (end - t) / 2
                return
        self._trusted_step *= 1.05
        record.add(end, controls, self._chosen, stretch)

    def _integrate(self, t: float, x: Array, controls: Array, end: float, count: int) -> Stretch:
        (time, state, held, length), (landing, reward, violation, added), evaluate = self._advance
        state[:], held[:], length[0] = x, controls, (end - t) / count
        earned, breach, accrued = 0.0, 0.0, np.zeros(len(added))
        for k in range(count):
            time[0] = now = t + k * (end - t) / count
            evaluate()
            state[:] = landing
            earned += math.exp(-self.system.discount * now) * reward[0]
            breach = max(breach, violation[0])
            if added.size:
                accrued += added
        return Stretch(landing.copy(), earned, breach, accrued, count)
