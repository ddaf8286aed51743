"""Equilibria under constant effort, and their stability."""

import functools
import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bioecon.core import limits
from bioecon.core.kernel import Array
from bioecon.core.result import Result, columns, named
from bioecon.ecology.cycles import find_cycles
from bioecon.ecology.dynamics import Dynamics, dated_constraints, invasion_rates, require_autonomous
from bioecon.ecology.faces import SLACK, affine_form, find_roots, on_continuum
from bioecon.ecology.lyapunov import GlobalStability, volterra_weights
from bioecon.ecology.stability import RouthHurwitz, classify, routh_hurwitz, spectrum
from bioecon.problem import Problem, analysis, model_of, numbers_of, refusal


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A fixed point, or one point of a cycle. In discrete time, rates are multipliers over a whole period."""

    stock: dict[str, float]
    feasible: bool
    stability: str
    type: str
    period: int
    eigenvalues: tuple[complex, ...]
    jacobian: Array
    routh_hurwitz: RouthHurwitz | None
    invasion: dict[str, float]
    """The per-capita growth rate of each absent species when rare."""
    isolated: bool
    """False for one point that stands for a continuum."""
    breaks: tuple[str, ...] = ()
    """The `always` constraints that do not hold here."""


@dataclass(frozen=True)
class SingularSubset:
    """Survivors whose interaction matrix is singular, so that they have "none" or a "continuum" of equilibria."""

    species: tuple[str, ...]
    solutions: str


@dataclass(frozen=True, repr=False, eq=False)
class Equilibria(Result):
    _view = "equilibria"

    equilibria: tuple[Equilibrium, ...]
    effort: dict[str, float]
    method: str
    """"exact" by linear algebra, or "search", which may miss some. Cycles always come from a search."""
    complete: bool
    """False if there are too many species to try every set of survivors."""
    singular_subsets: tuple[SingularSubset, ...]
    global_stability: GlobalStability
    problem: Problem = field(repr=False)
    warnings: tuple[str, ...] = ()

    def _table(self) -> list[dict[str, Any]]:
        keys = ("feasible", "stability", "type", "period")
        return [
            {**columns(stock=point.stock), **{key: getattr(point, key) for key in keys}} for point in self.equilibria
        ]


@analysis
def equilibria(problem: Problem, *, period: int = 1) -> Equilibria:
    """Solve dx/dt = 0 at today's efforts and controls or, in discrete time, x(t + k) = x(t) for every k up to `period`.

    Lotka-Volterra systems are solved exactly on each set of surviving species, and infeasible solutions (with a
    negative stock) are listed too. Other models are searched from seeded starts.
    """
    model = model_of(problem)
    require_autonomous(problem, "equilibria", model.rate)
    limits.require_count(period, limits.PERIOD, "period")
    if period > 1 and not model.discrete:
        raise refusal(problem, "period: cycles are found only in discrete time. Leave it out, or use simulate.")
    dynamics = Dynamics(problem)
    unit, signed = dynamics.units.stock, dynamics.signed
    roots = find_roots(dynamics.per_capita, ~signed, signed)
    found = [
        _describe(dynamics, stock[None], roots.exact, bool(isolated))
        for stock, isolated in zip(roots.points * unit, roots.isolated)
        if dynamics.stays_on_face(stock)
    ]
    for face, solvable in roots.singular:
        point = on_continuum(dynamics.per_capita, face, np.zeros_like(face), signed) if solvable else None
        if point is not None and dynamics.stays_on_face(point * unit):
            found.append(_describe(dynamics, point[None] * unit, True, isolated=False))
    for length in range(2, period + 1):
        for cycle in find_cycles(dynamics, length, roots.points * unit):
            found += [_describe(dynamics, np.roll(cycle, -k, axis=0), False) for k in range(length)]
    return Equilibria(
        equilibria=tuple(found),
        effort=named(model.u_names, numbers_of(problem).effort),
        method="exact" if roots.exact else "search",
        complete=roots.complete,
        singular_subsets=tuple(
            SingularSubset(tuple(np.array(model.x_names)[face].tolist()), "continuum" if solvable else "none")
            for face, solvable in roots.singular
        ),
        global_stability=_global_stability(dynamics, found),
        problem=problem,
        warnings=(*_out_of_bounds(problem), *dated_constraints(problem)),
    )


def _out_of_bounds(problem: Problem) -> list[str]:
    numbers = numbers_of(problem)
    return [
        f"Today's level of {name}, {today:.5g}, is outside its bounds, {lower:.5g} to {upper:.5g}. It is used as given."
        for name, today, lower, upper in zip(model_of(problem).u_names, numbers.effort, numbers.lower, numbers.upper)
        if not lower <= today <= upper
    ]


def _describe(dynamics: Dynamics, cycle: Array, exact: bool, isolated: bool = True) -> Equilibrium:
    stock, names, absent = cycle[0], model_of(dynamics.problem).x_names, dynamics.absent(cycle[0])
    jacobian = functools.reduce(lambda product, factor: factor @ product, map(dynamics.jacobian, cycle))
    eigenvalues = spectrum(jacobian)
    eigenvalues = eigenvalues[
        np.argsort(-(np.abs(eigenvalues) if dynamics.discrete else eigenvalues.real), kind="stable")
    ]
    size = np.abs(eigenvalues[np.isfinite(eigenvalues)]).max(initial=0) + 1e-3 * dynamics.units.rate
    # A search finds a double root only to the square root of the rounding error.
    tolerance = 1e-10 * size if exact else 2e-7 * max(size, dynamics.units.rate)
    stability, kind = classify(eigenvalues, dynamics.discrete, min(tolerance, 1e-6) if dynamics.discrete else tolerance)
    return Equilibrium(
        stock=named(names, stock),
        feasible=bool(np.all((stock >= 0) | dynamics.signed)),
        stability=stability,
        type=kind,
        period=len(cycle),
        eigenvalues=tuple(eigenvalues.tolist()),
        jacobian=jacobian,
        routh_hurwitz=None if dynamics.discrete else routh_hurwitz(eigenvalues),
        invasion=named(itertools.compress(names, absent), invasion_rates(jacobian, absent)),
        isolated=isolated,
        breaks=dynamics.breaks(cycle),
    )


def _global_stability(dynamics: Dynamics, found: list[Equilibrium]) -> GlobalStability:
    units = dynamics.units
    form = None if dynamics.discrete or dynamics.signed.any() else affine_form(dynamics.per_capita, dynamics.signed)
    if not form:
        return GlobalStability(False, "the test applies only to Lotka-Volterra systems in continuous time")
    interaction, weights = form[1] * units.rate / units.stock, volterra_weights(form[1])
    closed = [
        point for point in found if point.feasible and max(point.invasion.values(), default=0) <= SLACK * units.rate
    ]
    if weights is None or not closed:
        reason = "no weights were found that make DA + AᵀD negative definite"
        return GlobalStability(False, reason, interaction=interaction)
    weights = weights / units.stock
    reason = "these weights make DA + AᵀD negative definite, and no absent species can invade"
    return GlobalStability(
        True, reason, closed[0].stock, named(dynamics.problem.species, weights / weights.max()), interaction
    )
