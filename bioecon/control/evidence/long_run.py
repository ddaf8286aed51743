"""The checks of how an endless path ends: at the analytic steady state, in a cycle, or too far away to count."""

import numpy as np

from bioecon.control.canonical import Canonical
from bioecon.control.checks import Check, check
from bioecon.control.evidence.residuals import Residuals
from bioecon.control.trajectory import Trajectory
from bioecon.core.kernel import Array
from bioecon.economics.steady_state import SteadyState, vectors

EXACT_END, MESH_END = 1e-6, 3e-3
"""How near to its steady state a path must end."""


def distance(canonical: Canonical, y: Array, w: Array, state: SteadyState) -> tuple[float, float]:
    """How far a point's stocks are from a steady state's, relatively, and its efforts, in natural units of effort."""
    (stock, effort), units, species = vectors(state), canonical.units, canonical.frame.logarithmic
    size = np.where(species & (stock > 0), stock, np.maximum(np.abs(stock), units.stock))
    apart = np.abs(canonical.frame.stock(y[: canonical.n]) - stock) / size
    # A fleet with nothing left to catch has no long-run effort to compare.
    matters = (units.moves & ((stock > 0) | ~species)[:, None]).any(axis=0)
    return float(apart.max()), float(np.abs(w[: canonical.m] - effort / units.effort)[matters].max(initial=0))


def long_run(canonical: Canonical, path: Trajectory) -> tuple[Array, Array]:
    """The last states and costates, and the mean of the last controls, which on a mesh ripple a little."""
    late = path.edges[-1] - canonical.since_last_date(path) * np.linspace(0.05, 0, 50)
    return path.end()[1], path.at(late)[1].mean(axis=0)


def long_run_checks(canonical: Canonical, path: Trajectory, state: SteadyState, tolerance: float) -> list[Check]:
    """Neither solver is told the steady state, other than through its first guess, so the path's end is free."""
    stock, effort = distance(canonical, *long_run(canonical, path), state)
    return [check("long_run_stock", stock, tolerance), check("long_run_effort", effort, tolerance)]


def cycle_gap(canonical: Canonical, path: Trajectory) -> float:
    """How far the states and costates at the end are from those one cycle before."""
    n, cycle = canonical.n, path.last_cycle
    first, last = cycle.y[0, 0], cycle.end()[1]
    # A stock that is dying out never closes its cycle, and no longer matters.
    visible = np.minimum(1e3 * canonical.frame.slope(first[:n]), 1)
    costates = np.abs(path.y[:, 0, n:]).max() + 1e-300
    return float(max((np.abs(last - first)[:n] * visible).max(), np.abs(last - first)[n:].max() / costates))


def cycle_error(found: Residuals) -> float:
    """A bound on the share of the value that is misstated by repeating a last cycle that does not quite close."""
    canonical, path = found.canonical, found.path
    worth_of_stocks = np.abs(path.last_cycle.y[:, 0, canonical.n :]).max(axis=0).sum()
    repeats = -1 / np.expm1(-canonical.discount * path.cycle)
    return float(
        found.end_discount[-1] * repeats * cycle_gap(canonical, path) * max(worth_of_stocks / found.worth, 1e-2)
    )


def tail_check(found: Residuals, tolerance: float, trending: bool = False) -> Check:
    """For a path that stops short of the horizon, and has no steady state or is `trending` as a stock vanishes."""
    if found.path.cycle:
        return check("cycle", cycle_error(found), tolerance)
    canonical, end = found.canonical, found.path.edges[-1]
    if trending:
        late, decay = _trend(canonical, found.path)
    else:
        late, decay = found.point.turnover[found.s > 0.75 * end].max(), canonical.discount
    left = min(canonical.horizon - end, 1 / max(decay, 1e-300))
    return check("tail", late * found.end_discount[-1] * left / found.worth, tolerance)


def _trend(canonical: Canonical, path: Trajectory) -> tuple[float, float]:
    """For a flow that never rests: how far it has lately moved, and by how much discounting outruns its growth.

    Its last level is taken to go on, so only its moving can misstate the value.
    """
    span = min(1 / canonical.fade, path.edges[-1] / 2)
    s = path.edges[-1] - np.linspace(span, 0, 20)
    point = canonical.at(s, *path.at(s))
    growth = np.log(point.turnover[-1] / point.turnover[0]) / span
    return float(np.ptp(point.flow)), canonical.discount - float(np.fmax(growth, 0))
