"""Paths that repeat: cutting a guess at the end of a cycle, and changing the number of cycles in a train of pulses."""

import itertools
from dataclasses import replace

import numpy as np

from bioecon.control.arcs.conditions import NoStructure
from bioecon.control.arcs.newton import Extremal
from bioecon.control.schedule import Arcs, Schedule
from bioecon.control.trajectory import CLOSED, MAX, Trajectory
from bioecon.core.kernel import Array

FEWEST_PULSES = 3
PULSES_SEEN = 8
"""How much of an endless train direct collocation is shown."""


def _starts(arcs: Arcs) -> Array:
    return np.array([start for (_, old), (start, new) in itertools.pairwise(arcs) if (old, new) == (CLOSED, MAX)])


def pulsing_control(schedule: Schedule) -> int:
    """The control that most often goes from its lower bound straight to its upper one."""
    return int(np.argmax([len(_starts(arcs)) for arcs in schedule.fleets]))


def pulse_starts(schedule: Schedule) -> Array:
    return _starts(schedule.fleets[pulsing_control(schedule)])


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


def first_pulses(schedule: Schedule) -> Schedule:
    """An endless train, up to the end of one of its early pulses."""
    longer = schedule.repeated(PULSES_SEEN)
    ends = [end for _, end, kind in longer.spans(pulsing_control(longer)) if kind == MAX]
    return longer.until(ends[PULSES_SEEN - 1])


def regular_train(schedule: Schedule, count: int) -> Schedule | None:
    """The schedule with so many evenly spaced pulses from its first to its last, which take the same time in all."""
    control, starts = pulsing_control(schedule), pulse_starts(schedule)
    pulses = [(start, end) for start, end, kind in schedule.spans(control) if kind == MAX and start >= starts[0]]
    if count < 2 or len(pulses) < 2:
        return None
    spacing = (starts[-1] - starts[0]) / (count - 1)
    length = min(sum(end - start for start, end in pulses[:-1]) / (count - 1), 0.9 * spacing)
    schedule = schedule.paint(control, starts[0], starts[-1], CLOSED)
    for start in starts[0] + spacing * np.arange(count - 1):
        schedule = schedule.paint(control, start, start + length, MAX)
    return schedule
