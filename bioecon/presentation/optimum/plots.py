"""The optimal path, drawn."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from bioecon.control.optimum import Optimum
from bioecon.presentation import figures
from bioecon.presentation.document import title
from bioecon.presentation.units import Kind, Units
from bioecon.problem import model_of, numbers_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(best: Optimum, ax: Any = None, until: float | None = None) -> Figure:
    """Stocks, efforts and shadow prices, with the analytic steady state dotted."""
    figure, axes = figures.panels(ax, 3, title=title("Optimal harvest", best.problem).text, sharex=True)
    until = until or interesting_span(best)
    discrete = model_of(best.problem).discrete
    until = min(math.ceil(until), numbers_of(best.problem).horizon) if discrete else until
    times = np.arange(until + 1) if discrete else np.linspace(0, until, 600)
    path = best.at(np.union1d(times, best.path.time[best.path.time <= until]))
    look = {"drawstyle": "steps-post"} if discrete else {}
    units, kinds = Units(best.problem), dict[str, Kind](stock="stock", effort="effort", shadow_price="price")
    for axis, (key, kind) in zip(axes, kinds.items()):
        series = getattr(path, key)
        word = "control" if key == "effort" and not best.problem.fleets else key.replace("_", " ")
        label, spread = units.label(word, kind, *series), key == "stock" and not best.problem.states
        figures.lines(axis, units.dates(path.time), series.items(), label, spread=spread, **look)
        for index, value in enumerate(getattr(best.steady_state, key).values() if best.steady_state else ()):
            axis.axhline(value, color=figures.style(index)["color"], linestyle=":", linewidth=1)
    if best.steady_state:
        axes[0].plot([], [], ":", color="0.3", linewidth=1, label="analytic steady state")
    figures.floors(axes[0], best.problem)
    for axis in axes:
        figures.legend(axis)
    axes[-1].set(xlabel=units.time_label, xlim=units.dates(np.array([0, until])))
    return figure


def interesting_span(best: Optimum) -> float:
    """The horizon or, with none, a while past the time by which the path has all but settled."""
    time, horizon = best.path.time, numbers_of(best.problem).horizon
    if math.isfinite(horizon):
        return horizon
    if best.period:
        return float(max(8 * best.period, time[-1] / 3))
    series = np.array([*best.path.stock.values(), *best.path.effort.values()])
    moving = (np.abs(series - series[:, -1:]) > 0.005 * np.abs(series).max(axis=1, keepdims=True)).any(axis=0)
    return float(min(1.6 * time[moving].max(initial=0), 8 / numbers_of(best.problem).discount) or time[-1] / 6)
