"""Equilibria as a table."""

import math

from bioecon.ecology.equilibria import Equilibria, Equilibrium
from bioecon.presentation.document import Block, Caution, Table, listing, number, title
from bioecon.presentation.portrait import plot as plot
from bioecon.problem import model_of

_MOST_ROWS, _MOST_COLUMNS = 40, 6


def _complex(value: complex) -> str:
    return f"{number(value.real, 3)}±{number(abs(value.imag), 3)}i" if value.imag else number(value.real, 3)


def _row(index: int, point: Equilibrium, discrete: bool, wide: bool, species: int) -> list[object]:
    stocks = [species - len(point.invasion)] if wide else list(point.stock.values())
    remark = ", infeasible" if not point.feasible else "" if point.isolated else ", continuum"
    rates = [_complex(value) for value in point.eigenvalues if not value.imag < 0]
    invaders = [name for name, rate in point.invasion.items() if point.feasible and rate > discrete + 1e-12]
    remark += f", breaks {_few(list(point.breaks))}" if point.breaks and point.feasible else ""
    kind = f"{point.stability} {point.type}{remark}"
    return [index, *stocks, *([point.period] if discrete else []), kind, _few(rates), _few(invaders)]


def _few(items: list[str]) -> str:
    return ", ".join(items if len(items) <= 4 else [*items[:3], "..."])


def summary(result: Equilibria) -> list[Block]:
    problem, discrete = result.problem, model_of(result.problem).discrete
    points = list(enumerate(result.equilibria, 1))
    if len(points) > _MOST_ROWS:
        points = sorted(points, key=lambda item: (not item[1].feasible, item[1].stability == "unstable"))[:_MOST_ROWS]
    names = model_of(problem).x_names
    wide = len(names) > _MOST_COLUMNS
    header = ["period", "kind", "multipliers"] if discrete else ["kind", "eigenvalues"]
    header = ["", *(["survivors"] if wide else names), *header, "invaded by"]
    effort = listing(f"{name} at {number(value)}" for name, value in result.effort.items())
    return [
        title("Equilibria", problem),
        f"With {'' if problem.controls else 'the effort of '}{effort}." if effort else "",
        *map(Caution, result.warnings),
        Table(header, [_row(*item, discrete, wide, len(problem.species)) for item in points])
        if points
        else "No equilibrium was found.",
        " ".join(_notes(result, len(points))),
        _global(result),
    ]


def _notes(result: Equilibria, shown: int) -> list[str]:
    notes = [
        "These are exact." if result.method == "exact" else "These come from a seeded search, which may miss some."
    ]
    if result.method == "exact" and any(point.period > 1 for point in result.equilibria):
        notes = ["Fixed points are exact; cycles come from a seeded search, which may miss some."]
    if not result.complete:
        notes = ["With so many species, only the interior and uninvadable equilibria were sought; some may be missed."]
    if shown < len(result.equilibria):
        notes.append(f"{shown} of {len(result.equilibria)} are shown; --json and --csv have all.")
    if not all(point.feasible for point in result.equilibria):
        notes.append("An infeasible one has a negative stock, so no population can reach it.")
    if any(rate == -math.inf for point in result.equilibria for rate in point.invasion.values()):
        notes.append("An eigenvalue of -inf is a stock that runs out in a finite time, and then yields nothing.")
    for solutions, phrase in (("none", "no equilibrium"), ("continuum", "a continuum of equilibria")):
        sets = [f"({', '.join(subset.species)})" for subset in result.singular_subsets if subset.solutions == solutions]
        if sets:
            named = listing(sets if len(sets) < 7 else [*sets[:5], f"{len(sets) - 5} more"])
            notes.append(f"Singular equations give {phrase} for the survivors {named}.")
    return notes


def _global(result: Equilibria) -> str:
    proof = result.global_stability
    if not (proof.proven and proof.weights):
        return f"Global stability is not proven: {proof.reason}."
    index = next(k for k, point in enumerate(result.equilibria, 1) if point.stock == proof.stock)
    weights = ", ".join(number(weight, 4) for weight in proof.weights.values())
    return (
        f"Equilibrium {index} is globally stable: every path that starts with all species converges to it. "
        f"The proof is Volterra's Lyapunov function with weights {weights}."
    )
