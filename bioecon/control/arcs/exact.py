"""From approximate arcs to the exact schedule: solve, correct the arcs, refine, and lengthen the horizon, in turn."""

from dataclasses import replace

import numpy as np

from bioecon.control.arcs.conditions import NoStructure
from bioecon.control.arcs.corners import with_crossings
from bioecon.control.arcs.newton import Extremal, converge
from bioecon.control.arcs.repair import prune, repair
from bioecon.control.canonical import Canonical
from bioecon.control.direct.mesh import resolve_discounting
from bioecon.control.evidence.long_run import cycle_error, cycle_gap
from bioecon.control.evidence.residuals import Residuals
from bioecon.control.schedule import Schedule
from bioecon.control.trajectory import Trajectory, split, spread
from bioecon.core.clock import Clock
from bioecon.core.kernel import Array

_ROUNDS = 40
_MOST_DOUBLINGS = 10
_READABLE = 1e-3
"""Arcs are corrected only once the local error is below this."""
_LEAST_NOISE = 3e-8
_AT_REST = 3e-7
"""The motion over its last quarter below which a path has settled."""
_CLOSED_CYCLE = 1e-5
"""The gap below which the last cycle is the periodic optimum itself."""
_ORDER = 6
"""Of the error within an interval."""


def solve_exact(
    canonical: Canonical, guess: Extremal, tolerance: float, clock: Clock, *, density: float = 1.0, repairs: int = 12
) -> Extremal:
    """The extremal near `guess`, on a mesh that starts with `density` intervals for each of the guess's."""
    # Errors at the edges, and so in the value, are of about twice the order of those within an interval.
    target = min(1e-2 * tolerance**0.6, 1e-6)
    most = int(np.clip(40_000 / canonical.n**2, 300, 3000))
    found, edges = guess, resolve_discounting(canonical, spread(guess.schedule.breaks, guess.path.edges, density))
    seen, doublings = set[object](), 0
    for _ in range(_ROUNDS + repairs):
        found = converge(canonical, found, edges, clock)
        schedule, path = found.schedule, found.path
        residuals = Residuals(canonical, path)
        error = residuals.local
        if not np.isfinite(error).all():
            raise NoStructure("its equations are undefined along the arcs")
        mended = (
            repair(canonical, schedule, path, max(error.max(), _LEAST_NOISE)) if error.max() < _READABLE else schedule
        )
        mended = prune(canonical, schedule) if mended == schedule else mended
        mended = with_crossings(canonical, schedule, path) if mended == schedule else mended
        if mended != schedule:
            if _likeness(mended) in seen or len(seen) >= repairs:
                raise NoStructure("no short sequence of arcs satisfies Pontryagin's conditions")
            seen.add(_likeness(mended))
            found, edges = Extremal(mended, path), spread(mended.breaks, path.edges)
        elif error.max() > target:
            pieces = np.clip(np.ceil(1.2 * (error / target) ** (1 / _ORDER)), 2, 5)
            edges = split(path.edges, np.where(error > target / 2, pieces, 1))
        elif canonical.endless and doublings < _MOST_DOUBLINGS and not _is_long_enough(residuals, tolerance):
            found, doublings = _repeat(found) if path.cycle else _lengthen(canonical, found), doublings + 1
            edges = spread(found.schedule.breaks, found.path.edges) if path.cycle else found.path.edges
        else:
            return found
        if len(edges) > most:
            break
    raise NoStructure("its arcs need too fine a mesh")


def has_settled(canonical: Canonical, path: Trajectory) -> bool:
    since_last_date = path.edges[-1] - max(canonical.anchors, default=0.0)
    return not path.cycle and path.motion(since_last_date / 4, canonical.frame.logarithmic) < _AT_REST


def _is_long_enough(found: Residuals, tolerance: float) -> bool:
    if not found.path.cycle:
        # A path whose flow never rests was given its whole length at the start.
        return bool(found.canonical.stated_fade) or has_settled(found.canonical, found.path)
    closed = cycle_gap(found.canonical, found.path) < _CLOSED_CYCLE or found.end_discount[-1] < tolerance
    return closed and cycle_error(found) < tolerance / 3


def _likeness(schedule: Schedule) -> object:
    """Equal for schedules that differ by too little to end differently."""
    arcs = tuple(tuple((f"{start:.3g}", kind) for start, kind in arcs) for arcs in schedule.fleets)
    return arcs, schedule.pinned, tuple((f"{time:.3g}", k) for time, k in schedule.touches)


def _repeat(found: Extremal) -> Extremal:
    """About double the horizon, with copies of the last cycle."""
    times = max(round(found.schedule.end / found.schedule.cycle), 1)
    schedule, path = found.schedule.repeated(times), found.path.repeated(times)
    path.edges[-1] = schedule.end
    return Extremal(schedule, path)


def _lengthen(canonical: Canonical, found: Extremal) -> Extremal:
    """Double the horizon, guessing that all stays as it ends, except that a falling stock goes on falling."""
    path, (end, y, _), n = found.path, found.path.end(), canonical.n
    count = int(np.clip(np.ceil(end / path.lengths[-1] / 1.5), 2, 40))
    edges: Array = np.linspace(end, 2 * end, count + 1)
    earlier, last = path.slopes(np.array([0.5, 1.0]))[-1, :, :n]
    fall = np.where(canonical.frame.logarithmic & (last < np.minimum(0.9 * earlier, 0)) & (y[:n] < -3), last, 0)
    more = path.held(edges)
    more.y[:, 0, :n] += (edges[:-1, None] - end) * fall
    more.y[:, 1, :n] = end / count * fall
    more.y[:, 0, n:] *= np.exp((edges[1:, None] - end) * fall)
    return Extremal(replace(found.schedule, end=2 * end), path.then(more))
