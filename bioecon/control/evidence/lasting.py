"""Whether floors and `always` constraints can be kept for ever, after an endless path that stops unsettled.

Discounting makes what follows worthless, so any way of going on will do, but there must be one. Each trial holds the
controls at a level, and moves them only as far as a limit g ≥ 0 demands. For a limit on the states alone, that is to
keep g' ≥ -αg (a control barrier function). The simulator follows this law over stretches of doubling length.
"""

import functools
import math
from typing import NamedTuple

import casadi as ca
import numpy as np

from bioecon.control.checks import Check, check
from bioecon.core.errors import InputError, SolverError
from bioecon.core.kernel import Array, Kernel
from bioecon.ecology.coordinates import Frame
from bioecon.ecology.laws import Control, Law
from bioecon.ecology.simulator import Conditions, Run, run
from bioecon.problem import TINY, Model, Problem, column, document_of, model_of, numbers_of, structure

_BREACH = 1e-6
"""The relative shortfall that a limit is allowed."""
_STILL = 1e-9
"""A relative change below this is the error of integration."""
_SWEEPS = 4
"""How often the controls are corrected for each limit in turn."""
_APPROACH = 0.5
"""α, as a share of the natural rate or of one step."""
_SHARES = (0.0, 1.0, 0.5, 0.1)
"""Of each control's range, the levels that are tried after the path's own."""
_OPEN_RANGE = 2.0
"""In natural units, the range of a control with no bound."""
_STRETCHES, _COSTLY_STRETCHES, _TREND = 30, 8, 3
"""The most stretches, the most if every step or swing must be followed, and how many show a trend."""
_LOOKS, _LOOKS_PER_SEASON, _LOOKS_PER_DECISION = 512, 16, 4
_SWINGS = 8
"""A state that turns so often within a stretch is cycling."""


class _Limits(NamedTuple):
    """The floors and constraints that never end, by index."""

    floors: tuple[int, ...]
    rules: tuple[int, ...]


class _Fate(NamedTuple):
    shortfall: float
    """Of the first limit that is broken, or the share of a margin that a trend has yet to take."""
    limit: int | None
    """The limit that is broken, if one was seen to be."""
    time: float


def lasting_checks(problem: Problem, time: float, stock: Array, controls: Array) -> list[Check]:
    """For a path that stops at this time, with these stocks and controls."""
    model, numbers = model_of(problem), numbers_of(problem)
    floors = [i for i in range(len(model.species)) if numbers.minimum[i] > 0]
    rules = [k for k, rule in enumerate(model.constraints) if rule.kind == "always" and np.isinf(numbers.until[k])]
    keys = [f"species.{model.species[i]}.minimum" for i in floors]
    keys += [f"constraints.{model.constraints[k].name}" for k in rules]
    if not keys:
        return []
    future, fates = _Future(problem, _Limits(tuple(floors), tuple(rules))), []
    for level in _levels(problem, controls):
        fates.append(future.follow(time, stock, level))
        if fates[-1].shortfall <= _BREACH:
            break
    best = max(fates, key=lambda fate: (fate.shortfall <= _BREACH, fate.time))
    named = " and ".join(keys) if best.limit is None else keys[best.limit]
    meaning = f"{named} can be kept for ever after the path stops"
    meaning += "" if best.limit is None else f"; the best way tried fails by time {best.time:.3g}"
    return [check("lasting_limits", best.shortfall, _BREACH, meaning)]


def _levels(problem: Problem, own: Array) -> list[Array]:
    numbers, reach = numbers_of(problem), _OPEN_RANGE * structure(problem).effort
    idle = np.clip(0, numbers.lower, numbers.upper)
    low = np.where(np.isfinite(numbers.lower), numbers.lower, idle - reach)
    high = np.where(np.isfinite(numbers.upper), numbers.upper, idle + reach)
    levels = [np.clip(own, numbers.lower, numbers.upper), idle, *(low + share * (high - low) for share in _SHARES)]
    # One control may have to work, as a cull does, while the others rest.
    levels += list(np.where(np.eye(len(own), dtype=bool), high, idle))
    return [np.array(level) for level in dict.fromkeys(map(tuple, levels))]


def _unvalued(problem: Problem) -> Problem:
    """The problem without the terms of its value that a trial could make infinite."""
    document = document_of(problem)
    keys = [f"species.{name}.utility" for name, species in document.species.items() if species.utility]
    keys += ["economics.benefit"] if document.economics.benefit else []
    return problem.vary(dict.fromkeys(keys)) if keys else problem


@functools.lru_cache(maxsize=16)
def _keeping(model: Model, limits: _Limits) -> Law:
    """The settings are the level of the controls, their units, and α."""
    level, unit, pace = ca.SX.sym("level", model.u.numel()), ca.SX.sym("unit", model.u.numel()), ca.SX.sym("pace")
    slacks = [(model.x[i] - model.minimum[i], False) for i in limits.floors]
    slacks += [(model.constraints[k].slack, model.constraints[k].relation == "==") for k in limits.rules]
    moving, corrections = ca.vertcat(model.t, model.x), []
    for slack, equality in slacks:
        demand = slack
        if not ca.depends_on(slack, model.u) and model.discrete:
            demand = ca.substitute(slack, moving, ca.vertcat(model.t + 1, model.rate)) - (1 - pace) * slack
        elif not ca.depends_on(slack, model.u):
            demand = ca.jtimes(slack, moving, ca.vertcat(1, model.rate)) + pace * slack
        if ca.depends_on(demand, model.u):
            corrections.append(_corrected(model, demand, equality, unit))
    controls = level
    for correction in corrections * _SWEEPS:
        controls = ca.substitute(correction, model.u, controls)
    return Law(model, ca.vertcat(level, unit, pace), controls)


def _corrected(model: Model, demand: ca.SX, equality: bool, unit: ca.SX) -> ca.SX:
    """One step of Newton's method toward demand ≥ 0, by the controls that have room to help."""
    missing, slope = -demand if equality else ca.fmax(-demand, 0), ca.gradient(demand, model.u) * unit
    free = ca.if_else(missing * slope > 0, model.u < model.upper, model.u > model.lower)
    slope = ca.if_else(ca.logic_and(free, ca.fabs(slope) < ca.inf), slope, 0)
    step = ca.if_else(ca.sumsqr(slope) > 0, missing * slope / ca.sumsqr(slope), 0)
    return ca.fmin(ca.fmax(model.u + unit * step, model.lower), model.upper)


@functools.lru_cache(maxsize=16)
def _magnitudes(model: Model) -> Kernel:
    """The size of the terms in each constraint, which its rounding error grows with."""
    slack, point = column(rule.slack for rule in model.constraints), ca.vertcat(model.x, model.u)
    return model.kernel([ca.mtimes(ca.fabs(ca.jacobian(slack, point)), ca.fabs(point))])


class _Future:
    def __init__(self, problem: Problem, limits: _Limits) -> None:
        self.units, self.conditions = structure(problem), Conditions(problem)
        self.problem, self.limits = _unvalued(problem), limits
        self.model, self.numbers = model, numbers = model_of(self.problem), numbers_of(self.problem)
        self.step = 1.0 if model.discrete else numbers.decisions_every
        self.pace = _APPROACH * min(self.units.rate, 1 / self.step if self.step else math.inf)
        timed = not model.autonomous or any(model.uses_time(model.constraints[k].slack) for k in limits.rules)
        self.period = numbers.period if timed else 0.0

    def follow(self, time: float, stock: Array, level: Array) -> _Fate:
        settings = np.concatenate([level, self.units.effort, [self.pace]])
        control, z = Control(_keeping(self.model, self.limits), settings[None]), Frame.of(self.problem).z(stock)
        lows, doubt, count = list[Array](), math.inf, len(self.limits.floors) + len(self.limits.rules)
        for stretch in range(_STRETCHES):
            try:
                found = run(self.problem, control, self._times(time, stretch), start=z)
            except (InputError, SolverError):
                return _Fate(math.inf, None, time)
            # The last row is the next stretch's first, where held controls are decided afresh.
            margins = self._margins(found)[: max(1, len(found.time) - 1)]
            if (broken := np.argwhere(margins[:, :count] < -_BREACH)).size:
                row, limit = broken[0].tolist()
                return _Fate(-margins[:, limit].min(), limit, found.time[row])
            lows.append(margins.min(axis=0))
            time, z = found.time[-1], found.log_stock[-1]
            if found.blow_up:
                lows += [] if len(lows) >= _TREND else [part.min(axis=0) for part in _halvings(margins)]
            doubt = _overshoot(*lows[-_TREND:]) if len(lows) >= _TREND else math.inf
            costly = self.step or self.period or self._swings(found)
            size = np.maximum(np.abs(found.stock[-1]), _STILL * self.units.stock)
            still = np.all(np.ptp(found.stock, axis=0) <= _STILL * size)
            if found.blow_up or (doubt <= _BREACH and (still or costly)) or (costly and stretch >= _COSTLY_STRETCHES):
                break
        return _Fate(doubt, None, time)

    def _times(self, start: float, stretch: int) -> Array:
        """Whole seasons and steps, so that each stretch is seen at the same phases."""
        span = 1 / self.numbers.discount
        for whole in filter(None, (self.period, self.step)):
            span = whole * math.ceil(span / whole)
        if self.step:
            looks = round(span / self.step) * (1 if self.model.discrete else _LOOKS_PER_DECISION) * 2**stretch
        else:
            looks = round(span / self.period) * _LOOKS_PER_SEASON * 2**stretch if self.period else _LOOKS
        return start + np.linspace(0, span * 2**stretch, looks + 1)

    def _margins(self, found: Run) -> Array:
        """By time, the room in each limit, and in what keeping them may use up: stocks and the controls' ranges."""
        numbers, units, floors, rules = self.numbers, self.units, list(self.limits.floors), list(self.limits.rules)
        (terms,) = _magnitudes(self.model)(found.time[:, None], found.stock + TINY, found.effort, numbers.p)
        kept = self.conditions.margin(found.slack) / np.fmax(terms / self.conditions.size, 1)
        room = np.hstack([found.effort - numbers.lower, numbers.upper - found.effort]) / np.tile(units.effort, 2)
        margins = [
            found.stock[:, floors] / numbers.minimum[floors] - 1,
            kept[:, rules],
            (found.stock / units.stock)[:, : len(self.model.species)],
            room[:, np.isfinite(np.append(numbers.lower, numbers.upper))],
        ]
        return np.nan_to_num(np.hstack(margins), nan=-1.0)

    def _swings(self, found: Run) -> bool:
        change = np.diff(found.stock, axis=0)
        change *= np.abs(change) > _BREACH * np.maximum(np.abs(found.stock[1:]), self.units.stock)
        return bool(np.any(np.sum(change[1:] * change[:-1] < 0, axis=0) >= _SWINGS))


def _halvings(margins: Array) -> list[Array]:
    """The last half of the rows, the quarter before, and so on, in order of time."""
    count = len(margins)
    return [margins[count >> (k + 1) : max(1, count >> k)] for k in reversed(range(_TREND))]


def _overshoot(first: Array, second: Array, third: Array) -> float:
    """How far below zero the least margins of three stretches are heading (Aitken's extrapolation), at most 1."""
    before, fall = first - second, second - third
    to_come = np.where(fall < before, fall**2 / (before - fall), np.inf)
    falling = fall > _STILL * np.maximum(np.abs(third), 1)
    return float(np.clip(np.where(falling, to_come - third, 0).max(), 0, 1))
