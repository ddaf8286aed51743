"""An optimal path as a plan, with a row for each unit of time."""

import math

import numpy as np

from bioecon.control.optimum import Path, PlanRow, Solved
from bioecon.control.trajectory import rule
from bioecon.core.kernel import Array
from bioecon.problem import Problem, numbers_of

MOST_ROWS = 1_000
ENDLESS_ROWS = (10, 100)
"""With no horizon, the plan runs until the path has settled, within these numbers of rows."""
_SETTLED = 1e-3
_GAUSS = rule(3, "legendre")


def rows_needed(problem: Problem, path: Path) -> int:
    horizon = numbers_of(problem).horizon
    if math.isfinite(horizon):
        return min(math.ceil(horizon * (1 - 1e-12)), MOST_ROWS)
    series = np.array([*path.stock.values(), *path.effort.values()])
    # Efforts from a mesh ripple long after the stocks have settled.
    near = np.repeat([_SETTLED, 30 * _SETTLED], [len(path.stock), len(path.effort)])[:, None]
    moving = (np.abs(series - series[:, -1:]) > near * np.abs(series).max(axis=1, keepdims=True)).any(axis=0)
    return int(np.clip(np.ceil(path.time[moving].max(initial=0)) + 1, *ENDLESS_ROWS))


def plan_of(problem: Problem, solution: Solved, path: Path, period: float | None = None) -> tuple[PlanRow, ...]:
    """Totals come from Gauss's rule between the times of `path`, which include every switch.

    With a `period`, the path goes on by repeating its end.
    """
    years = np.minimum(np.arange(rows_needed(problem, path) + 1.0), numbers_of(problem).horizon)
    times, cycle = path.time, period if period and years[-1] > path.time[-1] else 0.0
    # A later year is so many whole cycles after a time within the last one.
    repeats = np.ceil(np.maximum(years - times[-1], 0) / (cycle or np.inf))
    folded = years - repeats * cycle
    edges = np.unique([*folded, *times[times < years[-1]], *[times[-1] - cycle] * bool(cycle)])
    nodes = edges[:-1, None] + np.diff(edges)[:, None] * _GAUSS.nodes
    found, count = solution.sample(problem, np.append(years[:-1], nodes)), len(years) - 1
    assert found.benefit is not None

    def totals(series: Array) -> Array:
        pieces = np.diff(edges) * (series[count:].reshape(nodes.shape) @ _GAUSS.weights)
        if not cycle:
            return np.add.reduceat(pieces, np.searchsorted(edges, years[:-1]))
        so_far, each = np.append(0, np.cumsum(pieces)), pieces[edges[:-1] >= times[-1] - cycle].sum()
        return np.diff(so_far[np.searchsorted(edges, folded)]) + np.diff(repeats) * each

    def rows(columns: dict[str, Array]) -> list[dict[str, float]]:
        return [dict(zip(columns, row)) for row in np.reshape([*columns.values()], (-1, count)).T.tolist()]

    stock = rows({name: series[:count] for name, series in found.stock.items()})
    effort = rows({name: totals(series) / np.diff(years) for name, series in found.effort.items()})
    catch = rows({name: totals(series) for name, series in found.catch.items()})
    money = (totals(series).tolist() for series in (found.rent, found.benefit))
    return tuple(map(PlanRow, years[:-1].tolist(), stock, effort, catch, *money))
