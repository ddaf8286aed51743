"""Where the stocks go under a rule, and how often noise breaks a floor or misses a target."""

import functools
import math
from collections.abc import Callable

import casadi as ca
import numpy as np

from bioecon.bellman import Refined, Rule, Sample
from bioecon.closed_loop.result import Breach, OnAverage, Spread
from bioecon.core.clock import Clock
from bioecon.core.kernel import Array
from bioecon.problem import model_of

_PATHS = 1000
_STEP, _FINE_STEP = 0.15, 0.02
"""As shares of the time in which things happen. A rule that changes with time needs the finer."""
_SETTLING = 30.0
"""Drawn paths run for this many times 1/pace before and after they are taken to have settled."""
_TREND, _AT_REST = 0.25, 1e-3
"""A state drifts if its mean moves by these shares of both its range and its size. A straight line has 0.5."""
_ROUNDING = 1e-9
_QUANTILES = (0.05, 0.5, 0.95)


Draw = Callable[[int, float, float], Sample]
"""From a number of paths, their step and their end."""


def drawing(rule: Rule, clock: Clock) -> Draw:
    """On a finite horizon, all that follows reads the same paths, so the last are kept."""
    return functools.lru_cache(maxsize=1)(lambda paths, share, until: rule.sample(paths, share, clock, until))


def long_run(found: Refined, draw: Draw) -> dict[str, Spread]:
    """The distribution of each state in the long run or, on a finite horizon, at its end.

    It is empty if some state is still on its way when the path ends.
    """
    rule, system = found.rule, found.rule.system
    if found.path and math.isfinite(system.horizon):
        states, weights = found.path.stock[-1:], np.ones(1)
    elif found.path:
        late = found.path.time[1:] > found.path.time[-1] / 2
        states, weights = found.path.stock[1:][late], np.diff(found.path.time)[late]
        if _drifts(states, weights, system.initial):
            return {}
    elif system.hold or system.span:
        states = _drawn(rule, draw)
        weights = np.ones(len(states))
        if math.isinf(system.horizon) and _drifts(states, weights, system.initial):
            return {}
    else:
        grid = found.coarser.solution.grid
        chances = found.coarser.long_run().reshape(grid.shape)
        margins = [np.moveaxis(chances, i, 0).reshape(len(axis), -1).sum(axis=1) for i, axis in enumerate(grid.axes)]
        return dict(zip(system.names, map(_spread, grid.axes, margins)))
    return {name: _spread(levels, weights) for name, levels in zip(system.names, states.T)}


def _drifts(states: Array, weights: Array, initial: Array) -> bool:
    """Whether, of states in order of time, the later half lies to one side of the earlier, as a cycle's would not."""
    later = weights.cumsum() > weights.sum() / 2
    if later.all():
        return False
    first, second = (np.average(states[half], axis=0, weights=weights[half]) for half in (~later, later))
    size = np.maximum(np.abs(initial), np.abs(second))
    return bool(np.any(np.abs(second - first) > np.maximum(_TREND * np.ptp(states, axis=0), _AT_REST * size)))


def _drawn(rule: Rule, draw: Draw) -> Array:
    system = rule.system
    if math.isfinite(system.horizon):
        return draw(_PATHS, _FINE_STEP, system.horizon).states[-1]
    settled = system.span + _SETTLING / rule.box.pace
    drawn = draw(_PATHS // 4, _STEP, 2 * settled)
    return drawn.states[drawn.times > settled].reshape(-1, system.n)


def _spread(levels: Array, weights: Array) -> Spread:
    order = levels.argsort()
    below = (weights[order].cumsum() - weights[order] / 2) / weights.sum()
    low, median, high = np.interp(_QUANTILES, below, levels[order]).tolist()
    return Spread(float(np.average(levels, weights=weights)), low, median, high)


def slack_when_due(rule: Rule, draw: Draw) -> Array:
    """(targets, paths): under noise, each target's slack on its date."""
    system = rule.system
    if not (system.noisy and system.targets):
        return np.zeros((0, _PATHS))
    drawn = draw(_PATHS, _FINE_STEP, max(target.date for target in system.targets))
    due = [drawn.states[np.abs(drawn.times - target.date).argmin()] for target in system.targets]
    slacks = np.array(list(map(system.slack_of, system.targets, due)))
    slacks[: len(system.totals)] += drawn.accrued.T
    return slacks


def on_average(rule: Rule, slacks: Array) -> list[OnAverage]:
    found = []
    for target, price, slack in zip(rule.system.targets, rule.solution.prices, slacks):
        size, cost = target.condition.size, price * math.exp(-rule.system.discount * target.date)
        # An outcome that no shock affects is met, as closely as the check on its mean says.
        sure = slack.std() < _ROUNDING
        chance = None if target.condition.equality else 0.0 if sure else float(np.mean(slack < 0))
        scatter = 0.0 if sure else float(slack.std() * size)
        found.append(OnAverage(target.key, target.date, float(cost / size), chance, scatter))
    return found


def breaches(rule: Rule, draw: Draw) -> list[Breach]:
    """For each limit on the states, from paths drawn over the horizon or else for 1/discount past its last date."""
    system, found = rule.system, []
    # A budget can be overspent only by a decision that stands while shocks change what it spends.
    held, sure = system.hold and not system.discrete, {f"constraints.{system.names[i]}" for i in system.sure_spending}
    threatened = [limit for limit in system.on_states if not limit.budget or (held and limit.key not in sure)]
    # One that holds at a single date is all told by `on_average`.
    threatened = [limit for limit in threatened if limit.since < min(limit.until, system.horizon)]
    if not (system.noisy and threatened):
        return []
    within = system.horizon if math.isfinite(system.horizon) else max(system.dates, default=0) + 1 / system.discount
    times, states, *_ = draw(_PATHS, _FINE_STEP if system.span else _STEP, within)
    names = model_of(rule.problem).u_names
    for limit in threatened:
        variance = ca.sumsqr(ca.gradient(limit.slack, system.x) * system.noise * system.x)
        terms = system.kernel(limit.slack, variance, limit.applies(system.t), system.harmful(limit, system.u))
        slack, variance, applies, harmful = terms(times[:, None, None], states, system.typical)
        broken = (slack[..., 0] < 0) & (applies[..., 0] > 0)
        safe = np.prod(~broken, axis=0).astype(float)
        if not system.discrete:
            # A Brownian bridge may dip below the limit between two times at which it is above.
            depth = 2 * np.maximum(slack[1:] * slack[:-1], 0) / (variance[:-1] * np.diff(times)[:, None, None])
            safe *= np.prod(1 - np.nan_to_num(np.exp(-depth)) * applies[1:] * applies[:-1], axis=0)[:, 0]
        spent = np.diff(times) * applies[1:, 0, 0]
        share = float(broken[1:].mean(axis=1) @ spent / (spent.sum() or 1))
        closed = tuple(name for j, name in enumerate(names) if harmful[..., j].any())
        found.append(Breach(limit.key, closed, float(1 - safe.mean()), float(times[-1]), share))
    return found
