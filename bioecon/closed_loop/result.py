"""The result of `feedback`."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bioecon.bellman import Rule, System, refine
from bioecon.control.checks import Check
from bioecon.core import limits
from bioecon.core.clock import Clock
from bioecon.core.errors import InputError, suggestion
from bioecon.core.kernel import Array, exclusive
from bioecon.core.result import Result, columns, named
from bioecon.ecology.laws import Control, reacting, watching
from bioecon.problem import Problem, model_of, numbers_of

_TABLE_LEVELS = {1: 300, 2: 60, 3: 24}
_TABLE_TIMES = 12


@dataclass(frozen=True)
class Threshold:
    """A level of the stock or state `of` at which the rule changes, with any others as they are now.

    `kind` is "open" (the control leaves its least level above it), "close" (it returns there), "capacity" (it reaches
    its most), "escapement" (what a step's catch leaves) or "skiba" (the long-run outcome jumps).
    """

    kind: str
    stock: float
    of: str
    control: str | None = None


@dataclass(frozen=True)
class Band:
    """A range of the stock `of` in which a control is "closed", at its "max", "interior" or leaves an "escapement"."""

    control: str
    of: str
    kind: str
    start: float
    end: float
    """The last band's is inf."""


@dataclass(frozen=True)
class Spread:
    """A stock's distribution: `low` and `high` are its 5% and 95% points."""

    mean: float
    low: float
    median: float
    high: float


@dataclass(frozen=True)
class Breach:
    """How noise threatens the floor or constraint at `key`."""

    key: str
    closed: tuple[str, ...]
    """The fleets and controls that are idle while it is broken."""
    chance: float
    """That it is broken at least once before the time `within`."""
    within: float
    share_of_time: float


@dataclass(frozen=True)
class OnAverage:
    """A constraint at `key` that falls due at a later `date`, and under noise is met on average."""

    key: str
    date: float
    shadow_cost: float
    """The expected present value that is lost for each unit by which that average is tightened or, in an equality,
    its right side is raised."""
    chance: float | None
    """That it is not met at that date. None for an equality."""
    scatter: float
    """The standard deviation of the outcome, in its own units."""


@dataclass(frozen=True, eq=False)
class Decision:
    """What the rule does at some stocks, by name, and the expected value from there on, in money of that time."""

    stock: dict[str, Any]
    effort: dict[str, Any]
    catch: dict[str, Any]
    value: Any


@dataclass(frozen=True, repr=False, eq=False)
class Feedback(Result):
    """The best rule for harvest given the stocks, with the evidence for it."""

    _view = "feedback"

    present_value: float
    """Expected, from the initial stocks."""
    error: float
    """An estimate of its error, in money."""
    verified: bool
    warnings: tuple[str, ...]
    checks: tuple[Check, ...]
    time: float
    stock: dict[str, float]
    """Now: the initial stocks at time 0, but for what `at` gave. The next five fields hold there."""
    effort: dict[str, float]
    catch: dict[str, float]
    value: float
    thresholds: tuple[Threshold, ...]
    bands: tuple[Band, ...]
    long_run: dict[str, Spread]
    """On a finite horizon, at its end."""
    deterministic_value: float | None
    """The optimum without noise. None if it could not be found."""
    noise_effect: float | None
    """The present value less that. None without noise."""
    breaches: tuple[Breach, ...]
    on_average: tuple[OnAverage, ...]
    problem: Problem = field(repr=False)
    _solution: Rule = field(repr=False)

    @exclusive
    def at(self, stocks: Mapping[str, ArrayLike] | None = None, /, **by_name: ArrayLike) -> Decision:
        """The rule at any stocks, as in `at(cod=450)`, and with `t` at any time. Those not given are the initial ones.

        Stocks may be arrays. Those far from where the stocks can go are solved for afresh, which takes as long again.
        """
        t, points = read_stocks(self._solution.system, {**(stocks or {}), **by_name})
        return decision(self._solution, t, points)

    @exclusive
    def _table(self) -> dict[str, Any]:
        rule, parts = self._solution, []
        levels = [even_levels(rule, i, _TABLE_LEVELS[rule.system.n]) for i in range(rule.system.n)]
        points = np.stack(np.meshgrid(*levels, indexing="ij"), axis=-1).reshape(-1, rule.system.n)
        for t in table_times(rule.system):
            found = decision(rule, t, points)
            part = columns(stock=found.stock, effort=found.effort, catch=found.catch) | {"value": found.value}
            parts.append({"time": np.full(len(points), t), **part} if rule.system.span else part)
        return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def rule_of(found: Feedback) -> Rule:
    return found._solution


def control_of(found: Feedback) -> Control:
    """The rule for the simulators, as a table lookup that serves thousands of draws at once."""
    rule, model = found._solution, model_of(found.problem)
    if not rule.system.sums:
        return reacting(model, rule.lookup)
    tracked = [total.left for total in model.constraints if total.name in rule.system.sums]
    return watching(model, rule.lookup, tracked, rule.system.unit[len(model.x_names) :])


def even_levels(rule: Rule, i: int, count: int) -> Array:
    """Up to `count` round levels of a state, across the range worth showing."""
    low, high = rule.ranges[i]
    decade = 10 ** math.floor(math.log10((high - low) / count))
    step = decade * next(size for size in (1, 2, 2.5, 5, 10) if size * decade * count >= high - low)
    first = 1 if rule.system.is_stock[i] else math.ceil(low / step)
    return np.array([float(f"{k * step:.12g}") for k in range(first, math.floor(high / step) + 1)])


def table_times(system: System, count: int = _TABLE_TIMES) -> Array:
    """Times that show how a rule changes: every decision, or else `count` of them."""
    if system.hold:
        return system.hold * np.arange(max(math.ceil(system.span / system.hold - 1e-9), 1))
    times = np.linspace(0, system.span, count, endpoint=False)
    return np.union1d(times, system.dates) if system.span else np.zeros(1)


def read_stocks(system: System, given: Mapping[str, Any]) -> tuple[float, Array]:
    """The time and the points (..., n) that a user asked for."""
    if not isinstance(given, Mapping):
        raise InputError(f"at: expected stocks by name, such as {{'{system.names[0]}': 1}}, but got {given!r:.60}.")
    asked = given.get("t", 0.0)
    t = float(asked) if isinstance(asked, numbers.Real) else math.nan
    if not 0 <= t < system.horizon:
        end = f" to before the horizon, {system.horizon:g}" if math.isfinite(system.horizon) else " on"
        raise InputError(f"at t: {asked!r:.40} is out of range. Give one time, from 0{end}.")
    if system.hold and abs(t / system.hold - round(t / system.hold)) > 1e-9:
        raise InputError(f"at t: no decision is made at {t:g}. Give a multiple of {system.hold:g}.")
    levels = dict(zip(system.names, system.initial))
    for name in (name for name in given if name != "t"):
        if f"constraints.{name}" in (total.key for total in system.totals) and name not in levels:
            again = f"For one that watches it, solve again with feedback(problem, at={{'{name}': ...}})."
            fix = "Under noise it is met on average, so leave it out." if system.noisy else again
            raise InputError(f"at {name}: this rule charges a fixed price for it, whatever has been used. {fix}")
        if name not in levels:
            raise InputError(f"at {name}: there is no such stock or state. {suggestion(str(name), [*levels, 't'])}")
        levels[name] = _levels(name, given[name], system.is_stock[system.names.index(name)])
    try:
        points = np.stack(np.broadcast_arrays(*levels.values()), axis=-1)
    except ValueError:
        raise InputError("at: the arrays of stocks differ in length. Give each as many values, or one.") from None
    limits.require_at_most(points.size // system.n, limits.RULE_POINTS, "stocks to read the rule at")
    return t, points


def _levels(name: str, value: Any, is_stock: bool) -> Array:
    try:
        levels = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        levels = np.array(np.nan)
    if not np.isfinite(levels).all() or (is_stock and (levels < 0).any()):
        raise InputError(f"at {name}: {value!r:.40} is no level of it. Give a number{' from 0 up' * bool(is_stock)}.")
    return levels


def decision(rule: Rule, t: float, points: Array) -> Decision:
    system, flat = rule.system, points.reshape(-1, rule.system.n)
    controls, value, outside = np.empty((len(flat), system.m)), np.empty(len(flat)), ~rule.box.holds(flat)
    for chosen in (~outside, outside):
        if chosen.any():
            ends = np.array([flat[chosen].min(axis=0), flat[chosen].max(axis=0)])
            reader = refine(system, Clock(), ends).rule if chosen is outside else rule
            read = reader.system.with_nothing_spent(flat[chosen])
            controls[chosen], value[chosen] = reader.decide(t, read), reader.earnings(t, read)
    model = model_of(rule.problem)
    catch, _ = model.harvest(t, flat[:, : len(model.x_names)], controls, numbers_of(rule.problem).p)

    def shaped(names: tuple[str, ...], table: Array) -> dict[str, Any]:
        if points.ndim == 1:
            return named(names, table[0])
        return {name: column.reshape(points.shape[:-1]) for name, column in named(names, table).items()}

    found = shaped(system.names, flat), shaped(model.u_names, controls), shaped(model.species, np.nan_to_num(catch))
    return Decision(*found, shaped(("value",), value[:, None])["value"])
