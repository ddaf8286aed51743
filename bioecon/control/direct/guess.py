"""Starting paths for direct collocation."""

import numpy as np

from bioecon.control.canonical import Canonical
from bioecon.control.trajectory import Trajectory
from bioecon.core.errors import SolverError
from bioecon.core.kernel import Array
from bioecon.ecology.coordinates import ABSENT
from bioecon.ecology.laws import constant
from bioecon.ecology.simulator import run
from bioecon.problem import model_of

_RELAXATION = 5.0
"""The time, in natural units, over which a guess closes in on its steady state."""


def polyline(canonical: Canonical, edges: Array, z: Array, controls: Array) -> Trajectory:
    """States that are straight between the edges, under controls that are constant between them."""
    count = len(edges) - 1
    y = canonical.y(np.stack([z[:-1], np.diff(z, axis=0)], axis=1))
    w = canonical.w(np.broadcast_to(controls, (count, canonical.m)))[:, None]
    return Trajectory(edges, y, w, np.zeros((count, canonical.m), dtype=int), np.zeros((count, len(canonical.since))))


def guess_toward(canonical: Canonical, edges: Array, stock: Array, effort: Array) -> Trajectory:
    """A path that relaxes from the initial states to a steady state, and so lies in its basin."""
    target, s, controls = canonical.frame.z(stock), edges[:, None], effort / canonical.units.effort
    z = target + (canonical.initial - target) * np.exp(-s / _RELAXATION)
    # A species that is to die out declines at its rate at the steady state.
    decline = np.minimum(canonical.at(edges[0], canonical.y(target), canonical.w(controls)).velocity[: canonical.n], 0)
    z = np.where(target > ABSENT, z, canonical.initial + np.maximum(decline, -1) * s)
    return polyline(canonical, edges, z, controls)


def guess_constant(canonical: Canonical, edges: Array, share: float | Array) -> Trajectory:
    """The path under a constant share of each control's natural unit."""
    problem, controls = canonical.problem, canonical.level(share)
    control = constant(model_of(problem), controls * canonical.units.effort)
    z = np.tile(canonical.initial, (len(edges), 1))
    try:
        found = run(problem, control, edges / canonical.units.rate, tolerance=1e-5)
    except SolverError:
        return polyline(canonical, edges, z, controls)
    return polyline(canonical, edges, z if found.blow_up else found.log_stock, controls)
