"""What takes the place of transversality on an infinite horizon. Each uses only the path's own end, so nothing ties
it to the analytic steady state. Every two invariants of the last arcs stand in for one of the n conditions.
"""

import numpy as np
import scipy.linalg

from bioecon.control.arcs.chain import Affine
from bioecon.control.arcs.conditions import Junctions, NoStructure
from bioecon.control.canonical import Canonical
from bioecon.core.kernel import Array

_DISTINCT = 1e-6
"""As a share of δ, the least gap between the rates that grow and those that do not."""


def bounded_end(canonical: Canonical, junctions: Junctions, velocity: Affine) -> Affine:
    """The velocity has no part along the directions that grow (Beyn's projection boundary condition, 1990)."""
    growing = canonical.n - sum(junctions.end_invariants) // 2
    if growing <= 0 or not np.isfinite(velocity.terms).all():
        return Affine(velocity.terms[:0])
    rates = np.sort(np.linalg.eigvals(velocity.by_y).real)
    below, above = rates[-growing - 1], rates[-growing]
    if above - below < _DISTINCT * canonical.discount:
        raise NoStructure("it cycles, or pulses, instead of settling")
    try:
        vectors = scipy.linalg.schur(velocity.by_y.T, sort=lambda real, imaginary: real > (below + above) / 2)[1]
    except np.linalg.LinAlgError:
        raise NoStructure("Newton's method does not converge on its arcs") from None
    return Affine(vectors[:, :growing].T @ velocity.terms)


def balanced_end(canonical: Canonical, y: Array, velocity: Affine) -> Affine:
    """For stocks that shrink or grow for ever: each discounted costate dies away as the discounted flow does."""
    n, growth = canonical.n, canonical.discount - canonical.fade
    final = Affine(velocity.terms[n:].copy())
    final.by_y[:, n:] -= growth * np.eye(n)
    final.value[...] -= growth * y[n:]
    return final


def periodic_directions(canonical: Canonical, junctions: Junctions, s: float, y: Array, w: Array) -> Array:
    """The directions in y along which the last cycle must close: those of the costates that no invariant fixes."""
    n, rows = canonical.n, canonical.equations.rows
    fixing = [
        row[j] for j, count in enumerate(junctions.end_invariants) for row in (rows.switching, rows.slope)[: count // 2]
    ]
    free = np.eye(n)
    if fixing:
        by_costate = canonical.jet(np.array(s), y, w)[1][fixing, len(w) + n : len(w) + 2 * n]
        free = np.linalg.svd(np.nan_to_num(by_costate))[2][len(fixing) :]
    return np.hstack([np.zeros(free.shape), free])
