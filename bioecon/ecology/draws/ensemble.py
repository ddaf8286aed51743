"""Draws of the numbers alone, in continuous time: the simulator's equations, by Dormand and Prince's method.

Each draw takes its own adaptive steps, and all are evaluated in one call.
"""

import contextlib
import functools
import itertools
from collections.abc import Callable

import casadi as ca
import numpy as np
from scipy.integrate import RK45

from bioecon.core.errors import SolverError
from bioecon.core.kernel import Array, Kernel
from bioecon.core.vectorized import vectorized
from bioecon.ecology.draws.record import Record
from bioecon.ecology.laws import Control, Law
from bioecon.ecology.simulator import UNBOUNDED, run
from bioecon.ecology.simulator.system import System, derivative, step_limit
from bioecon.problem import Numbers, Problem

_TOLERANCE = 1e-5
_SEASONAL_TOLERANCE = _TOLERANCE / 30
"""Seasons add up the errors of many more steps."""
_PATIENCE, _PATIENCE_IN_ALL = 60, 2000
"""A draw is stiff if, between two times, it needs more steps than the first plus their share of the second."""
_FEW = 250
"""Fewer draws than this are stepped faster by CasADi than all are by NumPy."""
_SAFETY, _LEAST_FACTOR, _MOST_FACTOR = 0.9, 0.2, 5.0
"""The usual limits on the change of a step."""


@functools.lru_cache(maxsize=32)
def _step(law: Law) -> Kernel:
    """(t, state, settings, constants, h) -> the next state and the square of its error."""
    field = derivative(law).function
    (t, start, settings, constants), h = field.sx_in(), ca.SX.sym("h")
    slopes = ca.SX(start.numel(), 0)
    for node, weights in zip([*RK45.C, 1.0], [*RK45.A, RK45.B]):
        point = start + h * ca.mtimes(slopes, ca.DM(weights[: slopes.size2()]))
        slopes = ca.horzcat(slopes, field(t + node * h, point, settings, constants))
    error = ca.sumsqr(h * ca.mtimes(slopes, ca.DM(RK45.E)) / (1 + 0.1 * ca.fabs(start)))
    return Kernel([t, start, settings, constants, h], ca.cse([point, error]))


def integrate_draws(
    problem: Problem, control: Control, drawn: Numbers, times: Array, tick: Callable[[], None]
) -> Record:
    record = Record(problem, times, drawn.initial)
    tolerance = _SEASONAL_TOLERANCE if control.law.forced else _TOLERANCE
    record.failed[:] = control.callback is not None
    if not control.callback:
        _Ensemble(problem, control, drawn, record, tolerance, tick).integrate()
    # What is left is stiff, runs away, or calls Python: the one-by-one simulator copes with each.
    grid = np.unique([*times, *np.linspace(0, times[-1], 200), *record.conditions.edges(times[-1])])
    for draw in np.flatnonzero(record.failed).tolist():
        tick()
        with contextlib.suppress(SolverError):
            found = run(problem, control, grid, p=drawn.p[draw], tolerance=tolerance / 10)
            if not found.blow_up:
                record.copy_run(draw, found)
    return record


class _Ensemble:
    def __init__(
        self,
        problem: Problem,
        control: Control,
        drawn: Numbers,
        record: Record,
        tolerance: float,
        tick: Callable[[], None],
    ) -> None:
        self.record, self.tolerance, self.tick = record, tolerance, tick
        self.longest = step_limit(problem, control, 0, record.times[-1])
        self.control = control.within(record.times, drawn.decisions_every)
        self.system = System(problem, control, drawn.p)
        self.state = self.system.start.copy(order="F")
        self.length = np.full(len(drawn.p), 1e-3 * record.times[-1])
        """Of each draw's next step."""
        self._time, self._taken, squared = (np.zeros((len(drawn.p), 1)) for _ in range(3))
        self._settings, self._results = self.control.table[0].copy(), [np.zeros_like(self.state), squared]
        arguments = [self._time, self.state, self._settings, np.asfortranarray(self.system.constants), self._taken]
        self._step_all = vectorized(_step(control.law).function, arguments, self._results, fixed=[3])

    def _step(self, live: Array, time: Array, settings: Array, taken: Array) -> list[Array]:
        """The states that the live draws reach, and their errors squared."""
        if live.size < _FEW:
            constants = self.system.constants[live]
            return _step(self.control.law)(time[live, None], self.state[live], settings, constants, taken[:, None])
        self._time[:, 0], self._settings[:], self._taken[live, 0] = time, settings, taken
        self._step_all()
        return [result[live] for result in self._results]

    def integrate(self) -> None:
        record, system, control, state = self.record, self.system, self.control, self.state
        edges = np.unique([*record.times, *control.starts, *record.conditions.edges(record.times[-1])])
        for start, end in itertools.pairwise(edges):
            self.tick()
            settings = control.table[control.row_at(start)]
            if control.law.holds and start in control.starts:
                system.decide(start, state, settings)
            if record.watchful:
                record.watch(start, record.conditions.margin(system.read(start, state, settings).slack))
            self._advance(start, end, settings)
            if record.times[row := np.searchsorted(record.times, end)] == end:
                record.stock[row], record.landed[row] = system.stock(state), system.landed(state)
                record.value[row] = system.value(state)
        record.close(system.read(end, state, settings))

    def _advance(self, start: float, end: float, settings: Array) -> None:
        record, system, state = self.record, self.system, self.state
        time, live = np.full(len(state), start), np.flatnonzero(~record.failed)
        steps_per_time = _PATIENCE_IN_ALL / record.times[-1] + 10 / self.longest
        for _ in range(_PATIENCE + int((end - start) * steps_per_time)):
            if not live.size:
                break
            left = end - time[live]
            taken = np.minimum(np.minimum(self.length[live], self.longest), left)
            reached, squared = self._step(live, time, settings, taken)
            error = np.nan_to_num(np.sqrt(squared[:, 0]) / self.tolerance, nan=np.inf)
            good = error <= 1
            arrived = good & (taken == left)
            proposed = taken * np.clip(_SAFETY * error**-0.2, _LEAST_FACTOR, _MOST_FACTOR)
            self.length[live] = np.where(arrived, np.maximum(self.length[live], proposed), proposed)
            state[live[good]] = reached[good]
            time[live[good]] += taken[good]
            record.lowest = np.minimum(record.lowest, system.stock(state))
            if record.watchful:
                reading = system.read(time, state, settings)
                pole = np.where(time > 0, reading.pole, 0.0)
                record.watch((start + end) / 2, record.conditions.margin(reading.slack), pole)
            live = live[~arrived]
        record.failed[live] = True
        record.failed |= ~(system.extent(state).max(axis=1) < UNBOUNDED)
