"""From approximate arcs to the exact schedule: solve, correct the arcs, lengthen the horizon and refine, in turn."""

from dataclasses import dataclass, replace

import numpy as np

from bioecon.control.boundary import BoundaryProblem, NoStructure, Step
from bioecon.control.canonical import Canonical
from bioecon.control.residuals import Residuals
from bioecon.control.schedule import Schedule, repair
from bioecon.control.trajectory import FREE, MAX, Trajectory, split, spread
from bioecon.core.clock import Clock
from bioecon.core.kernel import Array


@dataclass(frozen=True, eq=False)
class Extremal:
    schedule: Schedule
    path: Trajectory


def solve_exact(
    canonical: Canonical, guess: Extremal, tolerance: float, clock: Clock, *, density: float = 1.0, repairs: int = 12
) -> Extremal:
    """The extremal near `guess`, on a mesh that starts with `density` intervals for each of the guess's."""
    # Errors at the edges, and so in the value, are of about twice the order of those within an interval.
    target = min(1e-2 * tolerance**0.6, 1e-6)
    most = int(np.clip(40_000 / canonical.n**2, 300, 3000))
    found, edges = guess, spread(guess.schedule.breaks, guess.path.edges, density)
    seen, extensions = set[object](), 0
    for _ in range(40 + repairs):
        found = _converge(canonical, found, edges, clock)
        schedule, path = found.schedule, found.path
        error = Residuals(canonical, path).local
        if not np.isfinite(error).all():
            raise NoStructure("its equations are undefined along the arcs")
        mended = repair(canonical, schedule, path, max(error.max(), 3e-8)) if error.max() < 1e-3 else schedule
        mended = _prune(canonical, schedule) if mended == schedule else mended
        if mended != schedule:
            key = (
                tuple(tuple((float(f"{start:.3g}"), kind) for start, kind in arcs) for arcs in mended.fleets),
                mended.pinned,
            )
            if key in seen or len(seen) >= repairs:
                raise NoStructure("no short sequence of arcs satisfies Pontryagin's conditions")
            seen.add(key)
            found, edges = Extremal(mended, path), spread(mended.breaks, path.edges)
        elif error.max() > target:
            edges = split(
                path.edges, np.where(error > target / 2, np.clip(np.ceil(1.2 * (error / target) ** (1 / 6)), 2, 5), 1)
            )
        elif np.isinf(canonical.horizon) and extensions < 10 and not has_settled(path):
            found, extensions = _lengthen(found), extensions + 1
            edges = found.path.edges
        else:
            return found
        if len(edges) > most:
            break
    raise NoStructure("its arcs need too fine a mesh")


def has_settled(path: Trajectory) -> bool:
    return path.motion(path.edges[-1] / 4) < 3e-7


def _prune(canonical: Canonical, schedule: Schedule) -> Schedule:
    """Drop an arc too brief to move a stock, as Newton's method leaves where none is needed."""
    for j, arcs in enumerate(schedule.fleets):
        for index, (start, end, kind) in enumerate(schedule.spans(j) if len(arcs) > 1 else ()):
            # Arcs that vanish do so at a double root, which is found less sharply; a first arc's root is simple.
            if (end - start) * (max(canonical.capacity[j], 1) if kind == MAX else 1) < (1e-5 if index else 1e-9):
                return schedule.without(j, index)
    return schedule


def _lengthen(found: Extremal) -> Extremal:
    """Double the horizon, guessing that all stays as it ends, except that a falling stock goes on falling."""
    path, (end, y, _) = found.path, found.path.end()
    count, n = int(np.clip(np.ceil(end / path.lengths[-1] / 1.5), 2, 40)), len(y) // 2
    edges = np.linspace(end, 2 * end, count + 1)
    speed = path.slopes(np.array([0.5, 1.0]))[-1, :, :n]
    fall = np.where((speed[1] < 0) & (speed[1] < 0.9 * speed[0]) & (y[:n] < -3), speed[1], 0)
    more = path.held(edges)
    more.y[:, 0, :n] += (edges[:-1, None] - end) * fall
    more.y[:, 1, :n] = end / count * fall
    more.y[:, 0, n:] *= np.exp((edges[1:, None] - end) * fall)
    return Extremal(replace(found.schedule, end=2 * end), path.then(more))


def _converge(canonical: Canonical, guess: Extremal, edges: Array, clock: Clock) -> Extremal:
    """Damped Newton steps, rebuilding the mesh when switches pass each other and dropping arcs that shrink away."""
    schedule, n = guess.schedule, canonical.n
    problem = BoundaryProblem(canonical, schedule, edges, guess.path)
    squeezed: dict[tuple[int, int], int] = {}
    flipped: set[tuple[int, bool]] = set()
    for _ in range(30):
        clock.tick()
        step = problem.step()
        reach = np.diff(problem.edges)
        reach = np.maximum(reach[problem.marks[1:-1] - 1], reach[problem.marks[1:-1]])
        costates = np.abs(problem.y[:, n:]).max() + np.abs(step.y[:, n:]).max() + 1e-12
        size = max(
            np.abs(step.y[:, :n] / (1 + np.maximum(-5 - problem.y[:, :n], 0))).max(),
            np.abs(step.y[:, n:]).max() / costates,
            np.abs(step.w / (1 + np.abs(problem.w))).max() / 10,
            np.abs(step.times / np.maximum(reach, 0.05 * schedule.breaks[1:-1])).max(initial=0) / 4,
        )
        if not size < 1e6:
            break
        fraction, shrinking = _shrink_limit(schedule, step, 1 / max(size, 1))
        before = problem.trajectory() if size > 1e-5 or shrinking else None
        problem.advance(step, fraction)
        moved = _moved(schedule, problem.edges[problem.marks[1:-1]])
        ordered = bool(np.all(np.diff(problem.edges) > 0))
        if size < 1e-5 and ordered and not shrinking:
            return Extremal(moved, problem.trajectory())

        stretch = np.diff(problem.edges[problem.marks]) / np.diff(problem.schedule.breaks)
        if shrinking:
            squeezed[shrinking] = squeezed.get(shrinking, 0) + 1
        if shrinking and squeezed[shrinking] > 2:
            moved, squeezed = _drop(canonical, moved, *shrinking, flipped), {}
        elif ordered and np.all((stretch < 3) | (np.diff(problem.edges[problem.marks]) < 2 * reach.max(initial=0))):
            schedule = moved
            continue
        schedule, path = moved, problem.trajectory() if ordered or before is None else before
        problem = BoundaryProblem(canonical, schedule, spread(schedule.breaks, edges), path)
    raise NoStructure("Newton's method does not converge on its arcs")


def _moved(schedule: Schedule, times: Array) -> Schedule:
    fleets = [list(arcs) for arcs in schedule.fleets]
    for (_, j, a), time in zip(schedule.junctions, times):
        fleets[j][a] = (float(time), fleets[j][a][1])
    return replace(schedule, fleets=tuple(map(tuple, fleets)))


def _shrink_limit(schedule: Schedule, step: Step, fraction: float) -> tuple[float, tuple[int, int] | None]:
    """Shorten the step so that every arc keeps a fifth of its length, and name the arc that forces this."""
    shifts = {(j, a): shift for (_, j, a), shift in zip(schedule.junctions, step.times)}
    shrinking = None
    for j in range(len(schedule.fleets)):
        for a, (start, end, _) in enumerate(schedule.spans(j)):
            loss = shifts.get((j, a), 0) - shifts.get((j, a + 1), 0)
            if fraction * loss > 0.8 * (end - start):
                fraction, shrinking = 0.8 * (end - start) / loss, (j, a)
    return fraction, shrinking


def _drop(canonical: Canonical, schedule: Schedule, fleet: int, index: int, flipped: set[tuple[int, bool]]) -> Schedule:
    """Remove an arc. One that leads onto or off a singular arc at either end is first tried on the other bound."""
    arcs = list(schedule.fleets[fleet])
    start, kind = arcs[index]
    outer = index == 0 or (index == len(arcs) - 1 and np.isfinite(canonical.horizon))
    steers = canonical.linear[fleet] and kind < FREE <= arcs[index - 1 if index else 1][1]
    if outer and steers and (fleet, not index) not in flipped:
        flipped.add((fleet, not index))
        arcs[index] = (start, MAX - kind)
        return schedule.with_arcs(fleet, arcs)
    return schedule.without(fleet, index)
