"""Drift and noise taken in turn, for a rule that changes with time: Strang's splitting.

    V(t) = shocks(h/2) ∘ step(h) ∘ shocks(h/2) V(t + h)

`step` is that of `stepping`, which follows the drift along its true curve. So where the noise is weak or absent on some
axis, V is not blurred as by the upwinding of `diffusion`, and no system of equations is solved. `shocks` is the
exponential of the central second differences along each noisy axis, which is monotone for any h.
"""

import functools
import itertools
from dataclasses import replace

import numpy as np
from scipy.linalg import expm

from bioecon.bellman.schemes.chain import Chain, Layer, Solution
from bioecon.bellman.schemes.diffusion import JUST_AFTER, Diffusion, variances
from bioecon.bellman.schemes.stepping import Stepping
from bioecon.core.clock import Clock
from bioecon.core.kernel import Array


class Splitting(Chain):
    def __init__(self, drift: Stepping, diffusion: Diffusion) -> None:
        """`diffusion` takes over while a floor applies, and once the rule no longer changes."""
        self.drift, self.diffusion = drift, diffusion
        self.system, self.box, self.grid = drift.system, drift.box, drift.grid
        self._shocks: dict[float, dict[int, Array]] = {}

    def improve(self, t: float, value: Array, policy: Array | None) -> Array:
        return self.diffusion.improve(t, value, policy)

    def evaluate(self, t: float, policy: Array, guess: Array) -> Array:
        return self.diffusion.evaluate(t, policy, guess)

    def back(self, t: float, h: float, later: Array, policy: Array | None) -> Layer:
        # Noise carries a stock to and fro across its floor within a step, which held controls cannot answer.
        if self.system.has_floor(t + h / 2):
            return self.diffusion.back(t, h, later, policy)
        shocked = functools.partial(self.grid.transformed, self._half_shocks(h))
        layer = self.drift.back(t, h, shocked(later), policy)
        return Layer(
            shocked(layer.value),
            layer.policy,
            lambda change: shocked(layer.carry(shocked(change))),
            lambda: [shocked(each) for each in layer.accrued()],
        )

    def hurried(self, solution: Solution, clock: Clock) -> Solution:
        """With the controls that are best at each instant, given V a layer later.

        A step's own controls spread the last of something over the whole step. Read at every instant, they would leave
        a third of it unused, whereas using it a step early costs little.
        """
        policies = []
        for t, later in itertools.pairwise(solution.times):
            clock.tick()
            policies.append(
                self.diffusion.improve(t + JUST_AFTER * (later - t), solution.value_on_arrival(later), None)
            )
        return replace(solution, policies=[*policies, policies[-1]])

    def _half_shocks(self, h: float) -> dict[int, Array]:
        """For each noisy axis, the matrix that takes V to its expectation after h/2."""
        key = float(f"{h:.10g}")
        if key not in self._shocks:
            noisy = np.flatnonzero(self.system.noise).tolist()
            self._shocks[key] = {i: expm(h / 2 * self._generator(i)) for i in noisy}
        return self._shocks[key]

    def _generator(self, i: int) -> Array:
        nodes = self.grid.axes[i]
        widths = np.diff(nodes)
        rates = variances(self.system, i, nodes)[1:-1] / (widths[1:] + widths[:-1])
        moves = np.diag(np.append(0, rates / widths[1:]), 1) + np.diag(np.append(rates / widths[:-1], 0), -1)
        return moves - np.diag(moves.sum(axis=1))
