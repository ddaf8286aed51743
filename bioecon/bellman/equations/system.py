"""A problem as the solver takes it: its `Form` and limits, the dates at which the rule changes, and what suits it."""

import copy
import functools
import math
from fractions import Fraction

import casadi as ca
import numpy as np

from bioecon.bellman.equations.conditions import INSTANT, Condition
from bioecon.bellman.equations.form import Unsupported
from bioecon.bellman.equations.limits import Limited
from bioecon.bellman.equations.totals import totals_of, worth_tracking
from bioecon.core.kernel import Array, Kernel
from bioecon.problem import Problem, numbers_of, reserves

_LONGEST_CYCLE = 100
"""The most decisions, or periods, that may pass before the two fall in step."""


class System(Limited):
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

    @property
    def splits(self) -> bool:
        """Whether drift and noise are taken in turn. `diffusion` better suits one state, or a limit that moves."""
        several = self.n + len(self.totals) > 1
        return self.noisy and not self.hold and self.span > 0 and several and not self.has_moving_limit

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
