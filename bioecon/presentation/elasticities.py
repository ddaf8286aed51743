"""Elasticities as a table and as bars."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from bioecon.presentation import figures
from bioecon.presentation.document import Block, Caution, Table, title
from bioecon.sweeps.elasticities import Elasticities

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _series(result: Elasticities) -> dict[str, list[float]]:
    rows = result.elasticities
    fleets = result.optimum.problem.fleets
    efforts = {
        f"long-run {'effort of ' * (name in fleets)}{name}": [row.effort[name] for row in rows]
        for name in (rows[0].effort if rows else ())
    }
    return {"present value": [row.present_value for row in rows], **efforts}


def table(result: Elasticities) -> list[Block]:
    series = _series(result)
    rows = [
        [row.key, *(round(value, 4) for value in values)] for row, *values in zip(result.elasticities, *series.values())
    ]
    return [
        Table(["a rise of 1% in", *series], rows),
        "Each figure is the change that follows, in percent. They hold for small changes, and not across a switch to a "
        "rival optimum."
        + " The present value is negative, so a positive figure brings it nearer to zero."
        * (result.present_value < 0),
    ]


def summary(result: Elasticities) -> list[Block]:
    return [title("Elasticities", result.optimum.problem), *map(Caution, result.warnings), *table(result)]


def plot(result: Elasticities, ax: Any = None) -> Figure:
    figure, (axis,) = figures.panels(ax, title=title("Elasticities", result.optimum.problem).text, figsize=(9, 4.5))
    figures.bars(axis, [row.key for row in result.elasticities], _series(result), "% change for a rise of 1%")
    axis.axvline(0, color="black", linewidth=0.8)
    figures.legend(axis)
    return figure
