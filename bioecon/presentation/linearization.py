"""The linearized path beside the true one."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from bioecon.ecology.linearize import Linearization
from bioecon.presentation import figures
from bioecon.presentation.document import Block, Caution, Numeral, Table, number, percent, title
from bioecon.presentation.portrait import phase_space

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def summary(result: Linearization) -> list[Block]:
    about = result.about
    rows = [
        [name, about.stock[name], x[0], result.error[name], Numeral(percent(result.relative_error[name]))]
        for name, x in result.stock.items()
    ]
    return [
        title("Linear against nonlinear", result.problem),
        f"About an equilibrium that is {about.stability} ({about.type}), from time 0 to {number(result.time[-1])}.",
        *map(Caution, result.warnings),
        Table(["", "equilibrium", "start", "largest error", "of distance from equilibrium"], rows),
        "The linearization stands in for the model only near the equilibrium, where the last column is small.",
    ]


def plot(result: Linearization, ax: Any = None, species: Sequence[str] | None = None) -> Figure:
    """Both paths against time or, given two or three `species`, in their phase space."""
    heading = title("Linear against nonlinear", result.problem).text
    if species:
        figure, axis = phase_space(ax, result.problem, species, heading)
        for index, (name, path) in enumerate({"true": result.stock, "linearized": result.linear}.items()):
            axis.plot(*(path[key] for key in species), ("-", "--")[index], color=figures.COLOURS[index], label=name)
        axis.plot(*([result.about.stock[key]] for key in species), "ko", label="equilibrium")
        figures.legend(axis)
        return figure
    figure, (axis,) = figures.panels(ax, title=heading)
    figures.lines(axis, result.time, result.stock.items(), "stock")
    limits = axis.get_ylim()
    for index, values in enumerate(result.linear.values()):
        axis.plot(result.time, values, color=figures.style(index)["color"], linestyle="--", linewidth=1.2)
    axis.plot([], [], "--", color="0.3", linewidth=1.2, label="linearized")
    # A linear path that runs away must not flatten the true one.
    (low, high), room = axis.get_ylim(), 2 * (limits[1] - limits[0])
    axis.set(xlabel="time", ylim=(max(low, limits[0] - room), min(high, limits[1] + room)))
    figures.legend(axis)
    return figure
