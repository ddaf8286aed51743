"""A state that a constraint keeps from going below zero, such as wealth, read as the species that it then is."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from bioecon.control.optimum import ConstraintCost, Optimum
from bioecon.problem import Problem, Reserve, model_of, numbers_of, reserves, source_of

_LEFT, _LATE = np.array([0.1, 0.01]), np.array([1 / 8, 1 / 4])
"""A shadow price is read when these shares of the stock are left, or at these shares of the path if that is sooner.
Later it has too little weight to be accurate."""
_LEVEL = 0.03
"""A discounted shadow price that changes by less than this share between those times has reached its limit."""


def like_species(problem: Problem) -> dict[str, Reserve]:
    """The reserves that start above zero, and whose rate uses nothing that a species' growth may not."""
    initial = dict(zip(model_of(problem).x_names, numbers_of(problem).initial))
    return {
        name: reserve
        for name, reserve in reserves(problem).items()
        if initial[reserve.state] > 0
        and not re.search(r"(?<!\w)(effort|catch)\.", str(problem[f"states.{reserve.state}.rate"]))
    }


def as_species(problem: Problem, kept: dict[str, Reserve]) -> Problem:
    """The same problem, with a species in place of each of these states and its constraint."""
    if not kept:
        return problem
    data = bare(problem)
    data["constraints"] = {name: rule for name, rule in data["constraints"].items() if name not in kept}
    for name in dict.fromkeys(reserve.state for reserve in kept.values()):
        state = data["states"].pop(name)
        data.setdefault("species", {})[name] = {"initial": state["initial"], "growth": state["rate"]}
    return Problem.from_dict(data, source_of(problem))


def bare(problem: Problem) -> dict[str, Any]:
    """The tables that bear on the optimum."""
    return {key: table for key, table in problem.to_dict().items() if key not in ("policies", "uncertainty")}


def with_costs(best: Optimum, kept: dict[str, Reserve]) -> Optimum:
    """An optimum that eats these states for ever, with what their constraints cost.

    Such a constraint binds only in the limit, where no multiplier shows it. Leaving a unit uneaten costs the limit of
    its discounted shadow price.
    """
    costs, path = {cost.name: cost for cost in best.constraints}, best.path
    for name, (state, slope) in kept.items():
        lowest = np.minimum.accumulate(path.stock[state]) / path.stock[state][0]
        times = np.minimum(np.interp(-_LEFT, -lowest, path.time), _LATE * path.time[-1])
        price, later = best.at(times).shadow_price[state] * np.exp(-numbers_of(best.problem).discount * times)
        limit = price if np.isclose(later, price, rtol=_LEVEL, atol=0) else np.inf if later > price else 0.0
        costs[name] = ConstraintCost(name, bool(limit > 0), float(limit / slope))
    return replace(best, constraints=tuple(costs[rule.name] for rule in model_of(best.problem).constraints))
