"""Stocks over time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bioecon.ecology.simulate import Simulation
from bioecon.presentation import figures
from bioecon.presentation.document import Block, Caution, Table, listing, number, title
from bioecon.presentation.units import Units
from bioecon.problem import model_of, numbers_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_POINTS = 20_000
"""A plot of more is thinned."""


def summary(result: Simulation) -> list[Block]:
    problem, units = result.problem, Units(result.problem)

    def level(name: str) -> str:
        least, most = result.effort[name].min(), units.amount(result.effort[name].max(), "effort", name)
        return f"{name} at {most}" if np.ptp(result.effort[name]) == 0 else f"{name} between {number(least)} and {most}"

    settings = [f"the effort of {listing(map(level, problem.fleets))}"] if problem.fleets else []
    settings += map(level, problem.controls)
    header = [units.label("stock" if problem.states else "species", "stock", *result.stock)]
    header += ["start", "lowest", "highest", "end", *[units.label("catch at end", "catch")] * bool(problem.species)]
    rows = [
        [name, x[0], x.min(), x.max(), x[-1], result.catch[name][-1] if name in result.catch else None][: len(header)]
        for name, x in result.stock.items()
    ]
    return [
        title("Simulation", problem),
        f"From {units.when(0)} to {units.date(result.time[-1])}, with {listing(settings) or 'no harvest'}.",
        *map(Caution, result.warnings),
        Table(header, rows),
    ]


def plot(result: Simulation, ax: Any = None) -> Figure:
    """The stocks and, on a new figure or further Axes, any other states and any effort that varies."""
    problem, units, discrete = result.problem, Units(result.problem), model_of(result.problem).discrete
    varies = any(np.ptp(effort) > 0 for effort in result.effort.values())
    groups = [names for names in (problem.species, problem.states) if names]
    count = len(groups) + varies if ax is None else min(np.size(ax), len(groups) + 1)
    groups = groups if count >= len(groups) else [tuple(result.stock)]
    figure, axes = figures.panels(ax, count, title=title("Simulation", problem).text, sharex=True)
    shown = slice(None, None, len(result.time) // _MOST_POINTS + 1)
    dates = units.dates(result.time[shown])
    for axis, names in zip(axes, groups):
        plain = set(names) <= set(problem.species)
        heading = units.label("state" if names == problem.states else "stock", "stock", *names)
        marks = {"marker": "o", "markersize": 3} if discrete else {}
        series = [(name, result.stock[name][shown]) for name in names]
        figures.lines(axis, dates, series, heading, spread=plain, **marks)
    for axis in axes[len(groups) :]:
        heading = units.label("effort" if problem.fleets else "control", "effort", *result.effort)
        steps = "steps-post" if discrete or numbers_of(problem).decisions_every else "default"
        figures.lines(axis, dates, [(name, u[shown]) for name, u in result.effort.items()], heading, drawstyle=steps)
    for axis in axes:
        figures.legend(axis)
    axes[-1].set_xlabel(figures.label(units.time_label))
    figures.plain_dates(axes[-1], problem)
    return figure
