"""States that no decision can move, such as a prey that is never fished, or any stock if effort is fixed.

Their path is simulated and their prices follow from it, so neither is left to a solver. In chaos those prices grow
without limit, and would swamp the ones that decide anything.
"""

from dataclasses import replace

import numpy as np

from bioecon.control.discrete.window.plan import Plan, Prices, Window
from bioecon.core.kernel import Array

_DEAREST = 1e150
"""A price is cut off here, so that its products do not overflow."""


def simulated(window: Window, plan: Plan) -> Plan:
    """The plan with those states on the path that they take from the window's start."""
    steps, x, last = window.steps, plan.x.copy(), window.last
    if not (given := steps.undecided).any():
        return plan
    x[0] = window.start
    for k in range(len(window)):
        x[k + 1, given] = steps.outcome(window.times[k], last[k], x[k], plan.u[k]).following[given]
    return replace(plan, x=x)


def priced(window: Window, prices: Prices, states: Array) -> Prices:
    """The prices with those of some states worked back from the last step's, by λ_k = ∂H_k/∂x."""
    if not states.any():
        return prices
    columns, following, empty = np.flatnonzero(states), prices.following.copy(), prices.empty.copy()
    direct = window.slopes(replace(prices, following=np.where(states, 0, following)))[0][:, columns]
    carried = window.derivatives(prices).following[:, columns][..., columns] * window.factor[:, None, None]
    for k in range(len(window) - 1, 0, -1):
        later = following[k, columns, None]
        price = direct[k] + np.where(later == 0, 0, later * carried[k]).sum(axis=0)
        following[k - 1, columns] = np.where(prices.empty[k - 1, columns], 0, np.clip(price, -_DEAREST, _DEAREST))
    return replace(prices, following=following, empty=empty | (np.abs(following) >= _DEAREST))
