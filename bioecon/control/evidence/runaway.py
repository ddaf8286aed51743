"""Whether a control has run off toward a bound that it lacks, to where its marginal value only looks like zero.

At a true optimum, much more of a control lowers H, breaks a limit, or changes nothing as its effect is capped. Arrays
are by point of the path, and then by control.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bioecon.control.checks import Check, check
from bioecon.core.kernel import Array
from bioecon.problem import TINY, Problem, model_of, numbers_of, structure

_WIDE = 1e3
"""In natural units, a bound this far away is beyond the other checks' reach."""
_MULTIPLES = (1.05, 2.0, 10.0)
_MODEST = 1e-4
"""The share of a control's level or natural unit, if less, against which its contribution is measured."""
_SLIGHT, _ROUNDING = 1e-2, 1e-14
"""A loss is none if it is the first share of what the last half of the control adds, or the second of H."""
_RUNGS, _FAINT = 48, 1e-6
"""At how many lower levels the slope is read, and the share of its largest at which it has all but faded."""


class Trial(NamedTuple):
    hamiltonian: Array
    slope: Array
    allowed: Array
    """Whether no limit is broken by more than the path itself breaks it."""


def has_wide_control(problem: Problem) -> bool:
    numbers = numbers_of(problem)
    return bool(np.any(numbers.upper - numbers.lower > _WIDE * structure(problem).effort))


def runaway_checks(
    problem: Problem, controls: Array, weights: Array, attempt: Callable[[Array], Trial], tolerance: float
) -> list[Check]:
    """Controls are in the user's units, and `weights` turn each point's H into a share of the value."""
    numbers, units, names = numbers_of(problem), structure(problem), model_of(problem).u_names
    idle, shares = np.clip(0, numbers.lower, numbers.upper), dict[str, float]()
    for side, key, bounds in ((1, "max", numbers.upper), (-1, "min", numbers.lower)):
        for j in np.flatnonzero(side * (bounds - idle) > _WIDE * units.effort).tolist():
            ray = _Ray(attempt, controls, j, side, idle[j], side * (bounds[j] - idle[j]))
            place = f"fleets.{names[j]}.{key}_effort" if j < len(problem.fleets) else f"controls.{names[j]}.{key}"
            where = f"without {place}" if np.isinf(bounds[j]) else f"this far short of {place}"
            stakes = _stakes(ray, units.effort[j], 1 / weights.sum(), tolerance)
            shares[f"{names[j]} has a best level {where}"] = float(weights @ stakes)
    if not shares:
        return []
    worst = max(shares, key=shares.__getitem__)
    return [check("finite_controls", shares[worst], tolerance, worst)]


class _Ray(NamedTuple):
    """Control j, moved from its idle level toward one side, on which it has so much `room`."""

    attempt: Callable[[Array], Trial]
    controls: Array
    j: int
    side: int
    idle: float
    room: float

    def at(self, distance: Array) -> Trial:
        """With the slope along the ray."""
        controls = self.controls.copy()
        controls[:, self.j] = self.idle + self.side * np.minimum(distance, self.room)
        found = self.attempt(controls)
        return found._replace(slope=self.side * found.slope[:, self.j])


def _stakes(ray: _Ray, unit: float, usual: float, tolerance: float) -> Array:
    """At each point, the part of H that rests on the control's having run off, up to the `usual` flow of value."""
    used = np.maximum(ray.side * (ray.controls[:, ray.j] - ray.idle), 0)
    modest = _MODEST * np.minimum(used, unit)
    own, larger = ray.at(used).hamiltonian, [ray.at(used * more) for more in _MULTIPLES]
    adds, last_half = (np.fmax(own - ray.at(less).hamiltonian, 0) for less in (modest, used / 2))
    adds = np.minimum(adds, usual)
    least = own - np.minimum(tolerance * adds, _SLIGHT * last_half) - _ROUNDING * np.abs(own)
    free = np.all([trial.allowed & (trial.hamiltonian >= least) for trial in larger], axis=0)
    # With a bound there is an optimum, and only what is forgone counts.
    stakes = np.where(free, adds if np.isinf(ray.room) else np.fmax(larger[-1].hamiltonian - own, 0), 0)
    if not stakes.any():
        return stakes
    # A cap ends the slope outright. One that fades may have underflowed here, but is faint somewhere on the way.
    rungs = modest * (used / (modest + TINY)) ** np.linspace(0, 1, _RUNGS)[:, None]
    excess = np.array([ray.at(rung).slope for rung in rungs]) - larger[-1].slope
    faint = ((excess > 0) & (excess < _FAINT * excess.max(axis=0))).any(axis=0)
    return np.where(faint | (larger[0].slope > larger[-1].slope), stakes, 0)
