"""Where open access ends."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bioecon.economics.bionomic import Bionomic
from bioecon.presentation import figures
from bioecon.presentation.document import Block, Caution, Heading, Table, listing, title

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SHOWN = 12


def summary(result: Bionomic) -> list[Block]:
    blocks: list[Block] = [title("Open access", result.problem)]
    for point in [point for point in result.equilibria if not point.invaders][:4]:
        extinct = [name for name, stock in point.stock.items() if stock == 0]
        sentences = [f"Case ({point.case}):" if point.case else "At equilibrium,"]
        sentences += [f"{fleet} {reason}." for fleet, reason in point.reasons.items()]
        sentences += [f"Extinct: {listing(extinct)}."] * bool(extinct)
        sentences += ["This is one of a continuum of such equilibria."] * (not point.isolated)
        rows = [[name, stock, point.catch[name], ""] for name, stock in point.stock.items()]
        rows += [[name, "", "", effort] for name, effort in point.effort.items()]
        blocks += [" ".join(sentences), Table(["", "stock", "catch", "effort"], rows)]
    blocks += map(Caution, result.warnings)
    if failed := [case for case in result.cases if not case.holds]:
        rows = [
            [f"({case.case})" if case.case else "", listing(case.working) or "none", case.reason] for case in failed
        ]
        blocks += [Heading("Why the other cases fail"), Table(["case", "working", "reason"], rows)]
    if fragile := [point for point in result.equilibria if point.invaders]:
        rows = [
            [
                listing(name for name, x in point.stock.items() if x > 0) or "nothing",
                listing(name for name, e in point.effort.items() if e > 0) or "none",
                listing(point.invaders),
            ]
            for point in fragile[:_MOST_SHOWN]
        ]
        shown = f" (the first {_MOST_SHOWN} of {len(fragile)})" * (len(fragile) > _MOST_SHOWN)
        blocks += [
            Heading(f"Equilibria that last only while a species stays away{shown}"),
            Table(["present", "working", "would return"], rows),
        ]
    if result.method == "search":
        blocks.append("These come from a seeded search, which may miss some.")
    if not result.complete:
        blocks.append("There are too many species and fleets to try every combination; lasting equilibria were sought.")
    return blocks


def plot(result: Bionomic, ax: Any = None) -> Figure:
    """Today's stocks and efforts beside those of each lasting equilibrium."""
    problem = result.problem
    figure, axes = figures.panels(ax, 1, 2, title=title("Open access", problem).text)
    lasting = [point for point in result.equilibria if not point.invaders][:4]
    today = {"stock": problem._numbers.initial, "effort": problem._numbers.effort}
    for axis, (key, now), names in zip(axes, today.items(), (problem.species, problem.fleets)):
        series = [("today", now)]
        series += [(f"case ({p.case})" if p.case else "open access", list(getattr(p, key).values())) for p in lasting]
        width = 0.8 / len(series)
        for index, (name, values) in enumerate(series):
            colour = figures.COLOURS[index - 1]
            axis.barh(np.arange(len(names)) + (index + 0.5) * width - 0.4, values, width, label=name, color=colour)
        axis.set_yticks(range(len(names)), map(figures.label, names))
        axis.set_xlabel(key)
        axis.invert_yaxis()
    figures.legend(axes[-1])
    return figure
