"""How the controls are set over time, in the form that the simulators run."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import casadi as ca
import numpy as np

from bioecon.core import limits
from bioecon.core.errors import InputError
from bioecon.core.kernel import Array, Kernel
from bioecon.problem import Model, column

NOTHING = ca.SX(0, 1)
_ROUNDING = 1e-9
"""As a share of the time between decisions, a time this near to a decision is that decision's."""


class Law:
    """The controls u as an expression of the model's t and x, of numeric `settings`, and of a `memory`.

    The memory changes by `drift`, per unit of time or per step. Under `decisions_every`, it also holds the controls
    that were last decided. A law that is `smooth` is a schedule in time, which is followed as it is given.
    """

    def __init__(
        self,
        model: Model,
        settings: ca.SX,
        effort: ca.SX,
        memory: ca.SX = NOTHING,
        drift: ca.SX = NOTHING,
        smooth: bool = False,
    ) -> None:
        self.model, self.settings = model, settings
        self.holds = not smooth and not model.decisions_every.is_zero()
        """Whether the controls change only when `decide` is called."""
        self.reacts = ca.depends_on(effort, ca.vertcat(model.t, model.x, memory))
        """Whether the settings alone do not fix the controls."""
        held = ca.SX.sym("held", len(model.u_names) * self.holds)
        self.effort = held if self.holds else effort
        self.memory, self.drift = ca.vertcat(memory, held), ca.vertcat(drift, ca.SX.zeros(held.numel()))
        self._decided = ca.vertcat(memory, effort) if self.holds else memory
        totals = column(constraint.left for constraint in model.constraints if constraint.kind == "total")
        self.forced = not model.autonomous or ca.depends_on(ca.vertcat(totals, NOTHING if smooth else effort), model.t)
        """Whether time itself may bring a surprise."""

    def kernel(self, outputs: list[ca.SX], *more: ca.SX) -> Kernel:
        """Expressions of the model, under this law, as a function of (t, x, memory, settings, p, *more)."""
        model = self.model
        return Kernel([model.t, model.x, self.memory, self.settings, model.p, *more], ca.cse(self.apply(outputs)))

    def apply(self, expressions: list[ca.SX]) -> list[ca.SX]:
        return ca.substitute(expressions, [self.model.u], [self.effort])

    @functools.cached_property
    def decide(self) -> Kernel:
        """(t, x, memory, settings, p) -> the memory after a decision."""
        return self.kernel([self._decided])


@dataclass(frozen=True, eq=False)
class Control:
    """A law with its numbers: from `starts[k]` on, its settings are `table[k]` or `callback(t, seen)`.

    What is seen is the stocks and then the memory that `memory` starts. The callback takes one such vector, or a row
    for each draw, and gives settings to match.
    """

    law: Law
    table: Array
    starts: Array = field(default_factory=lambda: np.zeros(1))
    memory: Array = field(default_factory=lambda: np.zeros(0))
    callback: Callable[[float, Array], Array] | None = None

    @property
    def first_memory(self) -> Array:
        return np.append(self.memory, np.zeros(self.law.memory.numel() - len(self.memory)))

    def row_at(self, time: Array | float) -> Array:
        """The row of the table that is in force at each time."""
        return np.asarray(np.searchsorted(self.starts, time, side="right") - 1)

    def settings(self, row: int, time: float, stock: Array, memory: Array) -> Array:
        if not self.callback:
            return self.table[row]
        recalled = len(self.memory)
        return self.callback(time, np.concatenate([stock, memory[..., :recalled]], axis=-1) if recalled else stock)

    def within(self, times: Array, decisions_every: float) -> "Control":
        """The same control, whose starts are the first of the times and each later one at which it may jump."""
        if len(self.starts) == 1 and not self.law.holds:
            return replace(self, starts=times[:1])
        starts, margin = self.starts, _ROUNDING * decisions_every * self.law.holds
        if self.law.holds:
            starts = decisions_every * np.ceil(starts / decisions_every - _ROUNDING)
            if self.law.reacts or self.callback:
                _require_few_decisions(float(times[-1]), decisions_every)
                starts = np.arange(0, times[-1], decisions_every)
            nearest = times[np.minimum(np.searchsorted(times, starts - margin), len(times) - 1)]
            starts = np.where(np.abs(nearest - starts) <= margin, nearest, starts)
        starts = np.union1d(times[:1], starts[(starts > times[0]) & (starts < times[-1])])
        return replace(self, starts=starts, table=self.table[self.row_at(starts + margin)])


def _require_few_decisions(end: float, decisions_every: float) -> None:
    if (count := end // decisions_every) > limits.DECISIONS:
        raise InputError(
            f"economics.decisions_every: {count:,.0f} decisions is past the limit of {limits.DECISIONS:,}. Decide less "
            "often, leave the key out to decide continuously, or give a shorter --until or economics.horizon."
        )


@functools.lru_cache(maxsize=32)
def fixed_law(model: Model) -> Law:
    """The settings are the controls."""
    settings = ca.SX.sym("effort", len(model.u_names))
    return Law(model, settings, settings)


def constant(model: Model, effort: Array) -> Control:
    return Control(fixed_law(model), np.asarray(effort, dtype=float)[None])


def reacting(model: Model, rule: Callable[[float, Array], Array]) -> Control:
    """The controls `rule(t, x)`, where x is one vector of stocks and states, or has a row for each draw."""
    return Control(fixed_law(model), np.zeros((1, len(model.u_names))), callback=rule)


def watching(model: Model, rule: Callable[[float, Array], Array], totals: list[ca.SX], units: Array) -> Control:
    """As `reacting`, but x ends with how much each of some rates has added up to so far. `units` are typical sums."""
    settings, sums = ca.SX.sym("effort", len(model.u_names)), ca.SX.sym("sums", len(totals))
    law = Law(model, settings, settings, sums, column(totals) / units)
    scale = np.append(np.ones(len(model.x_names)), units)
    return Control(
        law, np.zeros((1, len(model.u_names))), memory=np.zeros(len(totals)), callback=lambda t, x: rule(t, x * scale)
    )


def polynomial(model: Model, edges: Array, coefficients: Array) -> Control:
    """Effort Σ_d coefficients[k, d] τ^d, where τ runs from 0 to 1 between edges k and k + 1 and then stays at 1."""
    table = np.column_stack([edges[:-1], np.diff(edges), coefficients.reshape(len(coefficients), -1)])
    return Control(_polynomial_law(model, coefficients.shape[1]), table, edges[:-1])


@functools.lru_cache(maxsize=32)
def _polynomial_law(model: Model, terms: int) -> Law:
    start, length = ca.SX.sym("start"), ca.SX.sym("length")
    coefficients = ca.SX.sym("c", len(model.u_names), terms)
    tau = ca.fmin((model.t - start) / length, 1)
    effort = functools.reduce(lambda total, d: total * tau + coefficients[:, d], range(terms)[::-1], 0)
    return Law(
        model,
        ca.vertcat(start, length, ca.vec(coefficients)),
        ca.fmin(ca.fmax(effort, model.lower), model.upper),
        smooth=True,
    )


def at_least(value: ca.SX, least: ca.SX | float) -> ca.SX:
    """Unlike fmax, this keeps an undefined value undefined, so that it is noticed."""
    return ca.if_else(value < least, least, value)


def not_negative(value: ca.SX) -> ca.SX:
    return at_least(value, 0)
