"""Stocks over time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bioecon.ecology.simulate import Simulation
from bioecon.presentation import figures
from bioecon.presentation.document import Block, Caution, Table, listing, number, title
from bioecon.problem import model_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def summary(result: Simulation) -> list[Block]:
    efforts = [
        f"{name} at {number(effort[0])}"
        if np.ptp(effort) == 0
        else f"{name} from {number(effort.min())} to {number(effort.max())}"
        for name, effort in result.effort.items()
    ]
    harvest = f"the effort of {listing(efforts)}" if efforts else "no harvest"
    rows = [[name, x[0], x.min(), x.max(), x[-1], result.catch[name][-1]] for name, x in result.stock.items()]
    return [
        title("Simulation", result.problem),
        f"From time 0 to {number(result.time[-1])}, with {harvest}.",
        *map(Caution, result.warnings),
        Table(["species", "start", "lowest", "highest", "end", "catch at end"], rows),
    ]


def plot(result: Simulation, ax: Any = None) -> Figure:
    """The stocks and, on a new figure or a second Axes, any effort that varies."""
    varies = any(np.ptp(effort) > 0 for effort in result.effort.values())
    count = 1 + varies if ax is None else min(np.size(ax), 2)
    figure, axes = figures.panels(ax, count, title=title("Simulation", result.problem).text, sharex=True)
    marks = {"marker": "o", "markersize": 3} if model_of(result.problem).discrete else {}
    for axis, key in zip(axes, ("stock", "effort")):
        figures.lines(axis, result.time, getattr(result, key).items(), key, spread=key == "stock", **marks)
        figures.legend(axis)
    axes[-1].set_xlabel("step" if marks else "time")
    return figure
