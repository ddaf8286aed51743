"""Phase portraits, with the equilibria marked."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bioecon.core.errors import InputError
from bioecon.core.kernel import Array, exclusive
from bioecon.ecology.dynamics import Dynamics
from bioecon.ecology.equilibria import Equilibria, equilibria
from bioecon.ecology.simulate import simulate
from bioecon.presentation import figures
from bioecon.presentation.document import number, title
from bioecon.problem import Problem, model_of, numbers_of, require_known, structure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FILL = {"stable": "black", "unstable": "white", "marginal": "0.6"}
_OFF_THE_PAGE = 50
"""A path is cut where it passes this multiple of the starts and equilibria."""
Values = Mapping[str, float]


@exclusive
def plot(
    result: Equilibria,
    ax: Any = None,
    species: Sequence[str] | None = None,
    starts: Sequence[Values] | None = None,
    efforts: Sequence[Values] | None = None,
    until: float | None = None,
) -> Figure:
    """Paths in the space of two or three `species`, from several `starts` or under several `efforts`, keyed by name."""
    problem = result.problem
    states = model_of(problem).x_names
    names = list(species or states[: 2 if ax is not None and getattr(ax, "name", "") != "3d" else 3])
    heading = title("Equilibria", problem).text
    if len(states) == 1:
        figure, (axis,) = figures.panels(ax, title=heading)
        _growth_curve(axis, result)
        return figure
    figure, axis = phase_space(ax, problem, names, heading)

    named_starts = starts is not None
    if starts is None:
        starts = [{}] if efforts else _spread_of_starts(result)
    count, reach = 0, np.abs(_extent(result, names)).max(axis=0)
    for effort in efforts or [{}]:
        fished = problem.vary({_today(problem, name): value for name, value in effort.items()})
        for start in starts:
            path = simulate(fished.vary({_start(problem, name): x for name, x in start.items()}), until=until)
            points = np.array([path.stock[name] for name in names])
            points = points[
                :, : np.argmax(np.append((np.abs(points) > _OFF_THE_PAGE * reach[:, None]).any(axis=0), True))
            ]
            parts = [("effort", effort), ("from", start if named_starts else {})]
            text = " ".join(
                f"{word} {', '.join(number(float(x), 3) for x in values.values())}" for word, values in parts if values
            )
            look = {
                **figures.style(count if text else 0),
                **({"linestyle": "", "marker": "."} if model_of(problem).discrete else {}),
            }
            axis.plot(*points, linewidth=1.2, label=text or None, **look)
            axis.plot(*points[:, :1], marker="x", color=look["color"], markersize=5)
            count += 1
        for point in (equilibria(fished) if effort else result).equilibria:
            if point.feasible and (not efforts or point.stability != "unstable"):
                _mark(axis, [point.stock[name] for name in names], point.stability)
    axis.plot(*[[]] * len(names), "x", color="0.3", markersize=5, label="start")
    figures.legend(axis)
    return figure


def phase_space(ax: Any, problem: Problem, names: Sequence[str], heading: str) -> tuple[Figure, Any]:
    """Axes, flat or solid, labelled with two or three of the problem's species and states."""
    require_known("species", names, model_of(problem).x_names, "species or state" if problem.states else "species")
    if len(names) not in (2, 3):
        raise InputError("species: a phase portrait needs two or three of them.")
    solid = len(names) == 3
    projection = {"projection": "3d", "computed_zorder": False} if solid else {}
    figure, (axis,) = figures.panels(ax, title=heading, subplot_kw=projection, figsize=(8, 5.5))
    if (axis.name == "3d") != solid:
        raise InputError('ax: three species need Axes with projection="3d", and two need plain ones.')
    axis.set(**{f"{letter}label": figures.label(name) for letter, name in zip("xyz", names)})
    if solid:
        axis.set_box_aspect(None, zoom=0.9)
        axis.locator_params(nbins=5)
    return figure, axis


def _today(problem: Problem, name: str) -> str:
    return f"controls.{name}.value" if name in problem.controls else f"fleets.{name}.effort"


def _start(problem: Problem, name: str) -> str:
    return f"{'states' if name in problem.states else 'species'}.{name}.initial"


def _extent(result: Equilibria, names: Sequence[str]) -> tuple[Array, Array]:
    """The least and the most of each named stock, among zero, its start, its unit and its equilibria."""
    problem = result.problem
    initial, unit = numbers_of(problem).initial, structure(problem).stock
    rests = [list(point.stock.values()) for point in result.equilibria if point.feasible]
    levels = np.array([0 * unit, initial, np.where(initial < 0, -unit, unit), *rests])
    shown = levels[:, [model_of(problem).x_names.index(name) for name in names]]
    return shown.min(axis=0), shown.max(axis=0)


def _spread_of_starts(result: Equilibria) -> list[Values]:
    names = model_of(result.problem).x_names
    low, high = _extent(result, names)
    stocks = low + (high - low) * np.random.default_rng(1).uniform(0.03, 1, (7, len(names)))
    return [{}, *(dict(zip(names, row)) for row in stocks)]


def _mark(axis: Any, place: list[float], stability: str) -> None:
    label = None if stability in axis.get_legend_handles_labels()[1] else stability
    look = {"markerfacecolor": _FILL[stability], "markeredgecolor": "black", "zorder": 5 + (stability == "stable")}
    axis.plot(*np.array(place)[:, None], "o", label=label, **look)


def _growth_curve(axis: Any, result: Equilibria) -> None:
    """For one stock: its rate of change against its stock."""
    dynamics, (name,) = Dynamics(result.problem), model_of(result.problem).x_names
    low, high = _extent(result, [name])
    # A catch that does not shrink with the stock jumps at zero, so the curve stops short of there.
    stock = 1.25 * np.linspace(low[0], high[0], 800)[1:]
    axis.plot(stock, dynamics.rate(stock[:, None])[0], **figures.style(0))
    axis.plot(stock, stock * dynamics.discrete, color="0.5", linewidth=0.8)
    for point in result.equilibria:
        if point.feasible:
            _mark(
                axis,
                [point.stock[name], dynamics.rate(np.array([point.stock[name]]))[0][0] * dynamics.discrete],
                point.stability,
            )
    words = ("rate of change", "next value") if result.problem.states else ("growth after harvest", "next stock")
    axis.set(xlabel=figures.label(name), ylabel=words[dynamics.discrete])
    figures.legend(axis)
