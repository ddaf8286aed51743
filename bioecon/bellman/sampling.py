"""Paths under a solution's table of controls, with random shocks. It shares no scheme with the grid's equation.

Each step holds the controls that the table gives, moves by the true equations, and then multiplies each state by
exp(σ √h Z - σ² h/2). Luck is taken off the earnings as a control variate: half the difference between V after Z and
after -Z, and V's curvature times Z² - 1. Both have mean zero whatever V is, so they cut the scatter and add no bias.
A target's slack counts at its price, as it does in V.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bioecon.bellman.equations.motion import STABLE, Motion
from bioecon.bellman.equations.system import System
from bioecon.bellman.schemes.chain import Solution
from bioecon.bellman.space.box import Box
from bioecon.bellman.space.grid import Grid
from bioecon.core.clock import Clock
from bioecon.core.kernel import Array

_FORESIGHT = 3.0
"""An endless path is followed for this many times 1/discount. V stands for the 5% that is left."""
_MOST_STEPS = 20_000
_ENOUGH_STEPS = 3_000
"""With no end given, paths stop after so many steps, since longer ones would bias what they earn."""
_REVIEW = 5
"""Steps between choices of their length."""
_NEARBY = 1.3
_PROBE = math.sqrt(3)
"""V's curvature is read this many standard deviations away, as Gauss-Hermite quadrature would."""


class Sample(NamedTuple):
    times: Array
    states: Array
    """(times, paths, n)."""
    controls: Array
    """(times - 1, paths, m)."""
    values: Array
    """(paths,): unbiased estimates of the expected present value."""
    covered: float
    """The share of the discounted time that was simulated. V stands for the rest."""
    accrued: Array
    """(paths, totals): the slack gained by each total that is not tracked."""


def lookup(system: System, solution: Solution, t: float, points: Array) -> Array:
    """The controls that the table gives at points (..., n), as the conditions leave them."""
    instant = system.noisy and not system.hold and (not system.splits or system.has_floor(t))
    table = solution.policy_between(t, system.dates) if instant else solution.policy_at(t)
    controls = solution.grid.interpolate_columns(table, points)
    return system.controls.many(t, points, controls)[1] if system.on_controls or system.on_states else controls


def sample(
    motion: Motion,
    box: Box,
    solution: Solution,
    paths: int,
    share: float,
    clock: Clock,
    until: float | None = None,
    decide: Callable[[float, Array], Array] | None = None,
) -> Sample:
    """Steps are a `share` of the time in which things happen. With no end given, they grow as discounting allows.

    `decide` takes the table's place before a deadline, which a table that plans whole steps would miss.
    """
    system, grid, random = motion.system, solution.grid, np.random.default_rng(paths)
    end = until or (system.horizon if math.isfinite(system.horizon) else _FORESIGHT / system.discount)
    end = min(math.ceil(end / system.hold) * system.hold, system.horizon) if system.hold else end
    t, x, earned, decided = 0.0, np.tile(system.initial, (paths, 1)), np.zeros(paths), -math.inf
    times, states, held, step, accrued = [t], [x], list[Array](), 1.0, np.zeros((paths, len(system.totals)))
    last_minute = system.sells_off and (system.splits or system.discrete or not system.noisy)
    while t < end and (until or len(held) < _ENOUGH_STEPS):
        clock.tick()
        decides = t >= decided + system.hold * (1 - 1e-9)
        decided = t if decides else decided
        if not system.discrete and len(times) % _REVIEW == 1:
            growth = 1 if until else math.exp(min(system.discount * t / 3, 50))
            step = max(_step(system, box, solution, t, x, share * growth), (until or 1e-3 * end) / _MOST_STEPS)
        dates = [date for date in system.dates if date > t and not system.discrete]
        mark = min(end, decided + (system.hold or math.inf), *dates)
        later = _edge(t, mark, step)
        afresh = decide if solution.margins_at(t) or last_minute else None
        if decides:
            # Controls that drift with time are read mid-step, or what they add to a total would lag.
            read = (t + later) / 2 if system.totals and not system.hold else t
            controls = afresh(t, x) if afresh else lookup(system, solution, read, x)
        chosen = grid.interpolate_columns(solution.policy_at(t), x) if system.sliding and not afresh else controls
        chosen = chosen if system.hold else motion.within_budgets(t, x, chosen, later - t)
        landing, reward, _, added = motion.single(t, x, chosen, later - t)
        landing, luck = np.where(system.is_species, np.maximum(landing, 0), landing), np.zeros(paths)
        if system.noisy:
            normal, spread = random.standard_normal(x.shape), system.noise * math.sqrt(later - t)
            landing, luck = _shocked(grid, solution.value_on_arrival(later), landing, spread, normal)
        due = [(target, price) for target, price in zip(system.priced, solution.prices) if target.is_due(later)]
        bonus = sum(price * system.slack_of(target, landing) for target, price in due)
        earned += math.exp(-system.discount * t) * reward[:, 0] + math.exp(-system.discount * later) * (bonus - luck)
        t, x, accrued = later, landing, accrued + added
        times.append(t)
        states.append(x)
        held.append(controls)
    if t >= system.horizon:
        rest = system.ending(t, x, system.idle)[0][:, 0]
    else:
        rest = grid.interpolate(solution.value_at(t), x)
    earned += accrued @ system.charges(solution.prices, 0)
    values, rate = earned + math.exp(-system.discount * t) * rest, system.discount
    covered = math.expm1(-rate * t) / math.expm1(-rate * system.horizon) if rate else t / system.horizon
    return Sample(np.array(times), np.array(states), np.array(held), values, covered, accrued)


def _shocked(grid: Grid, value: Array, x: Array, spread: Array, normal: Array) -> tuple[Array, Array]:
    """The states after the shocks, and what the shocks were worth."""
    probes = _PROBE * np.eye(len(spread))[:, None]
    shocks = np.concatenate([np.stack([normal, -normal, 0 * normal]), probes + 0 * normal, -probes + 0 * normal])
    states = x * np.exp(spread * shocks - spread**2 / 2)
    drawn, mirrored, calm, *probed = grid.interpolate(value, states)
    up, down = np.split(np.array(probed), 2)
    curvature = (up + down - 2 * calm) / (2 * _PROBE**2)
    return states[0], (drawn - mirrored) / 2 + (curvature * (normal.T**2 - 1)).sum(axis=0)


def _step(system: System, box: Box, solution: Solution, t: float, x: Array, share: float) -> float:
    """A step must suit the heaviest controls nearby, which the next one may switch to."""
    nearby = x * np.array([1 / _NEARBY, 1, _NEARBY])[:, None, None]
    speeds = box.bounded(system.speeds(t, x, lookup(system, solution, t, nearby))[0]).max(axis=0)
    usual = max(speeds.mean(), box.pace, 1 / box.swing, system.noise.max() ** 2, 8 / system.horizon)
    return min(share / usual, STABLE / 2 / max(speeds.max(), usual))


def _edge(t: float, mark: float, h: float) -> float:
    steps = math.ceil((mark - t) / h - 1e-6)
    return mark if steps <= 1 else t + (mark - t) / steps
