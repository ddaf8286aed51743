"""Bellman's equation for decisions that stand for a step h: a semi-Lagrangian scheme.

    V(t, x) = max over u of  reward(t, x, u) - penalty fault(t, x, u) + exp(-discount h) E V(t + h, landing(t, x, u) ξ)

It is exact in discrete time and for `decisions_every`, but for the interpolation of V, and it tends to the
continuous-time equation without noise as h shrinks. Linear interpolation makes it monotone. A `sharp` scheme adds the
grid's limited second-order term, which policy iteration takes from the last V (deferred correction). ξ is the shock of
a discrete step. Its expectation is taken at the nodes first, which smooths V enough to interpolate it by cubics.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from scipy.special import ndtr

from bioecon.bellman.equations.motion import STABLE, Motion
from bioecon.bellman.schemes.chain import PENALTY, Chain, Layer, Solution, solve_linear
from bioecon.bellman.schemes.choice import Gain, Menu, best_of, better
from bioecon.bellman.space.box import Box
from bioecon.bellman.space.grid import JUMP, Grid
from bioecon.core.kernel import Array

_SHOCK_RANGE = 6.0
"""In standard deviations. The normal density is summed by the trapezoidal rule, which suits a V with corners."""
_SHOCK_POINTS = (25, 121)
_SMOOTH_ROUNDS = 3
"""More rounds of polishing than this are asked for where a top may lie beside a cliff, and they narrow slowly."""
_KEPT_TRIALS = 2e6
_KEPT_WEIGHTS = 5e7
"""The most weights of interpolation that are kept for the next step, which take 12 bytes each."""

Future = Callable[[Array], Array]
"""E V as a function of the landing."""


class Step(NamedTuple):
    landing: Array
    reward: Array
    """Net of penalties, but before the price of any total."""
    accrued: Array


class Lookahead:
    """The right side of the equation, at any states."""

    def __init__(self, motion: Motion, box: Box, grid: Grid, prices: Array) -> None:
        self.motion, self.system, self.box, self.grid, self.prices = motion, motion.system, box, grid, prices
        self.smooth = list((self.system.noise > 0) & self.system.discrete)
        """The axes along which a step ends with a shock. In continuous time, `splitting` adds the noise."""
        self.shocked = any(self.smooth)
        # Policy iteration may not settle with the central limiter, and on three axes only noise damps its ripples.
        central = self.system.splits or (self.system.feedback and self.system.span > 0 and self.system.n == 2)
        self.bends = functools.partial(grid.bends, central=central)

    def outcome(self, t: float, x: Array, u: Array, h: Array | float) -> Step:
        landing, reward, fault, haste, accrued = self.motion(t, x, u, h)
        reward = np.maximum(reward - PENALTY * self.box.worth * fault, -self.box.ruin)
        for i, axis in enumerate(self.box.axes):
            reward -= self.box.charge(i, landing[..., i] - axis.top, axis.bottom - landing[..., i])
        if not np.isfinite(reward.sum() + landing.sum()):
            sound = np.isfinite(reward + landing.sum(axis=-1))
            landing = np.where(sound[..., None], landing, x)
            reward = np.where(sound, reward, -PENALTY * self.box.worth)
        return Step(landing, np.where(haste > STABLE, -2 * self.box.ruin, reward), accrued)

    def gain(self, t: float, x: Array, h: Array | float, future: Future) -> Gain:
        """`h` is a number or a column."""
        factor = np.exp(-self.system.discount * np.ravel(h))

        def gain(controls: Array) -> Array:
            landing, reward, accrued = self.outcome(t, x, controls, h)
            return self.system.with_prices(reward, accrued, self.prices, t) + factor * future(landing)

        return gain

    def future(self, value: Array, sharp: bool = True, margins: Sequence[Array] = ()) -> Future:
        if margins:
            plain, *walls = (self.future(each, sharp) for each in (value, *margins))
            return lambda landing: plain(landing) - self.charge([wall(landing) for wall in walls])
        if self.shocked:
            return functools.partial(self.grid.cubic, self.expect(value), smooth=self.smooth)
        return functools.partial(self.grid.interpolate, value, bends=self.bends(value) if sharp else None)

    def future_at(self, solution: Solution, t: float) -> Future:
        return self.future(solution.value_on_arrival(t), margins=[margin for _, margin in solution.margins_at(t)])

    def charge(self, margins: Sequence[Array]) -> Array:
        """For being where targets can no longer be met."""
        return PENALTY * self.box.worth * np.sum([np.maximum(-margin, 0) for margin in margins], axis=0)

    def expect(self, value: Array) -> Array:
        return self.grid.transformed(self.shocks, value)

    @functools.cached_property
    def shocks(self) -> dict[int, Array]:
        """For each noisy axis, the matrix that takes V to E V."""
        return {int(i): _shock(self.grid.axes[i], self.system.noise[i]) for i in np.flatnonzero(self.smooth)}


def _shock(axis: Array, sigma: float) -> Array:
    normal = np.linspace(-_SHOCK_RANGE, _SHOCK_RANGE, np.clip(len(axis) // 3, *_SHOCK_POINTS))
    chances = np.exp(-(normal**2) / 2)
    shocked = np.outer(axis, np.exp(sigma * normal - sigma**2 / 2))
    # No shock takes a stock to zero, where V may be ruinous.
    shocked[1:] = np.maximum(shocked[1:], axis[1])
    spread = Grid((axis,)).matrix(shocked, [True])
    weights = spread.data.reshape(len(axis), len(normal), -1) * (chances / chances.sum())[:, None]
    rows = (weights.ravel(), spread.indices, spread.indptr[:: len(normal)])
    matrix = sparse.csr_array(rows, shape=(len(axis), len(axis))).toarray()
    for k in np.flatnonzero(np.diff(axis) < 3 * JUMP * axis[1:]):
        # No rule of quadrature suits a jump, so the chance of landing above one is put right.
        missed = ndtr((np.log(np.maximum(axis, 0) / axis[k + 1]) - sigma**2 / 2) / sigma) - matrix[:, k + 1 :].sum(
            axis=1
        )
        matrix[:, k] -= missed
        matrix[:, k + 1] += missed
    return matrix


class _Table(NamedTuple):
    """What the menu does at every node."""

    trials: Array
    rewards: Array
    accrued: Array
    futures: Callable[[Array], Array]
    """V -> E V at each landing."""


class Stepping(Chain):
    def __init__(self, ahead: Lookahead, menu: Menu, rounds: int, step: float, sharp: bool) -> None:
        """`step` is h where the rule does not change with time."""
        self.ahead, self.menu, self.rounds, self.step = ahead, menu, rounds, step
        self.system, self.box, self.grid = ahead.system, ahead.box, ahead.grid
        self.sharp = sharp and not ahead.shocked
        self._tables: dict[tuple[float, ...], _Table] = {}

    def improve(self, t: float, value: Array, policy: Array | None) -> Array:
        return self._maximize(t, self.step, value, policy)[0]

    def evaluate(self, t: float, policy: Array, guess: Array) -> Array:
        landing, reward, moves = self._transition(t, self.step, policy)
        size, worth = self.grid.size, self.box.worth
        if self.ahead.shocked and self.system.n == 1:
            return np.linalg.solve(np.eye(size) - moves @ self.ahead.shocks[0], reward)
        if self.ahead.shocked:
            operator = LinearOperator((size, size), lambda v: v - moves @ self.ahead.expect(v), dtype=float)
            return solve_linear(operator, reward, guess, worth, self.system.n)
        if self.sharp:
            reward = reward + self._factors(self.step) * (
                self.grid.bend_matrix(landing) @ self.ahead.bends(guess).ravel()
            )
        return solve_linear(sparse.eye_array(size, format="csr") - moves, reward, guess, worth, self.system.n)

    def back(self, t: float, h: float, later: Array, policy: Array | None) -> Layer:
        policy, value = self._maximize(t, h, later, policy)
        return self._layer(t, h, value, policy)

    def _layer(self, t: float, h: float, value: Array, policy: Array) -> Layer:
        ahead = self.ahead
        step = functools.cache(lambda: ahead.outcome(t, self.grid.points, policy, self._lengths(h)))
        moves = functools.cache(lambda: self._transition(t, h, policy)[-1])

        def carry(change: Array) -> Array:
            if self.system.cycle:
                # A cycle is solved as a linear system, which the limited correction is not.
                return moves() @ ahead.expect(change)
            return self._factors(h) * ahead.future(change, self.sharp)(step().landing)

        return Layer(value, policy, carry, lambda: list(np.nan_to_num(step().accrued).T))

    def drop_correction(self) -> None:
        if self.sharp:
            self.sharp, self._tables = False, {}

    def _transition(self, t: float, h: float, policy: Array) -> tuple[Array, Array, sparse.csr_array]:
        """A policy's landings, its rewards, and its discounted chances of reaching each node."""
        landing, reward, _ = self.ahead.outcome(t, self.grid.points, policy, self._lengths(h))
        moves = self.grid.matrix(landing, self.ahead.smooth)
        moves.data *= np.repeat(self._factors(h), moves.nnz // self.grid.size)
        return landing, reward, moves

    def _maximize(self, t: float, h: float, value: Array, policy: Array | None) -> tuple[Array, Array]:
        table = self._tabulate(t, h)
        controls, best = best_of(table.trials, self._by_menu(t, h, table, value))
        if not self.rounds:
            return controls, best
        gain = self.ahead.gain(t, self.grid.points, self._lengths(h), self.ahead.future(value, self.sharp))
        return self._polish(t, gain, controls, best, policy)

    def _by_menu(self, t: float, h: float, table: _Table, value: Array) -> Array:
        rewards = self.system.with_prices(table.rewards, table.accrued, self.ahead.prices, t)
        return rewards + self._factors(h) * table.futures(value)

    def _polish(self, t: float, gain: Gain, controls: Array, best: Array, policy: Array | None) -> tuple[Array, Array]:
        if policy is not None:
            controls, best = better(controls, best, policy[None], gain(policy[None]))
        if self.system.on_controls and not self.system.sliding:
            controls = self.system.controls.many(t, self.grid.points, controls)[0]
        return self.menu.polish(
            gain, controls, best, self.rounds, smooth=self.system.noisy and self.rounds <= _SMOOTH_ROUNDS
        )

    def _tabulate(self, t: float, h: float) -> _Table:
        system, grid = self.system, self.grid
        phases = np.searchsorted(system.dates, [t - h / 2, t + h / 2, t + 3 * h / 2])
        key = (t, h) if system.forced else (float(f"{h:.10g}"), *phases)
        if key not in self._tables:
            # A cycle comes round again, so its tables are kept while they are small.
            if not system.cycle or len(self._tables) * grid.size * len(self.menu.levels) > _KEPT_TRIALS:
                self._tables.clear()
            trials = self.menu.at(t + h / 2 * (not system.discrete), grid.points)
            # No level of the menu would spend just what is left.
            trials = self.ahead.motion.within_budgets(t, grid.points, trials, self._lengths(h))
            landings, rewards, accrued = self.ahead.outcome(t, grid.points, trials, self._lengths(h))
            self._tables[key] = _Table(trials, rewards, accrued, self._futures(landings))
        return self._tables[key]

    def _futures(self, landings: Array) -> Callable[[Array], Array]:
        system, grid, ahead = self.system, self.grid, self.ahead
        weights = landings[..., 0].size * 2 ** (system.n + sum(ahead.smooth))
        if system.n == 1 and not (self.sharp or ahead.shocked):
            return lambda value: grid.interpolate(value, landings)
        if system.forced or weights > _KEPT_WEIGHTS:
            return lambda value: np.array(list(map(ahead.future(value, self.sharp), landings)))
        shape, groups = landings.shape[:-1], [landings.reshape(-1, 1)] if system.n == 1 else list(landings)
        linear = [grid.matrix(group, ahead.smooth) for group in groups]
        curved = [grid.bend_matrix(group) for group in groups] if self.sharp else []

        def futures(value: Array) -> Array:
            expected = ahead.expect(value)
            found = np.array([matrix @ expected for matrix in linear])
            if curved:
                bends = ahead.bends(value).ravel()
                found += [matrix @ bends for matrix in curved]
            return found.reshape(shape)

        return futures

    def _factors(self, h: float) -> Array:
        return np.exp(-self.system.discount * self._lengths(h)[:, 0])

    def _lengths(self, h: float) -> Array:
        """The step at each node, as a column. It is cut short in far corners, where the equations are too fast."""
        return np.minimum(h, self._longest)

    @functools.cached_property
    def _longest(self) -> Array:
        if self.system.hold:
            return np.full((self.grid.size, 1), np.inf)
        (speed,) = self.system.speeds(0, self.grid.points, self.system.idle)
        return STABLE * self.ahead.motion.substeps / self.box.bounded(speed)
