"""Economies of scale: where H is convex in a fleet's effort, the best harvest uses only zero and capacity.

Switching ever faster between the two acts like an intermediate effort at the unit cost and catchability of full
capacity. That relaxed problem is linear in effort, and is solved exactly. Its singular arcs, which no real schedule
attains, are then imitated by pulses.
"""

import re

import numpy as np

from bioecon.control.canonical import Canonical
from bioecon.control.direct import solve_direct
from bioecon.control.residuals import PROBE, Residuals
from bioecon.control.trajectory import FREE, Trajectory
from bioecon.core.clock import Clock
from bioecon.core.kernel import Array
from bioecon.problem import Problem, document_of, dotted, entries


def convex_fleets(found: Residuals) -> Array:
    canonical = found.canonical
    return ~canonical.linear & np.isfinite(canonical.capacity) & (np.mean(found.point.curvature > 0, axis=(0, 1)) > 0.8)


def relaxed(problem: Problem, convex: Array) -> Problem:
    changes = {}
    for name in np.array(problem.fleets)[convex].tolist():
        fleet = document_of(problem).fleets[name]
        for place, value in entries(fleet, ("fleets", name)):
            if isinstance(value, str):
                changes[dotted(place)] = re.sub(r"(?<!\w)effort(?![^\W²³¹⁰⁴-⁹])", f"({fleet.max_effort})", value)
    return problem.vary(changes)


def pulsed(canonical: Canonical, smooth: Trajectory, convex: Array, periods: int, clock: Clock) -> Trajectory:
    """A path on which the convex fleets take each period's mean effort as one pulse in its middle."""
    end = min(canonical.horizon, 18 / (canonical.discount or 1e-300))
    # The loss from a pulse goes with the square of its length, which makes this spacing the best.
    decay = max(canonical.discount * end / 3, 1e-9)
    grid = -np.log1p(np.linspace(0, 1, periods + 1) * np.expm1(-decay)) / decay * end
    grid = np.union1d(np.append(grid[:-1], end), smooth.edges[smooth.edges < end * (1 - 1e-9)])
    lengths, middles = np.diff(grid), (grid[1:] + grid[:-1]) / 2
    means = PROBE.weights @ smooth.at(grid[:-1, None] + lengths[:, None] * PROBE.nodes)[1][..., : canonical.m]
    halves = (
        np.where(convex & (smooth.kinds[smooth.interval(middles)] >= FREE), means / canonical.capacity, np.nan)
        * lengths[:, None]
        / 2
    )
    edges = np.union1d(
        grid, [time for time in np.ravel([middles[:, None] - halves, middles[:, None] + halves]) if 0 < time < end]
    )
    edges = edges[np.append(np.diff(edges) > 1e-12 * edges[1:], True)]

    centres = (edges[1:] + edges[:-1]) / 2
    period = np.searchsorted(grid, centres) - 1
    inside = np.abs(centres - middles[period])[:, None] < halves[period]
    effort = np.where(np.isnan(halves[period]), means[period], inside * np.where(convex, canonical.capacity, 0))
    return solve_direct(canonical, edges, smooth, clock, given=np.clip(effort, 0, canonical.capacity))
