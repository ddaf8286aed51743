"""A state that a constraint keeps from going below zero, such as wealth, read as the species that it then is."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from bioecon.control.optimum import ConstraintCost, Optimum
from bioecon.problem import Problem, model_of, numbers_of, source_of

_LEVELS = np.array([0, 1e-3, 1, 1e3])
"""The multiples of its initial level at which a constraint's slack is read."""
_LEFT, _LATE = np.array([0.1, 0.01]), np.array([1 / 8, 1 / 4])
"""A shadow price is read when these shares of the stock are left, or at these shares of the path if that is sooner.
Later it has too little weight to be accurate."""
_LEVEL = 0.03
"""A discounted shadow price that changes by less than this share between those times has reached its limit."""


class Reserve(NamedTuple):
    state: str
    slope: float
    """Of the constraint's slack in the state."""


def reserves(problem: Problem) -> dict[str, Reserve]:
    """By name, the constraints that say only that a state which starts above zero never falls below it."""
    model, numbers, found = model_of(problem), numbers_of(problem), {}
    variables, first = ca.vertcat(model.x, model.u, model.t), len(model.species)
    for rule, since, until in zip(model.constraints, numbers.since, numbers.until):
        if rule.kind != "always" or rule.relation == "==" or since > 0 or until < np.inf:
            continue
        i, *others = np.flatnonzero(ca.which_depends(rule.slack, variables, 1, False)).tolist() or [-1]
        if others or not (first <= i < len(model.x_names) and numbers.initial[i] > 0):
            continue
        slack = model.kernel([rule.slack])(0, np.outer(_LEVELS, numbers.initial), numbers.effort, numbers.p)[0][:, 0]
        # A species' growth may not use these.
        plain = not re.search(r"(?<!\w)(effort|catch)\.", str(problem[f"states.{model.x_names[i]}.rate"]))
        if plain and slack[2] > 0 and np.allclose(slack, slack[2] * _LEVELS, rtol=1e-12, atol=0):
            found[rule.name] = Reserve(model.x_names[i], slack[2] / numbers.initial[i])
    return found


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
