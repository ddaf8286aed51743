"""Bionomic equilibria: where open access comes to rest."""

import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bioecon.core.kernel import Array
from bioecon.core.result import Result, columns, named
from bioecon.core.roots import distinct
from bioecon.ecology.coordinates import Frame
from bioecon.ecology.dynamics import Dynamics, dated_constraints, require_autonomous
from bioecon.ecology.faces import Roots, all_faces, find_roots, on_continuum
from bioecon.economics.entry import Entry, amount
from bioecon.problem import Problem, analysis, model_of, numbers_of, refusal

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
    breaks: tuple[str, ...] = ()
    """The `always` constraints that do not hold here."""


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


@analysis
def bionomic(problem: Problem) -> Bionomic:
    """Find stocks at rest at which every working fleet earns zero rent and every idle one would lose money.

    Capacity and constraints do not bind here, but `min_effort` does. Other controls keep today's values. With
    Lotka-Volterra growth in continuous time, and linear revenues and costs, the answer is exact.
    """
    if not problem.fleets:
        others = f", and controls.{problem.controls[0]} does not enter or leave" if problem.controls else ""
        raise refusal(problem, f"fleets: open access needs a fleet{others}. Add a table such as [fleets.boats].")
    require_autonomous(problem, "bionomic", model_of(problem).rate, model_of(problem).rent)
    system = Entry(problem)
    roots = find_roots(system, system.is_species, system.signed)
    points = list(roots.points)
    for face, solvable in roots.singular:
        # Prefer a point of the continuum that no species can invade.
        for bounded in (~face, ~face & system.is_fleet) if solvable else ():
            if (point := on_continuum(system, face, bounded, system.signed)) is not None:
                points.append(point)
                break
    kept = [k for k in distinct(np.array(points), 1e-9) if not system.faults(points[k])]
    found = sorted(
        (_describe(system, points[k], isolated=k < len(roots.points) and bool(roots.isolated[k])) for k in kept),
        key=lambda point: (bool(point.invaders), -sum(point.stock[name] > 0 for name in problem.species)),
    )
    # A fleet that costs nothing may as well idle as search an empty sea.
    emptied = [point.stock for point in found if point.isolated and not point.invaders]
    found = [point for point in found if point.isolated or any(point.catch.values()) or point.stock not in emptied]
    faces = list(all_faces(len(problem.fleets))) if roots.complete and len(problem.fleets) <= 3 else []
    cases = sorted((_case(system, roots, found, working) for working in faces), key=lambda case: case.case or "")
    method = "exact" if roots.exact else "search"
    warnings = (*_warnings(system, found), *_without_bearing(problem))
    return Bionomic(tuple(found), tuple(cases), method, roots.complete, warnings, problem)


def _describe(system: Entry, point: Array, isolated: bool) -> BionomicEquilibrium:
    problem, (stock, effort), working = system.problem, system.levels(point), point[system.is_fleet] > 0
    revenue, cost, catch = system.accounts(point)
    return BionomicEquilibrium(
        case=_CASES.get(tuple(working)),
        stock=named(model_of(problem).x_names, stock),
        effort=named(model_of(problem).u_names, effort),
        catch=named(problem.species, catch),
        reasons={name: _reason(*facts) for name, *facts in zip(problem.fleets, working, effort, revenue, cost)},
        invaders=system.invaders(point),
        over_capacity=tuple(itertools.compress(problem.fleets, effort > numbers_of(problem).upper)),
        isolated=isolated,
        breaks=Dynamics(problem, effort).breaks(stock[None]),
    )


def _reason(working: bool, effort: float, earned: float, spent: float) -> str:
    if working:
        return f"works until a unit of effort earns just its cost of {spent:.5g}"
    if effort > 0:
        return f"stays at its min_effort, where a unit of effort earns {amount(earned)} and costs {spent:.5g}"
    return f"is idle, as a unit of effort would earn {amount(earned)} and cost {spent:.5g}"


def _case(system: Entry, roots: Roots, found: list[BionomicEquilibrium], working: Array) -> Case:
    names = tuple(name for name, works in zip(system.problem.fleets, working) if works)
    label = _CASES.get(tuple(working))
    least = dict(zip(system.problem.fleets, system.numbers.lower))
    if any(not point.invaders and tuple(n for n in least if point.effort[n] > least[n]) == names for point in found):
        return Case(label, names, True, "it has an equilibrium")
    own = [point for point, face in zip(roots.points, roots.faces) if np.array_equal(face[system.count :], working)]
    if not own:
        singular = "its equations are singular, with no admissible solution"
        return Case(label, names, False, singular if roots.exact else "the search found no solution of its equations")

    # Explain it by the stocks that these fleets would really be left with, if there are any.
    def remoteness(point: Array) -> tuple[bool, bool, int]:
        return bool(system.invaders(point)), bool(point[system.is_species].min() < 0), -int(np.count_nonzero(point))

    point = min(own, key=remoteness)
    faults = system.faults(point) + [f"{name} would return" for name in system.invaders(point)]
    absent = [name for name, x in zip(system.problem.species, point) if x == 0]
    return Case(label, names, False, (f"without {' and '.join(absent)}, " if absent else "") + "; ".join(faults))


def _warnings(system: Entry, found: list[BionomicEquilibrium]) -> list[str]:
    problem, lasting = system.problem, [point for point in found if not point.invaders]
    warnings = []
    if not lasting:
        warnings.append("No lasting bionomic equilibrium exists, as far as was found: open access never comes to rest.")
    elif len(lasting) > 1:
        warnings.append(f"{len(lasting)} equilibria resist invasion. Which is reached, if any, depends on the start.")
    for name, cost in zip(problem.fleets, system.typical.cost):
        if cost == 0:
            warnings.append(f"{name} has no cost, so it keeps growing for as long as it has anything to sell.")
    for point in lasting[:1]:
        for name, present in zip(problem.species, Frame.of(problem).present):
            if not present and point.stock[name] > 0:
                warnings.append(f"{name} starts at zero, so this equilibrium is reached only if it is introduced.")
        warnings += [f"Open access heeds no constraint, and here breaks constraints.{name}." for name in point.breaks]
        for name, exhaustible in zip(problem.species, system.units.exhaustible):
            if exhaustible and point.stock[name] == 0:
                warnings.append(f"{name} is empty here, and yields no more than flows into it.")
        for name in point.over_capacity:
            capacity = numbers_of(problem).upper[problem.fleets.index(name)]
            warnings.append(
                f"{name} needs an effort of {point.effort[name]:.5g}, above its max_effort of {capacity:.5g}."
            )
    return warnings


def _without_bearing(problem: Problem) -> list[str]:
    """A sentence for each key that the user might expect to move the answer, and that does not."""
    reasons = {
        "terminal": "nobody owns what is left",
        "decisions_every": "effort at rest does not change",
    }
    held = [f"controls.{name} is held at today's value, as only fleets enter and leave." for name in problem.controls]
    unused = [
        f"economics.{key} has no bearing on open access, since {reason}."
        for key, reason in reasons.items()
        if ("economics", key) in model_of(problem).terms
    ]
    return [*held, *unused, *dated_constraints(problem)]
