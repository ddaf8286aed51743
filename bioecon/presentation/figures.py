"""The look that all plots share."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from bioecon.core.errors import InputError
from bioecon.presentation.document import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_DASHES = ("-", "--", "-.", ":")


def style(index: int) -> dict[str, Any]:
    """The colour and dashes of a plot's `index`-th series."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": _DASHES[index // len(COLOURS) % len(_DASHES)]}


def label(text: str) -> str:
    """A user's words as Matplotlib must be given them, so that $ starts no formula and _ hides no legend entry."""
    text = printable(text).replace("$", r"\$")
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
    return figure, list(grid.flat)


def lines(ax: Any, x: Any, series: Iterable[tuple[str, Any]], ylabel: str) -> None:
    """Named series against `x`."""
    for index, (name, values) in enumerate(series):
        ax.plot(x, values, label=label(name), **style(index))
    ax.set_ylabel(label(ylabel))


def legend(ax: Any) -> None:
    """A legend beside the panel, where it hides no data."""
    count = len(ax.get_legend_handles_labels()[0])
    if count:
        ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small", ncols=1 + count // 13)
