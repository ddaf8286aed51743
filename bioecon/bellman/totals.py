"""Which `total` constraints are tracked as states of the grid. Each of the others is charged for at a fixed price.

A rule that tracks a total can answer to how much of it is used up, but pays for that with an axis. Beside two others,
no grid that can be afforded resolves that axis. A total that is only met on average needs none, as V is linear in it.
"""

import math

import numpy as np

from bioecon.core.kernel import Kernel
from bioecon.problem import Constraint, Problem, model_of, numbers_of, structure

_MOST_AXES = 2
_TRIALS, _SPREAD = 32, 2.0
"""Random points at which spending is read, within so many units of each state and control."""
_ROUNDING = 1e-9


def totals_of(problem: Problem) -> list[Constraint]:
    return [constraint for constraint in model_of(problem).constraints if constraint.kind == "total"]


def worth_tracking(problem: Problem) -> list[Constraint]:
    numbers, totals = numbers_of(problem), totals_of(problem)
    if math.isinf(numbers.horizon):
        return totals
    if numbers.noise.any():
        # Only a rule that sees what is left can be sure to keep to a cap.
        return totals if numbers.decisions_every else [total for total in totals if is_budget(problem, total)]
    return totals if len(numbers.initial) + len(totals) <= _MOST_AXES else []


def is_budget(problem: Problem, total: Constraint) -> bool:
    """Whether a total is a cap on something that is never negative, and is zero while the controls are idle."""
    model, numbers, found = model_of(problem), numbers_of(problem), structure(problem)
    spending, count = Kernel([model.t, model.x, model.u, model.p], [total.left]), len(model.x_names)
    shares = np.random.default_rng(0).uniform(-_SPREAD, _SPREAD, (_TRIALS, count + len(model.u_names)))
    is_species = np.arange(count) < len(model.species)
    stocks = found.stock * np.where(is_species, np.exp(shares[:, :count]), shares[:, :count])
    controls = (np.clip(each, numbers.lower, numbers.upper) for each in (found.effort * shares[:, count:], 0))
    (busy,), (idle,) = (spending(0, stocks, each, numbers.p) for each in controls)
    return bool(total.relation == "<=" and busy.min() >= 0 and idle.max() <= _ROUNDING * busy.max())
