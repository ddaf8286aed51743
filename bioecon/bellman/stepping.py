"""Bellman's equation for decisions that stand for a step h: a semi-Lagrangian scheme.

    V(t, x) = max over u of  reward(t, x, u) - penalty fault(t, x, u) + exp(-discount h) E V(t + h, landing(t, x, u) ξ)

It is exact in discrete time and for `decisions_every`, but for the interpolation of V, and it tends to the
continuous-time equation without noise as h shrinks. Linear interpolation makes it monotone. ξ is the shock of a
discrete step. Its expectation is taken at the nodes first, which smooths V enough to interpolate it by cubics.
"""

import functools
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from bioecon.bellman.box import Box
from bioecon.bellman.chain import PENALTY, RUIN, Chain, Layer, solve_linear
from bioecon.bellman.choice import Gain, Menu, better
from bioecon.bellman.grid import Grid
from bioecon.bellman.motion import STABLE, Motion
from bioecon.core.kernel import Array

_SHOCK_RANGE = 6.0
"""In standard deviations. The normal density is summed by the trapezoidal rule, which suits a V with corners."""
_SHOCK_POINTS = (25, 121)


class Lookahead:
    """The right side of the equation, at any states."""

    def __init__(self, motion: Motion, box: Box, grid: Grid) -> None:
        self.motion, self.system, self.box, self.grid = motion, motion.system, box, grid
        self.cubic = list(self.system.noise > 0)

    def outcome(self, t: float, x: Array, u: Array, h: Array | float) -> tuple[Array, Array]:
        """The landing, and the reward net of penalties."""
        landing, reward, fault, haste = self.motion(t, x, u, h)
        reward = np.maximum(reward - PENALTY * self.box.worth * fault, -RUIN * self.box.worth)
        sound = np.isfinite(reward + landing.sum(axis=-1))
        if not sound.all():
            landing = np.where(sound[..., None], landing, x)
            reward = np.where(sound, reward, -PENALTY * self.box.worth)
        return landing, np.where(haste > STABLE, -2 * RUIN * self.box.worth, reward)

    def gain(self, t: float, x: Array, h: Array | float, expected: Array) -> Gain:
        """`expected` is E V at the nodes, and `h` a number or a column."""
        factor = np.exp(-self.system.discount * np.ravel(h))

        def gain(controls: Array) -> Array:
            landing, reward = self.outcome(t, x, controls, h)
            return reward + factor * self.grid.interpolate(expected, landing, self.cubic)

        return gain

    def expect(self, value: Array) -> Array:
        table = value.reshape(self.grid.shape)
        for i, shock in self.shocks.items():
            table = np.moveaxis(np.tensordot(shock, table, (1, i)), 0, i)
        return table.ravel()

    @functools.cached_property
    def shocks(self) -> dict[int, Array]:
        """For each noisy axis, the matrix that takes V to E V."""
        matrices = {}
        for i in np.flatnonzero(self.system.noise):
            axis, sigma = self.grid.axes[i], self.system.noise[i]
            normal = np.linspace(-_SHOCK_RANGE, _SHOCK_RANGE, np.clip(len(axis) // 2, *_SHOCK_POINTS))
            density = np.exp(-(normal**2) / 2)
            spread = Grid((axis,)).matrix(np.outer(axis, np.exp(sigma * normal - sigma**2 / 2)), [True])
            chances = spread.data.reshape(len(axis), len(normal), -1) * (density / density.sum())[:, None]
            rows = sparse.csr_array(
                (chances.ravel(), spread.indices, spread.indptr[:: len(normal)]), shape=2 * axis.shape
            )
            matrices[int(i)] = rows.toarray()
        return matrices


class Stepping(Chain):
    def __init__(self, ahead: Lookahead, menu: Menu, rounds: int, step: float) -> None:
        """`step` is h where the rule does not change with time."""
        self.ahead, self.menu, self.rounds, self.step = ahead, menu, rounds, step
        self.system, self.box, self.grid = ahead.system, ahead.box, ahead.grid
        self._tabled: tuple[tuple[float, ...], Array, Callable[[Array], Array]] | None = None

    def improve(self, t: float, value: Array, policy: Array | None) -> Array:
        return self._maximize(t, self.step, value, policy)[0]

    def evaluate(self, t: float, policy: Array, guess: Array) -> Array:
        reward, moves = self._transition(t, self.step, policy)
        if not self.system.noisy:
            return solve_linear(sparse.eye_array(self.grid.size) - moves, reward, guess, self.box.worth, self.system.n)
        shape = (self.grid.size, self.grid.size)
        operator = LinearOperator(shape, lambda value: value - moves @ self.ahead.expect(value), dtype=float)
        return solve_linear(operator, reward, guess, self.box.worth, self.system.n)

    def back(self, t: float, h: float, later: Array, policy: Array | None) -> Layer:
        policy, value = self._maximize(t, h, later, policy if self.rounds else None)
        moves = functools.cache(lambda: self._transition(t, h, policy)[1])
        return Layer(value, policy, lambda change: moves() @ self.ahead.expect(change))

    def _transition(self, t: float, h: float, policy: Array) -> tuple[Array, sparse.csr_array]:
        lengths = self._lengths(h)
        landing, reward = self.ahead.outcome(t, self.grid.points, policy, lengths)
        moves = self.grid.matrix(landing, self.ahead.cubic)
        moves.data *= np.repeat(np.exp(-self.system.discount * lengths[:, 0]), moves.nnz // self.grid.size)
        return reward, moves

    def _maximize(self, t: float, h: float, value: Array, policy: Array | None) -> tuple[Array, Array]:
        expected, points = self.ahead.expect(value), self.grid.points
        rewards, at_landings = self._table(t, h)
        gains = rewards + np.exp(-self.system.discount * self._lengths(h)[:, 0]) * at_landings(expected)
        winner = gains.argmax(axis=0)
        controls, best = self.menu.levels[winner], gains[winner, np.arange(len(points))]
        if not self.rounds:
            return controls, best
        gain = self.ahead.gain(t, points, self._lengths(h), expected)
        if policy is not None:
            controls, best = better(controls, best, policy[None], gain(policy[None]))
        if self.system.on_controls:
            controls = self.system.controls(t, points, controls)[0]
        return self.menu.polish(gain, controls, best, self.rounds)

    def _table(self, t: float, h: float) -> tuple[Array, Callable[[Array], Array]]:
        """The menu's rewards (levels, nodes), and a function from V to its values at the menu's landings."""
        system, grid = self.system, self.grid
        phases = np.searchsorted(system.dates, [t - h / 2, t + h / 2, t + 3 * h / 2])
        key = (t, h) if system.forced else (float(f"{h:.10g}"), *phases)
        if self._tabled is None or self._tabled[0] != key:
            self._tabled = None
            landings, rewards = self.ahead.outcome(t, grid.points, self.menu.levels[:, None], self._lengths(h))
            if system.forced or (system.n == 1 and not system.noisy) or (system.n > 1 and system.noisy):
                self._tabled = (
                    key,
                    rewards,
                    lambda value: np.array([grid.interpolate(value, each, self.ahead.cubic) for each in landings]),
                )
            else:
                matrices = [grid.matrix(each, self.ahead.cubic) for each in landings]
                self._tabled = key, rewards, lambda value: np.array([matrix @ value for matrix in matrices])
        return self._tabled[1:]

    def _lengths(self, h: float) -> Array:
        """The step at each node, as a column. It is cut short in far corners, where the equations are too fast."""
        return np.minimum(h, self._longest)

    @functools.cached_property
    def _longest(self) -> Array:
        if self.system.hold:
            return np.full((self.grid.size, 1), np.inf)
        (speed,) = self.system.speeds(0, self.grid.points, self.system.idle)
        return (
            STABLE
            * self.ahead.motion.substeps
            / np.clip(np.nan_to_num(speed), 1e-9 * self.box.pace, 1e4 * self.box.pace)
        )
