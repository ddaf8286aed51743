"""The simulator's equations for many draws at once, each with its own adaptive Dormand-Prince steps."""

import functools
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np
from scipy.integrate import RK45

from bioecon.core.errors import SolverError
from bioecon.core.kernel import Array, Kernel
from bioecon.ecology.laws import Control, Law
from bioecon.ecology.simulator import UNBOUNDED, Setup, run, step_limit
from bioecon.problem import Problem


@dataclass(frozen=True, eq=False)
class Ensemble:
    """A row for each draw; nan for one that blew up or could not be integrated."""

    value: Array
    """The present value up to each of the times."""
    lowest: Array


@functools.lru_cache(maxsize=32)
def _step(law: Law) -> Kernel:
    """(t, state, settings, constants, h) -> the next state and its error. Total catches are left out."""
    t, state, settings, constants = law.inputs
    size, h = state.numel() - len(law.model.species), ca.SX.sym("h")
    start, slopes = state[:size], ca.SX(size, 0)
    for node, weights in zip([*RK45.C, 1.0], [*RK45.A, RK45.B]):
        point = start + h * ca.mtimes(slopes, ca.DM(weights[: slopes.size2()]))
        slope = law.derivative.function(t + node * h, ca.vertcat(point, state[size:]), settings, constants)
        slopes = ca.horzcat(slopes, slope[:size])
    error = ca.sumsqr(h * ca.mtimes(slopes, ca.DM(RK45.E)) / (1 + 0.1 * ca.fabs(start)))
    return Kernel([t, start, settings, constants, h], ca.cse([point, error]))


def run_many(problem: Problem, control: Control, p: Array, times: Array, shocks: Array) -> Ensemble:
    """Integrate each row of `p` over `times`. `shocks[draw, k]` is added to per-capita growth from `times[k]` on."""
    count, draws = len(problem.species), len(p)
    edges = np.union1d(times, control.starts[control.starts < times[-1]])
    table = control.table[control.row_at(edges[:-1])]
    period = np.searchsorted(times, edges[:-1], side="right") - 1
    setup, step = Setup(problem, control, p), _step(control.law)
    state = setup.state[:, :-count].copy()
    lowest, t, piece = state[:, :count].copy(), np.zeros(draws), np.zeros(draws, dtype=int)
    value = np.zeros((draws, len(times)))
    h, live = np.full(draws, 1e-3 * edges[1]), np.arange(0 if control.callback else draws)
    longest = step_limit(problem, control, 0, times[-1])
    # Under noise, the width of its steps limits the accuracy anyway. Seasons add up the errors of many more steps.
    tolerance = (1e-3 if shocks.any() else 1e-5) / (30 if control.law.forced else 1)
    for _ in range(3 * len(edges) + 2000 + int(10 * times[-1] / longest)):
        if not live.size:
            break
        at, left = piece[live], edges[piece[live] + 1] - t[live]
        taken = np.minimum(np.minimum(h[live], longest), left)
        settings = np.hstack([table[at], shocks[live, period[at]]])
        reached, error = step(t[live, None], state[live], settings, setup.constants[live], taken[:, None])
        error = np.nan_to_num(np.sqrt(error[:, 0]) / tolerance, nan=np.inf)
        good, whole = error <= 1, taken == left
        proposed = taken * np.clip(0.9 * error**-0.2, 0.2, 5)
        h[live] = np.where(good & whole, np.maximum(h[live], proposed), proposed)
        moved = live[good]
        state[moved], t[moved] = reached[good], t[moved] + taken[good]
        lowest[moved] = np.minimum(lowest[moved], reached[good, :count])
        piece[live] += good & whole
        value[moved, period[at[good]] + 1] = reached[good, -1] * setup.money
        live = live[(piece[live] < len(table)) & (state[live, :count].max(axis=1) < UNBOUNDED)]

    result = Ensemble(value, setup.frame.stock(lowest))
    # What is left is stiff, runs away, or calls Python: the one-by-one simulator copes with each.
    each = replace(control, table=table, starts=edges[:-1])
    for draw in np.flatnonzero(piece < len(table)):
        result.value[draw] = result.lowest[draw] = np.nan
        try:
            grid = np.union1d(times, np.linspace(0, times[-1], 200))
            found = run(problem, each, grid, p=p[draw], shocks=shocks[draw, period], tolerance=tolerance / 10)
        except SolverError:
            continue
        if not found.blow_up:
            result.value[draw] = found.value[np.isin(found.time, times)]
            result.lowest[draw] = found.stock.min(axis=0)
    return result
