"""Surplus-production models: dB/dt = growth(B) - catch, with each year's catch removed at a constant rate."""

import functools
from dataclasses import dataclass

import casadi as ca

from bioecon.core.kernel import Kernel
from bioecon.problem import parse

PARAMETERS = ("r", "K", "depletion", "shape")
_STEPS = 8
"""Runge-Kutta steps in a year."""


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


@functools.lru_cache(maxsize=8)
def _parts(name: str) -> tuple[ca.Function, Kernel]:
    logs, stock, catch = ca.SX.sym("logs", len(PARAMETERS)), ca.SX.sym("stock"), ca.SX.sym("catch")
    symbols = dict(zip(PARAMETERS, ca.exp(logs).elements()))

    def growth(level: ca.SX) -> ca.SX:
        return parse(GROWTH[name].growth).build({**symbols, "stock": level})

    level, h, marks = stock, 1 / _STEPS, []
    for _ in range(_STEPS):
        k1 = growth(level) - catch
        k2 = growth(level + h / 2 * k1) - catch
        k3 = growth(level + h / 2 * k2) - catch
        level = level + h / 6 * (k1 + 2 * k2 + 2 * k3 + growth(level + h * k3) - catch)
        # A stock that the catches exhaust makes the parameters impossible.
        level = ca.if_else(level > 0, level, float("nan"))
        marks.append(level)
    bmsy = parse(GROWTH[name].bmsy).build(symbols)
    year = ca.Function("year", [stock, catch, logs], [level, marks[_STEPS // 2 - 1]], {"cse": True})
    return year, Kernel([logs], [bmsy, growth(bmsy)])


def reference_points(name: str) -> Kernel:
    """Log parameters -> Bmsy, MSY."""
    return _parts(name)[1]


@functools.lru_cache(maxsize=8)
def projection(name: str, years: int) -> tuple[Kernel, Kernel]:
    """(log parameters, catches) -> mid-year and last stocks; and -> the log mid-year stocks' Jacobian."""
    logs, catches = ca.MX.sym("logs", len(PARAMETERS)), ca.MX.sym("catches", years)
    ends, middles = _parts(name)[0].mapaccum(years)(ca.exp(logs[1] + logs[2]), catches.T, logs)
    return Kernel([logs, catches], [middles, ends[-1]]), Kernel(
        [logs, catches], [], [ca.jacobian(ca.log(middles), logs)]
    )
