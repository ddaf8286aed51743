"""Where open access ends."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from bioecon.economics.bionomic import Bionomic
from bioecon.presentation import figures
from bioecon.presentation.document import Block, Caution, Heading, Table, listing, sentences, title
from bioecon.problem import model_of, numbers_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SHOWN = 12


def lasting(result: Bionomic) -> list[Block]:
    blocks: list[Block] = []
    for point in [point for point in result.equilibria if not point.invaders][:4]:
        extinct = [name for name, stock in point.stock.items() if stock == 0 and name in point.catch]
        text = sentences(
            f"Case ({point.case}):" if point.case else "At equilibrium,",
            *(f"{fleet} {reason}." for fleet, reason in point.reasons.items()),
            f"Extinct: {listing(extinct)}." if extinct else "",
            "" if point.isolated else "This is one of a continuum of such equilibria.",
        )
        rows = [[name, stock, point.catch.get(name, ""), ""] for name, stock in point.stock.items()]
        rows += [[name, "", "", effort] for name, effort in point.effort.items()]
        blocks += [text, Table(["", "stock", "catch", "effort"], rows)]
    return [*blocks, *map(Caution, result.warnings)]


def summary(result: Bionomic) -> list[Block]:
    blocks = [title("Open access", result.problem), *lasting(result)]
    if failed := [case for case in result.cases if not case.holds]:
        rows = [
            [f"({case.case})" if case.case else "", listing(case.working) or "none", case.reason] for case in failed
        ]
        first = 0 if any(case.case for case in failed) else 1  # only two fleets have numbered cases
        table = Table(["case", "working", "reason"][first:], [row[first:] for row in rows])
        blocks += [Heading("Why the other cases fail"), table]
    if fragile := [point for point in result.equilibria if point.invaders]:
        rows = [
            [
                listing(name for name in result.problem.species if point.stock[name] > 0) or "nothing",
                listing(name for name in result.problem.fleets if point.effort[name] > 0) or "none",
                listing(point.invaders),
            ]
            for point in fragile[:_MOST_SHOWN]
        ]
        shown = f" (the first {_MOST_SHOWN} of {len(fragile)})" if len(fragile) > _MOST_SHOWN else ""
        blocks += [
            Heading(f"Equilibria that last only while a species stays away{shown}"),
            Table(["present", "working", "would return"], rows),
        ]
    if result.method == "search":
        blocks.append("These come from a seeded search, which may miss some.")
    if not result.complete:
        blocks.append("With so many species and fleets, this is a search for lasting equilibria, which may miss some.")
    return blocks


def plot(result: Bionomic, ax: Any = None) -> Figure:
    """Today's stocks and efforts beside those of each lasting equilibrium."""
    problem, model = result.problem, model_of(result.problem)
    figure, axes = figures.panels(ax, 1, 2, title=title("Open access", problem).text)
    points = [point for point in result.equilibria if not point.invaders][:4]
    titles = [
        (f"{k}: " if len(points) > 1 else "") + (f"case ({p.case})" if p.case else "open access")
        for k, p in enumerate(points, 1)
    ]
    today = {"stock": numbers_of(problem).initial, "effort": numbers_of(problem).effort}
    for axis, (key, now), names in zip(axes, today.items(), (model.x_names, model.u_names)):
        series = {text: list(getattr(point, key).values()) for text, point in zip(titles, points)}
        figures.bars(axis, names, {"today": now, **series}, key)
    figures.legend(axes[-1])
    return figure
