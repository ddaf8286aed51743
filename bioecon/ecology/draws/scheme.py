"""One step of Itô's equation dx = rate(t, x, u) dt + σ x dW, for a batch of draws.

The state s holds y and then the law's memory. y is log(x/unit) for a species whose rate is its stock times something,
and x/unit otherwise, so that a stock can run out. With a = ds/dt, and N the exact effect of the noise alone, which
multiplies x by exp(σ ΔW - σ² h/2), a step of length h is

    first  = M (N(s + h a(s)) - s)
    second = M (N(s) - s + h a(s + first) - 2 first)
    s'     = s + 3/2 first + 1/2 second

With M = I this is the stochastic Heun method, of weak order 2. Where the equations are stiff, M = (I - γ h J)⁻¹ for
their Jacobian J, which is Verwer's L-stable Rosenbrock method ROS2. The flow of value, what `total` constraints add
up, and the catch are the "yields", which the trapezoidal rule integrates from the same two evaluations.

Arrays are (steps, draws, entries), less any axis that they do not need.
"""

import functools
from collections.abc import Callable

import casadi as ca
import numpy as np

from bioecon.core.kernel import Array, Kernel
from bioecon.core.vectorized import vectorized
from bioecon.ecology.coordinates import ABSENT
from bioecon.ecology.laws import Control, Law
from bioecon.ecology.simulator.exhaustion import within_reserve
from bioecon.problem import TINY, Numbers, Problem, column, structure

_GAMMA = 1 + np.sqrt(0.5)
_REFRESH = 8
"""Steps for which one Jacobian serves. The order of ROS2 does not depend on its being exact."""
_NEVER = -1e30
"""The log of a stock that starts at zero, which no growth can raise."""
_NOTHING = 1e-30
"""In natural units, a stock below this has run out."""
_NUDGE = 1e-6
"""Of each entry of the state, for differences."""


@functools.lru_cache(maxsize=32)
def _field(law: Law) -> Kernel:
    """(t, s, settings, p, unit, (h, the discount factor)) -> ds/dt and the yields."""
    model, count = law.model, len(law.model.species)
    y, unit = (ca.SX.sym(name, len(model.x_names)) for name in ("y", "unit"))
    length, factor = ca.SX.sym("h"), ca.SX.sym("factor")
    limited = within_reserve(model, model.x / length)
    stock, speed = unit * y + TINY, limited.motion.rate / unit
    for i, known in enumerate(model.per_capita[:count]):
        if known is None:
            stock[i] = unit[i] * ca.fmax(y[i], 0) + TINY
        else:
            stock[i], speed[i] = unit[i] * ca.exp(ca.fmax(y[i], ABSENT)), ca.substitute(known, model.u, limited.used)
    yields = column([factor * limited.motion.flow, limited.totals, limited.motion.catch])
    outputs = ca.substitute(law.apply([ca.vertcat(speed, law.drift), yields]), [model.x], [stock])
    inputs = [model.t, ca.vertcat(y, law.memory), law.settings, model.p, unit, ca.vertcat(length, factor)]
    return Kernel(inputs, ca.cse(outputs))


def by_columns(*shape: int, fill: Callable[[tuple[int, ...]], Array] = np.zeros) -> Array:
    """An array of (..., draws, entries) in which each entry's draws lie together, as NumPy's loops are then long."""
    return fill((*shape[:-2], shape[-1], shape[-2])).swapaxes(-1, -2)


class Scheme:
    def __init__(self, problem: Problem, control: Control, drawn: Numbers) -> None:
        model, memory = control.law.model, np.zeros(control.law.memory.numel())
        self.control, self.p, self.unit = control, drawn.p, structure(problem).stock
        self.count, self.discount = len(self.unit), np.nan_to_num(drawn.discount)
        self.logged = np.array([known is not None for known in model.per_capita] + [False] * len(memory))
        self._emptiable = np.flatnonzero(~self.logged[: len(model.species)])
        self.noise = np.hstack([drawn.noise, np.tile(memory, (len(drawn.p), 1))])
        size = drawn.initial / self.unit
        y = np.where(self.logged[: self.count], np.where(size > 0, np.log(size), _NEVER), size)
        self.start = np.hstack([y, np.tile(control.first_memory, (len(y), 1))])
        self._callback = None if control.law.holds else control.callback
        self.start, self.noise = np.asfortranarray(self.start), np.asfortranarray(self.noise)

        field, draws = _field(control.law).function, len(y)
        self._time, self._step, self._state = np.zeros(1), np.zeros(2), by_columns(draws, len(self.logged))
        self._settings = by_columns(draws, control.table.shape[1]) if self._callback else control.table[0].copy()
        self._results = [by_columns(draws, field.nnz_out(index)) for index in range(2)]
        numbers = np.asfortranarray(drawn.p) if np.ptp(drawn.p, axis=0).any() else drawn.p[0]
        arguments = [self._time, self._state, self._settings, numbers, self.unit, self._step]
        self._evaluate = vectorized(field, arguments, self._results, fixed=(3, 4))

    def stock(self, state: Array) -> Array:
        y = state[..., : self.count]
        stock = np.where(self.logged[: self.count], np.exp(np.maximum(y, ABSENT)) * (y > _NEVER / 2), y)
        return self.unit * stock

    def settings(self, row: int, time: float, state: Array) -> Array:
        if self._callback:
            return self._callback(time, np.nan_to_num(self.stock(state)))
        return self.control.table[row]

    def march(self, state: Array, times: Array, row: int, increments: Array, stiff: bool) -> tuple[Array, Array]:
        """The state at each of the even `times`, given the increments of W between them, and the yields' integrals."""
        length, path = times[1] - times[0], by_columns(len(times), *state.shape)
        path[0], self._step[0] = state, length
        # N(s) = s + added + s * multiplied.
        added, multiplied, noise = by_columns(len(increments), *state.shape), None, self.noise[:, : self.count]
        added[..., : self.count] = noise * increments - noise**2 * length / 2
        if self.noise[:, ~self.logged].any():
            added, multiplied = added * self.logged, np.expm1(added) * ~self.logged
        sums, damping = np.zeros_like(self._results[1]), None
        for k in range(len(times) - 1):
            state = path[k]
            if stiff and k % _REFRESH == 0:
                jacobian = np.nan_to_num(self.slopes(times[k], state, row, length)[1], posinf=0, neginf=0)
                damping = np.linalg.inv(np.eye(state.shape[1]) - _GAMMA * length * _decaying(jacobian))
            kick = added[k] if multiplied is None else added[k] + state * multiplied[k]
            drift = length * self._speed(times[k], state, row, sums)
            first = _times(damping, kick + (drift if multiplied is None else drift * (1 + multiplied[k])))
            drift = length * self._speed(times[k + 1], state + first, row, sums)
            second = _times(damping, kick + drift - 2 * first)
            path[k + 1] = state + 1.5 * first + 0.5 * second
            for i in self._emptiable:
                path[k + 1, :, i] *= path[k + 1, :, i] > _NOTHING
        return path, sums * length / 2

    def _speed(self, time: float, state: Array, row: int, sums: Array) -> Array:
        """ds/dt, with the yields added to `sums`."""
        self._time[0], self._state[:], self._step[1] = time, state, np.exp(-self.discount * time)
        self._settings[:] = self.settings(row, time, state)
        self._evaluate()
        speed, yields = self._results
        sums += yields
        return speed

    def slopes(
        self, time: float, state: Array, row: int, length: float, reach: Array | None = None
    ) -> tuple[Array, Array]:
        """ds/dt and its Jacobian for the first draws, by differences over at least `reach` of each entry."""
        draws, size = state.shape
        nudges = np.maximum(_NUDGE, 0 * state if reach is None else reach)
        points = np.concatenate([state[None], state + nudges * np.eye(size)[:, None]])
        if draws == len(self.p):
            self._step[0], unused = length, np.zeros_like(self._results[1])
            speeds = np.array([self._speed(time, point, row, unused).copy() for point in points])
        else:
            settings = self.settings(row, time, points.reshape(-1, size))
            settings = settings.reshape(size + 1, draws, -1) if self._callback else settings
            speeds = _field(self.control.law)(time, points, settings, self.p[:draws], self.unit, [length, 1.0])[0]
        return speeds[0], np.moveaxis(speeds[1:] - speeds[0], 0, -1) / nudges[:, None]


def _decaying(jacobian: Array) -> Array:
    """The Jacobian without growth on its diagonal, which needs no damping and could make M singular."""
    return jacobian - np.maximum(jacobian, 0) * np.eye(jacobian.shape[-1])


def _times(matrix: Array | None, vectors: Array) -> Array:
    return vectors if matrix is None else np.einsum("dij,dj->di", matrix, vectors)
