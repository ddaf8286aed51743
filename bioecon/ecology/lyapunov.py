"""Global stability of a Lotka-Volterra system dx_i/dt = x_i (r_i + Σ_j A_ij x_j), by Volterra's function.

If x* is an equilibrium that no absent species can invade, V = Σ d_i (x_i - x*_i - x*_i log(x_i / x*_i)) has
dV/dt ≤ ½ (x - x*)ᵀ (DA + AᵀD) (x - x*). So positive weights d that make DA + AᵀD negative definite prove that every
path with all species present converges to x*.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
from scipy.special import kl_div

from bioecon.core.errors import InputError
from bioecon.core.kernel import Array


@dataclass(frozen=True, eq=False)
class GlobalStability:
    """With `proven`, a certificate: the `weights` make DA + AᵀD negative definite, where A is `interaction`."""

    proven: bool
    reason: str
    stock: dict[str, float] | None = None
    weights: dict[str, float] | None = None
    interaction: Array | None = None

    def lyapunov(self, stock: Mapping[str, Any]) -> Any:
        """V at stocks keyed by name, such as the `stock` of a simulation."""
        if not (self.weights and self.stock):
            raise InputError(f"There is no Lyapunov function, as global stability is not proven: {self.reason}.")
        return sum(weight * kl_div(self.stock[name], stock[name]) for name, weight in self.weights.items())


def volterra_weights(interaction: Array) -> Array | None:
    """Weights that make DA + AᵀD negative definite, by a barrier method on this convex problem, or None."""
    count, diagonal = len(interaction), -np.diag(interaction)
    if not np.all(diagonal > 0):
        return None
    # Scaling rows or columns changes the weights but not whether they exist.
    matrix, (columns, _) = scipy.linalg.matrix_balance(-interaction / diagonal[:, None], permute=False, separate=True)
    weights = np.ones(count)

    def form(d: Array) -> Array:
        return d[:, None] * matrix + matrix.T * d

    # Maximize the margin, subject to form(weights) - margin·I ≻ 0 and a fixed sum of weights.
    margin = np.linalg.eigvalsh(form(weights))[0] - 1
    for pull in np.geomspace(1, 1e11, 12):
        for _ in range(60):
            inverse = np.linalg.inv(form(weights) - margin * np.eye(count))
            product = matrix @ inverse
            gradient = np.append(2 * np.diag(product), pull - np.trace(inverse))
            cross = -2 * np.diag(product @ inverse)
            block = 2 * (product * product.T + (product @ matrix.T) * inverse)
            hessian = np.block([[block, cross[:, None]], [cross, np.sum(inverse**2)]])
            total = np.append(np.ones(count), 0)
            system = np.block([[hessian, total[:, None]], [total, 0]])
            try:
                step = np.linalg.solve(system, np.append(gradient, 0))[:-1]
            except np.linalg.LinAlgError:
                return None
            decrement = np.sqrt(abs(gradient @ step))
            weights, margin = weights + step[:-1] / (1 + decrement), margin + step[-1] / (1 + decrement)
            if decrement < 0.1:
                break
        if margin > 0 or margin + 2 * count / pull < 0:
            break
    weights = weights / diagonal / columns**2
    return weights / weights.max() if is_certificate(interaction, weights) else None


def is_certificate(interaction: Array, weights: Array) -> bool:
    form = -(weights[:, None] * interaction + interaction.T * weights)
    if not (np.all(weights > 0) and np.all(np.diag(form) > 0)):
        return False
    size = np.sqrt(np.diag(form))
    return bool(np.linalg.eigvalsh(form / size / size[:, None])[0] > 1e-10)
