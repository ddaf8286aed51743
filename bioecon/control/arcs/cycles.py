"""Paths that repeat: cutting a guess at the end of a cycle, and changing the number of cycles in a train of pulses."""

import itertools
from dataclasses import replace

import numpy as np

from bioecon.control.arcs.conditions import NoStructure
from bioecon.control.arcs.newton import Extremal
from bioecon.control.schedule import Schedule
from bioecon.control.trajectory import CLOSED, MAX, Trajectory
from bioecon.core.kernel import Array

FEWEST_PULSES = 3


def pulse_starts(schedule: Schedule) -> Array:
    """When the control that pulses most often goes from one bound to the other."""
    starts = [
        [start for (_, before), (start, kind) in itertools.pairwise(arcs) if (before, kind) == (CLOSED, MAX)]
        for arcs in schedule.fleets
    ]
    return np.array(max(starts, key=len))


def _until(path: Trajectory, end: float) -> Trajectory:
    """The path with its last edge moved to `end`, which is good enough for a guess."""
    part = path.until(end)
    return replace(part, edges=np.append(part.edges[:-1], end))


def ending_in_season(guess: Extremal, period: float) -> Extremal:
    """The first half of a finite path, whose last period is to repeat."""
    end = period * max(round(guess.schedule.end / 2 / period), 1)
    return Extremal(replace(guess.schedule.until(end), cycle=period), _until(guess.path, end))


def ending_in_pulse(guess: Extremal) -> Extremal:
    """The path up to a middle pulse, whose last cycle is to repeat. Late pulses are poorly resolved."""
    starts = pulse_starts(guess.schedule)
    if len(starts) < FEWEST_PULSES:
        raise NoStructure("it shows no train of pulses")
    last = int(np.clip(len(starts) // 2, FEWEST_PULSES - 1, 5))
    schedule = replace(guess.schedule.until(starts[last]), cycle=starts[last] - starts[last - 1], pulsing=True)
    return Extremal(schedule, _until(guess.path, starts[last]))


def with_one_more(found: Extremal, sign: int) -> Extremal | None:
    """A finite train with one of its later cycles repeated or, if `sign` is -1, left out, refitted to its horizon."""
    schedule, path, starts = found.schedule, found.path, pulse_starts(found.schedule)
    if len(starts) < 2 or schedule.anchors:
        return None
    first, second = starts[max(len(starts) // 2 - 1, 0) :][:2]
    leave, rejoin = (second, first) if sign > 0 else (first, second)
    joined = path.part(0, path.edge_near(leave)).then(path.part(path.edge_near(rejoin), len(path.y)))
    longer = replace(schedule, end=joined.edges[-1], touches=())
    for j, arcs in enumerate(schedule.fleets):
        later = [(max(start, rejoin) + leave - rejoin, kind) for start, end, kind in schedule.spans(j) if end > rejoin]
        longer = longer.with_arcs(j, [*(arc for arc in arcs if arc[0] < leave), *later])
    edges = joined.edges / joined.edges[-1] * schedule.end
    return Extremal(longer.stretched(schedule.end), replace(joined, edges=edges))
