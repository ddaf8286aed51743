"""The motion when nothing can be taken that is not there.

An empty stock yields only its inflow. A fleet then lands less than it asked for, and still pays for its effort. A
control that draws on the stock through its own equation is itself cut back, until the stock just stays at zero.
"""

import functools
from dataclasses import replace
from typing import NamedTuple

import casadi as ca

from bioecon.problem import TINY, Model, Motion, column

_CUTS = 8
"""Steps of Newton's method in cutting back a control whose draw is not linear."""


class Limited(NamedTuple):
    """In terms of the model's x and u, where an empty stock is `TINY`."""

    used: ca.SX
    """The controls as they take effect."""
    motion: Motion

    @property
    def totals(self) -> ca.SX:
        """What each `total` constraint adds up."""
        return column(constraint.left for constraint in self.motion.constraints if constraint.kind == "total")


@functools.lru_cache(maxsize=32)
def within_stock(model: Model) -> Limited:
    """The exact motion."""
    if model.discrete:
        return _limited(model, model.catch, dict(enumerate(model.rate.elements()[: len(model.species)])))
    emptiable = [i for i in range(len(model.species)) if model.per_capita[i] is None]
    return within_reserve(model, {i: ca.if_else(model.x[i] > TINY, ca.inf, 0) for i in emptiable})


def within_reserve(model: Model, reserve: dict[int, ca.SX]) -> Limited:
    """The motion in continuous time, if each stock in `reserve` may be drawn down no faster than that."""
    room, landed = {i: model.growth[i] + most for i, most in reserve.items()}, ca.SX(model.asked)
    for i in (i for i in room if not landed[i].is_zero()):
        landed[i] = ca.if_else(landed[i] > room[i], ca.fmax(room[i], 0), landed[i])
    return _limited(model, landed, room)


def _limited(model: Model, landed: ca.SX, room: dict[int, ca.SX]) -> Limited:
    used, motion = model.u, model.given(landed)
    others = model.u[len(model.fleets) :, 0]
    for left in room.values():
        if others.numel() and ca.depends_on(left, others):
            used = ca.substitute(ca.if_else(left < 0, _cut_back(model, left), model.u), model.u, used)
    return Limited(used, motion if used is model.u else _under(motion, model.u, used))


def _under(motion: Motion, controls: ca.SX, used: ca.SX) -> Motion:
    def put(expression: ca.SX) -> ca.SX:
        return ca.substitute(expression, controls, used)

    constraints = tuple(replace(one, left=put(one.left), right=put(one.right)) for one in motion.constraints)
    parts = {name: put(part) for name, part in vars(motion).items() if name != "constraints"}
    return Motion(**parts, constraints=constraints)


def _cut_back(model: Model, room: ca.SX) -> ca.SX:
    """The controls, with those that are not fleets and lower this room scaled down together until it is zero."""
    share, scaled = ca.SX.sym("share"), ca.SX(model.u)
    for j in range(len(model.fleets), len(model.u_names)):
        scaled[j] = ca.if_else(room < ca.substitute(room, model.u[j], 0), share, 1) * model.u[j]
    left = ca.substitute(room, model.u, scaled)
    slope = ca.gradient(left, share)
    better = ca.if_else(slope < 0, ca.fmin(ca.fmax(share - left / slope, 0), 1), share)
    found = ca.SX(1)
    for _ in range(_CUTS if ca.depends_on(slope, share) else 1):
        found = ca.substitute(better, share, found)
    return ca.substitute(scaled, share, ca.if_else(ca.substitute(left, share, 0) > TINY, found, 0))
