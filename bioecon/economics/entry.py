"""The equations of open access, in which each fleet grows until a unit of its effort earns nothing.

The unknowns are the stocks and states, and then each fleet's effort above its `min_effort`. The equations are the
model's balance, and then each fleet's revenue less its cost per unit of effort. Other controls stay at today's values.
In discrete time, revenue comes from the stock before the catch. Fleets that ask for more than there is share it in
proportion.
"""

import functools
import itertools
from typing import NamedTuple

import casadi as ca
import numpy as np

from bioecon.core.kernel import Array, Kernel
from bioecon.ecology.dynamics import Dynamics, at_rest, without_dust
from bioecon.ecology.faces import SLACK
from bioecon.problem import TINY, Model, Problem, model_of, numbers_of, structure


class Accounts(NamedTuple):
    revenue: Array
    cost: Array
    """Both are per unit of each fleet's effort."""
    catch: Array


@functools.lru_cache(maxsize=32)
def _kernels(model: Model) -> tuple[Kernel, Kernel]:
    rest = at_rest(model)
    revenue = ca.densify(ca.mtimes(model.catch_per_effort.T, rest.price * rest.share))
    balance, unknowns = (
        ca.vertcat(rest.balance, revenue - model.cost),
        ca.vertcat(model.x, model.u[: len(model.fleets)]),
    )
    inputs = [model.t, model.x, rest.empty, model.u, model.p]
    return Kernel(inputs, [balance], [ca.jacobian(balance, unknowns)]), Kernel(
        inputs, [revenue, model.cost, rest.catch]
    )


def amount(money: float) -> str:
    return f"{money:.5g}" if money < 1e30 else "without limit"


class Entry:
    """The equations and their Jacobian, as a function of rows of unknowns in natural units."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.units, self.numbers = problem, structure(problem), numbers_of(problem)
        self.count, fleets = len(self.units.stock), len(problem.fleets)
        self._balance, self._accounts = _kernels(model_of(problem))
        self.unit = np.concatenate([self.units.stock, self.units.effort[:fleets]])
        self.is_species = np.arange(len(self.unit)) < len(problem.species)
        self.is_fleet = np.arange(len(self.unit)) >= self.count
        self.signed = ~self.is_species & ~self.is_fleet
        self.typical = self.accounts(np.ones(len(self.unit)))
        money = np.abs(self.typical.revenue) + np.abs(self.typical.cost)
        changes = self.units.rate * np.where(self.signed, self.unit, 1)[: self.count]
        self._size = np.concatenate([changes, np.where(money > 0, money, 1.0)])

    def __call__(self, points: Array) -> tuple[Array, Array]:
        value, jacobian = self._balance(*self._arguments(points))
        return without_dust(value / self._size), jacobian * self.unit / self._size[:, None]

    def levels(self, points: Array) -> tuple[Array, Array]:
        """The stocks and states, and the efforts and controls, in the user's units."""
        stock, added = np.split(points * self.unit, [self.count], axis=-1)
        effort = np.tile(self.numbers.effort, (*points.shape[:-1], 1))
        effort[..., : added.shape[-1]] = self.numbers.lower[: added.shape[-1]] + added
        return stock, effort

    def _arguments(self, points: Array, yielding: Array | bool = False) -> tuple[float | Array, ...]:
        stock, effort = self.levels(points)
        empty = (stock == 0) & self.units.exhaustible & np.logical_not(yielding)
        return 0, stock + TINY, empty, effort, self.numbers.p

    def accounts(self, point: Array, yielding: Array | bool = False) -> Accounts:
        """An empty stock yields nothing, unless it is marked as `yielding`, as it would be with a few fish in it."""
        found = self._accounts(*self._arguments(point, yielding))
        return Accounts(*map(without_dust, found))

    def faults(self, point: Array) -> list[str]:
        """Why a root is no equilibrium."""
        (stock, effort), (revenue, cost, _) = self.levels(point), self.accounts(point)
        faults = []
        for name, level, change in zip(self.problem.species, stock, Dynamics(self.problem, effort).rate(stock)[0]):
            if level < 0:
                faults.append(f"{name} would need a negative stock ({level:.5g})")
            elif level == 0 and change:
                faults.append(f"{name} would not stay absent")
        for name, added, level, earned, spent in zip(self.problem.fleets, point[self.is_fleet], effort, revenue, cost):
            if added < 0:
                need = "a negative effort" if level < 0 else "less than its min_effort"
                faults.append(f"{name} would need {need} ({level:.5g})")
            elif added == 0 and _pays(earned, spent):
                faults.append(f"{name} would enter, as a unit of effort earns {amount(earned)} and costs {spent:.5g}")
        return faults

    def exhausted(self, point: Array) -> Array:
        """Which stocks are empty, and worth a fleet's while down to the last fish, so that they cannot come back."""
        stock, found = self.levels(point)[0], np.zeros(self.count, dtype=bool)
        for i in np.flatnonzero((stock == 0) & self.units.exhaustible):
            revenue, cost, _ = self.accounts(point, yielding=np.arange(self.count) == i)
            found[i] = np.any(_pays(revenue, cost) & (revenue > self.accounts(point).revenue))
        return found

    def invaders(self, point: Array) -> tuple[str, ...]:
        stock, effort = self.levels(point)
        spreading = Dynamics(self.problem, effort).invaders(stock) & ~self.exhausted(point)
        return tuple(itertools.compress(self.problem.species, spreading))


def _pays(revenue: Array, cost: Array) -> Array:
    return revenue - cost > SLACK * (np.abs(revenue) + np.abs(cost))
