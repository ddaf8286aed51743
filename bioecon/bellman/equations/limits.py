"""A problem's floors and constraints, each read as a `Condition` or a `Target`."""

import functools
import itertools
import math

import casadi as ca
import numpy as np

from bioecon.bellman.equations.conditions import INSTANT, Condition, Guarded, Target
from bioecon.bellman.equations.form import Unsupported
from bioecon.bellman.equations.totals import is_budget
from bioecon.core.kernel import Array, Kernel
from bioecon.problem import Constraint, column, model_of, numbers_of

_SHORT_OF = 10
"""So many instants before a date, a condition has surely ended on it."""
_CORNERS = 256
"""The most corners of the controls' range that are tried."""


class Limited(Guarded):
    """The part of a `System` that holds its limits."""

    def _define_conditions(self) -> None:
        model, numbers = model_of(self.problem), numbers_of(self.problem)
        self.on_states = [
            Condition(f"species.{name}.minimum", self.x[i] / floor - 1)
            for i, (name, floor) in enumerate(zip(model.species, numbers.minimum))
            if floor > 0
        ]
        # A step's catch is capped at the stock, but nothing in the equations stops another control from taking more.
        others = self.u[len(model.fleets) :, 0]
        self.on_controls = [
            Condition(f"species.{name}.next", self.rate[i] / self.unit[i])
            for i, name in enumerate(model.species)
            if model.discrete and others.numel() and ca.depends_on(model.growth[i], others)
        ]
        self.at_end: list[Condition] = []
        self.caps: dict[int, float] = {}
        """For each state that is what is spent of a budget, its limit."""
        self.totals: list[Target] = []
        """Those that are not tracked."""
        for constraint, since, until in zip(model.constraints, numbers.since, numbers.until):
            key = f"constraints.{constraint.name}"
            if constraint.kind == "total" and constraint.name not in self.sums:
                self.totals.append(self._untracked(key, constraint))
                continue
            slack, size = self._slack(constraint, self.sums.get(constraint.name, constraint.left))
            budget = constraint.kind == "total" and is_budget(self.problem, constraint)
            if budget:
                i = len(model.x_names) + list(self.sums).index(constraint.name)
                self.caps[i] = max(float(ca.evalf(self.filled(constraint.right))), 0)
            if numbers.decisions_every and ca.depends_on(slack, self.u):
                since, until = self._decisions_within(key, since, until, moves=ca.depends_on(slack, self.x))
            condition = Condition(
                key, slack / size, constraint.relation == "==", float(since), float(until), budget, size
            )
            self._home_of(constraint, condition).append(condition)

    def _decisions_within(self, key: str, since: float, until: float, moves: bool) -> tuple[float, float]:
        """The dates of a limit on the controls, so that it binds each decision that stands between them, and no other.

        One that `moves` with the states need hold only from its own date on.
        """
        decided = self.hold * math.floor(since / self.hold + INSTANT)
        if moves and self.noisy and since - decided > INSTANT * self.hold:
            raise _between_decisions(key, decided, min(decided + self.hold, self.horizon))
        last = until if moves or math.isinf(until) else self.hold * math.ceil(until / self.hold - INSTANT)
        return since if moves else decided, last * (1 - _SHORT_OF * INSTANT)

    def _untracked(self, key: str, total: Constraint) -> Target:
        size = self._typical(total.right) or self._typical(total.left) * self.horizon or 1.0
        scale = (-1 if total.relation == "<=" else 1) / size
        condition = Condition(key, -scale * self.filled(total.right), total.relation == "==", size=size)
        return Target(condition, self.horizon, scale * self.filled(total.left))

    def _slack(self, constraint: Constraint, left: ca.SX) -> tuple[ca.SX, float]:
        """The slack, and the size of what is limited."""
        slack = self.filled(constraint.right - left if constraint.relation == "<=" else left - constraint.right)
        variables, units = ca.vertcat(self.x, self.u), np.append(self.unit, self.effort)
        limits = [self._typical(side) for side in (constraint.right, left) if not ca.depends_on(side, variables)]
        return slack, max(limits, default=0) or self._typical(ca.gradient(slack, variables) * units) or 1.0

    def _home_of(self, constraint: Constraint, condition: Condition) -> list[Condition]:
        on_controls = ca.depends_on(condition.slack, self.u)
        if constraint.kind == "always" and on_controls:
            return self.on_controls
        if constraint.kind == "always" and not (self.noisy and condition.equality):
            return self.on_states
        if condition.budget:
            return self.on_states
        if constraint.kind == "always":
            raise Unsupported(
                f"{condition.key}: under noise, no rule can hold stocks or states to an equality at every time. "
                "Charge for the gap in economics.benefit instead, or set the noise to 0."
            )
        if on_controls or math.isinf(self.horizon):
            raise Unsupported(
                f"{condition.key}: a rule can meet this '{constraint.kind}' constraint only if it limits stocks or "
                "states at a finite horizon. Restate it, or use `bioecon optimize`."
            )
        return self.at_end

    def _dated_targets(self) -> list[Target]:
        targets = [Target(condition, self.horizon) for condition in self.at_end]
        for condition in (each for each in self.on_states if each.since > 0):
            # V is known only when a decision is made.
            date = self.hold * math.ceil(condition.since / self.hold - INSTANT) if self.hold else condition.since
            target = Target(condition, min(date, self.horizon))
            if target.is_due(condition.since) or (self.discrete and date <= condition.until):
                targets.append(target)
            elif self.noisy and not self.discrete:
                raise _between_decisions(condition.key, date - self.hold, target.date)
        return targets

    @property
    def accruals(self) -> ca.SX:
        return column(total.accrual for total in self.totals)

    def charges(self, prices: Array, t: float) -> Array:
        """What a unit of each total's slack is worth at t, given the prices of the targets at their dates."""
        return prices[: len(self.totals)] * math.exp(self.discount * (t - self.horizon) if self.totals else 0)

    def with_prices(self, money: Array, accrued: Array, prices: Array, t: float) -> Array:
        """Money (...) at t, plus the worth of the slack (..., totals) that comes with it."""
        return money + np.nan_to_num(accrued) @ self.charges(prices, t) if self.totals else money

    @functools.cached_property
    def sure_spending(self) -> dict[int, Kernel]:
        """For each budget whose spending per unit of time the controls alone fix, u -> that spending."""
        rates = {i: ca.substitute(self.rate[i], self.x[i], ca.SX(0)) for i in self.caps}
        others = ca.vertcat(self.t, self.x)
        return {i: Kernel([self.u], [rate]) for i, rate in rates.items() if not ca.depends_on(rate, others)}

    def fastest_spending(self, i: int) -> float:
        """Of such a budget, or 0 if the controls' bounds do not limit it."""
        corners = np.array(list(itertools.islice(itertools.product(*zip(self.lower, self.upper)), _CORNERS)))
        return float(np.nan_to_num(self.sure_spending[i](corners)[0], posinf=0).max())

    @property
    def breach(self) -> ca.SX:
        """The sum of the violations of the conditions on the states that apply at t."""
        return sum((each.applies(self.t) * each.violation for each in self.on_states), ca.SX(0))

    def slack_of(self, target: Target, points: Array) -> Array:
        """At points (k, n), on its date."""
        slack = self.kernel(ca.substitute(target.condition.slack, self.x, self.inside(self.x)))
        return np.nan_to_num(slack(target.date, points, self.idle)[0][:, 0], nan=-1)


def _between_decisions(key: str, before: float, after: float) -> Unsupported:
    return Unsupported(f"{key}: under noise, 'from' must be the date of a decision. Give {before:g} or {after:g}.")
