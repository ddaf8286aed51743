"""Which `total` constraints are tracked as states of the grid. Each of the others is charged for at a fixed price.

A rule that tracks a total can answer to how much of it is used up, but pays for that with an axis. Beside two others,
no grid that can be afforded resolves that axis. A total that is only met on average needs none, as V is linear in it.
"""

import math

import numpy as np

from bioecon.problem import Constraint, Problem, model_of, numbers_of, structure

_MOST_AXES = 2
_TRIALS, _SPREAD, _DEPTH = 256, 2.0, 6.0
"""Random points at which spending is read, within so many units of each state or control, or of a species' log."""
_ROUNDING = 1e-9


def totals_of(problem: Problem) -> list[Constraint]:
    return [constraint for constraint in model_of(problem).constraints if constraint.kind == "total"]


def worth_tracking(problem: Problem) -> list[Constraint]:
    numbers, totals = numbers_of(problem), totals_of(problem)
    if math.isinf(numbers.horizon):
        return totals
    if numbers.noise.any():
        # Only a rule that sees what is left can be sure to keep to a cap.
        return [total for total in totals if is_budget(problem, total)]
    return totals if len(numbers.initial) + len(totals) <= _MOST_AXES else []


def is_budget(problem: Problem, total: Constraint) -> bool:
    """Whether a total is a cap on something that is never negative, and is zero while the controls are idle."""
    model, numbers, found = model_of(problem), numbers_of(problem), structure(problem)
    spending, count = model.kernel([total.left]), len(model.x_names)
    shares = np.random.default_rng(0).uniform(-1, 1, (_TRIALS, 1 + count + len(model.u_names)))
    when, states, controls = np.split(shares, [1, 1 + count], axis=1)
    span = numbers.horizon if math.isfinite(numbers.horizon) else numbers.period or 1 / numbers.discount
    # The ends of the horizon are among the times.
    times = np.clip(span * (0.5 + 0.6 * when), 0, span - model.discrete)
    is_species = np.arange(count) < len(model.species)
    states = found.stock * np.where(is_species, np.exp(_DEPTH * states), _SPREAD * states)
    levels = (np.clip(each, numbers.lower, numbers.upper) for each in (_SPREAD * found.effort * controls, 0))
    (busy,), (idle,) = (spending(times, states, each, numbers.p) for each in levels)
    return bool(total.relation == "<=" and busy.min() >= 0 and np.abs(idle).max() < _ROUNDING * busy.max())
