"""How the optimum responds to prices, costs, benefits and the discount rate."""

from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np

from bioecon.control.optimize import optimize
from bioecon.control.optimum import Optimum, quadrature
from bioecon.core.clock import Progress
from bioecon.core.kernel import Array
from bioecon.core.result import Result, columns, named, unnamed
from bioecon.economics.discrete.golden_rule import GoldenRule
from bioecon.economics.discrete.steps import Steps
from bioecon.economics.steady_state import effort_response
from bioecon.problem import TINY, Problem, analysis, model_of, numbers_of, structure

_STILL = 1e-13
"""In natural units, a response that is only rounding."""


@dataclass(frozen=True)
class Elasticity:
    """The percentage changes that a rise of 1% in `key` brings. A rise in a negative value counts as positive."""

    key: str
    present_value: float
    effort: dict[str, float]
    """In the steady state. It is 0 for a fleet on a bound, and empty if there is no steady state."""


@dataclass(frozen=True, repr=False, eq=False)
class Elasticities(Result):
    """Index it by key."""

    _view = "elasticities"

    elasticities: tuple[Elasticity, ...]
    present_value: float
    verified: bool
    warnings: tuple[str, ...]
    optimum: Optimum = field(repr=False)

    def __getitem__(self, key: str) -> Elasticity:
        return {row.key: row for row in self.elasticities}[key]

    def _table(self) -> list[dict[str, Any]]:
        return [
            {"key": row.key, "present_value": row.present_value, **columns(effort=row.effort)}
            for row in self.elasticities
        ]


@analysis
def elasticities(
    problem: Problem,
    *,
    tolerance: float = 1e-8,
    time_limit: float = 100.0,
    progress: Progress | None = None,
    scope: str | None = None,
) -> Elasticities:
    """Differentiate the optimum: its value by the envelope theorem, and its steady effort implicitly.

    A price, utility, cost, benefit or terminal value is scaled as a whole. The options are those of `optimize`.
    """
    best = optimize(problem, tolerance=tolerance, time_limit=time_limit, progress=progress, scope=scope)
    keys = _keys(problem)
    model = model_of(problem)
    scaled, places = _with_multipliers(problem, keys)
    values = _value_response(best, scaled, places) / (abs(best.present_value) or np.nan)
    efforts: list[dict[str, float]] = [{} for _ in keys]
    if state := best.steady_state:
        level = unnamed(state.effort)
        slopes = GoldenRule(Steps(scaled)).effort_response(state) if model.discrete else effort_response(scaled, state)
        moves = np.abs(slopes[:, places]) > _STILL * structure(problem).effort[:, None]
        # A change from a level of zero is no percentage.
        response = np.where(moves, slopes[:, places] / np.where(level != 0, np.abs(level), np.nan)[:, None], 0.0)
        efforts = [named(model.u_names, column) for column in response.T]
    rows = tuple(map(Elasticity, keys, values.tolist(), efforts))
    return Elasticities(rows, best.present_value, best.verified, best.warnings, best)


def _keys(problem: Problem) -> list[str]:
    """Every price, utility, cost, benefit and terminal value that is stated, and the discounting."""
    places: list[tuple[str, ...]] = [("species", name, key) for name in problem.species for key in ("price", "utility")]
    places += [("fleets", name, "cost") for name in problem.fleets]
    places += [("economics", key) for key in ("benefit", "terminal", "discount", "discount_factor")]
    return [".".join(place) for place in places if place in model_of(problem).terms and problem[".".join(place)] != 0]


def _with_multipliers(problem: Problem, keys: list[str]) -> tuple[Problem, list[int]]:
    """The same problem with each key multiplied by a new parameter of 1, and where those lie in p."""
    data, prefix = problem.to_dict(), "k" * (1 + max(map(len, model_of(problem).symbols)))
    names = [f"{prefix}{k}" for k in range(len(keys))]
    data["parameters"] = {**data.get("parameters", {}), **dict.fromkeys(names, 1.0)}
    data.pop("uncertainty", None)
    scaled = Problem.from_dict(data).vary({key: f"({problem[key]}) * {name}" for key, name in zip(keys, names)})
    return scaled, [model_of(scaled).keys.index(f"parameters.{name}") for name in names]


def _value_response(best: Optimum, scaled: Problem, places: list[int]) -> Array:
    """At an optimum, the change in value is that of the discounted flow and terminal value of the unchanged path."""
    model = model_of(scaled)
    numbers = numbers_of(scaled)
    time, weights = quadrature(best)

    def slopes(value: ca.SX, times: Array) -> Array:
        kernel = model.kernel([ca.gradient(ca.exp(-model.discount * model.t) * value, model.p)[places, 0]])
        path = best.at(times)
        return kernel(times[:, None], unnamed(path.stock) + TINY, unnamed(path.effort), numbers.p)[0]

    left = slopes(model.terminal, np.array([numbers.horizon]))[0] if np.isfinite(numbers.horizon) else 0
    return weights @ slopes(model.flow, time) + left
