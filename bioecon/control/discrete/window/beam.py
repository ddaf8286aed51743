"""Forward dynamic programming on a thinned set of states (a beam search), which times pulses at any size.

Each step tries a menu of controls from every state kept so far. The states that result are binned by a few summaries,
and each bin keeps the one whose earnings so far, plus its stocks at rough shadow prices, are highest. With up to
three states the bins cover the state space. With more, paths that differ only in what the summaries miss compete.
"""

import numpy as np

from bioecon.control.discrete.window.plan import SIMULATED_BREACH, Plan, Window
from bioecon.core.clock import Clock
from bioecon.core.kernel import Array

_FEWEST_BINS, _BINS, _MOST_BINS = 36, 200, 10_000
"""Shared between the summaries. Steps get fewer as they are discounted."""
_WIDE = 2e6
"""About how many times a wide beam evaluates the equations."""
_RUNGE_KUTTA = 4
"""What a piece of a held step costs, in steps of a discrete problem with their sorting."""
_MISS = 3
"""The share of the value that is charged for missing an equality by one natural unit."""
_NUDGES = np.array([0.8, 1, 1.25])[:, None]
"""The guide's own control joins the menu, and so does a little less and more of it."""
_USUAL = (0.5, 0.85, 0.95)
"""So do these quantiles of its controls, which hold the strength of its pulses."""


def beam_search(window: Window, menu: Array, guide: Plan, wide: bool, clock: Clock) -> Plan | None:
    """The best path found. `guide` is a solved plan, which lends its shadow prices and its controls."""
    steps, last, active, weight = window.steps, window.last, window.active, window.weight
    assert guide.prices
    matters = weight >= 1e-3
    price = np.median(np.where((guide.x[1:] == 0) | steps.undecided, 0, guide.prices.following)[matters], axis=0)
    summaries = _summaries(price, np.maximum(np.abs(guide.x).max(axis=0), steps.unit))
    menu = np.unique(np.vstack([menu, np.quantile(guide.u[matters], _USUAL, axis=0, method="nearest")]), axis=0)
    later = weight * window.factor
    cost = (
        (len(menu) + len(_NUDGES))
        * np.sqrt(weight).sum()
        * (1 if steps.model.discrete else _RUNGE_KUTTA * steps.pieces)
    )
    bins = np.maximum(np.sqrt(weight) * np.clip(wide * _WIDE / cost, _BINS, _MOST_BINS), _FEWEST_BINS)
    x, earned, trail = window.start[None], np.zeros(1), []
    for k in range(len(window)):
        if k % 20 == 0:
            clock.tick()
        options = np.vstack([menu, np.clip(steps.idle + _NUDGES * (guide.u[k] - steps.idle), steps.lower, steps.upper)])
        following, reward, _, slack = steps.outcome(window.times[k], last[k], x[:, None], options)
        if (exact := active[k] & steps.equality).any():
            # No menu meets an equality, so a miss is charged for: at its shadow cost, and then by its square.
            missed = (window.shortfall(slack, exact) ** 2).sum(axis=-1)
            reward = (
                reward + slack @ (guide.prices.rows[k, : len(exact)] * exact) - _MISS * guide.worth / weight[k] * missed
            )
        following, total = following.reshape(-1, steps.n), (earned[:, None] + weight[k] * reward).ravel()
        score = total + (later[k] * following @ price if k < len(window) - 1 else 0)
        allowed = np.isfinite(score) & np.isfinite(following).all(axis=1)
        if active[k].any():
            allowed &= window.shortfall(slack, active[k] & ~exact).max(axis=-1).ravel() <= SIMULATED_BREACH
        if not allowed.any():
            return None
        kept = np.flatnonzero(allowed)
        kept = kept[_best_of_each_bin(following[kept] @ summaries, score[kept], int(bins[k]))]
        x, earned = following[kept], total[kept]
        trail.append((kept // len(options), options[kept % len(options)], x))
    return _traced(window, trail, int(earned.argmax()))


def _summaries(price: Array, unit: Array) -> Array:
    """(n, 1 to 3): the states themselves if they are few, and otherwise their worth and a seeded contrast."""
    if len(unit) <= 3:
        return np.eye(len(unit))
    worth = price if np.any(price) else 1 / unit
    return np.column_stack([worth, np.random.default_rng(0).normal(size=len(unit)) / unit])


def _best_of_each_bin(summaries: Array, score: Array, count: int) -> Array:
    shares = (summaries - summaries.min(axis=0)) / (np.ptp(summaries, axis=0) + 1e-300)
    side = int(count ** (1 / shares.shape[1]))
    # The root gives narrow bins to low stocks, where a little more matters most.
    bins = np.minimum(np.sqrt(shares) * side, side - 1).astype(int) @ side ** np.arange(shares.shape[1])
    highest = np.full(count, -np.inf)
    np.maximum.at(highest, bins, score)
    leaders = np.flatnonzero(score == highest[bins])
    return leaders[np.unique(bins[leaders], return_index=True)[1]]


def _traced(window: Window, trail: list[tuple[Array, Array, Array]], end: int) -> Plan:
    states, controls = [], []
    for parents, chosen, reached in reversed(trail):
        states.append(reached[end])
        controls.append(chosen[end])
        end = parents[end]
    return Plan.of(window, np.array([window.start, *states[::-1]]), np.array(controls[::-1]), "beam")
