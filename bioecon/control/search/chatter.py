"""Economies of scale: where H is not concave in a fleet's effort, the best harvest skips the efforts in between.

Switching ever faster between zero and a level acts like fishing at that level for a share of the time (Gamkrelidze's
relaxation). That relaxed problem is solved instead, and its stretches of part-time fishing, which no real schedule
attains, are imitated by pulses. Where H is convex throughout, the level is capacity, and the relaxed problem is linear
in effort. Otherwise, as with an S-shaped catch, both the level and the share are controls.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bioecon.control.arcs.newton import Extremal
from bioecon.control.canonical import Canonical
from bioecon.control.direct import mesh, windows
from bioecon.control.direct.guess import polyline
from bioecon.control.direct.program import Stalled, solve_direct
from bioecon.control.direct.refine import solve_resolved
from bioecon.control.evidence.maximum import search_hamiltonian
from bioecon.control.evidence.residuals import PROBE, Residuals
from bioecon.control.request import Request
from bioecon.control.search.finish import Local, is_cut_short
from bioecon.control.search.judge import Judge
from bioecon.control.solution import Solution
from bioecon.control.tallies import unused_names
from bioecon.control.trajectory import FREE, Trajectory
from bioecon.core.clock import Clock
from bioecon.core.kernel import Array
from bioecon.problem import Problem, document_of, dotted, entries, source_of

_MOSTLY = 0.8
"""H counts as convex in an effort if it is so at this share of a path's points."""
_FEWEST_PULSES, _MOST_PULSES = 60, 4000
_LEAST_LEVEL = 0.3
"""Of the most profitable level. Near zero, the share and the level could not be told apart."""
_WHOLE = 1e-4
"""A share within this of 0 or 1 is that."""

PartTime = Callable[[Array], tuple[Array, Array]]
"""From times to each control's level, and to the share of the time for which it applies."""


def solve_by_pulses(judge: Judge, local: Local, search: Callable[[Problem, Request], Any]) -> Solution | None:
    """The answer, if some fleet has economies of scale along this local optimum."""
    canonical = judge.canonical
    eligible = ~canonical.linear & (canonical.lower == 0) & (np.arange(canonical.m) < len(canonical.problem.fleets))
    if not eligible.any() or is_cut_short(judge, local):
        return None
    found = Residuals(canonical, local.path)
    convex = eligible & np.isfinite(canonical.upper) & (np.mean(found.point.curvature > 0, axis=(0, 1)) > _MOSTLY)
    maximum = search_hamiltonian(found)
    peaked = eligible & maximum.two_peaks
    if convex.any() and np.all(maximum.best_level[convex] > 0.99 * canonical.upper[convex]):
        return _at_capacity(judge, convex, search)
    try:
        return _at_best_level(judge, local.path, peaked, maximum.best_level) if peaked.any() else None
    except Stalled:
        return None


def _at_capacity(judge: Judge, convex: Array, search: Callable[[Problem, Request], Any]) -> Solution | None:
    canonical, changes = judge.canonical, {}
    for name in np.array(canonical.problem.fleets)[convex[: len(canonical.problem.fleets)]].tolist():
        fleet = document_of(canonical.problem).fleets[name]
        for place, value in entries(fleet, ("fleets", name)):
            if isinstance(value, str):
                full = re.sub(r"(?<!\w)effort(?![^\W²³¹⁰⁴-⁹])", f"({fleet.max_effort})", value)
                changes[dotted(place)] = f"({full}) * effort/({fleet.max_effort})" if "harvest" in place[2:3] else full
    problem = canonical.problem.vary(changes)
    if not Canonical(problem).linear[convex].all():
        return None
    bound = search(problem, replace(judge.request, start=None)).solutions[0]
    smooth = canonical.adopt(bound.path, bound.canonical(problem))
    if not np.any(smooth.kinds[:, convex] >= FREE):
        schedule = bound.schedule and bound.schedule.stretched(smooth.edges[-1])
        return judge.exact(Extremal(schedule, smooth), None) if schedule else judge.on_mesh(smooth, bound.obstacle)

    def part_time(s: Array) -> tuple[Array, Array]:
        controls = smooth.at(s)[1][..., : canonical.m]
        return np.where(convex, canonical.upper, controls), np.where(convex, controls / canonical.upper, 1)

    return _imitated(judge, convex, smooth, part_time, "capacity", bound.present_value)


def _at_best_level(judge: Judge, near: Trajectory, peaked: Array, level: Array) -> Solution:
    canonical, clock, data = judge.canonical, judge.request.clock, judge.canonical.problem.to_dict()
    for j, share in zip(np.flatnonzero(peaked), unused_names(canonical.problem, "share")):
        fleet = data["fleets"][canonical.problem.fleets[j]]
        for table in ("catchability", "harvest"):
            fleet[table] = {name: f"{share} * ({value})" for name, value in fleet.get(table, {}).items()}
        fleet |= {
            "cost": f"{share} * ({fleet.get('cost', 0)})",
            "min_effort": _LEAST_LEVEL * level[j] * canonical.units.effort[j],
        }
        data.setdefault("controls", {})[share] = {"min": 0, "max": 1}
    twin = Canonical(Problem.from_dict(data, source_of(canonical.problem)), rounding=canonical.rounding)
    to_twin = canonical.units.effort / twin.units.effort[: canonical.m]

    edges, stretch = mesh.window_mesh(twin), twin.units.rate / canonical.units.rate
    own = near.at((edges[1:] + edges[:-1]) / 2 / stretch)[1][:, : canonical.m]
    start = np.hstack([np.where(peaked, level, own) * to_twin, np.tile(twin.upper[canonical.m :] / 3, (len(own), 1))])
    guess = polyline(twin, edges, near.at(edges / stretch)[0][:, : canonical.n], start)
    tolerance = np.sqrt(judge.request.tolerance) / 100
    relaxed = windows.follow(twin, solve_resolved(twin, edges, guess, clock), clock, tolerance)

    def part_time(s: Array) -> tuple[Array, Array]:
        controls = relaxed.at(s * stretch)[1][..., : twin.m]
        shares = np.ones((*s.shape, canonical.m))
        shares[..., peaked] = controls[..., canonical.m :] * twin.units.effort[canonical.m :]
        return controls[..., : canonical.m] / to_twin, shares

    smooth = replace(relaxed, edges=relaxed.edges / stretch, w=canonical.w(relaxed.w[..., : canonical.m] / to_twin))
    return _imitated(judge, peaked, smooth, part_time, "its best level", Residuals(twin, relaxed).present_value)


def _imitated(
    judge: Judge, fleets: Array, smooth: Trajectory, part_time: PartTime, level: str, bound: float
) -> Solution:
    canonical, clock = judge.canonical, judge.request.clock
    names = " and ".join(canonical.problem.fleets[j] for j in np.flatnonzero(fleets))
    obstacle = (
        f"{names} has economies of scale, which fails the Legendre-Clebsch test: its effort chatters between zero and "
        f"{level}, and ever faster pulses approach a value of {bound:.8g}"
    )
    clock.stage = "Imitating chatter with pulses"
    periods, tolerance = _FEWEST_PULSES, np.sqrt(judge.request.tolerance)
    while True:
        solution = judge.on_mesh(_pulsed(canonical, smooth, part_time, periods, tolerance, clock), obstacle, tolerance)
        if solution.verified or periods >= _MOST_PULSES:
            return solution
        # What pulses lose goes with the square of their length.
        excess = next(check.residual for check in solution.checks if check.name == "maximum_condition") / tolerance
        periods = int(min(periods * np.clip(1.2 * np.sqrt(np.nan_to_num(excess)), 1.5, 20), _MOST_PULSES))


def _pulsed(
    canonical: Canonical, smooth: Trajectory, part_time: PartTime, periods: int, tolerance: float, clock: Clock
) -> Trajectory:
    """A path on which each period's part-time fishing is one pulse in its middle."""
    end = min(canonical.horizon, np.log(100 / tolerance) / (canonical.discount or 1e-300))
    # The loss from a pulse goes with the square of its length, which makes this spacing the best.
    decay = max(canonical.discount * end / 3, 1e-9)
    grid = -np.log1p(np.linspace(0, 1, periods + 1) * np.expm1(-decay)) / decay * end
    grid = np.union1d(np.append(grid[:-1], end), smooth.edges[smooth.edges < end * (1 - 1e-9)])
    lengths, middles = np.diff(grid), (grid[1:] + grid[:-1]) / 2
    levels, shares = (PROBE.weights @ part for part in part_time(grid[:-1, None] + lengths[:, None] * PROBE.nodes))
    shares = np.where(shares < _WHOLE, 0, np.where(shares > 1 - _WHOLE, 1, shares))

    halves = shares * lengths[:, None] / 2
    period, control = np.nonzero((shares > 0) & (shares < 1))
    edges = np.union1d(grid, [middles[period] + side * halves[period, control] for side in (-1, 1)])
    edges = edges[np.append(np.diff(edges) > 1e-12 * edges[1:], True)]
    centres = (edges[1:] + edges[:-1]) / 2
    period = np.searchsorted(grid, centres) - 1
    effort = levels[period] * (np.abs(centres - middles[period])[:, None] < halves[period])
    return solve_direct(canonical, edges, smooth, clock, given=np.clip(effort, canonical.lower, canonical.upper))
