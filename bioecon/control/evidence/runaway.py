"""Whether a control has run off toward a bound that it lacks, to where its marginal value only looks like zero.

At a true optimum, much more of a control lowers H, breaks a limit, or changes nothing as its effect is capped. Arrays
are by point of the path, and then by control.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bioecon.control.checks import Check, check
from bioecon.core.kernel import Array
from bioecon.problem import Problem, model_of, numbers_of, structure

_WIDE = 1e3
"""In natural units, a bound this far away is beyond the other checks' reach."""
_MULTIPLES = (1.05, 2.0, 10.0)
_MODEST = 0.1
"""The share of a control's level or natural unit, if less, against which its contribution is measured."""


class Trial(NamedTuple):
    hamiltonian: Array
    slope: Array
    allowed: Array
    """Whether no limit is broken by more than the path itself breaks it."""


def runaway_checks(
    problem: Problem, controls: Array, weights: Array, attempt: Callable[[Array], Trial], tolerance: float
) -> list[Check]:
    """Controls are in the user's units, and `weights` turn each point's H into a share of the value."""
    numbers, units, names = numbers_of(problem), structure(problem), model_of(problem).u_names
    idle, shares = np.clip(0, numbers.lower, numbers.upper), dict[str, float]()
    for side, key, bounds in ((1, "max", numbers.upper), (-1, "min", numbers.lower)):
        for j in np.flatnonzero((side * (bounds - idle) > _WIDE * units.effort) & ~units.linear):
            used = np.maximum(side * (controls[:, j] - idle[j]), 0)
            levels = [_MODEST * np.minimum(used, units.effort[j]), used, *(used * more for more in _MULTIPLES)]
            trials = np.tile(controls, (len(levels), 1, 1))
            trials[..., j] = np.clip(idle[j] + side * np.array(levels), numbers.lower[j], numbers.upper[j])
            modest, own, *larger = map(attempt, trials)
            adds = np.fmax(own.hamiltonian - modest.hamiltonian, 0)
            free = [trial.allowed & (trial.hamiltonian >= own.hamiltonian - tolerance * adds) for trial in larger]
            fading = side * larger[-1].slope[:, j] < side * larger[0].slope[:, j]
            # With a bound there is an optimum, and only what is forgone counts.
            stakes = adds if np.isinf(bounds[j]) else np.fmax(larger[-1].hamiltonian - own.hamiltonian, 0)
            place = f"fleets.{names[j]}.{key}_effort" if j < len(problem.fleets) else f"controls.{names[j]}.{key}"
            meaning = f"{names[j]} has a best level, and does not run off toward {place}"
            if np.isinf(bounds[j]):
                meaning = f"{names[j]} has a best level without {place}"
            shares[meaning] = float(weights @ np.where(np.all(free, axis=0) & fading, stakes, 0))
    if not shares:
        return []
    worst = max(shares, key=shares.__getitem__)
    return [check("finite_controls", shares[worst], np.sqrt(tolerance), worst)]
