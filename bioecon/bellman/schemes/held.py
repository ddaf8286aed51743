"""Bellman's equation for decisions that stand for a time h, while noise goes on acting.

    V(t, x) = max over u of  Q(t, x, u),   where Q is what u earns until t + h, plus the discounted V there

For each control on the menu, Q solves the linear equation of `diffusion` backward from V(t + h). All of them are solved
as one block-diagonal system. Between the menu's levels, Q is taken from a parabola along each control.

What the controls alone spend of a budget is known when they are decided. It is added at once, which does not blur V as
a drift would, and where little is left the menu shrinks to what can be afforded.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from bioecon.bellman.schemes.chain import Chain, Layer, factorize
from bioecon.bellman.schemes.diffusion import GAMMA, Diffusion
from bioecon.core.kernel import Array

_BISECTIONS = 40
_ROUNDING = 1e-9


class _Stage(NamedTuple):
    """One implicit stage, for the whole menu."""

    solve: Callable[[Array], Array]
    flows: Array
    accruals: Array


_Source = Callable[[_Stage, float], Array | float]
"""What is added to Q per unit of time, at a stage and its time."""


class Held(Chain):
    def __init__(self, diffusion: Diffusion, substep: float) -> None:
        self.system, self.box, self.grid, self.menu = diffusion.system, diffusion.box, diffusion.grid, diffusion.menu
        self._free = Diffusion(self.system.unguarded(), self.box, self.grid, self.menu, 0, 0 * diffusion.prices)
        self._prices = diffusion.prices
        self._substeps = max(2, math.ceil(self.system.hold / substep))
        self._menus: dict[float, Array] = {}
        self._stages: dict[tuple[float, float], _Stage] = {}

    def improve(self, t: float, value: Array, policy: Array | None) -> Array:
        return self.back(t, self.system.hold, value, policy).policy

    def evaluate(self, t: float, policy: Array, guess: Array) -> Array:
        layer, size = self._last, self.grid.size
        operator = LinearOperator((size, size), lambda change: change - layer.carry(change), dtype=float)
        return guess + gmres(operator, layer.value - guess, rtol=1e-5, restart=40, maxiter=2)[0]

    def back(self, t: float, h: float, later: Array, policy: Array | None) -> Layer:
        system = self.system
        later = self._after_spending(h, later, sharp=True)
        gains = self._evolve(
            t, h, later, lambda stage, now: system.with_prices(stage.flows, stage.accruals, self._prices, now)
        )
        weights = self._weights(np.where(self._allowed(t, h), gains, -np.inf))

        def accrued(k: int) -> Array:
            def source(stage: _Stage, now: float) -> Array:
                # Totals are not discounted, as Q is.
                return stage.accruals[:, k] * math.exp(system.discount * (now - t))

            return (weights * self._evolve(t, h, 0 * later, source)).sum(axis=0)

        self._last = Layer(
            (weights * gains).sum(axis=0),
            np.clip((weights[..., None] * self._trials(h)).sum(axis=0), self.menu.lower, self.menu.upper),
            lambda change: (weights * self._evolve(t, h, self._after_spending(h, change), lambda *_: 0.0)).sum(axis=0),
            lambda: [accrued(k) for k in range(len(system.totals))],
        )
        return self._last

    def _evolve(self, t: float, h: float, later: Array, source: _Source) -> Array:
        """Q (levels, nodes), from a later V that is one row or has a row for each level."""
        length, value = h / self._substeps, np.broadcast_to(later, (len(self.menu.levels), self.grid.size)).ravel()
        rate, reach = 1 / (GAMMA * length), (1 - GAMMA) / GAMMA
        for now in t + length * np.arange(self._substeps)[::-1]:
            stage = self._stage(within := now + (1 - GAMMA) * length, h)
            between = stage.solve(source(stage, within) + rate * value)
            stage = self._stage(now, h)
            value = stage.solve(source(stage, now) + rate * (value + reach * (between - value)))
        return value.reshape(-1, self.grid.size)

    def _stage(self, t: float, h: float) -> _Stage:
        key, rate = (t * self.system.forced, float(f"{h:.10g}")), self._substeps / (GAMMA * h)
        if key not in self._stages:
            if not self.system.cycle:
                self._stages.clear()
            drifts, flows = self._free.terms(t, self._trials(h))
            drifts[..., list(self.system.sure_spending)] = 0
            generators = sparse.block_diag([self._free.generator(drift) for drift in drifts], format="csc")
            matrix = (self.system.discount + rate) * sparse.eye_array(flows.size) - generators
            accruals = self._free.accruals(t, self._trials(h)).reshape(flows.size, len(self.system.totals))
            self._stages[key] = _Stage(factorize(matrix), flows.ravel(), accruals)
        return self._stages[key]

    def _trials(self, h: float) -> Array:
        """(levels, nodes or 1, m): the menu, with each control's range cut to what it alone could spend in h."""
        key, menu = float(f"{h:.10g}"), self.menu
        if key not in self._menus:
            offsets = menu.levels[:, None] - menu.idle
            if self.system.sure_spending:
                below, above = (self._affordable(h, end - menu.idle) for end in (menu.lower, menu.upper))
                offsets = offsets * np.where(offsets < 0, below, above)
            self._menus[key] = menu.idle + offsets
        return self._menus[key]

    def _affordable(self, h: float, reach: Array) -> Array:
        """(nodes, m): the share of its reach from idle that each control may go alone."""
        shares = np.zeros((self.system.m, self.grid.size, 1))
        for halvings in range(1, _BISECTIONS + 1):
            more = shares + 0.5**halvings
            kept = self._is_within_budgets(h, self.menu.idle + more * np.diag(reach)[:, None])
            shares = np.where(kept[..., None], more, shares)
        return shares[..., 0].T

    def _is_within_budgets(self, h: float, controls: Array) -> Array:
        system, kept = self.system, np.ones((len(controls), self.grid.size), dtype=bool)
        for i, spending in system.sure_spending.items():
            left = np.maximum(system.caps[i] - self.grid.points[:, i], 0)
            kept &= h * spending.many(controls)[0][..., 0] <= left + _ROUNDING * system.unit[i]
        return kept

    def _after_spending(self, h: float, value: Array, sharp: bool = False) -> Array:
        if not self.system.sure_spending:
            return value
        points = np.tile(self.grid.points, (len(self.menu.levels), 1, 1))
        for i, spending in self.system.sure_spending.items():
            points[..., i] += h * spending.many(self._trials(h))[0][..., 0]
        return self.grid.interpolate(value, points, self.grid.bends(value, central=True) if sharp else None)

    def _allowed(self, t: float, h: float) -> Array:
        """(levels, nodes): whether the conditions leave a level as it is. The level nearest to that always counts."""
        system, trials = self.system, self._trials(h)
        moved = (np.abs(system.controls.many(t, self.grid.points, trials)[1] - trials) / system.effort).max(axis=-1)
        moved = np.where(self._is_within_budgets(h, trials), moved, np.inf)
        return moved <= moved.min(axis=0) + _ROUNDING

    def _weights(self, gains: Array) -> Array:
        """(levels, nodes): how the best control, and its Q, are made up of the menu's."""
        ladders, nodes, best = self.menu.ladders, np.arange(self.grid.size), gains.argmax(axis=0)
        weights = np.zeros(gains.shape)
        weights[best, nodes] = 1
        shape = [len(ladder) for ladder in ladders]
        for j, (ladder, rung) in enumerate(zip(ladders, np.unravel_index(best, shape))):
            if len(ladder) < 3:
                continue
            ladder = self.menu.stretched(j, ladder)
            rungs = np.clip(rung, 1, len(ladder) - 2) + np.array([[-1], [0], [1]])
            rows = best + (rungs - rung) * math.prod(shape[j + 1 :])
            (a, b, c), (at_a, at_b, at_c) = ladder[rungs], gains[rows, nodes]
            slope = (at_b - at_a) / (b - a)
            bend = ((at_c - at_b) / (c - b) - slope) / (c - a)
            top = np.where(np.isfinite(bend) & (bend < 0), np.clip((a + b - slope / bend) / 2, a, c), ladder[rung])
            for row, own, one, other in zip(rows, (a, b, c), (b, c, a), (c, a, b)):
                weights[row, nodes] += (top - one) * (top - other) / ((own - one) * (own - other))
            weights[best, nodes] -= 1
        return weights
