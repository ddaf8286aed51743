"""Simple policies, simulated on the true equations. They are the solver's starts, and rivals that it must beat."""

import itertools
from collections.abc import Callable

import numpy as np

from bioecon.control.discrete.window.plan import SIMULATED_BREACH, Plan, Window
from bioecon.core.clock import Clock
from bioecon.core.kernel import Array

LADDER = np.array([0, 0.003, 0.01, 0.03, 0.07, 0.15, 0.25, 0.4, 0.55, 0.7, 0.85, 1])
"""Shares of a control's reach. They crowd toward zero, where a slow-growing stock is best fished."""
FINE_LADDER = np.union1d(LADDER, np.arange(21) / 20)
_UNBOUNDED = 10
"""An unbounded control reaches this many of its natural units."""
_NEAR_MISS = 1e-2
"""No simple policy meets an equality, so those that miss it by less than this are ranked by their value."""
_MIXTURES = 48
_TARGETS = 16
_PERIODS = (2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 30)
_PHASES = 6
_PULSE_SHARES = (1.0, 0.5)

Rule = Callable[[int, Array], Array]
"""From a step's number and rows of states to rows of controls."""


def follow(window: Window, rule: Rule, count: int, origin: str, clock: Clock, keep: int = 1) -> list[Plan]:
    """Simulate `count` policies side by side, and give the plans of the best."""
    steps, last, active, weight = window.steps, window.last, window.active, window.weight
    x, u = np.empty((len(window) + 1, count, steps.n)), np.empty((len(window), count, steps.m))
    x[0], value, breach = window.start, np.zeros(count), np.zeros(count)
    clock.tick()
    for k in range(len(window)):
        u[k] = rule(k, x[k])
        x[k + 1], reward, _, slack = steps.outcome(window.times[k], last[k], x[k], u[k])
        value += weight[k] * reward
        if active[k].any():
            breach += window.shortfall(slack, active[k]).sum(axis=1)
    allowed = _NEAR_MISS if steps.equality.any() else SIMULATED_BREACH
    sound = np.isfinite(value) & np.isfinite(x).all(axis=(0, 2))
    order = np.lexsort((-value, np.where(breach > allowed, breach, 0)))
    return [Plan.of(window, x[:, i].copy(), u[:, i].copy(), origin) for i in order[sound[order]][:keep]]


def follow_schedules(window: Window, controls: Array, origin: str, clock: Clock, keep: int = 1) -> list[Plan]:
    """`controls` is (policies, k, m)."""
    return follow(window, lambda k, _: controls[:, k], len(controls), origin, clock, keep)


class Challengers:
    def __init__(self, window: Window, clock: Clock) -> None:
        self.window, self.steps, self.clock = window, window.steps, clock
        steps = self.steps
        unfished = follow(window, lambda *_: steps.idle, 1, "constant", clock)
        self.seen = np.vstack([window.start, *(plan.x[1:][window.weight >= 1e-2] for plan in unfished)])
        """The states that come of leaving things alone."""
        richest = np.where(steps.is_species, np.minimum(self.seen.max(axis=0), 1e3 * steps.unit), window.start)
        span = _UNBOUNDED * steps.units.effort * max(1, (richest / steps.unit)[steps.is_species].max(initial=0))
        alone = np.eye(steps.m, dtype=bool)
        self.low, self.high = (
            np.diag(
                self._useful(richest, np.where(alone, np.clip(steps.idle + far, steps.lower, steps.upper), steps.idle))
            )
            for far in (-span, span)
        )
        """The reach of each control: as far as it may go, or as far as makes a difference."""

    def _useful(self, stock: Array, controls: Array) -> Array:
        trimmed = self.steps.trimmed(self.window.times[0], 0, stock, controls)
        return np.where(trimmed == self.steps.idle, controls, trimmed)

    def levels(self, shares: Array) -> Array:
        """Controls at shares of their reach, from -1 to 1."""
        idle = self.steps.idle
        return idle + np.abs(shares) * (np.where(shares < 0, self.low, self.high) - idle)

    def directions(self) -> Array:
        """All controls together and, if they are few, each alone, in either sense that is open to them."""
        m = self.steps.m
        forward = np.vstack([np.ones(m), *(np.eye(m) if 1 < m <= 4 else ())])
        return np.vstack([forward, *([-forward] if np.any(self.low < self.steps.idle) else [])])

    def menu(self, ladder: Array = LADDER, mixtures: int = _MIXTURES) -> Array:
        """Rows of controls to choose among."""
        m, random = self.steps.m, np.random.default_rng(0)
        rays = (self.directions()[:, None] * ladder[:, None]).reshape(-1, m)
        shares = random.choice([0, *ladder, 1, 1], (mixtures if m > 1 else 0, m))
        shares *= np.where((self.low < self.steps.idle) & (random.random(shares.shape) < 0.5), -1, 1)
        return np.unique(self.levels(np.vstack([rays, shares])), axis=0)

    def constants(self) -> list[Plan]:
        menu = self.menu(np.union1d(FINE_LADDER, FINE_LADDER**2))
        return follow(self.window, lambda *_: menu, len(menu), "constant", self.clock)

    def targets(self) -> list[Plan]:
        """Rules that steer the summed stocks toward a level as fast as they can. For one stock, this is escapement."""
        steps, window = self.steps, self.window
        weights = (steps.is_species if steps.is_species.any() else np.arange(steps.n) < steps.count) / steps.unit
        levels = np.append(self.seen @ weights, 0)
        targets = np.linspace(max(levels.min(), -1e3), min(levels.max(), 1e3), _TARGETS)
        directions, targets = map(np.array, zip(*itertools.product(self.directions()[:3], targets)))
        rungs, each = self.levels(directions[:, None] * LADDER[:, None]), np.arange(len(targets))

        def rule(k: int, x: Array) -> Array:
            miss = steps.outcome(window.times[k], 0, x[:, None], rungs).following @ weights - targets[:, None]
            crosses = miss[:, :-1] * miss[:, 1:] <= 0
            rung = crosses.argmax(axis=1)
            share = np.nan_to_num(miss[each, rung] / (miss[each, rung] - miss[each, rung + 1]))[:, None]
            between = rungs[each, rung] + share * (rungs[each, rung + 1] - rungs[each, rung])
            nearest = rungs[each, np.nan_to_num(np.abs(miss), nan=np.inf).argmin(axis=1)]
            return np.where(crosses.any(axis=1, keepdims=True), between, nearest)

        return follow(window, rule, len(targets), "target", self.clock)

    def pulses(self) -> list[Plan]:
        """One step of fishing in every few, for several periods, phases and strengths."""
        trains = [
            (period, phase, share)
            for period in _PERIODS
            for phase in np.unique(np.arange(_PHASES) * period // _PHASES)
            for share in _PULSE_SHARES
        ]
        periods, phases, shares = (np.array(part)[:, None] for part in zip(*trains))
        strengths = self.levels(shares * np.ones(self.steps.m))

        def rule(k: int, _: Array) -> Array:
            return np.where(k % periods == phases, strengths, self.steps.idle)

        return follow(self.window, rule, len(trains), "pulses", self.clock)

    def seeded(self, count: int) -> list[Plan]:
        """Random schedules, from sparse to dense."""
        random, shape = np.random.default_rng(0), (count, len(self.window), self.steps.m)
        shares = random.random(shape) ** np.geomspace(1, 16, count)[:, None, None]
        return follow_schedules(self.window, self.levels(shares), "seeded", self.clock, count)
