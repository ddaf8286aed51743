"""A rule with its jumps turned into steep ramps, so that a path without noise can slide along one.

The rule is read on a fine lattice, in the logs of the stocks, and interpolated between its nodes. Each node takes the
lightest controls of the nodes around it, so a ramp lies wholly on the side of a jump where the harvest is heavier. A
rule that closes below a floor then holds the stock just above it.
"""

import itertools
from dataclasses import replace

import numpy as np

from bioecon.core.kernel import Array
from bioecon.ecology.laws import Control
from bioecon.problem import TINY, Problem, model_of, structure

_SPACING = 1e-4
"""Of the lattice: a share of a stock, or of a state's natural unit."""


def with_ramps(problem: Problem, control: Control) -> Control:
    """The control must be a function of the stocks."""
    units, count = structure(problem), len(model_of(problem).x_names)
    is_species = np.arange(count) < len(problem.species)
    around = np.array(list(itertools.product(range(-1, 3), repeat=count)))
    corners = np.array(list(itertools.product(range(2), repeat=count)))
    adjacent = np.abs(corners[:, None] - around).max(axis=-1) <= 1

    def rule(time: float, seen: Array) -> Array:
        size, memory = seen[:count] / units.stock, np.tile(seen[count:], (len(around), 1))
        place = np.where(is_species, np.log(np.abs(size) + TINY), size) / _SPACING
        nodes = (np.floor(place) + around) * _SPACING
        controls = control.settings(0, time, units.stock * np.where(is_species, np.exp(nodes), nodes), memory)
        weight = np.abs(controls / units.effort).sum(axis=1)
        lightest = controls[np.where(adjacent, weight, np.inf).argmin(axis=1)]
        return np.where(corners, place % 1, 1 - place % 1).prod(axis=1) @ lightest

    return replace(control, callback=rule)
