"""One local optimum: from a direct solution to a checked answer, exact if its arcs are clean and on a mesh if not."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bioecon.control.arcs import cycles
from bioecon.control.arcs.conditions import NoStructure
from bioecon.control.arcs.corners import first_corners
from bioecon.control.arcs.exact import solve_exact
from bioecon.control.arcs.newton import Extremal
from bioecon.control.arcs.reading import read_schedule
from bioecon.control.canonical import SHARP, Canonical
from bioecon.control.direct import mesh, seasons, windows
from bioecon.control.direct.program import Stalled, solve_direct
from bioecon.control.direct.refine import finer, sharpen_mesh
from bioecon.control.evidence.pontryagin import MESH_ALLOWANCE
from bioecon.control.search.judge import Judge
from bioecon.control.solution import Solution
from bioecon.control.trajectory import Trajectory
from bioecon.core.clock import OutOfTime


class Local(NamedTuple):
    """A direct solution, and the problem as it saw it: endless seasons or pulses are cut short."""

    seen: Canonical
    path: Trajectory


class _Reading(NamedTuple):
    accuracy: float | None
    """To which the direct solution is first refined."""
    restless_if_likely: bool
    restless: bool
    """Whether an endless path is taken never to settle: if it has nowhere to do so, and in any case."""


_READINGS = (
    _Reading(None, False, False),
    _Reading(1e-4, True, False),
    _Reading(1e-5, False, False),
    _Reading(1e-6, True, True),
)
_NEARLY = 100
"""Arcs that miss no check by more than this factor are right, and only lack accuracy."""
_QUICK_READINGS = 2
_SHARPER = 3
"""Each reading sees corners rounded this much less than the last."""
_USUAL_INTERVALS = 80
"""Gauss collocation is of far higher order than the direct solution, so it starts on fewer intervals."""
_BEYOND = 3.0
"""In units of 1/δ, the stretch before a stand-in horizon that is cut off, with its sell-off."""


def finish(judge: Judge, local: Local, thorough: bool) -> Solution | None:
    """Try for exact arcs on ever finer readings of the direct solution, then settle for a mesh.

    Gives None only for a short train of pulses that leads to no cycle.
    """
    clock, obstacle = judge.request.clock, ""
    if judge.canonical.period:
        with contextlib.suppress(Stalled):
            local = Local(*seasons.enough_seasons(judge.canonical, local.path, clock))
    closest = None
    try:
        for reading in () if judge.request.direct else _READINGS[: None if thorough else _QUICK_READINGS]:
            if reading.accuracy:
                clock.stage = "Refining the mesh"
                local = _refined(judge, local, reading.accuracy)
            clock.stage = "Placing the switches"
            try:
                solution = _exact(judge, local, reading)
            except (NoStructure, Stalled) as reason:
                obstacle = str(reason) if isinstance(reason, NoStructure) else obstacle or "the solver stalled"
                continue
            if solution.verified:
                return solution
            obstacle = f"its arcs fail the {next(check.name for check in solution.checks if not check.passed)} check"
            closest = solution if _excess(solution) < _NEARLY else closest
        clock.stage = "Solving on a fine mesh"
        on_mesh = _on_mesh(judge, local, obstacle, thorough)
    except (Stalled, OutOfTime):
        if not closest:
            raise
        return closest
    return on_mesh if on_mesh and on_mesh.verified else closest or on_mesh


def _excess(solution: Solution) -> float:
    """By what factor the worst check is missed."""
    return float(np.max([check.residual / check.tolerance for check in solution.checks]))


def _refined(judge: Judge, local: Local, accuracy: float) -> Local:
    with contextlib.suppress(Stalled):
        edges = finer(local.seen, local.path, accuracy)[0]
        seen = local.seen.rounded_by(local.seen.rounding / _SHARPER) if local.seen.rounding else local.seen
        return Local(seen, solve_direct(seen, edges, local.path, judge.request.clock, warm=True))
    return local


def _exact(judge: Judge, local: Local, reading: _Reading) -> Solution:
    """Solve for the arcs under the kind of end that the problem and the reading call for."""
    canonical = judge.canonical
    if canonical.period:
        return _solved(judge, local, canonical, lambda guess: cycles.ending_in_season(guess, canonical.period))
    if is_cut_short(judge, local):
        return _solved(judge, local, canonical, cycles.ending_in_pulse)
    if canonical.stated_fade and not reading.restless:
        return _balanced(judge, local, reading.accuracy)
    if canonical.endless and (reading.restless if judge.credible else reading.restless_if_likely):
        return _restless(judge, local, reading.accuracy)
    return _solved(judge, local, canonical, lambda guess: guess)


def is_cut_short(judge: Judge, local: Local) -> bool:
    return local.seen.horizon < judge.canonical.horizon


def _solved(judge: Judge, local: Local, posed: Canonical, ending: Callable[[Extremal], Extremal]) -> Solution:
    sharp, found = _arcs(judge, posed, ending(_read(judge, local.seen, local.path)))
    judge, direct = judge.under(sharp), None if is_cut_short(judge, local) else local.path
    solution = judge.exact(found, direct)
    if 1 < _excess(solution) < _NEARLY:
        # The mesh is refined by the errors in y, which now and then understate those in the controls.
        found = solve_exact(sharp, found, judge.request.tolerance / _NEARLY, judge.request.clock)
        return judge.exact(found, direct)
    return solution


def _restless(judge: Judge, local: Local, accuracy: float | None) -> Solution:
    """For a path that never settles: solve to a horizon too distant to count, and cut off its end."""
    kept, far = _distant_horizon(judge, local.seen)
    sharp, found = _arcs(judge, far, _read(judge, far, local.path, accuracy))
    path = found.path.until(kept)
    found = Extremal(found.schedule.until(path.edges[-1]), path)
    return judge.under(sharp.ending_at(np.inf)).exact(found, local.path)


def _balanced(judge: Judge, local: Local, accuracy: float | None) -> Solution:
    """For a path that ends in steady growth or decline, with no sell-off to be solved for."""
    kept, far = _distant_horizon(judge, local.seen)
    path = _span(judge, far, local.path, accuracy).until(kept)
    sharp, found = _arcs(judge, local.seen, Extremal(read_schedule(local.seen, path), path))
    return judge.under(sharp).exact(found, local.path)


def _distant_horizon(judge: Judge, canonical: Canonical) -> tuple[float, Canonical]:
    """The time after which nothing counts, and the problem with a horizon somewhat beyond it."""
    kept = np.log(100 / judge.request.tolerance) / canonical.fade + max(canonical.anchors, default=0)
    return kept, canonical.ending_at(kept + _BEYOND / canonical.fade)


def _read(judge: Judge, seen: Canonical, direct: Trajectory, accuracy: float | None = None) -> Extremal:
    path = _span(judge, seen, direct, accuracy)
    return Extremal(read_schedule(seen, path), path)


def _span(judge: Judge, seen: Canonical, direct: Trajectory, accuracy: float | None = None) -> Trajectory:
    """The direct solution's first window, if that shows all that is needed, and otherwise all its windows."""
    first = mesh.kept_part(seen, direct)
    enough = seen.endless and first.edges[-1] > 2 * max(seen.anchors, default=0)
    return first if enough else windows.follow(seen, direct, judge.request.clock, accuracy)


def _arcs(judge: Judge, posed: Canonical, guess: Extremal) -> tuple[Canonical, Extremal]:
    """The exact arcs, and the equations that they solve, in which corners are sharp."""
    tolerance, clock, count = judge.request.tolerance, judge.request.clock, len(guess.path.y)
    density = max(min(0.7, _USUAL_INTERVALS / count), 2 * len(guess.schedule.breaks) / count)
    if posed.rounding:
        guess = replace(guess, schedule=first_corners(posed, guess.schedule, guess.path))
        posed = posed.rounded_by(SHARP)
    return posed, solve_exact(posed, guess, tolerance, clock, density=1 if posed.period else min(density, 1))


def _on_mesh(judge: Judge, local: Local, obstacle: str, thorough: bool) -> Solution | None:
    canonical, (seen, path), tolerance, clock = judge.canonical, local, judge.request.tolerance, judge.request.clock
    if is_cut_short(judge, local) and not canonical.period:
        return None
    if seen.rounding:
        seen, path = sharpen_mesh(seen, path, MESH_ALLOWANCE * tolerance / 10, clock) if thorough else local
        canonical = canonical.rounded_by(seen.rounding)
    if canonical.period:
        path = seasons.follow_seasons(canonical, path, clock, tolerance if thorough else None)
    else:
        path = windows.follow(seen, path, clock, tolerance) if thorough else _span(judge, seen, path)
    return replace(judge.under(canonical).on_mesh(path, obstacle), direct=None if canonical.period else local.path)
