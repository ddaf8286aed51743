"""The prices at which a rule meets its targets: under noise on average, and without it the totals that are not tracked.

V from the start is convex in the prices, and its slope in each is that target's expected slack, discounted. So each
slack rises with its own price, and the best rule that meets the targets is found where V is least. One price is moved
at a time, by secant steps that keep within what is known to bracket its root.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bioecon.bellman.equations.form import NoPrice, Unsupported
from bioecon.bellman.equations.system import System
from bioecon.bellman.schemes.chain import Solution
from bioecon.core.kernel import Array

_FIRST_SLOPE = 1.0
"""A guess at the slack that is gained for a price of all the money at stake."""
_HIGHEST = 1e4
"""A target that a price of this many times the money at stake does not meet is out of reach."""
_LONGEST_STRIDE = 4.0
"""With no bracket, a step is at most this many times the last."""
_NARROWEST = 2e-3
"""Within a bracket of this share of the price, the slack only jumps, as nodes switch from one control to another."""
_CLOSENESS = 0.1
"""V is brought within this times the square of the tolerance of its least value, as extrapolation magnifies jitter."""
_TRIALS, _SWEEPS = 20, 6

Solve = Callable[[Array], Solution]


class Pricing:
    """Remembers its prices and their effects from one grid to the next."""

    def __init__(self, system: System, worth: float) -> None:
        self.system, self.worth, targets = system, worth, system.targets
        self.prices = np.zeros(len(targets))
        self._discounts = np.exp([-system.discount * target.date for target in targets])
        self._slopes = _FIRST_SLOPE * self._discounts / worth
        self._highest = _HIGHEST * worth / self._discounts
        self._equalities = np.array([target.condition.equality for target in targets], dtype=bool)
        self._lowest = -self._highest * self._equalities
        self._doubts = np.zeros(len(targets))
        """For each price, by how much moving it might still lower V."""

    def settle(self, solve: Solve, tolerance: float) -> Solution:
        """The solution that misses no target by more than `tolerance`, or whose prices can go no further.

        Only those prices move for which it has a mean slack.
        """
        solution = solve(self.prices)
        count = len(solution.mean_slack)
        for _ in range(_SWEEPS if count > 1 else 1):
            for k in range(count):
                solution = self._move(k, solution, solve, tolerance)
            if np.all(self.misses(solution) <= tolerance):
                break
        return replace(solution, unsettled=solution.unsettled + self._doubts.sum())

    def require_met(self, solution: Solution, allowed: float) -> None:
        system = self.system
        out_of_reach = (np.abs(self.prices) >= self._highest)[: len(system.priced)]
        out_of_reach &= self.prices[: len(system.priced)] * solution.mean_slack < 0
        for target, hopeless, miss in zip(system.priced, out_of_reach, self.misses(solution)):
            failure = f"{target.key}: {'under this noise, ' * system.noisy}no rule was found that meets it"
            if hopeless:
                raise Unsupported(
                    f"{failure}{' even on average' * system.noisy}. "
                    f"The nearest misses by {miss * target.condition.size:.3g}. Relax it by more than that."
                )
            if miss > allowed and not system.noisy:
                raise NoPrice(
                    f"{failure} at a fixed price, as the best rule jumps from falling short to overshooting, and there "
                    "are too many stocks and states to track it too. Use `bioecon optimize`."
                )
            if miss > allowed:
                raise Unsupported(
                    f"{failure} on average, with nothing to spare. It may conflict with another constraint, or the "
                    "best rule may jump from falling short to overshooting, as with linear growth or a risk of "
                    "collapse. Give the outcome a value in economics.terminal instead, or set the noise to 0."
                )

    def unearned(self, solution: Solution) -> float:
        """How much of V at the start is pay for slack, which the rule does not truly earn."""
        return float(np.abs((self.prices * self._discounts)[: len(solution.mean_slack)] * solution.mean_slack).sum())

    def misses(self, solution: Solution) -> Array:
        """A target that has a price is also missed by having something to spare."""
        slack = solution.mean_slack
        return np.where((self._equalities | (self.prices > 0))[: len(slack)], np.abs(slack), np.maximum(-slack, 0))

    def _move(self, k: int, solution: Solution, solve: Solve, tolerance: float) -> Solution:
        low, high, stride = -math.inf, math.inf, math.inf
        nearest = self.misses(solution)[k], self.prices, solution
        for _ in range(_TRIALS):
            price, slack = self.prices[k], solution.mean_slack[k]
            low, high = (price, high) if slack < 0 else (low, price)
            trial = float(np.clip(price - slack / self._slopes[k], self._lowest[k], self._highest[k]))
            # Until a step has been tried on this grid, the slope is hearsay, and the whole price is in doubt.
            doubtful = min(abs(trial - price), high - low) if stride < math.inf else max(abs(price), abs(trial - price))
            self._doubts[k] = doubtful * abs(slack) * self._discounts[k]
            settled = abs(slack) <= tolerance and self._doubts[k] <= _CLOSENESS * tolerance**2 * self.worth
            if settled or trial == price or high - low <= _NARROWEST * abs(price):
                break
            if math.isinf(high - low):
                trial = price + np.clip(trial - price, -_LONGEST_STRIDE * stride, _LONGEST_STRIDE * stride)
            elif not low < trial < high:
                trial = (low + high) / 2
            self.prices, stride = np.where(np.arange(len(self.prices)) == k, trial, self.prices), abs(trial - price)
            solution = solve(self.prices)
            slope = (solution.mean_slack[k] - slack) / (trial - price)
            self._slopes[k] = slope if slope > 0 else self._slopes[k] / _LONGEST_STRIDE
            # The slack jitters as a switch moves from one step to the next, so the last trial may not be the nearest.
            if (miss := self.misses(solution)[k]) <= max(nearest[0], tolerance) or abs(trial) == self._highest[k]:
                nearest = miss, self.prices, solution
        _, self.prices, solution = nearest
        return solution
