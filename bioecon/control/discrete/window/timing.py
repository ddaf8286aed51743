"""Schedules that differ from a pulsing one in its timing, which no gradient can change."""

import itertools

import numpy as np

from bioecon.control.discrete.window.plan import Plan, Window
from bioecon.core.kernel import Array

_PROMINENCE = 0.2
"""A peak of effort counts as a pulse if it stands out by this share of the control's range."""
_MOST_CUTS, _MOST_PLACES = 16, 60
_MATTERS = 1e-4
"""Pulses that are discounted further than this are left to a later window."""


def pulses_in(window: Window, plan: Plan, least: int = 3) -> list[Array]:
    """The steps at which each control peaks, for those that do so at least so often."""
    found = []
    for series in np.abs(plan.u - window.steps.idle).T:
        padded, rise = np.concatenate([[0], series, [0]]), _PROMINENCE * np.ptp(series)
        tops = np.flatnonzero((series > padded[:-2]) & (series >= padded[2:]))
        before = np.minimum.reduceat(padded, np.append(0, tops + 1))[:-1]
        peaks = tops[series[tops] - before > rise]
        found += [peaks] if np.sum(window.weight[peaks] > _MATTERS) >= least else []
    return found


def shifted(window: Window, plan: Plan, peaks: Array) -> Array:
    """(policies, k, m): the schedule with each run of pulses a step earlier or later."""
    order, matters = np.arange(len(window)), peaks[window.weight[peaks] > _MATTERS]
    lulls = np.unique([0, *((matters[1:] + matters[:-1]) // 2), len(window) - 1])
    cuts = lulls if len(lulls) <= _MOST_CUTS else np.append(lulls[: _MOST_CUTS - 3], lulls[-3:])
    orders = [np.insert(np.delete(order, a), b - (b > a), b) for a, b in itertools.permutations(cuts, 2)]
    delayed = np.vstack([window.steps.idle, plan.u[:-1]])
    return np.concatenate([plan.u[orders], [delayed]])


def added(window: Window, plan: Plan, peaks: Array) -> Array:
    """(policies, k, m): the schedule with one more pulse at each of many steps, or with one pulse fewer."""
    places = np.flatnonzero(window.weight > _MATTERS)
    places = places[:: 1 + len(places) // _MOST_PLACES]
    schedules = np.repeat(plan.u[None], len(places) + len(peaks), axis=0)
    schedules[np.arange(len(places)), places] = np.median(plan.u[peaks], axis=0)
    schedules[len(places) + np.arange(len(peaks)), peaks] = window.steps.idle
    return schedules


def stretched(window: Window, plan: Plan) -> Array:
    """(policies, k, m): the schedule with any one step taken twice, or merged with the next, and the rest following."""
    order, places = (
        np.arange(len(window)),
        np.flatnonzero((np.abs(np.diff(plan.u, axis=0)) > 1e-3 * np.ptp(plan.u, axis=0)).any(axis=1))[:_MOST_PLACES],
    )
    longer = [plan.u[np.insert(order, k, k)[:-1]] for k in places]
    shorter = [plan.u[np.append(np.delete(order, k), order[-1])] for k in places]
    for k, schedule in zip(places, shorter):
        schedule[k] = np.clip(schedule[k] + plan.u[k] - window.steps.idle, window.steps.lower, window.steps.upper)
    return np.array([plan.u, *longer, *shorter])


def respaced(window: Window, plan: Plan, peaks: Array) -> Array:
    """(policies, k, m): pulses evenly spread between the first and the last, from two fewer to two more of them."""
    peaks = peaks if len(peaks) > 1 else np.unique([0, *peaks, len(window) - 1])
    typical = np.median(plan.u[peaks], axis=0)
    lull = np.median(plan.u[(peaks[1:] + peaks[:-1]) // 2], axis=0)
    schedules = []
    for count, lean in itertools.product(range(max(2, len(peaks) - 2), len(peaks) + 3), (0.01, 0.5, 0.99)):
        schedule = plan.u.copy()
        schedule[peaks[0] + 1 : peaks[-1]] = lull
        schedule[(np.linspace(peaks[0], peaks[-1], count)[1:-1] + lean).astype(int)] = typical
        schedules.append(schedule)
    return np.array(schedules)


def new(schedules: Array, plan: Plan) -> Array:
    """Without repeats, or any that is the plan's own, unless nothing else is left."""
    sketches = np.round(np.concatenate([[plan.u], schedules]) / (np.abs(plan.u).max(axis=0) + 1e-300), 3) + 0.0
    firsts = {sketch.tobytes(): k for k, sketch in reversed(list(enumerate(sketches, -1)))}
    return schedules[sorted(k for k in firsts.values() if k >= 0) or [0]]
