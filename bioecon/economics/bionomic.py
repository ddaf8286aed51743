"""Bionomic equilibria: where open access comes to rest."""

import functools
import itertools
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np

from bioecon.core.kernel import Array, Kernel
from bioecon.core.result import Result, columns, named
from bioecon.core.roots import distinct
from bioecon.ecology.coordinates import Frame
from bioecon.ecology.dynamics import Dynamics, require_autonomous
from bioecon.ecology.faces import SLACK, Roots, all_faces, find_roots, on_continuum
from bioecon.problem import TINY, Model, Problem, analysis, model_of, numbers_of, require_economics, structure

_CASES = {(True, False): "i", (False, True): "ii", (False, False): "iii", (True, True): "iv"}


@dataclass(frozen=True)
class BionomicEquilibrium:
    case: str | None
    """With two fleets: "i" if only the first works, "ii" only the second, "iii" neither, "iv" both."""
    stock: dict[str, float]
    effort: dict[str, float]
    catch: dict[str, float]
    reasons: dict[str, str]
    """Why each fleet works or not."""
    invaders: tuple[str, ...]
    """Absent species that would spread if a few arrived."""
    over_capacity: tuple[str, ...]
    isolated: bool
    """False for one point that stands for a continuum."""


@dataclass(frozen=True)
class Case:
    """A set of working fleets, and whether it has an equilibrium that no absent species could invade."""

    case: str | None
    working: tuple[str, ...]
    holds: bool
    reason: str


@dataclass(frozen=True, repr=False, eq=False)
class Bionomic(Result):
    _view = "bionomic"

    equilibria: tuple[BionomicEquilibrium, ...]
    """Those that no absent species could invade come first."""
    cases: tuple[Case, ...]
    method: str
    """"exact" by linear algebra, or "search", which may miss some."""
    complete: bool
    warnings: tuple[str, ...]
    problem: Problem = field(repr=False)

    def _table(self) -> list[dict[str, Any]]:
        return [
            {"case": point.case, **columns(stock=point.stock, effort=point.effort), "invadable": bool(point.invaders)}
            for point in self.equilibria
        ]


@functools.lru_cache(maxsize=32)
def _kernels(model: Model) -> tuple[Kernel, Kernel]:
    balance, unknowns = ca.vertcat(model.balance, model.unit_rent), ca.vertcat(model.x, model.u)
    inputs = [model.t, unknowns, model.p]
    return (
        Kernel(inputs, [balance], [ca.jacobian(balance, unknowns)]),
        Kernel(inputs, [model.revenue, model.cost, model.catch, model.rate]),
    )


def _amount(money: float) -> str:
    return f"{money:.5g}" if money < 1e30 else "without limit"


class _OpenAccess:
    """Per-capita growth and rent per unit of effort, as functions of stocks and efforts in natural units."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.units, self.count = problem, structure(problem), len(problem.species)
        self.balance, self.details = _kernels(model_of(problem))
        self.unit = np.concatenate([self.units.stock, self.units.effort])
        self.is_stock = np.arange(len(self.unit)) < self.count
        revenue, cost, *_ = self.accounts(np.ones(len(self.unit)))
        money = np.abs(revenue) + np.abs(cost)
        self.size = np.concatenate([np.full(self.count, self.units.rate), np.where(money > 0, money, 1.0)])

    def __call__(self, points: Array) -> tuple[Array, Array]:
        value, jacobian = self.balance(0, points * self.unit + TINY * self.is_stock, numbers_of(self.problem).p)
        return value / self.size, jacobian * self.unit / self.size[:, None]

    def accounts(self, point: Array) -> list[Array]:
        found = self.details(0, point * self.unit + TINY * self.is_stock, numbers_of(self.problem).p)
        return [np.where(np.abs(values) < 1e-60, 0.0, values) for values in found]

    def faults(self, point: Array) -> list[str]:
        """Why a root is no equilibrium."""
        problem, values = self.problem, point * self.unit
        revenue, cost, _, rate = self.accounts(point)
        faults = []
        for name, stock, change in zip(problem.species, values, rate):
            if stock < 0:
                faults.append(f"{name} would need a negative stock ({stock:.5g})")
            elif stock == 0 and abs(change) > 1e-40:
                faults.append(f"{name} would not stay absent")
        for name, effort, earned, spent in zip(problem.fleets, values[self.count :], revenue, cost):
            if effort < 0:
                faults.append(f"{name} would need a negative effort ({effort:.5g})")
            elif effort == 0 and earned - spent > SLACK * (abs(earned) + abs(spent)):
                faults.append(f"{name} would enter, as a unit of effort earns {_amount(earned)} and costs {spent:.5g}")
        return faults

    def invaders(self, point: Array) -> tuple[str, ...]:
        stock, effort = np.split(point * self.unit, [self.count])
        return tuple(itertools.compress(self.problem.species, Dynamics(self.problem, effort).invaders(stock)))

    def describe(self, point: Array, isolated: bool) -> BionomicEquilibrium:
        problem, (stock, effort) = self.problem, np.split(point * self.unit, [self.count])
        revenue, cost, catch, _ = self.accounts(point)
        return BionomicEquilibrium(
            case=_CASES.get(tuple(effort > 0)),
            stock=named(problem.species, stock),
            effort=named(problem.fleets, effort),
            catch=named(problem.species, catch),
            reasons={
                name: f"works until a unit of effort earns just its cost of {spent:.5g}"
                if level > 0
                else f"is idle, as a unit of effort would earn {_amount(earned)} and cost {spent:.5g}"
                for name, level, earned, spent in zip(problem.fleets, effort, revenue, cost)
            },
            invaders=self.invaders(point),
            over_capacity=tuple(name for name, over in zip(problem.fleets, effort > numbers_of(problem).upper) if over),
            isolated=isolated,
        )


@analysis
def bionomic(problem: Problem) -> Bionomic:
    """Find stocks at rest at which every working fleet earns zero rent and every idle one would lose money.

    Capacity does not bind here. With Lotka-Volterra growth and linear revenues and costs, the answer is exact.
    """
    require_economics(problem, "bionomic", discounted=False)
    require_autonomous(problem, "bionomic", model_of(problem).rate, model_of(problem).rent)
    system = _OpenAccess(problem)
    roots = find_roots(system, len(system.unit), system.is_stock)
    points = list(roots.points)
    for face, solvable in roots.singular:
        # Prefer a point of the continuum that no species can invade.
        for bounded in (~face, ~face & ~system.is_stock) if solvable else ():
            if (point := on_continuum(system, face, bounded)) is not None:
                points.append(point)
                break
    kept = [k for k in distinct(np.array(points), 1e-9) if not system.faults(points[k])]
    found = sorted(
        (system.describe(points[k], isolated=k < len(roots.points)) for k in kept),
        key=lambda point: (bool(point.invaders), -sum(x > 0 for x in point.stock.values())),
    )
    faces = list(all_faces(len(problem.fleets))) if roots.complete and len(problem.fleets) <= 3 else []
    cases = sorted((_case(system, roots, found, working) for working in faces), key=lambda case: case.case or "")
    method = "exact" if roots.exact else "search"
    return Bionomic(tuple(found), tuple(cases), method, roots.complete, tuple(_warnings(system, found)), problem)


def _case(system: _OpenAccess, roots: Roots, found: list[BionomicEquilibrium], working: Array) -> Case:
    names = tuple(name for name, works in zip(system.problem.fleets, working) if works)
    label = _CASES.get(tuple(working))
    if any(not point.invaders and tuple(n for n, e in point.effort.items() if e > 0) == names for point in found):
        return Case(label, names, True, "it has an equilibrium")
    own = [point for point, face in zip(roots.points, roots.faces) if np.array_equal(face[system.count :], working)]
    if not own:
        singular = "its equations are singular, with no admissible solution"
        return Case(label, names, False, singular if roots.exact else "the search found no solution of its equations")

    # Explain it by the stocks that these fleets would really be left with, if there are any.
    def remoteness(point: Array) -> tuple[bool, bool, int]:
        return bool(system.invaders(point)), bool(point[: system.count].min() < 0), -int(np.count_nonzero(point))

    point = min(own, key=remoteness)
    faults = system.faults(point) + [f"{name} would return" for name in system.invaders(point)]
    absent = [name for name, x in zip(system.problem.species, point) if x == 0]
    return Case(label, names, False, (f"without {' and '.join(absent)}, " if absent else "") + "; ".join(faults))


def _warnings(system: _OpenAccess, found: list[BionomicEquilibrium]) -> list[str]:
    problem, lasting = system.problem, [point for point in found if not point.invaders]
    warnings = []
    if not lasting:
        warnings.append("No lasting bionomic equilibrium exists, as far as was found: open access never comes to rest.")
    elif len(lasting) > 1:
        warnings.append(f"{len(lasting)} equilibria resist invasion. Which is reached, if any, depends on the start.")
    for name, cost in zip(problem.fleets, system.accounts(np.ones(len(system.unit)))[1]):
        if cost == 0:
            warnings.append(f"{name} has no cost, so it keeps growing for as long as it has anything to sell.")
    for point in lasting[:1]:
        for name, present in zip(problem.species, Frame.of(problem).present):
            if not present and point.stock[name] > 0:
                warnings.append(f"{name} starts at zero, so this equilibrium is reached only if it is introduced.")
        for name in point.over_capacity:
            capacity = numbers_of(problem).upper[problem.fleets.index(name)]
            warnings.append(
                f"{name} needs an effort of {point.effort[name]:.5g}, above its max_effort of {capacity:.5g}."
            )
    return warnings
