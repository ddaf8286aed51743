"""Damped Newton steps on given arcs. The mesh is rebuilt when switches pass each other, and arcs that vanish go."""

from dataclasses import dataclass

import numpy as np

from bioecon.control.arcs.boundary import BoundaryProblem, Step
from bioecon.control.arcs.conditions import NoStructure
from bioecon.control.canonical import Canonical
from bioecon.control.schedule import Schedule
from bioecon.control.trajectory import FREE, MAX, Trajectory, spread
from bioecon.core.clock import Clock
from bioecon.core.kernel import Array

_ITERATIONS = 30
_CONVERGED = 1e-5
"""Convergence is quadratic, so after a step of this size the error is near rounding."""
_DIVERGED = 1e6
_KEPT = 0.2
"""The share of its length that an arc keeps in one step."""
_SQUEEZES = 3
"""An arc that has limited the step this often is dropped."""
_STRETCH = 3
"""A phase that grows by this factor gets a new mesh."""


@dataclass(frozen=True, eq=False)
class Extremal:
    schedule: Schedule
    path: Trajectory


def converge(canonical: Canonical, guess: Extremal, edges: Array, clock: Clock) -> Extremal:
    schedule, problem = guess.schedule, BoundaryProblem(canonical, guess.schedule, edges, guess.path)
    squeezed: dict[tuple[int, int], int] = {}
    flipped: set[tuple[int, bool]] = set()
    for _ in range(_ITERATIONS):
        clock.tick()
        step, reach = problem.step(), _reach(problem)
        size = _size(problem, step, schedule, reach)
        if not size < _DIVERGED:
            break
        fraction, shrinking = _shrink_limit(schedule, step, 1 / max(size, 1))
        before = problem.trajectory() if size > _CONVERGED or shrinking else None
        problem.advance(step, fraction)
        breaks, ordered = problem.edges[problem.marks], bool(np.all(np.diff(problem.edges) > 0))
        schedule = schedule.moved(breaks)
        if size < _CONVERGED and ordered and not shrinking:
            return Extremal(schedule, problem.trajectory())

        if shrinking:
            squeezed[shrinking] = squeezed.get(shrinking, 0) + 1
        modest = (np.diff(breaks) < _STRETCH * np.diff(problem.schedule.breaks)) | (
            np.diff(breaks) < 2 * reach.max(initial=0)
        )
        if shrinking and squeezed[shrinking] >= _SQUEEZES:
            schedule, squeezed = _drop(canonical, schedule, *shrinking, flipped), {}
        elif ordered and modest.all():
            continue
        path = problem.trajectory() if ordered or before is None else before
        if not np.all(np.diff(schedule.breaks) > 0):
            break
        problem = BoundaryProblem(canonical, schedule, spread(schedule.breaks, edges * schedule.end / edges[-1]), path)
    raise NoStructure("Newton's method does not converge on its arcs")


def _reach(problem: BoundaryProblem) -> Array:
    """The longer of the two intervals beside each mark."""
    lengths, inner = np.diff(problem.edges), problem.marks[1:-1]
    return np.maximum(lengths[inner - 1], lengths[inner])


def _size(problem: BoundaryProblem, step: Step, schedule: Schedule, reach: Array) -> float:
    """The step's largest part, each relative to what a linearization can be trusted over."""
    canonical, n = problem.canonical, problem.canonical.n
    # The logarithm of a vanishing stock may move far.
    z_scale = 1 + np.maximum(np.where(canonical.frame.logarithmic, -5 - problem.y[:, :n], np.abs(problem.y[:, :n])), 0)
    costates = np.abs(problem.y[:, n:]).max() + np.abs(step.y[:, n:]).max() + 1e-12
    times = np.maximum(reach, 0.05 * schedule.breaks[1:-1])
    return max(
        np.abs(step.y[:, :n] / z_scale).max(),
        np.abs(step.y[:, n:]).max() / costates,
        np.abs(step.w / (1 + np.abs(problem.w))).max() / 10,
        np.abs(step.breaks[1:-1] / times).max(initial=0) / 4,
    )


def _shrink_limit(schedule: Schedule, step: Step, fraction: float) -> tuple[float, tuple[int, int] | None]:
    """Shorten the step so that no arc vanishes, and name the arc that forces this."""
    shifts = {switch: shift for mark, shift in zip(schedule.marks, step.breaks[1:]) for switch in mark.switches}
    shrinking = None
    for j, arcs in enumerate(schedule.fleets):
        shifts[j, len(arcs)] = step.breaks[-1]
        for a, (start, end, _) in enumerate(schedule.spans(j)):
            loss, allowed = shifts.get((j, a), 0) - shifts[j, a + 1], (1 - _KEPT) * (end - start)
            if fraction * loss > allowed:
                fraction, shrinking = allowed / loss, (j, a)
    return fraction, shrinking


def _drop(
    canonical: Canonical, schedule: Schedule, control: int, index: int, flipped: set[tuple[int, bool]]
) -> Schedule:
    """Remove an arc. One that leads onto or off a singular arc at either end is first tried on the other bound."""
    arcs = list(schedule.fleets[control])
    if len(arcs) == 1:
        raise NoStructure("Newton's method does not converge on its arcs")
    start, kind = arcs[index]
    outer = index == 0 or (index == len(arcs) - 1 and not canonical.endless)
    steers = canonical.straight[control] and kind < FREE <= arcs[index - 1 if index else 1][1]
    if outer and steers and (control, not index) not in flipped:
        flipped.add((control, not index))
        arcs[index] = (start, MAX - kind)
        return schedule.with_arcs(control, arcs)
    return schedule.without(control, index)
