"""A problem's dynamics under constant efforts and controls.

An empty stock yields only what flows into it, however much is asked. So under a fixed catch, zero is a state of rest.
"""

import functools
import itertools
from typing import NamedTuple

import casadi as ca
import numpy as np

from bioecon.core.kernel import Array, Kernel
from bioecon.problem import TINY, Model, Problem, column, model_of, numbers_of, refusal, structure

_NOTHING = 1e-40
"""A flow below this comes only from the stand-in for zero."""
_BREACH = 1e-8
"""A constraint is broken when it fails by this share of its two sides."""


class AtRest(NamedTuple):
    """A model's expressions where the symbol `empty` marks each exhaustible stock that has run out."""

    empty: ca.SX
    catch: ca.SX
    share: ca.SX
    """How much of what the fleets ask of each species is landed."""
    price: ca.SX
    rate: ca.SX
    balance: ca.SX
    slack: ca.SX
    """Of each constraint, as a share of its two sides."""


@functools.lru_cache(maxsize=32)
def at_rest(model: Model) -> AtRest:
    count, empty = len(model.species), ca.SX.sym("empty", len(model.x_names))
    if model.discrete:
        catch, share = model.catch, ca.if_else(model.catch < model.asked, model.catch / model.asked, 1)
    else:
        growth, gone = model.growth[:count, 0], empty[:count, 0]
        inflow = ca.if_else(growth > _NOTHING, growth, 0)
        catch = ca.if_else(gone, ca.fmin(model.asked, inflow), model.asked)
        share = ca.if_else(gone, ca.fmin(1, inflow / (model.asked + TINY)), 1)
    motion = model.given(catch) if count and not model.discrete else model
    balance = ca.vertcat(model.balance[:count, 0], (motion.rate - model.discrete * model.x)[count:, 0])
    slack = column(
        (-ca.fabs(rule.slack) if rule.relation == "==" else rule.slack)
        / (ca.fabs(rule.left) + ca.fabs(rule.right) + _NOTHING)
        for rule in motion.constraints
    )
    return AtRest(empty, catch, share, motion.price, motion.rate, balance, slack)


@functools.lru_cache(maxsize=32)
def _kernels(model: Model) -> tuple[Kernel, Kernel, Kernel]:
    rest = at_rest(model)
    inputs = [model.t, model.x, rest.empty, model.u, model.p]
    return (
        Kernel(inputs, [rest.rate], [ca.jacobian(rest.rate, model.x)]),
        Kernel(inputs, [rest.balance], [ca.jacobian(rest.balance, model.x)]),
        Kernel(inputs, [rest.slack]),
    )


def without_dust(values: Array) -> Array:
    """Zero in place of what comes only from the stand-in for zero."""
    return np.where(np.abs(values) < _NOTHING, 0.0, values)


def require_autonomous(problem: Problem, analysis: str, *expressions: ca.SX) -> None:
    if not ca.depends_on(ca.vertcat(*expressions), model_of(problem).t):
        return
    if numbers_of(problem).period:
        raise refusal(
            problem,
            f"economics.period: {analysis} is not defined when the equations use t, as nothing rests through the "
            "seasons. Remove t, or use simulate.",
        )
    raise refusal(problem, f"{analysis} is not defined when the equations use t. Remove t, or use simulate.")


def _lasting(problem: Problem) -> list[bool]:
    """For each constraint, whether it asks the same for ever, so that a state of rest either meets it or not."""
    model = model_of(problem)
    return [
        rule.kind == "always" and until == np.inf and not ca.depends_on(rule.slack, model.t)
        for rule, until in zip(model.constraints, numbers_of(problem).until)
    ]


def dated_constraints(problem: Problem) -> list[str]:
    """A sentence for each constraint that a state of rest cannot be held to."""
    return [
        f"constraints.{rule.name} is about a date or a total, which a state of rest does not have. It is not tested."
        for rule, lasting in zip(model_of(problem).constraints, _lasting(problem))
        if not lasting
    ]


def invasion_rates(jacobian: Array, absent: Array) -> Array:
    """The growth of each absent species when rare. Stages that feed each other grow at their joint leading rate."""
    block = jacobian[np.ix_(absent, absent)]
    rates, links = np.diag(block).copy(), (block != 0) | np.eye(len(block), dtype=bool)
    if links.sum() > len(block) and np.isfinite(block).all():
        reach = np.linalg.matrix_power(links, len(block))
        for i, group in enumerate(reach & reach.T):
            rates[i] = np.linalg.eigvals(block[np.ix_(group, group)]).real.max()
    return rates


class Dynamics:
    """Arrays of stocks hold the species and then the other states, which are `signed`."""

    def __init__(self, problem: Problem, effort: Array | None = None) -> None:
        self.problem, self.units, self.discrete = problem, structure(problem), model_of(problem).discrete
        self.signed = np.arange(len(self.units.stock)) >= len(problem.species)
        self._rate, self._per_capita, self._slack = _kernels(model_of(problem))
        self._given = numbers_of(problem).effort if effort is None else effort, numbers_of(problem).p

    def absent(self, stock: Array) -> Array:
        return (stock == 0) & ~self.signed

    def empty(self, stock: Array) -> Array:
        return (stock == 0) & self.units.exhaustible

    def rate(self, stock: Array) -> tuple[Array, Array]:
        """dx/dt or the next stocks, and its Jacobian. At a stock of zero these are limits."""
        empty = self.empty(stock)
        value, jacobian = self._rate(0, np.where(stock == 0, TINY, stock), empty, *self._given)
        return np.where((np.abs(value) < _NOTHING * self.units.stock) | (empty & (value < 0)), 0.0, value), jacobian

    def per_capita(self, points: Array) -> tuple[Array, Array]:
        """What is zero at an equilibrium for each state and each species that is present, all in natural units."""
        stock = points * self.units.stock
        value, jacobian = self._per_capita(0, stock + TINY * self.signed, self.empty(stock), *self._given)
        size = self.units.rate * np.where(self.signed, self.units.stock, 1)
        return without_dust(value / size), jacobian * self.units.stock / size[:, None]

    def drained(self, stock: Array) -> Array:
        """Which stocks are empty, and would at once be emptied again."""
        asked = self._rate(0, np.where(stock == 0, TINY, stock), 0, *self._given)[0]
        return self.empty(stock) & (asked < -_NOTHING * self.units.stock)

    def jacobian(self, stock: Array) -> Array:
        """The Jacobian, with ±inf where an entry grows without limit toward a face, and nan where it has no limit."""
        unit, empty = self.units.stock, self.empty(stock)
        jacobian, nearby, skewed = (
            self._rate(0, np.where(stock == 0, small * unit, stock), empty, *self._given)[1]
            for small in (TINY, 1e-60, 1e-60 * (1 + np.arange(len(unit))))
        )
        size = self.units.rate * unit[:, None] / unit
        steady = np.abs(jacobian - skewed) <= 1e-9 * (size + np.abs(skewed))
        unbounded = np.abs(jacobian) > 1.2 * np.abs(nearby) + size
        limit = np.where(np.abs(jacobian) < 1e-30 * size, 0.0, jacobian)
        found = np.where(steady, limit, np.where(unbounded, np.sign(jacobian) * np.inf, np.nan))
        for i in np.flatnonzero(self.drained(stock)) if empty.any() else ():
            found[i] = 0
            found[i, i] = 0 if self.discrete else -np.inf
        return found

    def invaders(self, stock: Array) -> Array:
        """Which species are absent but would spread."""
        found = self.absent(stock)
        found[found] = invasion_rates(self.jacobian(stock), found) > self.discrete + 1e-9 * self.units.rate
        return found

    def stays_on_face(self, stock: Array) -> bool:
        """False if an absent species would arrive, as by immigration."""
        return not np.any(self.rate(stock)[0][self.absent(stock)])

    def breaks(self, stocks: Array) -> tuple[str, ...]:
        """The lasting constraints that fail at any of these rows of stocks."""
        names = [rule.name for rule in model_of(self.problem).constraints]
        (slack,) = self._slack(0, np.where(stocks == 0, TINY, stocks), self.empty(stocks), *self._given)
        return tuple(itertools.compress(names, (slack < -_BREACH).any(axis=0) & np.array(_lasting(self.problem), bool)))
