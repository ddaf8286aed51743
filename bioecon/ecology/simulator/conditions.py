"""Whether a path keeps the problem's constraints.

A constraint's margin is its slack in units of its own size, and is negative when it is broken. An `always` constraint
is judged by its least margin between its `from` and `until`, and a `final` or `total` one by its last.
"""

import functools

import casadi as ca
import numpy as np

from bioecon.core.kernel import Array, Kernel
from bioecon.ecology.simulator.result import Run
from bioecon.problem import Model, Problem, column, model_of, numbers_of, structure

_ALLOWANCE = 1e-6
"""A margin this little below zero is the error of integration."""


@functools.lru_cache(maxsize=32)
def _slopes(model: Model) -> Kernel:
    slack = column(constraint.slack for constraint in model.given(model.asked).constraints)
    right = column(constraint.right for constraint in model.constraints)
    return model.kernel([right], [ca.jacobian(slack, ca.vertcat(model.x, model.u))])


class Conditions:
    """Arrays have an entry for each constraint, along their last axis."""

    def __init__(self, problem: Problem) -> None:
        model, self._numbers = model_of(problem), numbers_of(problem)
        self.names = tuple(constraint.name for constraint in model.constraints)
        self.always = np.array([constraint.kind == "always" for constraint in model.constraints], dtype=bool)
        self.total = np.array([constraint.kind == "total" for constraint in model.constraints], dtype=bool)
        self.steered = np.array([ca.depends_on(one.slack, model.u) for one in model.constraints], dtype=bool)
        """Whether it depends on the controls, which at the horizon are no longer used."""
        self._lapses = self.steered & (not model.discrete)
        """Whether it ends just before its `until`, as the controls at that instant are those of the time after."""
        self._equal = np.array([constraint.relation == "==" for constraint in model.constraints], dtype=bool)
        self._sign = np.array([-1.0 if constraint.relation == "<=" else 1.0 for constraint in model.constraints])
        self.size = self._sizes(problem) if self.names else np.zeros(0)

    def _sizes(self, problem: Problem) -> Array:
        """A total's limit, and otherwise how far the slack moves with a natural unit of each stock and control."""
        units = structure(problem)
        right, slopes = _slopes(model_of(problem))(0, units.stock, units.typical, self._numbers.p)
        reach = np.abs(np.nan_to_num(slopes, posinf=0, neginf=0)) @ np.append(units.stock, units.effort)
        size = np.where(self.total, np.where(right != 0, np.abs(right), reach / units.rate), reach)
        return np.where(size > 0, size, 1.0)

    def edges(self, end: float) -> Array:
        """The times before the end at which a constraint begins or ceases."""
        times = np.append(self._numbers.since, self._numbers.until)
        return np.unique(times[(times > 0) & (times < end)])

    def binding(self, time: Array | float) -> Array:
        """Which `always` constraints hold at each time."""
        time = np.asarray(time)[..., None]
        lasts = np.where(self._lapses, time < self._numbers.until, time <= self._numbers.until)
        return self.always & (time >= self._numbers.since) & lasts

    def after_spending(self, slack: Array, totals: Array) -> Array:
        """A reading's slack, with what each `total` constraint has added up."""
        slack = slack.copy()
        slack[..., self.total] += self._sign[self.total] * totals
        return slack

    def margin(self, slack: Array) -> Array:
        return np.where(self._equal, -np.abs(slack), slack) / self.size

    def least(self, time: Array, slack: Array) -> Array:
        """The least margin of each `always` constraint over rows of slack, and inf for the others."""
        binding = self.binding(time).reshape(len(time), *[1] * (slack.ndim - 2), len(self.names))
        return np.where(binding, self.margin(slack), np.inf).min(axis=0, initial=np.inf)

    def pending(self, time: float) -> Array:
        """Which constraints a path that stops at this time cannot yet be judged on."""
        return ~self.always & (time < self._numbers.horizon < np.inf)

    def closing(self, time: float, slack: Array) -> Array:
        """The margins that count at the end of a path."""
        counts = (~self.always & ~self.pending(time)) | (self.binding(time) & ~self.steered)
        return np.where(counts, self.margin(slack), np.inf)

    def of(self, found: Run) -> Array:
        """Each constraint's margin over a whole run."""
        on_the_way = self.least(found.time[:-1], found.slack[:-1])
        return np.minimum(on_the_way, self.closing(found.time[-1], found.slack[-1]))

    def broken(self, margin: Array) -> tuple[str, ...]:
        return tuple(name for name, least in zip(self.names, margin) if least < -_ALLOWANCE)
