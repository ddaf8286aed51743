"""The limits on the work of one run in continuous time. They count evaluations, so every machine stops alike."""

import numpy as np

from bioecon.core import limits
from bioecon.core.errors import SolverError
from bioecon.core.kernel import Array
from bioecon.ecology.laws import Law
from bioecon.problem import Problem, model_of, numbers_of, refusal


def require_few_periods(problem: Problem, span: float, fix: str) -> None:
    """Refuse at once to follow more seasons than the limit."""
    period = numbers_of(problem).period
    if period and not (model_of(problem).autonomous or model_of(problem).discrete) and span > limits.PERIODS * period:
        raise refusal(
            problem,
            f"economics.period: {span / period:.3g} periods, up to time {span:.3g}, is past the limit of "
            f"{limits.PERIODS:,}. Replace so short a season by its average, or {fix}.",
        )


def allowance(edges: Array, time: float) -> int:
    """How many evaluations a run that restarts at these edges may have made by this time.

    It grows with the share that is done, so a run that could never finish is stopped early.
    """
    done = max((time - edges[0]) / (edges[-1] - edges[0]), np.searchsorted(edges[1:], time) / len(edges))
    return limits.FIRST_EVALUATIONS + int(limits.EVALUATIONS * np.fmin(done, 1))


def too_fast(problem: Problem, law: Law, speed: Array, time: float, end: float) -> SolverError:
    """The error for a run that has used up its steps, with its coordinates moving at this speed."""
    name = law.model.x_names[np.nan_to_num(np.abs(speed)).argmax()]
    key = f"species.{name}.growth" if name in problem.species else f"states.{name}.rate"
    suspect = f"a very short season in the terms that use t, or a fast cycle in {key}"
    return SolverError(
        f"The equations change too fast to follow to time {end:.6g}: the limit on steps was reached at time "
        f"{time:.6g}. Look for {suspect if law.forced else f'a fast cycle in {key}'}, and replace it by its average; "
        "or for effort that switches on and off without end, and make its rule continuous. Or give a shorter --until "
        "or economics.horizon."
    )
