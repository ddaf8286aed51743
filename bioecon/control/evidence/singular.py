"""The checks of exact arcs: singular controls against their feedback law, and all against direct collocation.

On a singular arc σ'' = 0. With R = ∂σ''/∂u over the singular controls, R⁻¹σ'' is how far they are from that law, and
the generalized Legendre-Clebsch condition (Kelley's) is that R is positive semidefinite.
"""

import numpy as np

from bioecon.control.canonical import Canonical
from bioecon.control.checks import Check, check
from bioecon.control.evidence.residuals import Residuals
from bioecon.control.trajectory import FREE, Trajectory
from bioecon.core.kernel import Array

_BETWEEN_NODES = np.array([0.13, 0.63])
_ROUNDING = 1e-9
_DIRECT_VALUE = 1e-5
"""By how much IPOPT's tolerance alone lets a direct solution seem better."""
_KINK = 2e-3
"""The error of the probe's quadrature across a kink, as a share of the flow's range."""
_DIRECT_EFFORT = 3e-2
"""In natural units: what a first mesh, with its constant controls, resolves."""


def singular_checks(canonical: Canonical, path: Trajectory, tolerance: float) -> list[Check]:
    singular = (path.kinds == FREE) & canonical.straight
    if not singular.any():
        return []
    chosen, rows = singular.any(axis=1), canonical.equations.rows
    values, jacobian = canonical.jet(*(part[chosen] for part in path.grid(_BETWEEN_NODES)))
    is_singular = singular[chosen, None]
    bend = np.where(is_singular, values[..., rows.bend], 0)
    response, size = _unit_diagonal(jacobian[..., rows.bend, : canonical.m], is_singular)

    correction = (np.linalg.pinv(response) @ (bend / size)[..., None])[..., 0] / size
    least_eigenvalue = np.linalg.eigvalsh((response + response.swapaxes(2, 3)) / 2)[..., 0].min()
    return [
        check("singular_feedback", np.abs(correction).max(), np.sqrt(tolerance)),
        check("legendre_clebsch", max(-least_eigenvalue, 0), _ROUNDING),
    ]


def _unit_diagonal(response: Array, is_singular: Array) -> tuple[Array, Array]:
    """R over the singular controls and the identity over the rest, scaled by `size` to have ±1 on its diagonal."""
    response = np.where(is_singular[..., None] & is_singular[..., None, :], response, np.eye(response.shape[-1]))
    size = np.sqrt(np.abs(np.diagonal(response, axis1=2, axis2=3))) + 1e-150
    return np.nan_to_num(response / size[..., None] / size[..., None, :]), size


def direct_checks(found: Residuals, direct: Trajectory) -> list[Check]:
    """Compare with the coarse direct solution that the arcs were read from."""
    canonical, path = found.canonical, found.path
    coarse = Residuals(canonical, direct)
    excess = (coarse.present_value - found.present_value) / (found.worth * canonical.money)
    # A direct solution that stops short of the horizon sells off stocks that are still worth something.
    end = direct.edges[-1]
    sold = (
        coarse.end_discount[-1] * np.abs(path.at(end)[0][canonical.n :]).sum() / found.worth * (end < canonical.horizon)
    )
    allowed = _DIRECT_VALUE + 10 * _mesh_error(coarse) + 3 * sold
    checks = [check("direct_collocation", np.maximum(excess, 0), allowed)]
    # Only intervals wholly on a singular arc can be compared, by their mean effort.
    on_arc = (path.kinds[path.interval(path.folded(coarse.s))] == FREE) & canonical.straight
    inside = on_arc.all(axis=1) & (direct.kinds == FREE)
    if inside.any():
        difference = (path.at(coarse.s)[1] - coarse.w)[..., : canonical.m]
        difference = np.where(inside, np.einsum("kj,kjm->km", coarse.weights, difference), 0)
        apart = np.abs(np.cumsum(difference, axis=0)).max() / coarse.weights.sum()
        checks.append(check("direct_effort", apart, _DIRECT_EFFORT))
    return checks


def _mesh_error(found: Residuals) -> float:
    """The share of its value that a direct solution may owe to its defects, its breaches, and kinks in an interval."""
    canonical = found.canonical
    masses = np.abs(np.einsum("kj,kjc->kc", found.weights, found.w[..., canonical.m :]))
    kinked = (np.ptp(np.sign(found.point.slack[..., canonical.rules :]), axis=1) > 0).any(axis=1)
    quadrature = _KINK * np.sum((np.ptp(found.point.flow, axis=1) * found.weights.sum(axis=1))[kinked])
    return float(found.value_error.sum() + (np.sum(found.breach * masses) + quadrature) / found.worth)
