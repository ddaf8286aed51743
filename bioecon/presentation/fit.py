"""A fitted stock: its figures, its fit and its status."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import numpy as np

from bioecon.fitting.result import Fit
from bioecon.presentation import figures
from bioecon.presentation.document import Block, Caution, Heading, Table, listing, number, sentences

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _title(result: Fit) -> str:
    years = result.history.year
    return f"{result.growth.title()} fit: {os.path.basename(result._series.source)}, {years[0]} to {years[-1]}"


def _columns(result: Fit) -> Block:
    if not result.columns:
        return ""
    rows = [
        [use.file, use.column or "(unnamed)", use.role + (f" ({use.detail})" if use.detail else "")]
        for use in result.columns
    ]
    first = 0 if len({use.file for use in result.columns}) > 1 else 1
    return Table(["file", "column", "taken as"][first:], [row[first:] for row in rows])


def _status(result: Fit) -> str:
    if result.at_bound:
        return "With an estimate at a bound, this fit cannot tell the stock's status."
    return (
        f"The stock is {'below' if result.b_bmsy < 1 else 'above'} the level that gives MSY, and is being fished "
        f"{'harder' if result.f_fmsy > 1 else 'less hard'} than the rate that takes it."
    )


def summary(result: Fit) -> list[Block]:
    last = result._series.last_year
    meanings = {
        "r": "r, growth rate",
        "K": "K, carrying capacity",
        "shape": "shape",
        "q": "q, catchability",
        "depletion": "B/K at the start",
        "msy": "MSY, maximum sustainable yield",
        "bmsy": "Bmsy, the stock that gives it",
        "fmsy": "Fmsy, the harvest rate that takes it",
        "stock": f"B, stock at the end of {last}",
        "b_bmsy": "B/Bmsy",
        "f_fmsy": f"F/Fmsy in {last}",
    }
    values = {**vars(result), **result.parameters}
    rows = [
        [text, values[key], *result.intervals.get(key, ("", ""))] for key, text in meanings.items() if key in values
    ]
    width = 4 if result.intervals else 2
    spread = listing(f"{number(sd, 4)} for {name}" for name, sd in result.sd.items())
    method = f"Intervals are from {result.bootstrap:,} bootstrap replicates (seed {result.seed})."
    return [
        Heading(_title(result)),
        "" if result.identified else "THE DATA DO NOT PIN THIS MODEL DOWN WELL. Read the warnings before using it.",
        _columns(result),
        *map(Caution, result.warnings),
        Table(["", "estimate", "2.5%", "97.5%"][:width], [row[:width] for row in rows]),
        sentences(_status(result), f"The sd of the log residuals is {spread}.", method if result.intervals else ""),
        sentences(*result.notes),
    ]


def plot(result: Fit, ax: Any = None) -> Figure:
    """The fit, the catches, the residuals and a Kobe diagram."""
    history = result.history
    figure, (stock, catch, residual, kobe) = figures.panels(ax, 2, 2, title=_title(result), figsize=(10.5, 7.5))
    stock.plot(history.year, history.stock, color="black", label="fitted stock")
    for k, (name, values) in enumerate(history.index.items()):
        look = {"color": figures.style(k)["color"], "marker": "os^Dv"[k % 5], "markersize": 4, "linestyle": ""}
        stock.plot(history.year, values / result.catchability[name], label=figures.label(f"{name}, rescaled"), **look)
        residual.plot(history.year, history.residual[name], **look)
    stock.axhline(result.bmsy, color="0.4", linestyle=":", label="Bmsy")
    stock.set_ylim(bottom=0)
    catch.bar(history.year, history.catch, color=figures.COLOURS[5])
    catch.axhline(result.msy, color="0.2", linestyle=":", label="MSY")
    residual.axhline(0, color="0.4", linewidth=0.8)
    for axis, name in ((stock, "stock"), (catch, "catch"), (residual, "log residual")):
        axis.set(xlabel="year", ylabel=name)
        axis.xaxis.get_major_locator().set_params(integer=True)
    _kobe(kobe, result)
    for axis in (stock, catch, kobe):
        axis.legend(frameon=False, fontsize="small")
    return figure


def _kobe(axis: Any, result: Fit) -> None:
    history = result.history
    right, top = 1.1 * max(history.b_bmsy.max(), 2), 1.3 * max(history.f_fmsy.max(), 1.5)
    green, amber, red = (figures.COLOURS[k] for k in (2, 4, 1))
    for left, width, low, high, colour in (
        (0, 1, 0, 1, amber),
        (1, right, 0, 1, green),
        (0, 1, 1, top, red),
        (1, right, 1, top, amber),
    ):
        axis.fill_between([left, width], low, high, color=colour, alpha=0.22 if colour != amber else 0.12, linewidth=0)
    if result.samples:
        cloud = result.samples["b_bmsy"], result.samples["f_fmsy"]
        axis.scatter(*cloud, s=4, color="0.35", alpha=0.3, linewidths=0, label="bootstrap of latest")
    axis.plot(history.b_bmsy, history.f_fmsy, ".-", color="black", linewidth=0.8, markersize=4)
    axis.plot(result.b_bmsy, result.f_fmsy, "*", color=figures.COLOURS[0], markersize=13, label="latest")
    for k in np.array([0, -1]):
        axis.annotate(
            str(history.year[k]), (history.b_bmsy[k], history.f_fmsy[k]), xytext=(5, 5), textcoords="offset points"
        )
    axis.set(xlabel="B/Bmsy", ylabel="F/Fmsy", xlim=(0, right), ylim=(0, top))
