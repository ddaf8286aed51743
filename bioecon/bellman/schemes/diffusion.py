"""The Hamilton-Jacobi-Bellman equation with noise, by Kushner and Dupuis's Markov chain approximation.

    discount V - ∂V/∂t = max over u of  flow + Σ_i (b_i ∂V/∂x_i + a_i ∂²V/∂x_i²),   b = rate,  a = (noise x)²/2

Differences are central, and so of second order, wherever that leaves the rates of moving to both neighbours positive.
Elsewhere a is raised by just enough, which is upwinding, and the part of that blur which neighbouring second
differences agree on is taken off again (deferred correction with the minmod limiter). Steps in time are by Alexander's
two-stage implicit Runge-Kutta method, which is of second order and damps what is too fast to follow.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from bioecon.bellman.equations.motion import in_chunks
from bioecon.bellman.equations.system import System
from bioecon.bellman.schemes.chain import PENALTY, Chain, Layer, factorize, solve_linear
from bioecon.bellman.schemes.choice import Menu, best_of, better
from bioecon.bellman.space.box import Box
from bioecon.bellman.space.grid import Grid, along
from bioecon.core.kernel import Array

GAMMA = 1 - math.sqrt(0.5)
"""Each stage is an implicit Euler step of this share of the whole."""
JUST_AFTER = 1e-6
"""A layer is read this share of a step late, so that a condition which ends on it no longer applies."""
_CORRECTIONS = 3
_NOTHING = 1e-20
"""A drift below this, in natural units, comes only from the stand-in for a stock of zero."""
_STAGE_ITERATIONS = 4
_SURPRISE = 0.2
"""A stage in time is repeated while it changes a slope of V by more than this share, as a strong fleet makes it do."""
_FLAT = 0.05
"""Slopes count as at least this share of the money at stake, over the length of an axis."""


class _Axis(NamedTuple):
    """What does not depend on V or u, for each node."""

    below: Array
    above: Array
    """The distances to the neighbours. At an edge, the missing one mirrors the other."""
    spread: Array
    """2 a."""
    first: Array
    last: Array
    stride: int


class _Differences(NamedTuple):
    slope: Array
    bend: Array
    """Half the second derivative."""
    rising: Array
    falling: Array
    """The part of `bend` that the neighbour above, or below, agrees on."""


class Diffusion(Chain):
    def __init__(
        self, system: System, box: Box, grid: Grid, menu: Menu, rounds: int, prices: Array, thorough: bool = False
    ) -> None:
        """`thorough` repeats each stage in time as often as it may, so that no node decides how often for the rest."""
        self.prices, self.thorough = prices, thorough
        self.system, self.box, self.grid, self.menu, self.rounds = system, box, grid, menu, rounds
        self._axes = [self._axis(i) for i in range(system.n)]
        violation = sum((each.applies(system.t) * each.violation for each in system.on_controls), ca.SX(0))
        terms = [system.rate, system.flow - PENALTY * box.worth * box.pace * violation, system.accruals]
        terms = ca.substitute(terms, [system.u], [system.applied])
        self._kernel = system.kernel(*ca.substitute(terms, [system.x], [system.inside(system.x)]))
        self._table: tuple[object, Array, Array, Array] | None = None

    def _axis(self, i: int) -> _Axis:
        grid, nodes = self.grid, self.grid.axes[i]
        rank = np.unravel_index(np.arange(grid.size), grid.shape)[i]
        widths = np.pad(np.diff(nodes), 1, mode="edge")
        spread = variances(self.system, i, nodes)
        first, last = np.flatnonzero(rank == 0), np.flatnonzero(rank == len(nodes) - 1)
        return _Axis(widths[rank], widths[rank + 1], spread[rank], first, last, math.prod(grid.shape[i + 1 :]))

    def motion(self, t: float, points: Array, controls: Array) -> tuple[Array, Array]:
        """The drift (..., n) and the flow, which is ruinous where the equations are undefined."""
        drift, flow, accruals = in_chunks(self._kernel, t, points, controls)
        flow = np.maximum(
            self.system.with_prices(flow[..., 0], accruals, self.prices, t), -self.box.ruin * self.box.pace
        )
        if not np.isfinite(flow.sum() + drift.sum()):
            sound = np.isfinite(flow + drift.sum(axis=-1))
            drift = np.where(sound[..., None], drift, 0)
            flow = np.where(sound, flow, -PENALTY * self.box.worth * self.box.pace)
        return drift, flow

    def accruals(self, t: float, controls: Array) -> Array:
        """(..., nodes, totals)."""
        return np.nan_to_num(in_chunks(self._kernel, t, self.grid.points, controls)[-1])

    def terms(self, t: float, controls: Array) -> tuple[Array, Array]:
        """The same at the nodes, less the charges for drifting over an edge."""
        drift, flow = self.motion(t, self.grid.points, controls)
        for i, axis in enumerate(self._axes):
            down, up = -drift[..., axis.first, i], drift[..., axis.last, i]
            flow[..., axis.first] -= self.box.charge(i, 0 * down, down)
            flow[..., axis.last] -= self.box.charge(i, up, 0 * up)
            if self.system.exhaustible[i]:
                flow[..., axis.first] = self._when_empty(t, i, flow[..., axis.first], down)
            drift[..., axis.first, i], drift[..., axis.last, i] = np.maximum(-down, 0), np.minimum(up, 0)
        return drift, flow

    def _when_empty(self, t: float, i: int, flow: Array, taken: Array) -> Array:
        """Taking what is not there earns nothing. A charge alone would not do, as a first unit may be priceless."""
        system, box = self.system, self.box
        _, idle = self.motion(t, self.grid.points[self._axes[i].first], system.idle)
        share = taken / system.unit[i]
        return np.where(share > _NOTHING * box.pace, np.minimum(flow, idle) - PENALTY * box.worth * share, flow)

    def generator(self, drift: Array) -> sparse.dia_array:
        """The rates of moving between nodes, with rows that sum to zero."""
        diagonals, offsets, leaving = [], [], np.zeros(self.grid.size)
        for axis, b in zip(self._axes, drift.T):
            spread, span = _raised(axis, b), axis.above + axis.below
            up, down = (spread + b * axis.below) / (axis.above * span), (spread - b * axis.above) / (axis.below * span)
            diagonals += [up[: -axis.stride], down[axis.stride :]]
            offsets += [axis.stride, -axis.stride]
            leaving += up + down
        return sparse.diags_array([-leaving, *diagonals], offsets=[0, *offsets])

    def improve(self, t: float, value: Array, policy: Array | None) -> Array:
        differences = self._differences(value)

        def hamiltonian(drift: Array, flow: Array) -> Array:
            total = flow.copy()
            for i, (axis, found) in enumerate(zip(self._axes, differences)):
                b = drift[..., i]
                blur = found.bend - np.where(b > 0, found.rising, found.falling)
                total += b * found.slope + (_raised(axis, b) - axis.spread) * blur
            return total

        def gain(controls: Array) -> Array:
            return hamiltonian(*self.terms(t, controls))

        trials, drifts, flows = self._tabulate(t)
        controls, best = best_of(trials, hamiltonian(drifts, flows))
        if policy is not None and self.rounds:
            controls, best = better(controls, best, policy[None], gain(policy[None]))
        if self.system.on_controls:
            controls = self.system.controls(t, self.grid.points, controls)[0]
        return self.menu.polish(gain, controls, best, self.rounds, smooth=True)[0]

    def evaluate(self, t: float, policy: Array, guess: Array) -> Array:
        return self._implicit(t, policy, 0, guess, guess, _CORRECTIONS)[0]

    def back(self, t: float, h: float, later: Array, policy: Array | None) -> Layer:
        rate, reach = 1 / (GAMMA * h), (1 - GAMMA) / GAMMA
        now = t + JUST_AFTER * h
        first, _ = self._stage(t + (1 - GAMMA) * h, rate, later, later, policy)
        change = first.value - later
        second, settled = self._stage(now, rate, later + reach * change, later + change / GAMMA, first.policy)
        if not settled:
            # V has overshot at a corner, and the next step would magnify that. Euler's step never overshoots.
            return self._stage(now, 1 / h, later, first.value, first.policy)[0]

        def carry(change: Array) -> Array:
            return second.carry(change + reach * (first.carry(change) - change))

        def accrued() -> list[Array]:
            pairs = zip(first.accrued(), second.accrued())
            return [second.carry(reach * early) + late for early, late in pairs]

        return second._replace(carry=carry, accrued=accrued)

    def _stage(self, t: float, rate: float, start: Array, guess: Array, policy: Array | None) -> tuple[Layer, bool]:
        """An implicit Euler step of 1/rate by policy iteration, and whether that settled."""
        for _ in range(_STAGE_ITERATIONS):
            policy = self.improve(t, guess, policy)
            value, solve = self._implicit(t, policy, rate, start, guess)
            if (settled := self._slopes_agree(value, guess)) and not self.thorough:
                break
            guess = value
        assert policy is not None

        def accrued() -> list[Array]:
            return [solve(each) for each in self.accruals(t, policy).T]

        return Layer(value, policy, lambda change: solve(rate * change), accrued), settled

    def _slopes_agree(self, value: Array, guess: Array) -> bool:
        flat = _FLAT * self.box.worth / max(self.grid.shape)
        table, error = value.reshape(self.grid.shape), (value - guess).reshape(self.grid.shape)
        return all(
            np.all(np.abs(np.diff(error, axis=i)) <= _SURPRISE * (np.abs(np.diff(table, axis=i)) + flat))
            for i in range(self.system.n)
        )

    def _implicit(
        self, t: float, policy: Array, rate: float, later: Array, guess: Array, corrections: int = 1
    ) -> tuple[Array, Callable[[Array], Array]]:
        """Solve (discount + rate - generator) V = flow + rate later. Return V, and a solver for other right sides."""
        system, (drift, flow) = self.system, self.terms(t, policy)
        matrix = (system.discount + rate) * sparse.eye_array(self.grid.size) - self.generator(drift)
        if system.n < 3:
            solve = direct = factorize(matrix)
        else:
            rows, corrections = sparse.csr_array(matrix), 1

            def solve(right: Array) -> Array:
                return solve_linear(rows, right, guess, self.box.worth, system.n)

            def direct(right: Array) -> Array:
                return solve_linear(rows, right, 0 * right, self.box.worth, system.n)

        for _ in range(corrections):
            guess = solve(flow + rate * later - self.blur(drift, guess))
        return guess, direct

    def blur(self, drift: Array, value: Array) -> Array:
        """What upwinding adds to the equation, so far as V is smooth."""
        parts = zip(self._axes, drift.T, self._differences(value))
        terms = [(_raised(axis, b) - axis.spread) * np.where(b > 0, d.rising, d.falling) for axis, b, d in parts]
        return np.sum(terms, axis=0)

    def slopes(self, value: Array) -> Array:
        """The gradient (nodes, n)."""
        return np.column_stack([found.slope for found in self._differences(value)])

    def _differences(self, value: Array) -> list[_Differences]:
        found = []
        for i, (axis, width) in enumerate(zip(self._axes, self.grid.widths)):
            slopes = np.diff(value.reshape(self.grid.shape), axis=i) / width
            down, up = (part.ravel() for part in _neighbours(slopes, i))
            span = axis.above + axis.below
            bend = ((up - down) / span).reshape(self.grid.shape)
            low, high = bend[along(i, slice(-1))], bend[along(i, slice(1, None))]
            agreed = np.maximum(np.minimum(low, high), 0) + np.minimum(np.maximum(low, high), 0)
            falling, rising = (part.ravel() for part in _neighbours(agreed, i))
            found.append(_Differences((axis.below * up + axis.above * down) / span, bend.ravel(), rising, falling))
        return found

    def _tabulate(self, t: float) -> tuple[Array, Array, Array]:
        key = t if self.system.forced or self.system.totals else np.searchsorted(self.system.dates, t)
        if self._table is None or self._table[0] != key:
            trials = self.menu.at(t, self.grid.points)
            self._table = key, trials, *self.terms(t, trials)
        return self._table[1:]


def variances(system: System, i: int, nodes: Array) -> Array:
    """2 a along one axis. It is zero at the edges, where V is taken to be straight."""
    found = np.pad((system.noise[i] * nodes[1:-1]) ** 2, 1)
    if nodes[0] == 0 and system.exhaustible[i]:
        # No shock takes a stock to zero, where V may be ruinous.
        found[1] = 0
    return found


def _raised(axis: _Axis, b: Array) -> Array:
    """2 a, or the least above it that keeps both rates positive."""
    return np.maximum(axis.spread, np.maximum(b * axis.above, -b * axis.below))


def _neighbours(by_cell: Array, i: int) -> tuple[Array, Array]:
    """For each node, the value in the cell below it and in the cell above. An edge has the same one twice."""
    padded = np.concatenate([by_cell[along(i, slice(1))], by_cell, by_cell[along(i, slice(-1, None))]], axis=i)
    return padded[along(i, slice(-1))], padded[along(i, slice(1, None))]
