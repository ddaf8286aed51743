"""Whether a plan throws away the last of a stock whose last unit is priceless.

Every residual of Pontryagin's conditions is weighed by the stock, so none can see what happens once it is gone. The
plan is therefore set against itself with its efforts held from some time on.
"""

import numpy as np

from bioecon.control.checks import Check, check
from bioecon.control.evidence.residuals import Residuals
from bioecon.core.errors import SolverError
from bioecon.ecology.laws import constant
from bioecon.ecology.simulator import Conditions, run
from bioecon.problem import model_of, numbers_of

_FALLS = np.arange(1.0, 20.0, 1.5)
"""Efforts are held from just before a stock has fallen by each of these numbers of e-folds."""
_GONE = 7.0
"""A stock that falls by fewer e-folds than this is not being thrown away."""
_FARTHEST = 30.0
"""For how many e-folds of the discounted flow the held efforts are followed."""


def holding_checks(found: Residuals, tolerance: float) -> list[Check]:
    canonical, path = found.canonical, found.path
    if not (canonical.endless and canonical.essential.any()) or canonical.forced:
        return []
    fallen = (canonical.initial - path.y.sum(axis=1)[:, : canonical.n])[:, canonical.frame.logarithmic]
    crossed = fallen[:, fallen.max(axis=0) > _GONE, None] > _FALLS
    if not crossed.size:
        return []
    gains = [_gain(found, k) for k in np.unique(crossed.argmax(axis=0)).tolist()]
    return [check("held_effort", max(0.0, *gains), tolerance)]


def _gain(found: Residuals, k: int) -> float:
    """The share of the value that is added by keeping the efforts with which interval k begins."""
    canonical, path, units, problem = found.canonical, found.path, found.canonical.units, found.canonical.problem
    effort = np.clip(path.w[k, 0, : canonical.m], canonical.lower, canonical.upper) * units.effort
    s = path.edges[k] + np.linspace(0, _FARTHEST / min(canonical.discount, canonical.fade), 50)
    try:
        held = run(problem, constant(model_of(problem), effort), s / units.rate, start=path.y[k, 0, : canonical.n])
    except SolverError:
        return 0.0
    conditions = Conditions(problem)
    breached = (held.stock < numbers_of(problem).minimum)[:, canonical.frame.logarithmic].any()
    if held.blow_up or breached or conditions.broken(conditions.of(held)):
        return 0.0
    planned = found.present_value / canonical.money - found.earned[:k].sum()
    return float(np.nan_to_num((held.value[-1] + held.pole) / canonical.money - planned) / found.worth)
