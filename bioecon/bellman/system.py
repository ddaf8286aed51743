"""A problem's `Form` with its limits: each read as a `Condition`, and the dates at which the rule changes."""

import copy
import functools
import itertools
import math
from fractions import Fraction

import casadi as ca
import numpy as np

from bioecon.bellman.conditions import INSTANT, Condition, Guarded, Target
from bioecon.bellman.form import Unsupported
from bioecon.bellman.totals import is_budget, totals_of, worth_tracking
from bioecon.core.kernel import Array, Kernel
from bioecon.problem import Constraint, Problem, column, model_of, numbers_of, reserves

_CORNERS = 256
"""The most corners of the controls' range that are tried."""
_LONGEST_CYCLE = 100
"""The most decisions, or periods, that may pass before the two fall in step."""


class System(Guarded):
    def __init__(self, problem: Problem, feedback: bool, tracking: bool = False) -> None:
        """For `feedback`, it has noise and `targets`. A search has neither, and keeps well within every limit.

        With `tracking`, and in a search, every total is a state.
        """
        self.feedback, self.tracking = feedback, tracking
        super().__init__(
            problem, feedback, worth_tracking(problem) if feedback and not tracking else totals_of(problem)
        )
        self._define_conditions()
        self._define_stocks()
        self._define_times()
        self.targets = self.totals + self._dated_targets() if feedback else []
        self.priced = self.targets if self.noisy else self.totals
        """The targets that a price alone leads to. They come first."""

    def unguarded(self) -> "System":
        """The same equations, with no conditions."""
        free = copy.copy(self)
        free.on_states, free.on_controls = [], []
        for cached in ("projected", "closed", "applied", "controls", "has_moving_limit"):
            vars(free).pop(cached, None)
        return free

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
            condition = Condition(
                key, slack / size, constraint.relation == "==", float(since), float(until), budget, size
            )
            self._home_of(constraint, condition).append(condition)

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

    def _define_stocks(self) -> None:
        for name, reserve in reserves(self.problem).items():
            i = self.names.index(reserve.state)
            if self.initial[i] >= 0 and not self.is_stock[i]:
                self.is_stock[i] = self.drawn[i] = True
                if self.discrete and ca.depends_on(self.rate[i], self.u):
                    # A penalty alone would not do, as the last unit may be priceless.
                    self.on_controls.append(Condition(f"constraints.{name}", self.rate[i] / self.unit[i]))
        self.exhaustible = self.drawn & (not self.discrete)
        self.endless = self.absorbing & ~self.exhaustible
        """The stocks that stay at zero once there, and cannot be taken to it at a finite rate."""

    def _define_times(self) -> None:
        lasting = self.on_states + self.on_controls
        terms = ca.vertcat(self.rate, self.flow, self.accruals, *(each.slack for each in lasting))
        self.forced = ca.depends_on(terms, self.t)
        """Whether the equations use t."""
        dates = {date for each in lasting for date in (each.since, each.until)}
        self.dates = sorted(date for date in dates if 0 < date < self.horizon)
        """When a condition begins or ends."""
        self.cycle = 0.0
        """On an infinite horizon, the time after which the rule repeats, or 0 if it does not change."""
        if self.forced and math.isinf(self.horizon):
            self.cycle = self._common_cycle(numbers_of(self.problem).period)
        self.span = self.horizon if math.isfinite(self.horizon) else self.cycle + max(self.dates, default=0)
        """The time over which the rule changes."""

    def _dated_targets(self) -> list[Target]:
        targets = [Target(condition, self.horizon) for condition in self.at_end]
        for condition in (each for each in self.on_states if each.since > 0):
            # V is known only when a decision is made.
            date = self.hold * math.ceil(condition.since / self.hold - INSTANT) if self.hold else condition.since
            target = Target(condition, min(date, self.horizon))
            if target.is_due(condition.since) or (self.discrete and date <= condition.until):
                targets.append(target)
            elif self.noisy and not self.discrete:
                raise Unsupported(
                    f"{condition.key}: under noise, 'from' must be the date of a decision. "
                    f"Give {date - self.hold:g} or {target.date:g}."
                )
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

    @property
    def splits(self) -> bool:
        """Whether drift and noise are taken in turn. `diffusion` better suits one state, or a limit that moves."""
        several = self.n + len(self.totals) > 1
        return self.noisy and not self.hold and self.span > 0 and several and not self.has_moving_limit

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
    def corner_menu(self) -> int:
        """If the best controls at any instant are on their bounds, the size of a menu that holds them. Otherwise 0."""
        return max(3, 2**self.m) if self.linear.all() and self.m < 4 and not self.on_controls else 0

    def has_floor(self, t: float) -> bool:
        """Whether a limit that a shock could break applies at t."""
        return any(each.since < t <= each.until and not each.budget for each in self.on_states)

    @property
    def ends_in_a_rush(self) -> bool:
        """Whether `diffusion` must follow a last burst of effort, which may be over well within an even step."""
        diffusing = self.noisy and not self.hold and (not self.splits or self.has_floor(self.horizon))
        return diffusing and bool(self.linear.any())

    @property
    def sells_off(self) -> bool:
        """Whether a stock or a budget may be planned to run out just at the horizon."""
        return math.isfinite(self.horizon) and bool(self.exhaustible.any() or self.caps)

    @property
    def breach(self) -> ca.SX:
        """The sum of the violations of the conditions on the states that apply at t."""
        return sum((each.applies(self.t) * each.violation for each in self.on_states), ca.SX(0))

    def slack_of(self, target: Target, points: Array) -> Array:
        """At points (k, n), on its date."""
        slack = self.kernel(ca.substitute(target.condition.slack, self.x, self.inside(self.x)))
        return np.nan_to_num(slack(target.date, points, self.idle)[0][:, 0], nan=-1)

    def _common_cycle(self, period: float) -> float:
        if not period:
            raise Unsupported("economics.horizon: the equations use t, so give a horizon, or their period.")
        ratio = Fraction(period / (self.hold or period)).limit_denominator(_LONGEST_CYCLE)
        if abs(ratio * (self.hold or period) - period) > INSTANT * period:
            raise Unsupported("economics.period: the seasons never fall in step with the decisions. Round the period.")
        return period * ratio.denominator

    @property
    def unlimited(self) -> Array:
        """For each control, whether nothing keeps it from an instant pulse."""
        limited = [any(ca.depends_on(each.slack, u) for each in self.on_controls) for u in self.u.elements()]
        return self.linear & ~np.isfinite(self.upper - self.lower) & ~np.array(limited) & (not self.hold)

    @functools.cached_property
    def controls(self) -> Kernel:
        """(t, x, u) -> projected, applied."""
        return self.kernel(*ca.substitute([self.projected, self.applied], [self.x], [self.inside(self.x)]))

    @functools.cached_property
    def ending(self) -> Kernel:
        """(t, x, u) -> the terminal value, and the violation of the conditions at the end."""
        violation = sum((condition.violation for condition in self.at_end), ca.SX(0))
        return self.kernel(*ca.substitute([self.terminal, violation], [self.x], [self.inside(self.x)]))
