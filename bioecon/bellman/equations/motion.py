"""One step of length h with the controls held, without noise: the map itself, or classical Runge-Kutta steps.

A species whose rate is its stock times something is stepped in its logarithm, so that it stays positive. Where a
limit on the controls moves with the states, what is held is the choice, and the controls slide along the limit.
"""

import functools
import math
from typing import NamedTuple

import casadi as ca
import numpy as np

from bioecon.bellman.equations.conditions import INSTANT, Condition
from bioecon.bellman.equations.system import System
from bioecon.core.kernel import Array, Kernel
from bioecon.problem import column

STABLE = 1.5
"""The most that a Runge-Kutta step's length times the system's speed may be."""
_CHUNK = 20_000
"""Points evaluated in one call, which bounds the memory for intermediate results."""
_TRIMS = 2
"""Of controls that overspend. One is exact if spending is linear in them."""
_RUNGE_KUTTA = ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6))
"""Each stage's place in the step, and its weight."""


class Outcome(NamedTuple):
    landing: Array
    reward: Array
    """Discounted to the start of the step."""
    fault: Array
    """What the penalty is charged on: the rise in each condition's violation, and its integral in natural time."""
    haste: Array
    """The speed that the controls add, times a Runge-Kutta step. Past `STABLE`, the reward cannot be trusted."""
    accrued: Array
    """(..., totals): the slack gained by each total that is not tracked."""


def in_chunks(kernel: Kernel, *arguments: Array | float) -> list[Array]:
    """Call a kernel on points (..., nodes, size), a few nodes at a time."""
    lead = np.broadcast_shapes(*(np.shape(argument)[:-1] for argument in arguments))
    if math.prod(lead) <= _CHUNK:
        return kernel.many(*arguments)
    size = max(1, _CHUNK * lead[-1] // math.prod(lead))

    def part(argument: Array | float, first: int) -> Array | float:
        by_node = isinstance(argument, np.ndarray) and argument.ndim > 1 and argument.shape[-2] > 1
        return np.asarray(argument)[..., first : first + size, :] if by_node else argument

    parts = [kernel.many(*(part(each, first) for each in arguments)) for first in range(0, lead[-1], size)]
    return [np.concatenate(results, axis=-2) for results in zip(*parts)]


class Motion:
    def __init__(self, system: System, pace: float, substeps: int = 1) -> None:
        self.system, self.pace, self.substeps = system, pace, substeps
        self._h = ca.SX.sym("h")
        self._inputs = [system.t, system.x, system.u, self._h]
        slopes = column(rate if own is None else own for rate, own in zip(system.rate.elements(), system.per_capita))
        terms = [slopes, system.flow, system.accruals]
        terms = ca.substitute(terms, [system.u], [system.projected if system.sliding else system.u])
        terms = ca.substitute(terms, [system.x], [system.inside(system.x)])
        self._slopes = ca.Function("slopes", [system.t, system.x, system.u], ca.cse(terms))
        self._limits = system.on_states + [
            Condition("", system.x[i] / system.unit[i]) for i in np.flatnonzero(system.exhaustible)
        ]
        self.constrained = bool(self._limits or system.on_controls or system.at_end or system.totals)
        self._kernel = Kernel(self._inputs, ca.cse(self._whole_step()))

    def __call__(self, t: Array | float, x: Array, u: Array, h: Array | float) -> Outcome:
        """Times and lengths are numbers, or have a last axis of one."""
        landing, reward, fault, haste, accrued = in_chunks(self._kernel, t, x, u, h)
        return Outcome(landing, reward[..., 0], fault[..., 0], haste[..., 0], accrued)

    def within_budgets(self, t: float, x: Array, u: Array, h: Array | float) -> Array:
        """The controls, cut back to spend just what is left where they would overspend within the step."""
        system, budgets = self.system, list(self.system.caps)
        for _ in range(_TRIMS if budgets else 0):
            spent = (self(t, x, u, h).landing - x)[..., budgets]
            left = np.maximum(list(system.caps.values()) - x[..., budgets], 0)
            shares = np.where(spent > left, left / spent, 1).min(axis=-1, keepdims=True)
            u = system.idle + shares * (u - system.idle)
        return u

    @functools.cached_property
    def single(self) -> Kernel:
        """(t, x, u, h) -> the landing, reward, largest violation and accruals of one Runge-Kutta step with u."""
        t, x, u, h = self._inputs
        landing, reward, _, accrued = self._advance(t, x, u, h)
        violations = ca.vertcat(
            0, self._state_violations(t + h, landing), self._control_violations(t, x, u, h, landing)
        )
        return Kernel(self._inputs, ca.cse([landing, reward, ca.mmax(violations), accrued]))

    def _whole_step(self) -> list[ca.SX]:
        system = self.system
        t, x, chosen, h = self._inputs
        applied = ca.substitute(system.applied, x, system.inside(x))
        u = chosen if system.sliding else applied
        length, reward, fault, accrued = h / self.substeps, 0, ca.SX(0), 0
        for k in range(self.substeps):
            now = t + k * length
            landing, earned, middle, added = self._advance(now, x, u, length)
            accrued += added
            reward += ca.exp(-system.discount * k * length) * earned
            fault += self._fault(now, x, u, length, middle, landing)
            x = landing
        return [x, reward, fault, self._haste(applied) * length, accrued]

    def _advance(self, t: ca.SX, x: ca.SX, u: ca.SX, h: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX, ca.SX]:
        """The landing, the reward, the states halfway, and what the totals accrue."""
        if self.system.discrete:
            landing, reward, accrued = self._slopes(t, x, u)
            return landing, reward, x, accrued
        slopes, mean_slope, mean_flow, mean_accrual = list[ca.SX](), 0, 0, 0
        for place, weight in _RUNGE_KUTTA:
            reached = self._moved(x, place * h * slopes[-1]) if slopes else x
            slope, flow, accrual = self._slopes(t + place * h, reached, u)
            mean_accrual += weight * accrual
            slopes.append(slope)
            mean_slope += weight * slope
            mean_flow += weight * ca.exp(-self.system.discount * place * h) * flow
        halfway = mean_slope / 2 + (slopes[0] - slopes[-1]) / 8
        landing = self._moved(x, h * mean_slope)
        reward = h * self._while_it_lasts(t, x, landing, mean_flow)
        return landing, reward, self._moved(x, h * halfway), h * mean_accrual

    def _while_it_lasts(self, t: ca.SX, x: ca.SX, landing: ca.SX, flow: ca.SX) -> ca.SX:
        """A step's mean flow, if the controls earn only until a stock runs out."""
        system = self.system
        if not system.exhaustible.any():
            return flow
        held = [(ca.fmax(x[i], 0), landing[i]) for i in np.flatnonzero(system.exhaustible)]
        lasted = ca.mmin(column(ca.if_else(after < 0, before / (before - after), 1) for before, after in held))
        _, idle, _ = self._slopes(t, landing, ca.SX(ca.DM(system.idle)))
        return ca.if_else(lasted < 1 - INSTANT, ca.fmin(flow, lasted * flow + (1 - lasted) * idle), flow)

    def _moved(self, x: ca.SX, change: ca.SX) -> ca.SX:
        pairs = zip(x.elements(), change.elements(), self.system.per_capita)
        return column(level + step if own is None else level * ca.exp(step) for level, step, own in pairs)

    def _haste(self, u: ca.SX) -> ca.SX:
        system = self.system
        if system.discrete:
            return ca.SX(0)
        damping = ca.substitute(ca.diag(ca.jacobian(system.rate, system.x)), system.x, system.inside(system.x))
        added = ca.substitute(damping, system.u, u) - ca.substitute(damping, system.u, ca.SX(ca.DM(system.idle)))
        return ca.mmax(ca.fabs(ca.densify(added)))

    def _fault(self, t: ca.SX, x: ca.SX, u: ca.SX, h: ca.SX, middle: ca.SX, landing: ca.SX) -> ca.SX:
        system = self.system
        after = self._state_violations(t + h, landing)
        lasting = self.pace * h * ca.sum1(self._control_violations(t, x, u, h, landing))
        if system.noisy:
            # A shock is nobody's fault: only what the controls add to a violation counts.
            spared, *_ = self._advance(t, x, ca.SX(ca.DM(system.idle)), h)
            return lasting + ca.sum1(ca.fmax(after - self._state_violations(t + h, spared), 0))
        # A state that is steered only through another can dip below its floor and recover within one step.
        worst = after if system.discrete or system.n == 1 else ca.fmax(after, self._state_violations(t + h / 2, middle))
        if system.hold and not system.discrete:
            worst = ca.fmax(worst, self._violations_at_dates(t, h, x, middle, landing))
        faults = ca.fmax(worst - self._state_violations(t, x), 0) + self.pace * h * after
        # The step that arrives at a target's date is charged by its wall.
        walled = [target.condition for target in system.targets]
        charged = column(limit.applies(t) if limit in walled else 1 for limit in self._limits)
        return lasting + ca.sum1(charged * faults)

    def _violations_at_dates(self, t: ca.SX, h: ca.SX, x: ca.SX, middle: ca.SX, landing: ca.SX) -> ca.SX:
        """Where a condition begins or ends within a step, on the parabola through its three states."""
        worst = ca.SX.zeros(len(self._limits))
        for date in self.system.dates:
            share = (date - t) / h
            states = x + share * (landing - x) + 2 * share * (1 - share) * (2 * middle - x - landing)
            within = (share > INSTANT) * (share < 1 - INSTANT)
            worst = ca.fmax(worst, ca.if_else(within, self._state_violations(ca.SX(date), states), 0))
        return worst

    def _state_violations(self, t: ca.SX, x: ca.SX) -> ca.SX:
        system = self.system
        violations = column(limit.applies(system.t) * limit.violation for limit in self._limits)
        return ca.substitute(violations, ca.vertcat(system.t, system.x), ca.vertcat(t, x))

    def _control_violations(self, t: ca.SX, x: ca.SX, u: ca.SX, h: ca.SX, landing: ca.SX) -> ca.SX:
        system = self.system
        middle, ends = (t, [(t, x)]) if system.discrete else (t + h / 2, [(t, x), (t + h, landing)])
        symbols = ca.vertcat(system.t, system.x, system.u)
        kept = system.projected if system.sliding else system.u
        violations = [(limit, ca.substitute(limit.violation, system.u, kept)) for limit in system.on_controls]
        return column(
            limit.applies(middle) * ca.substitute(violation, symbols, ca.vertcat(time, system.inside(state), u))
            for limit, violation in violations
            for time, state in ends
        )
