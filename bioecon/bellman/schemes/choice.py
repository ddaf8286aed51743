"""Maximizing over the controls at many states at once, with no assumption of concavity or smoothness.

A menu across the controls' whole range finds the right hill. `polish` climbs it in few evaluations, for a whole grid,
and `zoom` in few calls, for a handful of states. A `Gain` maps controls (trials, states, m) to (trials, states).
"""

import functools
import itertools
import math
from collections.abc import Callable

import numpy as np

from bioecon.bellman.equations.system import System
from bioecon.core.kernel import Array

Gain = Callable[[Array], Array]

_LINEAR_KNEE, _SIGNED_KNEE, _KNEE = 0.3, 0.05, 1e-3
"""As a share of the unit of a control that is linear, or may have either sign, or neither."""
_NARROWING, _SMOOTH_NARROWING = 2.5, 12.0
"""How much closer each round of trials lies. A parabola finds a smooth top far faster than a corner."""
_OUTER_RATIO = 3.0
"""Between the levels that are added above a ceiling."""
_SCANTEST = 1e-9
"""The share of the knee to which a control that shrinks with its stock is sought."""
_ZOOM_SIDES = {1: 16, 2: 5}
"""Points on each side in a lattice of one or two controls. So many cost about as much as the call itself."""


class Menu:
    """Levels idle + knee sinh(s) for evenly spaced s, which are even below the knee and geometric above it."""

    def __init__(
        self, system: System, size: int, within: tuple[Array, Array] | None = None, headroom: float = 1
    ) -> None:
        """`headroom` multiplies the ceiling of a control with no bound, by adding levels beyond it."""
        self.system, self.idle = system, system.idle
        self.lower = np.where(np.isfinite(system.lower), system.lower, system.idle - system.ceiling)
        self.upper = np.where(np.isfinite(system.upper), system.upper, system.idle + system.ceiling)
        if within:
            self.lower, self.upper = np.maximum(self.lower, within[0]), np.minimum(self.upper, within[1])
        signed = (self.lower < self.idle) & (self.idle < self.upper)
        self._knee = system.effort * np.where(system.linear, _LINEAR_KNEE, np.where(signed, _SIGNED_KNEE, _KNEE))
        if within and system.sure_spending:
            # Such a menu shrinks with what is left of a budget, so it needs no levels far below its top.
            self._knee = np.maximum(self._knee, _LINEAR_KNEE * (self.upper - self.lower))
        self._scant = system.drawn.any() & ~system.linear & ~signed
        """The controls that may have to shrink with a dwindling stock, to far below the knee."""
        first, last = (np.arcsinh((end - self.idle) / self._knee) for end in (self.lower, self.upper))
        self._free = np.flatnonzero(last > first).tolist()
        count = max(2, int((size + 0.5) ** (1 / max(len(self._free), 1))))
        self._spacing = np.sinh(np.minimum((last - first) / (count - 1), 1.5))
        ladders = self.idle + self._knee * np.sinh(np.linspace(first, last, count))
        ladders[0], ladders[-1] = self.lower, self.upper
        self.ladders = [np.unique(np.clip(*each)) for each in zip(ladders.T, self.lower, self.upper)]
        if headroom > 1 and not within:
            self._raise_ceilings(headroom)
        self.complete = count ** len(self._free) <= max(size, 8)
        """Whether it holds every combination. If not, a climb tries each control's bounds too."""
        if self.complete:
            self.levels = np.array(list(itertools.product(*self.ladders)))
        else:
            heavy = np.random.default_rng(0).random((size, system.m)) < np.linspace(0, 1, size)[:, None]
            self.levels = np.where(heavy, self.upper, self.lower)

    def _raise_ceilings(self, headroom: float) -> None:
        system = self.system
        beyond = np.geomspace(1, headroom, math.ceil(math.log(headroom, _OUTER_RATIO) - 1e-9) + 1)[1:]
        for j, (ladder, idle, ceiling) in enumerate(zip(self.ladders, self.idle, system.ceiling)):
            below = idle - ceiling * beyond[::-1] if np.isinf(system.lower[j]) else np.zeros(0)
            above = idle + ceiling * beyond if np.isinf(system.upper[j]) else np.zeros(0)
            self.ladders[j] = np.concatenate([below, ladder, above])
        self.lower, self.upper = np.array([[ladder[0], ladder[-1]] for ladder in self.ladders]).T

    def at(self, t: float, points: Array) -> Array:
        """(trials, states, m): the levels, and the controls that hold each state still, as an optimum often does."""
        holding = np.clip(np.nan_to_num(self.system.holding(t, points, self.system.typical)[0]), self.lower, self.upper)
        choices = np.full((1, self.system.m), np.nan)
        if 1 < len(self._free) < 4:
            # One control may hold its stock while the others are on their bounds.
            ends = [[np.nan, low, high] if low < high else [low] for low, high in zip(self.lower, self.upper)]
            choices = np.array([choice for choice in itertools.product(*ends) if np.isnan(choice).any()])
        choices = np.vstack([self.levels, choices])[:, None]
        return np.where(np.isnan(choices), holding, choices)

    def stretched(self, j: int, levels: Array) -> Array:
        """The s of some levels of one control."""
        return np.arcsinh((levels - self.idle[j]) / self._knee[j])

    def width(self, controls: Array) -> Array:
        """The distance between levels near these."""
        return self._spacing * np.hypot(self._knee, controls - self.idle)

    def polish(
        self, gain: Gain, controls: Array, best: Array, rounds: int, smooth: bool = False
    ) -> tuple[Array, Array]:
        """Successive parabolas along each control in turn, from controls (states, m) whose gain is `best`."""
        for done, j in itertools.product(range(rounds), self._free):
            level, lower, upper = controls[:, j], self.lower[j], self.upper[j]
            reach = self.width(controls)[:, j] / _NARROWING / (_SMOOTH_NARROWING if smooth else _NARROWING) ** done
            if done and self._scant[j]:
                reach = np.where(level > lower, np.minimum(reach, (level - lower) / _NARROWING**done), reach)
            left, right = np.maximum(level - reach, lower), np.minimum(level + reach, upper)
            # On a bound, both trials lie on the one side that there is.
            left = np.where(left < level, left, (level + right) / 2)
            right = np.where(right > level, right, (level + left) / 2)
            ends = [] if self.complete or done else [np.full_like(level, lower), np.full_like(level, upper)]
            trials = _along(controls, j, [left, right, *ends])
            gains = gain(trials)
            left_slope, right_slope = (gains[0] - best) / (left - level), (gains[1] - best) / (right - level)
            bend = (right_slope - left_slope) / (right - left)
            top = np.where(bend < 0, (level + left - left_slope / bend) / 2, np.where(right_slope > 0, upper, lower))
            top = np.clip(top, np.maximum(level - 2 * reach, lower), np.minimum(level + 2 * reach, upper))
            vertex = _along(controls, j, [top])
            controls, best = better(*better(controls, best, trials, gains), vertex, gain(vertex))
        return controls, best

    def zoom(self, gain: Gain, precision: float) -> Array:
        """The best controls (states, m), to a share `precision` of the menu's spacing."""
        gains = gain(self.levels[:, None])
        controls, best = self.levels[gains.argmax(axis=0)], gains.max(axis=0)
        patterns, narrowing = self._patterns
        scale, scantiness = 1.0, 1.0
        while scale > precision * scantiness:
            for pattern in patterns:
                trials = controls + scale * self.width(controls) * pattern[:, None]
                trials = np.minimum(np.maximum(trials, self.lower), self.upper)
                controls, best = better(controls, best, trials, gain(trials))
            scant = (np.abs(controls - self.idle) / self._knee)[:, self._scant].min(initial=1)
            scantiness = min(max(scant, _SCANTEST / precision), 1)
            bounded = self.complete and ((controls == self.lower) | (controls == self.upper)).all()
            if bounded and scant == 1:
                break
            scale /= narrowing
        return controls

    @functools.cached_property
    def _patterns(self) -> tuple[list[Array], float]:
        """Lattices of offsets in [-1, 1], for two controls at a time, and the factor by which each pass narrows."""
        groups = [self._free[first : first + 2] for first in range(0, len(self._free), 2)]
        side = _ZOOM_SIDES.get(len(self._free), _ZOOM_SIDES[2])
        patterns = []
        for group in groups:
            pattern = np.zeros(((2 * side + 1) ** len(group), len(self.idle)))
            pattern[:, group] = list(itertools.product(np.arange(-side, side + 1) / side, repeat=len(group)))
            patterns.append(pattern)
        return patterns, side if len(groups) == 1 else _NARROWING


def _along(controls: Array, j: int, levels: list[Array]) -> Array:
    trials = np.repeat(controls[None], len(levels), axis=0)
    trials[..., j] = levels
    return trials


def best_of(trials: Array, gains: Array) -> tuple[Array, Array]:
    """At each state, the best of the trials and its gain."""
    winner, states = gains.argmax(axis=0), np.arange(gains.shape[1])
    return trials[winner, states], gains[winner, states]


def better(controls: Array, best: Array, trials: Array, gains: Array) -> tuple[Array, Array]:
    """The same, but keeping the controls in hand where they are as good."""
    chosen, gain = best_of(trials, gains)
    won = gain > best
    return np.where(won[:, None], chosen, controls), np.where(won, gain, best)
