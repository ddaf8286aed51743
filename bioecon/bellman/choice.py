"""Maximizing over the controls at many states at once, with no assumption of concavity or smoothness.

A menu across the controls' whole range finds the right hill. `polish` climbs it in few evaluations, for a whole grid,
and `zoom` in few calls, for a handful of states. A `Gain` maps controls (trials, states, m) to (trials, states).
"""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from bioecon.bellman.system import System
from bioecon.core.kernel import Array

Gain = Callable[[Array], Array]

_CEILING = 1e3
"""A control with no bound is tried up to this many of its units."""
_KNEE, _SIGNED_KNEE = 1e-3, 0.05
"""Levels of a nonlinear control are geometric above this share of its unit, if it has one sign or may have both."""
_NARROWING = 2.5
_ZOOM_POINTS = 100
"""About how many controls cost as much to evaluate as the call itself."""


class Menu:
    """Levels idle + knee sinh(s), for evenly spaced s: even for a linear control, and geometric for any other."""

    def __init__(self, system: System, size: int) -> None:
        self.idle = system.idle
        self.lower = np.where(np.isfinite(system.lower), system.lower, system.idle - _CEILING * system.effort)
        self.upper = np.where(np.isfinite(system.upper), system.upper, system.idle + _CEILING * system.effort)
        signed = (self.lower < self.idle) & (self.idle < self.upper)
        self._knee = system.effort * np.where(system.linear, 1.0, np.where(signed, _SIGNED_KNEE, _KNEE))
        first, last = (np.arcsinh((end - self.idle) / self._knee) for end in (self.lower, self.upper))
        self._free = np.flatnonzero(last > first).tolist()
        count = max(2, int((size + 0.5) ** (1 / max(len(self._free), 1))))
        self._spacing = (last - first) / (count - 1)
        ladders = self.idle + self._knee * np.sinh(np.linspace(first, last, count))
        ladders[0], ladders[-1] = self.lower, self.upper
        self.ladders = [np.unique(ladder) for ladder in ladders.T]
        self.complete = count ** len(self._free) <= max(size, 8)
        """Whether it holds every combination. If not, the climb tries each control's bounds too."""
        if self.complete:
            self.levels = np.array(list(itertools.product(*self.ladders)))
        else:
            shares = np.random.default_rng(0).random((size, system.m)) < np.linspace(0, 1, size)[:, None]
            self.levels = np.where(shares, self.upper, self.lower)

    def width(self, controls: Array) -> Array:
        """The distance between levels near these."""
        return np.sinh(np.minimum(self._spacing, 1)) * np.hypot(self._knee, controls - self.idle)

    def polish(self, gain: Gain, controls: Array, best: Array, rounds: int) -> tuple[Array, Array]:
        """Successive parabolas along each control in turn, from controls (states, m) whose gain is `best`."""
        for round_, j in itertools.product(range(rounds), self._free):
            level, reach = controls[:, j], self.width(controls)[:, j] / _NARROWING**round_ / 2
            left, right = np.maximum(level - reach, self.lower[j]), np.minimum(level + reach, self.upper[j])
            # On a bound, both trials lie on the one side that there is.
            left, right = (
                np.where(left < level, left, (level + right) / 2),
                np.where(right > level, right, (level + left) / 2),
            )
            ends = [] if self.complete or round_ else [0 * level + self.lower[j], 0 * level + self.upper[j]]
            trials = _along(controls, j, [left, right, *ends])
            gains = gain(trials)
            left_slope, right_slope = (gains[0] - best) / (left - level), (gains[1] - best) / (right - level)
            bend = (right_slope - left_slope) / (right - left)
            top = np.where(bend < 0, (level + left - left_slope / bend) / 2, level)
            top = np.clip(np.clip(top, level - 2 * reach, level + 2 * reach), self.lower[j], self.upper[j])
            vertex = _along(controls, j, [top])
            controls, best = better(*better(controls, best, trials, gains), vertex, gain(vertex))
        return controls, best

    def zoom(self, gain: Gain, count: int, precision: float) -> Array:
        """The best controls for `count` states, to a share `precision` of the menu's spacing."""
        gains = gain(self.levels[:, None])
        controls, best = self.levels[gains.argmax(axis=0)], gains.max(axis=0)
        patterns, narrowing = self._patterns
        scale = 1.0
        while scale > precision:
            for pattern in patterns:
                trials = np.clip(controls + scale * self.width(controls) * pattern[:, None], self.lower, self.upper)
                controls, best = better(controls, best, trials, gain(trials))
            if self.complete and ((controls == self.lower) | (controls == self.upper)).all():
                break
            scale /= narrowing
        return controls

    @functools.cached_property
    def _patterns(self) -> tuple[list[Array], float]:
        """Lattices of offsets in [-1, 1], for two controls at a time, and the factor by which each pass narrows."""
        groups = [self._free[first : first + 2] for first in range(0, len(self._free), 2)]
        side = 16 if len(self._free) == 1 else int(np.sqrt(_ZOOM_POINTS)) // 2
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


def better(controls: Array, best: Array, trials: Array, gains: Array) -> tuple[Array, Array]:
    """At each state, the best of the trials if it beats the controls in hand, and its gain."""
    winner, states = gains.argmax(axis=0), np.arange(gains.shape[1])
    gain = gains[winner, states]
    won = gain > best
    chosen = trials[winner, states if trials.shape[1] > 1 else 0]
    return np.where(won[:, None], chosen, controls), np.where(won, gain, best)
