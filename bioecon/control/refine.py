"""Direct collocation on meshes that adapt to its errors."""

import numpy as np

from bioecon.control.canonical import Canonical
from bioecon.control.direct import Stalled, solve_direct
from bioecon.control.mesh import kept_part
from bioecon.control.residuals import Residuals
from bioecon.control.trajectory import Trajectory, split
from bioecon.core.clock import Clock, OutOfTime
from bioecon.core.kernel import Array


def finer(canonical: Canonical, path: Trajectory, tolerance: float) -> tuple[Array, float]:
    """Edges that split the worst intervals, and the relative error in value that the present ones leave."""
    found = Residuals(canonical, path)
    kept = np.arange(len(path.y)) < len(kept_part(canonical, path).y)
    loss = np.nan_to_num(found.gap + found.value_error, nan=1.0) * np.where(kept, 1, 1e-2)
    # Errors in the stocks and the costates enter the value squared.
    inexact = np.nan_to_num(found.local * found.discount[:, 0], nan=1.0) * kept / (0.3 * np.sqrt(tolerance))
    breach = found.breach * kept / max(30 * tolerance, 3e-7)
    excess = np.maximum.reduce([loss / tolerance * len(loss) / 3, inexact, breach**1.5])
    pieces = np.where(excess > max(1, 1e-4 * excess.max()), np.clip(np.ceil(excess ** (1 / 4)), 2, 4), 1)
    return split(path.edges, pieces), tolerance * max(loss.sum() / tolerance, inexact.max(), breach.max())


def solve_resolved(canonical: Canonical, edges: Array, guess: Trajectory, clock: Clock) -> Trajectory:
    """A direct solution on a mesh that follows the stocks, lest the optimizer profit from its own errors."""
    path = solve_direct(canonical, edges, guess, clock)
    for _ in range(4):
        found = Residuals(canonical, path)
        excess = np.nan_to_num(found.stock_error * np.sqrt(found.discount[:, 0]), nan=1.0) / 3e-3
        if excess.max() < 3 or len(path.y) > largest_mesh(canonical) / 4:
            break
        try:
            path = solve_direct(canonical, split(path.edges, np.clip(np.ceil(excess ** (1 / 3)), 1, 3)), path, clock)
        except Stalled:
            break
    return path


def largest_mesh(canonical: Canonical) -> int:
    return int(np.clip(8000 / canonical.n, 200, 2500))


def refine(canonical: Canonical, path: Trajectory, tolerance: float, clock: Clock) -> Trajectory:
    """Re-solve on finer meshes until the tolerance is met, the error stops falling, or the mesh is too large."""
    errors = [np.inf] * 2
    for _ in range(10):
        edges, error = finer(canonical, path, tolerance)
        if error > 0.7 * errors[-2]:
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
