"""Catch options for the first year that has no catch yet.

An option's catch is worked out from the best estimate. Its risks come from taking that same catch, at a constant rate,
from every draw of the stock, with a year of process error.
"""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bioecon.core import limits
from bioecon.core.errors import InputError
from bioecon.core.kernel import Array
from bioecon.fitting.estimate import Cases, figures
from bioecon.fitting.production import per_capita, reference_points
from bioecon.fitting.series import Series

_STEPS = 24
"""In the year."""


@dataclass(frozen=True)
class Advice:
    """One option. The interval and chances are None if there are no draws."""

    year: int
    option: str
    """"fmsy", "current_rate", "current_catch", "no_catch" or "given"."""
    catch: float
    stock: float
    """At the end of the year, as are the rest."""
    b_bmsy: float
    stock_interval: tuple[float, float] | None
    below_bmsy: float | None
    below_half_bmsy: float | None


def read_options(given: float | Sequence[float] | None) -> list[float]:
    options = [] if given is None else np.atleast_1d(np.array(given, dtype=object)).tolist()
    limits.require_at_most(len(options), limits.CATCH_OPTIONS, "catch options")
    for option in options:
        if not (isinstance(option, numbers.Real) and 0 <= float(option) < math.inf):
            raise InputError(f"catch option: {option} is not a catch. Give a number, 0 or more, in the data's units.")
    return [float(option) for option in options]


def advise(growth: str, series: Series, best: Cases, draws: Cases, given: list[float], seed: int) -> tuple[Advice, ...]:
    now, end = figures(growth, series, best), 2 * series.complete
    rates = {"fmsy": now["fmsy"], "current_rate": now["fmsy"] * now["f_fmsy"]}
    options = [(name, _catch_at(growth, best.logs, now["stock"], rate)) for name, rate in rates.items()]
    options += [("current_catch", float(series.catch[series.complete - 1])), ("no_catch", 0.0)]
    options += [("given", catch) for catch in given]
    catches = np.array([catch for _, catch in options])
    expected = _year_later(growth, best.logs, now["stock"], catches, np.zeros((_STEPS, 1)))[0]
    sd = draws.noise / np.sqrt(_STEPS)
    shocks = sd * np.random.default_rng([seed, 1]).standard_normal((_STEPS, len(draws))) - sd**2 / 2
    later = _year_later(growth, draws.logs, draws.stock[:, end], catches, shocks)
    status = later / reference_points(growth, draws.logs)[0][:, None]
    return tuple(
        Advice(
            year=series.last_year + 1,
            option=name,
            catch=catch,
            stock=float(expected[k]),
            b_bmsy=float(expected[k] / now["bmsy"][0]),
            stock_interval=tuple(np.quantile(later[:, k], [0.025, 0.975]).tolist()) if len(draws) else None,
            below_bmsy=float(np.mean(status[:, k] < 1)) if len(draws) else None,
            below_half_bmsy=float(np.mean(status[:, k] < 0.5)) if len(draws) else None,
        )
        for k, (name, catch) in enumerate(options)
    )


def _grow(growth: str, logs: Array, stock: Array) -> Array:
    """Over one step, by the midpoint rule in the log."""
    rate, slope = per_capita(growth, logs, np.log(np.maximum(stock, 1e-300)))
    return stock * np.exp(rate * (1 + slope / (2 * _STEPS)) / _STEPS)


def _catch_at(growth: str, logs: Array, stock: Array, rate: Array) -> float:
    """What a constant harvest rate takes in the year. Half of each step's catch comes before its growth."""
    stock, share, catch = stock[:, None], -np.expm1(-rate.item() / (2 * _STEPS)), 0.0
    for _ in range(_STEPS):
        grown = _grow(growth, logs, stock * (1 - share))
        catch += share * (stock + grown).item()
        stock = grown * (1 - share)
    return float(catch)


def _year_later(growth: str, logs: Array, stock: Array, catches: Array, shocks: Array) -> Array:
    """By case and catch; 0 if the catch exhausts the stock. `shocks` are to the log stock, by step and case."""
    stock, half = stock[:, None], catches / (2 * _STEPS)
    for shock in np.exp(shocks):
        stock = _grow(growth, logs, np.maximum(stock - half, 0)) * shock[:, None] - half
    return np.maximum(stock, 0)
