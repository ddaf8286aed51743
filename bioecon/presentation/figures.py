"""The look that all plots share."""

from __future__ import annotations

import functools
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bioecon.core.errors import InputError
from bioecon.presentation.document import printable
from bioecon.presentation.lettering import for_figure
from bioecon.problem import document_of, model_of, numbers_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bioecon.problem import Problem

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_DASHES = ("-", "--", "-.", ":")


def style(index: int) -> dict[str, Any]:
    """The colour and dashes of a plot's `index`-th series."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": _DASHES[index // len(COLOURS) % len(_DASHES)]}


def label(text: str) -> str:
    """A user's words as Matplotlib must be given them, so that $ starts no formula and _ hides no legend entry."""
    text = for_figure(printable(text).replace("\t", " ")).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def panels(ax: Any, rows: int = 1, columns: int = 1, title: str = "", **options: Any) -> tuple[Figure, list[Any]]:
    """The given Axes, or those of a new figure; `options` go to `pyplot.subplots`."""
    if ax is not None:
        axes = list(np.ravel(ax))
        if len(axes) != rows * columns:
            raise InputError(f"ax: this plot has {rows * columns} panels. Give that many Axes, or none.")
        return axes[0].figure, axes
    import matplotlib.pyplot as plt

    options.setdefault("figsize", (2.5 + 5 * columns**0.85, 2.2 + 2.1 * rows))
    figure, grid = plt.subplots(rows, columns, squeeze=False, layout="constrained", **options)
    for axis in grid.flat:
        if axis.name != "3d":
            axis.spines[["top", "right"]].set_visible(False)
            axis.grid(alpha=0.2)
    if title:
        figure.suptitle(label(title), wrap=True)
    if "inline" in plt.get_backend():
        figure._ipython_display_ = functools.partial(_display_once, figure)
    return figure, list(grid.flat)


def _display_once(figure: Figure) -> None:
    """A notebook shows a cell's value and then every open figure, which would be this one twice."""
    import matplotlib.pyplot as plt

    del figure.__dict__["_ipython_display_"]
    plt.close(figure)
    sys.modules["IPython.display"].display(figure)


def lines(ax: Any, x: Any, series: Iterable[tuple[str, Any]], ylabel: str, spread: bool = False, **look: Any) -> None:
    """Named series against `x`. With `spread`, those of very different sizes get a log scale."""
    peaks = []
    for index, (name, values) in enumerate(series):
        ax.plot(x, values, label=label(name), **style(index), **look)
        peaks.append(np.max(values))
    peaks = [peak for peak in peaks if peak > 0]
    if spread and peaks and max(peaks) > 50 * min(peaks):
        ax.set_yscale("log")
        ax.set_ylim(max(ax.get_ylim()[0], 1e-4 * min(peaks)), 2 * max(peaks))
    ax.set_ylabel(label(ylabel))


def bars(ax: Any, names: Sequence[str], series: Mapping[str, Any], xlabel: str) -> None:
    """A group of horizontal bars for each name, with one bar from each series."""
    width = 0.8 / len(series)
    for index, (name, values) in enumerate(series.items()):
        places = np.arange(len(names)) + (index + 0.5) * width - 0.4
        ax.barh(places, values, width, label=label(name), color=style(index)["color"])
    ax.set_yticks(range(len(names)), [label(name) for name in names])
    ax.set_xlabel(label(xlabel))
    ax.invert_yaxis()


def floors(ax: Any, problem: Problem) -> None:
    for index, (name, floor) in enumerate(zip(problem.species, numbers_of(problem).minimum)):
        if floor > 0:
            ax.axhline(floor, color=style(index)["color"], linewidth=4, alpha=0.25, label=label(f"floor of {name}"))


def plain_dates(ax: Any, problem: Problem) -> None:
    """Tick an axis of time at whole steps or dates, written out in full."""
    if model_of(problem).discrete or document_of(problem).units.start is not None:
        ax.locator_params(axis="x", integer=True, nbins=6)
        ax.ticklabel_format(axis="x", useOffset=False)


def legend(ax: Any) -> None:
    """A legend beside the panel, where it hides no data."""
    count = len(ax.get_legend_handles_labels()[0])
    if count:
        ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small", ncols=1 + count // 13)
