"""Floors and constraints, and what they do to the controls that are chosen.

A condition on the controls is met by projecting them onto it. Without noise, a condition on the states is met through
an exact penalty. With noise it cannot be guaranteed, and whatever works against it is closed while it is broken.
`schemes.targets` prepares for one that falls due later.
"""

import functools
import math
from dataclasses import dataclass

import casadi as ca

from bioecon.bellman.equations.form import Form
from bioecon.problem import TINY

_PROJECTIONS = 3
"""Newton steps onto the conditions on controls. A linear one takes one, and one more for each bound in the way."""
INSTANT = 1e-9
"""Times, and levels of a condition, that differ by less than this share are the same."""


@dataclass(frozen=True, eq=False)
class Condition:
    key: str
    slack: ca.SX
    """As a share of the size of what it limits. It may not be negative or, in an equality, must be zero."""
    equality: bool = False
    since: float = 0.0
    until: float = math.inf
    budget: bool = False
    """Whether it caps what the controls spend, which no shock can add to."""
    size: float = 1.0
    """In the user's units."""

    @property
    def violation(self) -> ca.SX:
        return ca.fabs(self.slack) if self.equality else ca.fmax(-self.slack, 0)

    def applies(self, time: ca.SX) -> ca.SX:
        return (time >= self.since * (1 - INSTANT)) * (time <= self.until * (1 + INSTANT))


@dataclass(frozen=True, eq=False)
class Target:
    """A condition that falls due at a later date, and must be prepared for."""

    condition: Condition
    date: float
    accrual: ca.SX | None = None
    """For a total that is not tracked, the rate at which the slack grows from that of its condition."""

    @property
    def key(self) -> str:
        return self.condition.key

    def is_due(self, time: float) -> bool:
        return abs(time - self.date) <= INSTANT * self.date


class Guarded(Form):
    """The part of a `System` that turns the controls chosen into those that take effect."""

    on_states: list[Condition]
    on_controls: list[Condition]

    @functools.cached_property
    def projected(self) -> ca.SX:
        """The controls, moved within their bounds to the nearest that meet the conditions on them."""
        u = self.u
        for condition in self.on_controls * _PROJECTIONS:
            shortfall = -condition.slack if condition.equality else condition.violation
            ascent = ca.gradient(condition.slack, self.u) * self.effort
            blocked = ca.if_else(ascent * shortfall > 0, self.u >= self.upper, self.u <= self.lower)
            ascent = ascent * (1 - blocked)
            move = condition.applies(self.t) * shortfall * ascent * self.effort / (ca.sumsqr(ascent) + TINY)
            u = ca.substitute(ca.fmin(ca.fmax(self.u + move, self.lower), self.upper), self.u, u)
        return u

    @functools.cached_property
    def has_moving_limit(self) -> bool:
        """Whether a limit on the controls moves with the states."""
        return any(ca.depends_on(each.slack, self.x) for each in self.on_controls)

    @property
    def sliding(self) -> bool:
        """Whether the controls must be kept to such a limit within a step."""
        return not (self.hold or self.noisy) and self.has_moving_limit

    @functools.cached_property
    def applied(self) -> ca.SX:
        """The controls that take effect when u is chosen."""
        return self.closed if self.noisy else self.projected

    @functools.cached_property
    def closed(self) -> ca.SX:
        """The projected controls, but idle where they work against a condition on the states that is broken."""
        u = self.projected
        for condition in (each for each in self.on_states if not each.equality):
            # A node right on a floor stands for a cell that is half below it.
            broken = condition.slack < 0 if self.hold else ca.fmin(ca.fmax(0.5 - condition.slack / INSTANT, 0), 1)
            broken = condition.slack < INSTANT if condition.budget else broken
            u = u + condition.applies(self.t) * broken * self.harmful(condition, u) * (self.idle - u)
        return u

    def harmful(self, condition: Condition, u: ca.SX) -> ca.SX:
        """For each control, whether its level in u lowers the slack, directly or else through the other states."""
        effects, later = ca.SX.zeros(self.m), condition.slack
        for _ in range(self.n):
            later = ca.substitute(later, self.x, self.rate) if self.discrete else ca.jtimes(later, self.x, self.rate)
            effects = ca.if_else(effects == 0, ca.gradient(later, self.u), effects)
        # The effect is read at a light level, since that of a heavy one may have run into a cap.
        light = self.idle + (u - self.idle) / 1000
        return ca.substitute(effects, self.u, light) * (u - self.idle) < 0
