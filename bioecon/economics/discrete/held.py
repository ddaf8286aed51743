"""Continuous equations under a held control, by Dormand and Prince's Runge-Kutta method of order 8.

A species whose rate is its stock times something is advanced in logarithms, so that no trial can make it negative.
"""

import functools
import itertools

import casadi as ca
import numpy as np

from bioecon.core.kernel import Array, Kernel
from bioecon.problem import TINY, Model, Problem, column, model_of, numbers_of, structure

MOST_PIECES = 64
"""Past this, the equations of one step take too long to differentiate."""


@functools.lru_cache(maxsize=32)
def piece(model: Model) -> ca.Function:
    """(start, end, x, u, p) -> x at the end, the flow and the turnover discounted to the start, and each total."""
    from scipy.integrate import DOP853

    totals = column(rule.left for rule in model.constraints if rule.kind == "total")
    speed = column(rate if known is None else known for rate, known in zip(model.rate.elements(), model.per_capita))
    slopes = ca.Function("slopes", [model.t, model.x, model.u, model.p], [speed, model.flow, model.turnover, totals])
    start, end = ca.SX.sym("start"), ca.SX.sym("end")
    length = end - start

    def moved(change: ca.SX) -> ca.SX:
        return column(
            x + step if known is None else x * ca.exp(step)
            for x, step, known in zip(model.x.elements(), change.elements(), model.per_capita)
        )

    speeds: list[ca.SX] = []
    value, turnover, added = ca.SX(0), ca.SX(0), ca.SX.zeros(totals.numel())
    for share, row, weight in zip(DOP853.C, DOP853.A, DOP853.B):
        change = sum((float(a) * known for a, known in zip(row, speeds)), ca.SX.zeros(model.x.numel()))
        found = slopes(start + float(share) * length, moved(length * change), model.u, model.p)
        discounted = float(weight) * length * ca.exp(-model.discount * float(share) * length)
        speeds.append(found[0])
        value += discounted * found[1]
        turnover += discounted * found[2]
        added += float(weight) * length * found[3]
    following = moved(length * sum(float(weight) * known for weight, known in zip(DOP853.B, speeds)))
    return ca.Function("piece", [start, end, model.x, model.u, model.p], [following, value, ca.fabs(turnover), added])


@functools.lru_cache(maxsize=32)
def _kernel(model: Model) -> Kernel:
    inputs = piece(model).sx_in()
    return Kernel(inputs, piece(model)(*inputs)[:3])


def pieces_needed(problem: Problem, edges: Array, x: Array, u: Array, least: int, tolerance: float) -> int:
    """How many pieces make these steps accurate, judged by twice as many. `edges` has their starts and ends."""
    kernel, numbers, units = _kernel(model_of(problem)), numbers_of(problem), structure(problem)

    def integrated(pieces: int) -> tuple[Array, Array, Array]:
        stock, value, turnover = x + TINY, np.zeros((len(x), 1)), np.zeros((len(x), 1))
        times = np.linspace(edges[:, :1], edges[:, 1:], pieces + 1)
        for start, end in itertools.pairwise(times):
            stock, flow, size = kernel(start, end, stock, u, numbers.p)
            value, turnover = value + np.exp(-numbers.discount * (start - times[0])) * flow, turnover + size
        return stock, value, turnover

    pieces, (stock, value, _) = least, integrated(least)
    while pieces < MOST_PIECES:
        finer_stock, finer_value, turnover = integrated(2 * pieces)
        sound = np.isfinite(finer_stock).all(axis=1) & np.isfinite(finer_value[:, 0])
        errors = np.hstack(
            [
                (stock - finer_stock) / (np.abs(finer_stock) + 1e-2 * units.stock),
                (value - finer_value) / (turnover + 1e-2 * units.flow * numbers.decisions_every),
            ]
        )
        if sound.any() and np.all(np.abs(errors[sound]) <= tolerance):
            break
        pieces, stock, value = 2 * pieces, finer_stock, finer_value
    return min(pieces, MOST_PIECES)
