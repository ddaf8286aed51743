"""One step of Itô's equation dx = rate(t, x, u) dt + σ x dW, for a batch of draws.

The state s holds x in natural units, and then the law's memory. With a = ds/dt, and G = exp(σ ΔW - σ² h/2) the exact
effect of the noise alone, a step of length h is

    first  = M (G (s + h a(s)) - s)
    second = M (G s - s + h a(s + first) - 2 first)
    s'     = s + 3/2 first + 1/2 second

With M = I this is the stochastic Heun method, of weak order 2. Where the equations are stiff, M = (I - γ h J)⁻¹ for
their Jacobian J, which is Verwer's L-stable Rosenbrock method ROS2. The flow of value, what `total` constraints add
up, and the catch are the "yields", which the trapezoidal rule integrates from the same two evaluations.

The steps are in x and not in its log, so that what is landed is exactly what leaves the stock. That keeps the bias of
a rule that switches at a threshold small. No stage may take more than the stock, which thus cannot turn negative.

Arrays are (steps, draws, entries), less any axis that they do not need.
"""

import functools
from collections.abc import Callable

import casadi as ca
import numpy as np

from bioecon.core.kernel import Array, Kernel
from bioecon.core.vectorized import vectorized
from bioecon.ecology.laws import Control, Law, at_least
from bioecon.ecology.simulator.exhaustion import within_reserve
from bioecon.problem import TINY, Numbers, Problem, column, structure

_GAMMA = 1 + np.sqrt(0.5)
_REFRESH = 8
"""Steps for which one Jacobian serves. The order of ROS2 does not depend on its being exact."""
_LEAST_LEFT = 0.1
"""ROS2 may overshoot zero, so a step leaves at least this share of a stock."""
_NOTHING = 1e-60
"""In natural units, a stock below this is gone or, if it can only ever lose a share of itself, is held here."""
_NUDGE = 1e-6
"""Of each entry of the state, for differences."""


@functools.lru_cache(maxsize=32)
def _field(law: Law) -> Kernel:
    """(t, s, settings, p, unit, (h, the discount factor)) -> h ds/dt and the yields."""
    model, count = law.model, len(law.model.species)
    size, unit = (ca.SX.sym(name, len(model.x_names)) for name in ("size", "unit"))
    length, factor = ca.SX.sym("h"), ca.SX.sym("factor")
    limited = within_reserve(model, {i: model.x[i] / length for i in range(count)})
    stock = unit * ca.vertcat(ca.fmax(size[:count, 0], 0), size[count:, 0]) + TINY
    change = ca.vertcat(limited.motion.rate * (length / unit), length * law.drift)
    yields = column([factor * limited.motion.flow, limited.totals, limited.motion.catch])
    change, yields = ca.substitute(law.apply([change, yields]), [model.x], [stock])
    for i in range(count):
        change[i] = at_least(change[i], -size[i])
    inputs = [model.t, ca.vertcat(size, law.memory), law.settings, model.p, unit, ca.vertcat(length, factor)]
    return Kernel(inputs, ca.cse([change, yields]))


def by_columns(*shape: int, fill: Callable[[tuple[int, ...]], Array] = np.zeros) -> Array:
    """An array of (..., draws, entries) in which each entry's draws lie together, as NumPy's loops are then long."""
    return fill((*shape[:-2], shape[-1], shape[-2])).swapaxes(-1, -2)


class Scheme:
    def __init__(self, problem: Problem, control: Control, drawn: Numbers) -> None:
        self.control, self.p, self.unit, draws = control, drawn.p, structure(problem).stock, len(drawn.p)
        self.count, self.species, self.discount = len(self.unit), len(problem.species), np.nan_to_num(drawn.discount)
        self.noise = np.asfortranarray(drawn.noise)
        memory = np.tile(control.first_memory, (draws, 1))
        self.start = np.asfortranarray(np.hstack([drawn.initial / self.unit, memory]))
        endless = [known is not None for known in control.law.model.per_capita]
        self._least = np.asfortranarray(_NOTHING * (endless & (drawn.initial > 0))[:, : self.species])
        self._callback = None if control.law.holds else control.callback

        field = _field(control.law).function
        self._time, self._step, self._state = np.zeros(1), np.zeros(2), np.zeros_like(self.start)
        self._settings = by_columns(draws, control.table.shape[1]) if self._callback else control.table[0].copy()
        self._change, self._yields = (by_columns(draws, field.nnz_out(index)) for index in range(2))
        numbers = np.asfortranarray(drawn.p) if np.ptp(drawn.p, axis=0).any() else drawn.p[0]
        arguments = [self._time, self._state, self._settings, numbers, self.unit, self._step]
        self._evaluate = vectorized(field, arguments, [self._change, self._yields], fixed=(3, 4))

    def stock(self, state: Array) -> Array:
        return self.unit * state[..., : self.count]

    def settings(self, row: int, time: float, state: Array) -> Array:
        if not self._callback:
            return self.control.table[row]
        stock = np.where(np.isfinite(state[..., : self.count]), self.stock(state), self.unit)
        np.maximum(stock[..., : self.species], 0, out=stock[..., : self.species])
        return self.control.settings(row, time, stock, np.nan_to_num(state[..., self.count :]))

    def march(self, state: Array, times: Array, row: int, increments: Array, stiff: bool) -> tuple[Array, Array]:
        """The state at each of the even `times`, given the increments of W between them, and the yields' integrals."""
        length, path = times[1] - times[0], by_columns(len(times), *state.shape, fill=np.empty)
        path[0], self._step[0] = state, length
        growth = by_columns(len(increments), *state.shape, fill=np.ones)
        np.exp(self.noise * increments - self.noise**2 * length / 2, out=growth[..., : self.count])
        sums, damping = np.zeros_like(self._yields), None
        for k in range(len(times) - 1):
            state = path[k]
            if stiff and k % _REFRESH == 0:
                damping = self._damping(times[k], state, row, length)
            shaken = growth[k] * state
            first = _times(damping, shaken + growth[k] * self._advance(times[k], state, row) - state)
            sums += self._yields
            second = _times(damping, shaken - state + self._advance(times[k + 1], state + first, row) - 2 * first)
            sums += self._yields
            path[k + 1] = state + 1.5 * first + 0.5 * second
            stocks = path[k + 1, :, : self.species]
            if stiff:
                np.maximum(stocks, _LEAST_LEFT * state[:, : self.species], out=stocks)
            np.copyto(stocks, self._least, where=stocks < _NOTHING)
        return path, sums * length / 2

    def _advance(self, time: float, state: Array, row: int) -> Array:
        """h ds/dt. The yields there are left in their array."""
        self._time[0], self._state[:], self._step[1] = time, state, np.exp(-self.discount * time)
        self._settings[:] = self.settings(row, time, state)
        self._evaluate()
        return self._change

    def _damping(self, time: float, state: Array, row: int, length: float) -> Array:
        self._step[0] = instant = _NUDGE * length
        changes = np.array([self._advance(time, point, row).copy() for point in _nudged(state, _NUDGE)])
        jacobian, self._step[0] = _jacobian(changes / instant, _NUDGE), length
        # Growth needs no damping, and could make the matrix singular.
        decaying = jacobian - np.maximum(jacobian, 0) * np.eye(state.shape[1])
        return np.linalg.inv(np.eye(state.shape[1]) - _GAMMA * length * decaying)

    def slopes(self, time: float, state: Array, row: int, length: float) -> tuple[Array, Array]:
        """ds/dt and its Jacobian for the first few draws.

        The differences reach as far as the noise does in a step of this length, since that is as sharp as a rule's
        threshold looks to the steps.
        """
        (draws, size), instant, reach = state.shape, _NUDGE * length, np.full(state.shape, _NUDGE)
        reach[:, : self.count] += self.noise[:draws] * np.sqrt(length) * np.abs(state[:, : self.count])
        points = _nudged(state, reach)
        settings = self.settings(row, time, points.reshape(-1, size))
        settings = settings.reshape(size + 1, draws, -1) if self._callback else settings
        speeds = _field(self.control.law)(time, points, settings, self.p[:draws], self.unit, [instant, 1])[0] / instant
        # The rates jump as a stock runs out, but that is no stiffness.
        jacobian = _jacobian(speeds, reach) * ((state > _NUDGE) | (np.arange(size) >= self.species))[:, None]
        return np.nan_to_num(speeds[0], posinf=0, neginf=0), jacobian


def _nudged(state: Array, reach: Array | float) -> Array:
    """(1 + entries, draws, entries): the state itself, and then with each entry raised."""
    return np.concatenate([state[None], state + reach * np.eye(state.shape[1])[:, None]])


def _jacobian(speeds: Array, reach: Array | float) -> Array:
    slopes = np.moveaxis(speeds[1:] - speeds[0], 0, -1) / np.atleast_2d(reach)[:, None]
    return np.nan_to_num(slopes, posinf=0, neginf=0)


def _times(matrix: Array | None, vectors: Array) -> Array:
    return vectors if matrix is None else np.einsum("dij,dj->di", matrix, vectors)
