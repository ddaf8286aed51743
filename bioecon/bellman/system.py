"""The general form as the grid sees it: numbers put in, each `total` made a state, and every limit a `Condition`.

    dx = rate(t, x, u) dt + noise x dW,   or in discrete time   x' = rate(t, x, u) exp(noise Z - noise²/2)

x has n entries and u has m.
"""

import copy
import functools
import math
from fractions import Fraction

import casadi as ca
import numpy as np

from bioecon.bellman.conditions import INSTANT, Condition, Guarded, Target
from bioecon.core.kernel import Array, Kernel
from bioecon.problem import TINY, Constraint, Problem, column, model_of, numbers_of, structure

MOST_STATES = 3
_MOST_HELD_CONTROLS = 3
_CEILING = 1e3
"""A control with no bound is tried up to this many of its units, and further each time that the box is widened."""
_RIDGE = 1e-7
"""Keeps a least-squares problem solvable when some state cannot be steered."""
_LONGEST_CYCLE = 100
"""The most decisions, or periods, that may pass before the two fall in step."""


class Unsupported(Exception):
    """The grid cannot represent this problem. The message names the key and the fix."""


class System(Guarded):
    def __init__(self, problem: Problem, feedback: bool) -> None:
        """For `feedback`, it has noise and `targets`. A search has neither, and keeps well within every limit."""
        model, numbers, found = model_of(problem), numbers_of(problem), structure(problem)
        self.problem, self.discrete = problem, model.discrete
        totals = [constraint for constraint in model.constraints if constraint.kind == "total"]
        self.names = (*model.x_names, *(total.name for total in totals))
        self.n, self.m = len(self.names), len(model.u_names)
        self.discount, self.horizon = numbers.discount, numbers.horizon
        self.hold = 1.0 if model.discrete else numbers.decisions_every
        """How long a decision stands, or 0 if the controls may change at any time."""
        self.lower, self.upper, self.idle = numbers.lower, numbers.upper, np.clip(0, numbers.lower, numbers.upper)
        self.effort, self.linear, self.typical = found.effort, found.linear, found.typical
        self.ceiling = _CEILING * found.effort

        def padded(values: Array) -> Array:
            return np.append(values, np.zeros(len(totals), dtype=values.dtype))

        self.initial, self.noise = padded(numbers.initial), padded(numbers.noise * feedback)
        self.noisy = bool(self.noise.any())
        self.is_stock = np.arange(self.n) < len(model.species)
        """The species, and any state that a constraint keeps from falling below zero."""
        self.drawn = padded(found.exhaustible)
        """The stocks from which the controls would go on taking at zero."""
        self.t, self.u = model.t, model.u
        self.x = ca.vertcat(model.x, ca.SX.sym("total", len(totals)))
        self._check_size(len(totals))
        if self.noisy and numbers.decisions_every and (self.n == MOST_STATES or self.m > _MOST_HELD_CONTROLS):
            raise Unsupported(
                "economics.decisions_every: under noise, a rule with this key takes at most two stocks and states, "
                "and three controls. Remove it, or rank rules of your own with `bioecon compare`."
            )

        sums = self.x.elements()[len(model.x_names) :]
        added = column(total.left + (so_far if model.discrete else 0) for total, so_far in zip(totals, sums))
        self.rate, self.flow = self.filled(ca.vertcat(model.rate, added)), self.filled(model.flow)
        self.turnover, self.terminal = self.filled(model.turnover), self.filled(model.terminal)
        self.per_capita = [None if rate is None else self.filled(rate) for rate in model.per_capita]
        self.per_capita += [None] * len(totals)
        self.unit = padded(found.stock)
        for i, total in enumerate(totals, len(model.x_names)):
            self.unit[i] = self._typical(total.right) or self._typical(total.left) / found.rate or 1.0
        self._define_conditions(dict(zip((total.name for total in totals), sums)))
        self._define_stocks(padded(found.absorbing))
        self._define_times()
        self.targets = self._targets() if feedback else []

    def filled(self, expression: ca.SX) -> ca.SX:
        """An expression of the model, with this problem's numbers."""
        return ca.substitute(expression, model_of(self.problem).p, ca.SX(ca.DM(numbers_of(self.problem).p)))

    def kernel(self, *outputs: ca.SX) -> Kernel:
        """Expressions as a function of (t, x, u)."""
        return Kernel([self.t, self.x, self.u], ca.cse(list(outputs)))

    def inside(self, x: ca.SX) -> ca.SX:
        """The states as the equations may see them, where a stock of zero is a limit."""
        return column(
            ca.fmax(level, TINY) if stock else level + TINY for level, stock in zip(x.elements(), self.is_stock)
        )

    def unguarded(self) -> "System":
        """The same equations, with no conditions."""
        free = copy.copy(self)
        free.on_states, free.on_controls = [], []
        for cached in ("projected", "closed", "applied", "controls"):
            vars(free).pop(cached, None)
        return free

    def _check_size(self, totals: int) -> None:
        if self.n > MOST_STATES:
            counted = ", counting one for each 'total' constraint" if totals else ""
            raise Unsupported(
                f"species: a rule is solved on a grid of at most {MOST_STATES} stocks and states, and this problem has "
                f"{self.n}{counted}. Write rules under [policies], and rank or tune them with `bioecon compare`."
            )

    def _typical(self, expression: ca.SX) -> float:
        return float(np.abs(self.kernel(self.filled(expression))(0, self.unit, self.effort)[0]).sum())

    def _define_conditions(self, sums: dict[str, ca.SX]) -> None:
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
        for constraint, since, until in zip(model.constraints, numbers.since, numbers.until):
            slack, size = self._slack(constraint, sums.get(constraint.name, constraint.left))
            budget = constraint.kind == "total" and self._is_budget(constraint)
            key = f"constraints.{constraint.name}"
            condition = Condition(
                key, slack / size, constraint.relation == "==", float(since), float(until), budget, size
            )
            self._home_of(constraint, condition).append(condition)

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
        if constraint.kind == "total" and self.noisy and condition.equality:
            raise Unsupported(
                f"{condition.key}: under noise, no rule is solved for a total that must come out exactly. "
                "Write it with <= or >=, or set the noise to 0."
            )
        if on_controls or math.isinf(self.horizon):
            raise Unsupported(
                f"{condition.key}: a rule can meet this '{constraint.kind}' constraint only if it limits stocks or "
                "states at a finite horizon. Restate it, or use `bioecon optimize`."
            )
        return self.at_end

    def _is_budget(self, total: Constraint) -> bool:
        """Whether a total is a cap on something that is never negative, and is zero while the controls are idle."""
        spending = self.kernel(self.filled(total.left))
        shares = np.random.default_rng(0).uniform(-2, 2, (32, self.n + self.m))
        stocks = self.unit * np.where(self.is_stock, np.exp(shares[:, : self.n]), shares[:, : self.n])
        controls = np.clip(self.effort * shares[:, self.n :], self.lower, self.upper)
        (busy,), (idle,) = spending(0, stocks, controls), spending(0, stocks, self.idle)
        return total.relation == "<=" and busy.min() >= 0 and idle.max() <= INSTANT * busy.max()

    def _define_stocks(self, absorbing: Array) -> None:
        for i in np.flatnonzero(~self.is_stock & (self.initial >= 0)):
            if floor := next((each for each in self.on_states if each.is_floor_at_zero(self.x[i])), None):
                self.is_stock[i] = self.drawn[i] = True
                if self.discrete and ca.depends_on(self.rate[i], self.u):
                    # A penalty alone would not do, as the last unit may be priceless.
                    self.on_controls.append(Condition(floor.key, self.rate[i] / self.unit[i]))
        self.exhaustible = self.drawn & (not self.discrete)
        self.endless = absorbing & ~self.exhaustible
        """The stocks that stay at zero once there, and cannot be taken to it at a finite rate."""

    def _define_times(self) -> None:
        lasting = self.on_states + self.on_controls
        self.forced = ca.depends_on(ca.vertcat(self.rate, self.flow, *(each.slack for each in lasting)), self.t)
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

    def _targets(self) -> list[Target]:
        targets = [Target(condition, self.horizon) for condition in self.at_end]
        for condition in self.on_states:
            date = condition.since
            if self.hold:
                # V is known only when a decision is made.
                decisions = date / self.hold
                date = self.hold * (
                    math.ceil(decisions - INSTANT) if self.discrete else math.floor(decisions + INSTANT)
                )
            target = Target(condition, date)
            if 0 < date <= min(self.horizon, condition.until) and (
                self.noisy or self.discrete or target.is_due(condition.since)
            ):
                targets.append(target)
        return targets

    @property
    def sells_off(self) -> bool:
        """Whether, without noise, a stock may be planned to run out just at the horizon."""
        return bool(math.isfinite(self.horizon) and self.exhaustible.any() and not self.noisy)

    @property
    def breach(self) -> ca.SX:
        """The sum of the violations of the conditions on the states that apply at t."""
        return sum((each.applies(self.t) * each.violation for each in self.on_states), ca.SX(0))

    def allows(self, points: Array) -> Array:
        """Whether each of the points (k, n) meets the conditions on the states at the start."""
        return self.kernel(self.breach)(0, points, self.idle)[0][:, 0] <= INSTANT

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

    @functools.cached_property
    def corners(self) -> list[ca.SX]:
        """For each min, max and abs in the equations, what is zero on its corner."""
        found, seen, left = [], set(), [*self.rate.elements(), self.flow, self.terminal]
        while left:
            node = left.pop()
            if node.nnz() and node.element_hash() not in seen:
                seen.add(node.element_hash())
                parts = [node.dep(k) for k in range(node.n_dep())]
                left += parts
                if node.op() in (ca.OP_FMIN, ca.OP_FMAX, ca.OP_FABS):
                    found.append(parts[0] - sum(parts[1:]))
        return found

    @functools.cached_property
    def speed(self) -> ca.SX:
        """The fastest rate at which the states change or relax, which limits an explicit step."""
        jacobian = ca.jacobian(self.rate, self.x)
        rates = [ca.fabs(rate) for rate in self.per_capita if rate is not None]
        rates += [ca.sqrt(ca.fabs(jacobian[i, j] * jacobian[j, i])) for i in range(self.n) for j in range(i + 1)]
        return ca.substitute(ca.mmax(column(rates)), self.x, self.inside(self.x))

    @property
    def unlimited(self) -> Array:
        """For each control, whether nothing keeps it from an instant pulse."""
        limited = [any(ca.depends_on(each.slack, u) for each in self.on_controls) for u in self.u.elements()]
        return self.linear & ~np.isfinite(self.upper - self.lower) & ~np.array(limited) & (not self.hold)

    @functools.cached_property
    def motion(self) -> Kernel:
        """(t, x, u) -> rate."""
        return self.kernel(ca.substitute(self.rate, self.x, self.inside(self.x)))

    @functools.cached_property
    def speeds(self) -> Kernel:
        """(t, x, u) -> speed."""
        return self.kernel(self.speed)

    @functools.cached_property
    def holding(self) -> Kernel:
        """(t, x, u) -> the controls, one Gauss-Newton step from u, under which the states change least."""
        sizes = ca.fabs(self.x) + INSTANT * self.unit
        change = (self.rate - self.x if self.discrete else self.rate) / sizes
        effects = ca.jacobian(change, self.u) @ ca.diag(self.effort)
        normal = effects @ effects.T
        ridge = (_RIDGE * ca.trace(normal) + TINY) * ca.SX.eye(self.n)
        step = self.effort * (effects.T @ ca.solve(normal + ridge, change))
        return self.kernel(ca.substitute(self.u - step, self.x, self.inside(self.x)))

    @functools.cached_property
    def controls(self) -> Kernel:
        """(t, x, u) -> projected, applied."""
        return self.kernel(*ca.substitute([self.projected, self.applied], [self.x], [self.inside(self.x)]))

    @functools.cached_property
    def ending(self) -> Kernel:
        """(t, x, u) -> the terminal value, and the violation of the conditions at the end."""
        violation = sum((condition.violation for condition in self.at_end), ca.SX(0))
        return self.kernel(*ca.substitute([self.terminal, violation], [self.x], [self.inside(self.x)]))
