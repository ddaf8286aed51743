"""Bellman's equation for decisions that stand for a time h, while noise goes on acting.

    V(t, x) = max over u of  Q(t, x, u),   where Q is what u earns until t + h, plus the discounted V there

For each control on the menu, Q solves the linear equation of `diffusion` backward from V(t + h). All of them are solved
as one block-diagonal system. Between the menu's levels, Q is taken from a parabola along each control.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from bioecon.bellman.schemes.chain import Chain, Layer, factorize
from bioecon.bellman.schemes.diffusion import GAMMA, Diffusion
from bioecon.core.kernel import Array

_Stage = tuple[Callable[[Array], Array], Array]
"""The solver of one implicit stage, and the flows, for the whole menu."""


class Held(Chain):
    def __init__(self, diffusion: Diffusion, substep: float) -> None:
        self.system, self.box, self.grid, self.menu = diffusion.system, diffusion.box, diffusion.grid, diffusion.menu
        self._free = Diffusion(self.system.unguarded(), self.box, self.grid, self.menu, 0, diffusion.prices)
        self._substeps = max(2, math.ceil(self.system.hold / substep))
        self._stages: dict[tuple[float, float], _Stage] = {}

    def improve(self, t: float, value: Array, policy: Array | None) -> Array:
        return self.back(t, self.system.hold, value, policy).policy

    def evaluate(self, t: float, policy: Array, guess: Array) -> Array:
        layer, size = self._last, self.grid.size
        operator = LinearOperator((size, size), lambda change: change - layer.carry(change), dtype=float)
        return guess + gmres(operator, layer.value - guess, rtol=1e-5, restart=40, maxiter=2)[0]

    def back(self, t: float, h: float, later: Array, policy: Array | None) -> Layer:
        gains = self._evolve(t, h, later, earning=True)
        weights = self._weights(np.where(self._allowed(t), gains, -np.inf))
        self._last = Layer(
            (weights * gains).sum(axis=0),
            np.clip(weights.T @ self.menu.levels, self.menu.lower, self.menu.upper),
            lambda change: (weights * self._evolve(t, h, change, earning=False)).sum(axis=0),
        )
        return self._last

    def _evolve(self, t: float, h: float, later: Array, earning: bool) -> Array:
        """Q (levels, nodes), or without `earning` only the part that comes from the later V."""
        length, value = h / self._substeps, np.tile(later, len(self.menu.levels))
        rate, reach = 1 / (GAMMA * length), (1 - GAMMA) / GAMMA
        for now in t + length * np.arange(self._substeps)[::-1]:
            solve, flow = self._stage(now + (1 - GAMMA) * length, rate)
            between = solve(earning * flow + rate * value)
            solve, flow = self._stage(now, rate)
            value = solve(earning * flow + rate * (value + reach * (between - value)))
        return value.reshape(-1, self.grid.size)

    def _stage(self, t: float, rate: float) -> _Stage:
        key = (t * self.system.forced, float(f"{rate:.10g}"))
        if key not in self._stages:
            if not self.system.cycle:
                self._stages.clear()
            drifts, flows = self._free.terms(t, self.menu.levels[:, None])
            generators = sparse.block_diag([self._free.generator(drift) for drift in drifts], format="csc")
            matrix = (self.system.discount + rate) * sparse.eye_array(flows.size) - generators
            self._stages[key] = factorize(matrix), flows.ravel()
        return self._stages[key]

    def _allowed(self, t: float) -> Array:
        """(levels, nodes): whether the conditions leave a level as it is. The level nearest to that always counts."""
        levels = self.menu.levels[:, None]
        moved = (np.abs(self.system.controls(t, self.grid.points, levels)[1] - levels) / self.system.effort).max(
            axis=-1
        )
        return moved <= moved.min(axis=0) + 1e-9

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
