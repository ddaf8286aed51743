"""The prices at which a rule under noise meets its targets on average.

V from the start is convex in the prices, and its slope in each is that target's expected slack, discounted. So each
slack rises with its own price, and the best rule that meets the targets is found where V is least. One price is moved
at a time, by secant steps that keep within what is known to bracket its root.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bioecon.bellman.conditions import Target
from bioecon.bellman.form import Unsupported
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
_TRIALS, _SWEEPS = 14, 6


class Pricing:
    """Remembers its prices and their effects from one grid to the next."""

    def __init__(self, targets: list[Target], worth: float, discount: float) -> None:
        self.targets, self.limit = targets, _HIGHEST * worth
        self.prices = np.zeros(len(targets))
        self._slopes = np.full(len(targets), _FIRST_SLOPE / worth)
        self._lowest = np.array([-self.limit if target.condition.equality else 0.0 for target in targets])
        self._discounts = np.exp([-discount * target.date for target in targets])

    def settle(self, solve: Callable[[Array], Solution], tolerance: float) -> Solution:
        """The solution that misses no target by more than `tolerance`, or whose prices can go no further."""
        solution = solve(self.prices)
        for _ in range(_SWEEPS if len(self.targets) > 1 else 1):
            for k in range(len(self.targets)):
                solution = self._move(k, solution, solve, tolerance)
        # V is within about this of its least value.
        moves = self._step(solution.mean_slack) - self.prices
        return replace(solution, unsettled=solution.unsettled + np.abs(moves * solution.mean_slack) @ self._discounts)

    def require_met(self, solution: Solution, tolerance: float) -> None:
        for target, price, slack in zip(self.targets, solution.prices, solution.mean_slack):
            if abs(price) >= self.limit and price * slack < 0 and abs(slack) > tolerance:
                raise Unsupported(
                    f"{target.key}: under this noise, no rule was found that meets it even on average. The nearest "
                    f"misses by {abs(slack) * target.condition.size:.3g}. Relax it by more than that."
                )

    def _step(self, slack: Array) -> Array:
        return np.clip(self.prices - slack / self._slopes, self._lowest, self.limit)

    def _move(self, k: int, solution: Solution, solve: Callable[[Array], Solution], tolerance: float) -> Solution:
        low, high, stride = -math.inf, math.inf, math.inf
        for _ in range(_TRIALS):
            price, slack = self.prices[k], solution.mean_slack[k]
            trial = self._step(solution.mean_slack)[k]
            if abs(slack) <= tolerance or trial == price:
                break
            low, high = (price, high) if slack < 0 else (low, price)
            if high - low <= _NARROWEST * abs(price):
                break
            if math.isinf(high - low):
                trial = price + np.clip(trial - price, -_LONGEST_STRIDE * stride, _LONGEST_STRIDE * stride)
            elif not low < trial < high:
                trial = (low + high) / 2
            self.prices, stride = np.where(np.arange(len(self.prices)) == k, trial, self.prices), abs(trial - price)
            solution = solve(self.prices)
            slope = (solution.mean_slack[k] - slack) / (trial - price)
            self._slopes[k] = slope if slope > 0 else self._slopes[k] / _LONGEST_STRIDE
        return solution
