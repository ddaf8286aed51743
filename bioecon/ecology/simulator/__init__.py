"""The one simulator of stocks, catch and present value under a control, in continuous or discrete time.

Others may use `run`, its result `Run`, `BlowUp`, `with_seasons`, `require_few_periods` and `Conditions`. The rest
serves `ecology.draws`.
"""

import numpy as np

from bioecon.core.kernel import Array
from bioecon.ecology.laws import Control
from bioecon.ecology.simulator.conditions import Conditions
from bioecon.ecology.simulator.continuous import integrate
from bioecon.ecology.simulator.discrete import iterate
from bioecon.ecology.simulator.result import UNBOUNDED, BlowUp, Run
from bioecon.ecology.simulator.system import step_limit
from bioecon.ecology.simulator.work import require_few_periods
from bioecon.problem import Problem, model_of, numbers_of

__all__ = ["UNBOUNDED", "BlowUp", "Conditions", "Run", "require_few_periods", "run", "with_seasons"]


def run(
    problem: Problem,
    control: Control,
    times: Array,
    *,
    p: Array | None = None,
    start: Array | None = None,
    tolerance: float = 1e-10,
) -> Run:
    """Follow increasing `times`, from the initial stocks or from `start` (coordinates z, then any memory).

    `p` replaces the problem's numbers. In discrete time, a time between two steps shows the earlier one.
    """
    p = numbers_of(problem).p if p is None else p
    if model_of(problem).discrete:
        return iterate(problem, control, times, p, start)
    return integrate(problem, control, times, p, start, tolerance)


def with_seasons(problem: Problem, control: Control, times: Array) -> Array:
    """The times, with enough more to show every season or event."""
    step = step_limit(problem, control, times[0], times[-1])
    return np.union1d(times, np.arange(times[0], times[-1], step / 2)) if step < np.diff(times).max() * 2 else times
