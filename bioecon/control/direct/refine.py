"""Direct collocation on meshes that adapt to its errors (h-refinement by the residuals of Pontryagin's conditions)."""

import numpy as np

from bioecon.control.canonical import Canonical
from bioecon.control.direct.mesh import kept_part
from bioecon.control.direct.program import Stalled, solve_direct
from bioecon.control.evidence.residuals import Residuals, rounding_error
from bioecon.control.trajectory import Trajectory, split
from bioecon.core.clock import Clock, OutOfTime
from bioecon.core.kernel import Array

_RESOLVED = 3e-3
"""The error in a state that one interval of a first mesh may make."""
_DISCARDED = 1e-2
"""The weight of errors in the half of a window that will be thrown away."""
_LEAST_BREACH = 3e-7
"""Constraints are checked to 1e-6, whatever the tolerance."""
_MOST_PIECES = 4
_SHARPEST = 1e-8
_ROUNDS = 10
_PROGRESS = 0.7
"""Refinement stops when two rounds leave more than this share of the error."""


def finer(canonical: Canonical, path: Trajectory, tolerance: float) -> tuple[Array, float]:
    """Edges that split the worst intervals, and the relative error in value that the present ones leave."""
    found = Residuals(canonical, path)
    kept = np.arange(len(path.y)) < len(kept_part(canonical, path).y)
    loss = np.nan_to_num(found.gap + found.value_error, nan=1.0) * np.where(kept, 1, _DISCARDED)
    # Errors in the states and the costates enter the value squared.
    inexact = np.nan_to_num(found.local * found.discount[:, 0], nan=1.0) * kept / (0.3 * np.sqrt(tolerance))
    breach = found.breach.max(axis=1, initial=0) * kept / max(30 * tolerance, _LEAST_BREACH)
    excess = np.maximum.reduce([loss / tolerance * len(loss) / 3, inexact, breach**1.5])
    pieces = np.clip(np.ceil(excess ** (1 / 4)), 2, _MOST_PIECES)
    pieces = np.where(excess > max(1, 1e-4 * excess.max()), pieces, 1)
    return split(path.edges, pieces), tolerance * max(loss.sum() / tolerance, inexact.max(), breach.max())


def solve_resolved(
    canonical: Canonical, edges: Array, guess: Trajectory, clock: Clock, warm: bool = False
) -> Trajectory:
    """A direct solution on a mesh that follows the states, lest the optimizer profit from its own errors."""
    path = solve_direct(canonical, edges, guess, clock, warm=warm)
    for _ in range(4):
        found = Residuals(canonical, path)
        excess = np.nan_to_num(found.stock_error * np.sqrt(found.discount[:, 0]), nan=1.0) / _RESOLVED
        if excess.max() < 3 or len(path.y) > largest_mesh(canonical) / 4:
            break
        try:
            path = solve_direct(
                canonical, split(path.edges, np.clip(np.ceil(excess ** (1 / 3)), 1, 3)), path, clock, warm=warm
            )
        except Stalled:
            break
    return path


def largest_mesh(canonical: Canonical) -> int:
    """About as many intervals as IPOPT solves in a few seconds."""
    return int(np.clip(8000 / canonical.n, 200, 2500))


def refine(canonical: Canonical, path: Trajectory, tolerance: float, clock: Clock) -> Trajectory:
    """Re-solve on finer meshes until the tolerance is met, the error stops falling, or the mesh is too large."""
    errors = [np.inf] * 2
    for _ in range(_ROUNDS):
        edges, error = finer(canonical, path, tolerance)
        if error > _PROGRESS * errors[-2]:
            break
        errors.append(error)
        relaxed = tolerance
        while len(edges) > largest_mesh(canonical) and relaxed < error:
            relaxed *= 2
            edges = finer(canonical, path, relaxed)[0]
        if error <= relaxed or len(edges) == len(path.edges):
            break
        try:
            path = solve_direct(canonical, edges, path, clock, warm=True)
        except (Stalled, OutOfTime):
            break
    return path


def sharpen_mesh(
    canonical: Canonical, path: Trajectory, tolerance: float, clock: Clock
) -> tuple[Canonical, Trajectory]:
    """Shrink the rounding of corners until it changes the value by less than the tolerance."""
    while (error := rounding_error(canonical, path)) > tolerance and canonical.rounding > _SHARPEST:
        sharper = canonical.rounded_by(canonical.rounding / np.clip(1.2 * error / tolerance, 2, 10))
        try:
            edges = finer(canonical, path, max(error / 3, tolerance))[0]
            edges = edges if len(edges) < largest_mesh(canonical) / 4 else path.edges
            canonical, path = sharper, solve_direct(sharper, edges, path, clock, warm=True)
        except Stalled:
            break
    return canonical, path
