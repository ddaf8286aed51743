"""A sweep as a table, as curves against one key, or as a map over two."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bioecon.core.errors import SolverError
from bioecon.presentation import figures
from bioecon.presentation.document import Block, Caution, Table, title
from bioecon.sweeps.grid import LABEL
from bioecon.sweeps.sweep import REMARKS, Sweep

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_MOST_ROWS, _MOST_COLUMNS, _MOST_PANELS = 25, 9, 4
_CASES = {"i": "(i) first fleet only", "ii": "(ii) second fleet only", "iii": "(iii) neither", "iv": "(iv) both"}
_GROUPS = {
    "optimize": ("present_value", "stock", "effort", "final_stock", "shadow_cost", "period"),
    "feedback": ("present_value", "threshold", "effort", "mean_stock"),
    "bionomic": ("stock", "effort"),
    "linearize": ("relative_error",),
}
_DETAILS = ("shadow_price.", "regime.", "catch.")
"""The columns that are the first to go when a table is too wide to print."""


def summary(result: Sweep) -> list[Block]:
    table = result._table()
    names = [name for name, cells in table.items() if name not in REMARKS and any(c is not None for c in cells)]
    kept = sorted(names, key=lambda name: name.startswith(_DETAILS) and name not in result.keys)[:_MOST_COLUMNS]
    names = [name for name in names if name in kept] + (["status"] if result.failed else [])
    shown = np.unique(np.linspace(0, len(result.rows) - 1, _MOST_ROWS).astype(int))
    blocks: list[Block] = [
        title(f"Sweep of {result.analysis} over {result.points:,} points", result.problem),
        Table(names, [[table[name][k] for name in names] for k in shown]),
    ]
    if len(shown) < len(result.rows) or len(table) - len(REMARKS) > _MOST_COLUMNS:
        blocks.append(
            f"This is a selection; --csv and --json have all {len(result.rows):,} rows and {len(table)} columns."
        )
    if result.failed:
        reason = next(row["reason"] for row in result.rows if row["reason"])
        blocks.append(
            Caution(f"{result.failed:,} of the points have no trustworthy answer. The first reason: {reason}")
        )
    if warned := [row["warnings"] for row in result.rows if row["status"] == "ok" and row.get("warnings")]:
        blocks.append(Caution(f"{len(warned):,} rows have warnings. The first: {warned[0]}"))
    return [*blocks, *map(Caution, result.warnings), *result.notes]


def plot(result: Sweep, ax: Any = None) -> Figure:
    frame = result.to_frame()
    frame = frame[frame["status"] == "ok"]
    if frame.empty:
        raise SolverError(f"No point of the sweep has an answer to plot. The first reason: {result.rows[0]['reason']}")
    heading = title(f"Sweep of {result.analysis}", result.problem).text
    keys = [key for key in result.keys if frame[key].nunique(dropna=False) > 1] or list(result.keys[:1])
    numeric = LABEL not in keys and all(frame[key].dtype.kind == "f" for key in keys)
    if numeric and len(keys) == 2 and result.analysis in ("optimize", "feedback", "bionomic"):
        figure, (axis,) = figures.panels(ax, title=heading, figsize=(8, 5))
        _map(axis, frame, keys)
        return figure

    joined = numeric and len(keys) == 1
    shown = [LABEL] if LABEL in keys and frame[LABEL].nunique() == result.points - result.failed else keys
    x = frame[keys[0]] if joined else frame[shown].astype(str).agg(", ".join, axis=1).map(figures.label)
    panels = {ylabel: series for ylabel, series in _panels(result, frame).items() if series}
    if not panels:
        raise SolverError("No point of the sweep has an equilibrium to plot.")
    figure, axes = figures.panels(ax, len(panels), title=heading, sharex=True)
    for axis, (ylabel, series) in zip(axes, panels.items()):
        for index, (name, values) in enumerate(series.items()):
            many = x[values.index].duplicated().any() or result.analysis == "equilibria"
            look = {
                **figures.style(index),
                "marker": "o",
                "markersize": 3 if len(values) < 1500 else 1.3,
                "markeredgewidth": 0,
            }
            look |= {"linestyle": ""} if many or not joined else {}
            look |= {"markerfacecolor": "none", "markeredgewidth": 0.6, "markersize": 4} if name == "unstable" else {}
            order = x[values.index].sort_values(kind="stable").index if joined else values.index
            axis.plot(x[order], values[order], label=figures.label(name), **look)
        axis.set_ylabel(figures.label(ylabel))
        figures.legend(axis)
    axes[-1].set_xlabel(figures.label(", ".join(shown)))
    if not joined:
        axes[-1].set_xticks(axes[-1].get_xticks()[:: 1 + x.nunique() // 25])
        axes[-1].tick_params(axis="x", labelrotation=45)
    elif _is_geometric(x):
        axes[-1].set_xscale("log")
    return figure


def _is_geometric(values: Any) -> bool:
    levels = np.unique(values)
    if len(levels) < 4 or not 0 < 20 * levels[0] < levels[-1]:
        return False
    steps = np.diff([levels, np.log(levels)])
    return bool(np.argmin(steps.std(axis=1) / steps.mean(axis=1)))


def _panels(result: Sweep, frame: DataFrame) -> dict[str, dict[str, Any]]:
    """For each panel's label, its named series."""
    names = (*result.problem.species, *result.problem.states)
    stocks = {f"stock.{name}": name for name in names if f"stock.{name}" in frame}
    if result.analysis in ("compare", "elasticities"):
        by, ylabel = (
            ("policy", "present value") if result.analysis == "compare" else ("key", "elasticity of present value")
        )
        return {ylabel: {str(name): rows["present_value"] for name, rows in frame.groupby(by, sort=False)}}
    if result.analysis in ("equilibria", "simulate"):
        stocks = {column: name for column, name in stocks.items() if frame[column].any()} or stocks
        groups = {"": frame}
        if result.analysis == "equilibria" and stocks:
            feasible = frame[frame["feasible"].eq(True)]
            groups = {kind: feasible[feasible["stability"] == kind] for kind in ("stable", "unstable", "marginal")}
        return {
            name: {kind: rows[column] for kind, rows in groups.items() if len(rows)}
            for column, name in list(stocks.items())[:_MOST_PANELS]
        }
    return {
        _heading(result, group): {
            column.partition(".")[2].replace(".", " " if group == "threshold" else "."): frame[column]
            for column in frame
            if column.partition(".")[0] == group and column not in result.keys
        }
        for group in _GROUPS[result.analysis]
        if group != "period" or (group in frame and frame[group].nunique(dropna=False) > 1)
    }


def _heading(result: Sweep, group: str) -> str:
    """States stand with the stocks and controls with the efforts, so a panel is named for those that it holds."""
    problem = result.problem
    stock = " or ".join(["stock"] * bool(problem.species) + ["state"] * bool(problem.states))
    effort = " or ".join(["effort"] * bool(problem.fleets) + ["control"] * bool(problem.controls))
    headings = {
        "stock": f"long-run {stock}",
        "effort": f"{effort} now" if result.analysis == "feedback" else f"long-run {effort}",
        "final_stock": f"final {stock}",
        "mean_stock": f"mean {stock} in the end",
    }
    return headings.get(group, group.replace("_", " "))


def _map(axis: Any, frame: DataFrame, keys: list[str]) -> None:
    """Present value, or which fleets work under open access, over two keys."""
    from matplotlib.colors import ListedColormap

    if "present_value" in frame:
        grid = frame.drop_duplicates(keys).pivot(index=keys[1], columns=keys[0], values="present_value")
        mesh = axis.pcolormesh(grid.columns, grid.index, grid, shading="nearest")
        axis.figure.colorbar(mesh, ax=axis, label="present value")
    else:
        efforts = [column for column in frame if column.startswith("effort.")]
        working = (frame[efforts] > 0).apply(
            lambda row: ", ".join(c[7:] for c in efforts if row[c]) or "no fleet", axis=1
        )
        kinds = frame["case"].map({**_CASES, "none": "no equilibrium"}).fillna(working)
        rivals = kinds.groupby([frame[key] for key in keys]).transform("nunique") > 1
        kinds = kinds.mask(rivals, "depends on the start")
        frame, names = frame.drop_duplicates(keys), sorted(set(kinds))
        grid = frame.assign(kind=kinds.map(names.index)).pivot(index=keys[1], columns=keys[0], values="kind")
        colours = [figures.style(k)["color"] for k in range(len(names))]
        axis.pcolormesh(
            grid.columns,
            grid.index,
            grid,
            shading="nearest",
            cmap=ListedColormap(colours),
            vmin=-0.5,
            vmax=len(names) - 0.5,
        )
        for name, colour in zip(names, colours):
            axis.plot([], [], "s", color=colour, markersize=10, label=figures.label(name))
        figures.legend(axis)
    axis.grid(False)
    axis.set(xlabel=figures.label(keys[0]), ylabel=figures.label(keys[1]))
    axis.set(**{f"{letter}scale": "log" for letter, key in zip("xy", keys) if _is_geometric(frame[key])})
