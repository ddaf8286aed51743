"""Newton's method from many starts at once, each with its own set of unknowns held fixed."""

from collections.abc import Callable

import numpy as np

from bioecon.core.kernel import Array

VANISHED = 1e-10


def newton(
    system: Callable[[Array], tuple[Array, Array]],
    starts: Array,
    fixed: Array,
    positive: Array,
    iterations: int = 40,
) -> tuple[Array, Array, Array]:
    """Solve F_i(w) = 0 for every i that is not fixed, from each row of `starts`.

    `system` maps rows of unknowns, scaled to be of order one, to their residuals and Jacobians. An unknown marked
    `positive` never crosses zero; one that keeps falling is fixed at zero, so a search slides onto the face where
    that species is absent. Returns the points, what is fixed in each, and which of them converged.
    """
    points, fixed = starts.astype(float), np.broadcast_to(fixed, starts.shape).copy()
    converged = np.zeros(len(points), dtype=bool)
    live = np.arange(len(points))
    identity = np.eye(points.shape[1])
    for _ in range(iterations):
        if not live.size:
            break
        point, held = points[live], fixed[live]
        residual, jacobian = system(point)
        residual = np.where(held, 0.0, residual)
        # At a double root the steps never get small, but the residual reaches rounding.
        accuracy = np.where(np.abs(residual).max(axis=1, keepdims=True) < 1e-15, 1e-6, 1e-9)
        jacobian = np.where(held[:, :, None] | held[:, None, :], identity, jacobian)
        row_size = np.abs(jacobian).max(axis=2) + 1e-300
        residual, jacobian = residual / row_size, jacobian / row_size[:, :, None]
        # The nudge keeps one singular matrix from failing the whole batch.
        step = -_solve(jacobian + 1e-13 * identity, residual)
        moved = np.where(positive & ~held, np.clip(point + step, point / 20, point * 20), point + step)
        vanished = positive & ~held & (moved < VANISHED)
        points[live], fixed[live] = np.where(vanished, 0.0, moved), held | vanished
        size = np.where(positive, 0.0, 1.0) + np.abs(point)
        small = (np.abs(step) <= accuracy * size).all(axis=1) & (np.abs(residual) <= 10 * accuracy * (1 + size)).all(
            axis=1
        )
        converged[live] = small & ~vanished.any(axis=1)
        live = live[~converged[live] & (np.abs(moved) < 1e14).all(axis=1)]
    return points, fixed, converged


def _solve(matrices: Array, vectors: Array) -> Array:
    try:
        return np.linalg.solve(matrices, vectors[..., None])[..., 0]
    except np.linalg.LinAlgError:
        return (np.linalg.pinv(np.nan_to_num(matrices)) @ vectors[..., None])[..., 0]


def distinct(points: Array, tolerance: float = 1e-6) -> list[int]:
    """The index of the first of each group of rows that agree to a relative tolerance."""
    kept: list[int] = []
    left = np.arange(len(points))
    while left.size:
        first, left = left[0], left[1:]
        kept.append(int(first))
        left = left[(np.abs(points[left] - points[first]) > tolerance * (1e-3 + np.abs(points[first]))).any(axis=1)]
    return kept
