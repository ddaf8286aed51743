"""The evidence that a path is a local optimum. Every check is a measured residual against a tolerance."""

from dataclasses import dataclass

import numpy as np

from bioecon.control.canonical import Canonical
from bioecon.control.replay import Replay, tail
from bioecon.control.residuals import Residuals
from bioecon.control.trajectory import FREE, Trajectory
from bioecon.core.kernel import Array
from bioecon.economics.steady_state import SteadyState, vectors

MESH_ALLOWANCE = 100
"""A mesh solution cannot place switches exactly, and is held to this many times the tolerance."""


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    residual: float
    tolerance: float
    meaning: str


_MEANINGS = {
    "present_value": "the schedule, re-integrated independently, earns the stated value",
    "stock_path": "the re-integrated stocks follow the stated path",
    "costate_equation": "the shadow prices obey Pontryagin's equation and end condition",
    "maximum_condition": "effort maximizes the Hamiltonian at every time",
    "effort_bounds": "effort keeps between zero and capacity",
    "floors": "stocks keep above their floors",
    "singular_feedback": "singular effort equals the analytic feedback law",
    "legendre_clebsch": "singular arcs pass the Legendre-Clebsch test",
    "direct_collocation": "direct collocation, told nothing of arcs, finds nothing better",
    "direct_effort": "its effort on singular arcs agrees with the feedback law",
    "long_run_stock": "the path ends at the analytic steady stocks",
    "long_run_effort": "the path ends at the analytic steady efforts",
    "time_limit": "the search finished within its time limit in seconds",
    "tail": "what follows the computed path is too distant to count",
}


def check(name: str, residual: float, tolerance: float) -> Check:
    return Check(name, bool(residual <= tolerance), float(residual), float(tolerance), _MEANINGS[name])


def present_value(found: Residuals) -> float:
    s, y, w = found.path.end()
    flow = float(found.canonical.at(s, y, w).flow)
    return float((found.value + tail(found.canonical, float(s), flow)) * found.canonical.money)


def path_checks(found: Residuals, again: Replay, tolerance: float) -> list[Check]:
    """Errors in stocks and costates enter the value squared, so they are held to the root of the tolerance."""
    canonical = found.canonical
    effort = found.path.grid(np.linspace(0, 1, 9))[2][..., : canonical.m]
    overshoot = np.maximum(-effort, effort - canonical.capacity).max()
    mismatch = abs(again.present_value - present_value(found)) / (found.worth * canonical.money)
    return [
        check("present_value", mismatch, tolerance),
        check("stock_path", again.stock_error, np.sqrt(tolerance)),
        check("costate_equation", np.abs(np.cumsum(found.costate[::-1], axis=0)).max(), np.sqrt(tolerance)),
        check("maximum_condition", found.gap.sum(), tolerance),
        check("effort_bounds", np.maximum(overshoot, 0), np.sqrt(tolerance)),
        *([check("floors", found.breach.max(), 1e-6)] if canonical.floored else []),
    ]


def singular_checks(canonical: Canonical, path: Trajectory, tolerance: float) -> list[Check]:
    """Between the nodes, solve σ'' = 0 for the singular efforts, and compare."""
    singular = (path.kinds == FREE) & canonical.linear
    if not singular.any():
        return []
    rows, m, chosen = canonical.equations.rows, canonical.m, singular.any(axis=1)
    s, y, w = (part[chosen] for part in path.grid(np.array([0.13, 0.63])))
    values, jacobian = canonical.jet(s, y, w)
    mask = singular[chosen, None]
    response = np.where(mask[..., None] & mask[..., None, :], jacobian[..., rows.bend, :m], np.eye(m))
    size = np.sqrt(np.abs(np.diagonal(response, axis1=2, axis2=3))) + 1e-150
    response = np.nan_to_num(response / size[..., None] / size[..., None, :])
    correction = (np.linalg.pinv(response) @ (np.where(mask, values[..., rows.bend], 0) / size)[..., None])[
        ..., 0
    ] / size
    # Effort that holds a floor offsets the others', so the test is not theirs alone to pass.
    convexity = np.linalg.eigvalsh(response + response.swapaxes(2, 3))[..., 0].min() / 2
    return [
        check("singular_feedback", np.abs(correction).max(), np.sqrt(tolerance)),
        check("legendre_clebsch", max(-convexity, 0), 1e-9),
    ]


def direct_checks(found: Residuals, direct: Trajectory) -> list[Check]:
    """Compare with the coarse direct solution that the arcs were read from."""
    canonical, path = found.canonical, found.path
    coarse = Residuals(canonical, direct)
    excess = (present_value(coarse) - present_value(found)) / (found.worth * canonical.money)
    checks = [check("direct_collocation", np.maximum(excess, 0), 1e-5 + 10 * coarse.value_error.sum())]
    # Only intervals wholly on a singular arc can be compared, by their mean effort.
    inside = ((path.kinds[path.interval(coarse.s)] == FREE) & canonical.linear).all(axis=1) & (direct.kinds == FREE)
    if inside.any():
        difference = (path.at(coarse.s)[1] - coarse.w)[..., : canonical.m]
        difference = np.where(inside, np.einsum("kj,kjm->km", coarse.weights, difference), 0)
        checks.append(check("direct_effort", np.abs(np.cumsum(difference, axis=0)).max() / coarse.weights.sum(), 3e-2))
    return checks


def distance(canonical: Canonical, y: Array, w: Array, state: SteadyState) -> tuple[float, float]:
    """How far a point's stocks are from a steady state's, relatively, and its efforts, in natural units of effort."""
    stock, effort = vectors(state)
    size = np.where(stock > 0, stock, canonical.units.stock)
    apart = np.abs(canonical.frame.stock(y[: canonical.n]) - stock) / size
    # A fleet with nothing left to catch has no long-run effort to compare.
    matters = (canonical.units.moves & (stock[:, None] > 0)).any(axis=0)
    return float(apart.max()), float(np.abs(w[: canonical.m] - effort / canonical.units.effort)[matters].max(initial=0))


def long_run(path: Trajectory) -> tuple[Array, Array]:
    """The last stocks and costates, and the mean of the last efforts, which on a mesh ripple a little."""
    return path.end()[1], path.at(path.edges[-1] * np.linspace(0.95, 1, 50))[1].mean(axis=0)


def long_run_checks(canonical: Canonical, path: Trajectory, state: SteadyState, tolerance: float) -> list[Check]:
    """Neither solver is told the steady state, other than through its first guess, so the path's end is free."""
    stock, effort = distance(canonical, *long_run(path), state)
    return [check("long_run_stock", stock, tolerance), check("long_run_effort", effort, tolerance)]
