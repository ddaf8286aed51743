"""How nearly a lasting constraint can be met for ever, by stocks and states that are at rest.

A search over any finite time may meet it more nearly, by running a stock down.
"""

import math

import casadi as ca
import numpy as np

from bioecon.core.kernel import Array
from bioecon.problem import Problem, column, model_of, numbers_of, sample_stocks, structure

_STARTS = 12
_FEASIBLE = 1e-8
"""In natural units."""
_SAME = 1e-3
"""Two shortfalls that differ by less than this share agree."""

_Limit = tuple[ca.SX, float, bool]
"""A slack, its natural unit, and whether it is an equality."""


def lasting_shortfall(problem: Problem, place: str, kept: list[str], found: float) -> tuple[float, bool]:
    """The shortfall to report, given one `found` over a finite time, and whether it is known only for that time.

    Both are in the user's units, while the floors and constraints at the places `kept` hold.
    """
    limits = _lasting(problem)
    if math.isfinite(numbers_of(problem).horizon) or place not in limits:
        return found, False
    at_rest = _shortfall_at_rest(problem, limits[place], [limits[name] for name in kept if name in limits])
    return (at_rest, False) if at_rest > found else (found, not at_rest >= found * (1 - _SAME))


def _shortfall_at_rest(problem: Problem, limit: _Limit, others: list[_Limit]) -> float:
    """It is nan if no rest is found, for an equality, and with seasons."""
    from scipy.optimize import minimize

    model, numbers, units = model_of(problem), numbers_of(problem), structure(problem)
    own, size, is_equality = limit
    if numbers.period or is_equality:
        return math.nan
    change = (model.rate - model.x if model.discrete else model.rate / units.rate) / units.stock
    zero = ca.vertcat(change, *(slack / unit for slack, unit, equality in others if equality))
    positive = column([ca.SX(1), *(slack / unit for slack, unit, equality in others if not equality)])
    terms, scale = model.kernel([own / size, zero, positive]), np.append(units.stock, units.effort)

    def read(k: int, w: Array) -> Array:
        return terms(0, *np.split(w * scale, [len(units.stock)]), numbers.p)[k]

    floors = np.where(np.arange(len(units.stock)) < len(model.species), 0, -np.inf)
    bounds = list(
        zip(np.append(floors, numbers.lower) / scale, np.append(np.inf + 0 * units.stock, numbers.upper) / scale)
    )
    rules = [{"type": "eq", "fun": lambda w: read(1, w)}, {"type": "ineq", "fun": lambda w: read(2, w)}]
    best = -math.inf
    for stock, share in zip(sample_stocks(units.stock, _STARTS, 1.0), np.linspace(0, 1, _STARTS)):
        start = np.append(stock, np.clip(share * units.typical, numbers.lower, numbers.upper)) / scale
        found = minimize(lambda w: -read(0, w)[0], start, method="SLSQP", bounds=bounds, constraints=rules, tol=1e-12)
        if np.abs(read(1, found.x)).max() < _FEASIBLE and read(2, found.x).min() > -_FEASIBLE:
            best = max(best, -found.fun)
    return -best * size if math.isfinite(best) else math.nan


def _lasting(problem: Problem) -> dict[str, _Limit]:
    """By place, the floors and constraints that never end."""
    model, numbers, units = model_of(problem), numbers_of(problem), structure(problem)
    found = {
        f"species.{name}.minimum": (model.x[i] - floor, float(units.stock[i]), False)
        for i, (name, floor) in enumerate(zip(model.species, numbers.minimum))
        if floor > 0
    }
    for rule, until, unit in zip(model.constraints, numbers.until, units.slack):
        if rule.kind == "always" and math.isinf(until):
            found[f"constraints.{rule.name}"] = rule.slack, float(unit), rule.relation == "=="
    return found
