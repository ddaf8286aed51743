"""The motion when nothing can be taken that is not there.

An empty stock yields only its inflow. A fleet then lands less than it asked for, and still pays for its effort. A
control that draws on the stock through its growth equation is itself cut back, until that growth is zero.
"""

import functools
from dataclasses import replace
from typing import NamedTuple

import casadi as ca

from bioecon.ecology.coordinates import coordinates
from bioecon.problem import TINY, Model, Motion, column

_ROUNDING = 1e-14
"""As a share of the shift of its coordinate, a stock below this is rounding error, as it is in `Frame.stock`."""
_CUTS = 8
"""Steps of Newton's method in cutting back a control whose draw is not linear."""


class Limited(NamedTuple):
    stock: ca.SX
    """x in terms of the coordinates z, with `TINY` for an empty stock."""
    used: ca.SX
    """The controls as they take effect, in terms of x and u."""
    motion: Motion


@functools.lru_cache(maxsize=32)
def within_stock(model: Model) -> Limited:
    logs = coordinates(model)
    emptiable = [i for i in range(len(model.species)) if model.per_capita[i] is None]
    stock, landed, used = ca.SX(logs.stock), ca.SX(model.asked), model.u
    for i in emptiable:
        stock[i] = ca.if_else(stock[i] > _ROUNDING * logs.unit[i] * logs.shift[i], stock[i], TINY)
        empty = model.x[i] <= TINY
        landed[i] = ca.if_else(empty, ca.fmin(landed[i], ca.fmax(model.growth[i], 0)), landed[i])
        if ca.depends_on(model.growth[i], model.u):
            used = ca.if_else(empty, ca.substitute(_cut_back(model, model.growth[i]), model.u, used), used)
    motion = model.given(landed)
    return Limited(stock, used, motion if used is model.u else _under(motion, model.u, used))


def _under(motion: Motion, controls: ca.SX, used: ca.SX) -> Motion:
    def put(expression: ca.SX) -> ca.SX:
        return ca.substitute(expression, controls, used)

    constraints = tuple(replace(one, left=put(one.left), right=put(one.right)) for one in motion.constraints)
    parts = {name: put(part) for name, part in vars(motion).items() if name != "constraints"}
    return Motion(**parts, constraints=constraints)


def _cut_back(model: Model, growth: ca.SX) -> ca.SX:
    """The controls, with those that lower this growth scaled down together until it is not negative."""
    share = ca.SX.sym("share")
    draws = [growth < ca.substitute(growth, control, 0) for control in model.u.elements()]
    scaled = column(ca.if_else(draw, share * control, control) for draw, control in zip(draws, model.u.elements()))
    left = ca.substitute(growth, model.u, scaled)
    slope = ca.gradient(left, share)
    better = ca.if_else(slope < 0, ca.fmin(ca.fmax(share - left / slope, 0), 1), share)
    found = ca.SX(1)
    for _ in range(_CUTS if ca.depends_on(slope, share) else 1):
        found = ca.substitute(better, share, found)
    return ca.substitute(scaled, share, ca.if_else(ca.substitute(left, share, 0) > TINY, found, 0))
