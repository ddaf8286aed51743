"""Surplus-production models: dB/dt = growth(B) - catch, with each year's catch removed at a constant rate.

Functions take `logs`, the logs of `PARAMETERS`, along their last axis.
"""

import functools
from dataclasses import dataclass

import casadi as ca
import numpy as np

from bioecon.core.kernel import Array, Kernel
from bioecon.problem import parse

PARAMETERS = ("r", "K", "depletion", "shape")
R, K, DEPLETION, SHAPE = range(len(PARAMETERS))
_STEPS = 4
"""Runge-Kutta steps in half a year."""


@dataclass(frozen=True)
class Growth:
    """Expressions of the stock and the parameters. `growth` is also what a fitted problem file holds."""

    growth: str
    bmsy: str


GROWTH = {
    "schaefer": Growth("r * stock * (1 - stock/K)", "K/2"),
    "fox": Growth("r * stock * log(K/stock)", "K/exp(1)"),
    "pella-tomlinson": Growth("r/shape * stock * (1 - (stock/K)^shape)", "K * (1 + shape)^(-1/shape)"),
}


def _build(text: str, logs: ca.SX, stock: ca.SX | None = None) -> ca.SX:
    return parse(text).build({**dict(zip(PARAMETERS, ca.exp(logs).elements())), "stock": stock})


@functools.cache
def _half_year(name: str, direction: int) -> ca.Function:
    """(stock, catch rate, logs) -> the stock half a year later, or with direction -1 earlier; nan if it runs out."""
    logs, stock, catch = ca.SX.sym("logs", len(PARAMETERS)), ca.SX.sym("stock"), ca.SX.sym("catch")

    def change(level: ca.SX) -> ca.SX:
        return _build(GROWTH[name].growth, logs, level) - catch

    level, h = stock, direction / (2 * _STEPS)
    for _ in range(_STEPS):
        k1 = change(level)
        k2 = change(level + h / 2 * k1)
        k3 = change(level + h / 2 * k2)
        level = level + h / 6 * (k1 + 2 * k2 + 2 * k3 + change(level + h * k3))
        level = ca.if_else(level > 0, level, float("nan"))
    return ca.Function("half_year", [stock, catch, logs], [level], {"cse": True})


@functools.lru_cache(maxsize=8)
def projection(name: str, steps: int) -> Kernel:
    """(logs, the catch rate in each half-year) -> the log stock at the start and after each."""
    logs, catches = ca.MX.sym("logs", len(PARAMETERS)), ca.MX.sym("catches", steps)
    start = ca.exp(logs[K] + logs[DEPLETION])
    return Kernel(
        [logs, catches], [ca.log(ca.horzcat(start, _half_year(name, 1).mapaccum(steps)(start, catches.T, logs)))]
    )


@functools.cache
def step_back(name: str) -> Kernel:
    """(log stock, catch rate, logs) -> the log stock half a year earlier, its slope in the log stock, and in logs."""
    logs, log_stock, catch = ca.SX.sym("logs", len(PARAMETERS)), ca.SX.sym("log_stock"), ca.SX.sym("catch")
    earlier = ca.log(_half_year(name, -1)(ca.exp(log_stock), catch, logs))
    slopes = ca.gradient(earlier, ca.vertcat(log_stock, logs))
    return Kernel([log_stock, catch, logs], [earlier, slopes[0], slopes[1:]])


@functools.cache
def _peak(name: str) -> Kernel:
    logs = ca.SX.sym("logs", len(PARAMETERS))
    bmsy = _build(GROWTH[name].bmsy, logs)
    return Kernel([logs], [bmsy, _build(GROWTH[name].growth, logs, bmsy)])


def reference_points(name: str, logs: Array) -> tuple[Array, Array]:
    """Bmsy and MSY."""
    bmsy, msy = _peak(name)(logs)
    return bmsy[..., 0], msy[..., 0]


def per_capita(name: str, logs: Array, log_stock: Array) -> tuple[Array, Array]:
    """Growth over stock, and its slope in the log stock, for cases × times.

    This is `GROWTH` in NumPy, which is several times faster on the thousands of paths that a posterior needs.
    """
    r, shape, above = np.exp(logs[:, [R]]), np.exp(logs[:, [SHAPE]]), log_stock - logs[:, [K]]
    if name == "fox":
        return -r * above, np.broadcast_to(-r, above.shape)
    slope = -r * np.exp(shape * above)
    return (r + slope) / shape, slope
