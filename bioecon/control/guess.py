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


def polyline(canonical: Canonical, edges: Array, z: Array, effort: Array) -> Trajectory:
    y = np.zeros((len(edges) - 1, 2, 2 * canonical.n))
    y[:, 0, : canonical.n], y[:, 1, : canonical.n] = z[:-1], np.diff(z, axis=0)
    w = np.zeros((len(y), 1, canonical.m + len(canonical.floor)))
    w[:, 0, : canonical.m] = effort
    return Trajectory(edges, y, w, np.zeros((len(y), canonical.m), dtype=int))


def guess_toward(canonical: Canonical, edges: Array, stock: Array, effort: Array) -> Trajectory:
    """A path that relaxes from the initial stocks to a steady state, and so lies in its basin."""
    target, s = canonical.frame.z(stock), edges[:, None]
    z = target + (canonical.initial - target) * np.exp(-s / 5)
    # A species that is to die out declines at its rate at the steady state.
    y = np.concatenate([target, 0 * target])
    w = np.concatenate([effort / canonical.units.effort, np.zeros(len(canonical.floor))])
    decline = np.minimum(canonical.at(edges[0], y, w).velocity[: canonical.n], 0)
    z = np.where(target > ABSENT, z, canonical.initial + np.maximum(decline, -1) * s)
    return polyline(canonical, edges, z, w[: canonical.m])


def guess_constant(canonical: Canonical, edges: Array, share: float | Array) -> Trajectory:
    """The path under a constant share of each fleet's natural effort."""
    problem, effort = canonical.problem, share * np.minimum(canonical.capacity, 1)
    control = constant(model_of(problem), effort * canonical.units.effort)
    z = np.tile(canonical.initial, (len(edges), 1))
    try:
        found = run(problem, control, edges / canonical.units.rate, tolerance=1e-5)
    except SolverError:
        return polyline(canonical, edges, z, effort)
    return polyline(canonical, edges, z if found.blow_up else found.log_stock, effort)
