"""Local stability from a Jacobian."""

from dataclasses import dataclass

import numpy as np

from bioecon.core.kernel import Array

MOST_HURWITZ = 12


@dataclass(frozen=True)
class RouthHurwitz:
    """λⁿ + b₁λⁿ⁻¹ + ... + bₙ has all its roots on the left exactly when every determinant is positive."""

    coefficients: tuple[float, ...]
    determinants: tuple[float, ...]


def spectrum(jacobian: Array) -> Array:
    """Eigenvalues. A species with an infinite invasion rate, as under Gompertz growth, contributes that rate."""
    finite = np.isfinite(np.diag(jacobian))
    block = jacobian[np.ix_(finite, finite)]
    if not np.isfinite(block).all():
        return np.full(len(jacobian), np.nan, dtype=complex)
    return np.concatenate([np.linalg.eigvals(block), np.diag(jacobian)[~finite]]).astype(complex)


def classify(eigenvalues: Array, discrete: bool, tolerance: float) -> tuple[str, str]:
    """The stability and the type. `tolerance` is the largest growth rate that counts as zero."""
    growth = np.abs(eigenvalues) - 1 if discrete else eigenvalues.real
    rising, falling, turning = growth > tolerance, growth < -tolerance, np.abs(eigenvalues.imag) > tolerance
    stability = "unstable" if rising.any() else "stable" if falling.all() else "marginal"
    neutral = ~rising & ~falling
    if rising.any() and falling.any():
        return stability, "saddle-focus" if turning.any() else "saddle"
    if neutral.any():
        return stability, "centre" if turning[neutral].all() else "degenerate"
    return stability, "focus" if turning.any() else "node"


def routh_hurwitz(eigenvalues: Array) -> RouthHurwitz | None:
    """None past a size at which the determinants lose their accuracy, or if an eigenvalue is not finite."""
    count = len(eigenvalues)
    if count > MOST_HURWITZ or not np.isfinite(eigenvalues).all():
        return None
    coefficients = np.poly(eigenvalues).real
    index = 2 * np.arange(count) + 1 - np.arange(count)[:, None]
    matrix = np.where((index >= 0) & (index <= count), coefficients[np.clip(index, 0, count)], 0)
    minors = tuple(float(np.linalg.det(matrix[:k, :k])) for k in range(1, count + 1))
    return RouthHurwitz(tuple(coefficients[1:].tolist()), minors)
