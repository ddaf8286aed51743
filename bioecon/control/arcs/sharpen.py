"""Exact arcs followed from rounded corners toward the true ones (continuation in the smoothing)."""

import numpy as np

from bioecon.control.arcs.conditions import NoStructure
from bioecon.control.arcs.exact import solve_exact
from bioecon.control.arcs.newton import Extremal, converge
from bioecon.control.canonical import Canonical
from bioecon.control.evidence.residuals import rounding_error
from bioecon.core.clock import Clock

_SHARPEST = 2e-7
"""Below this, rounding in the states moves a point across the corner."""
NEGLIGIBLE = 0.03
"""Of the tolerance. A path that rests on a corner never gets this near, and is held to the tolerance of a mesh."""
_FACTOR, _LEAST_FACTOR = 10.0, 1.5


def sharpen_arcs(canonical: Canonical, found: Extremal, tolerance: float, clock: Clock) -> tuple[Canonical, Extremal]:
    """Shrink the rounding until it no longer changes the value, or the arcs can be followed no further."""
    factor, stages = _FACTOR, [(canonical, found)]
    while (
        rounding_error(canonical, found.path) > NEGLIGIBLE * tolerance
        and canonical.rounding > _SHARPEST
        and factor > _LEAST_FACTOR
    ):
        sharper = canonical.rounded_by(canonical.rounding / factor)
        try:
            canonical, found = sharper, converge(sharper, found, found.path.edges, clock)
        except NoStructure:
            factor = np.sqrt(factor)
            continue
        stages.append((canonical, found))
    for canonical, found in stages[:0:-1][:3]:
        try:
            return canonical, solve_exact(canonical, found, tolerance, clock)
        except NoStructure:
            continue
    return stages[0]
