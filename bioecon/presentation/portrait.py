"""Phase portraits, with the equilibria marked."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bioecon.core.kernel import Array, exclusive
from bioecon.ecology.dynamics import Dynamics
from bioecon.ecology.equilibria import Equilibria, equilibria
from bioecon.ecology.simulate import simulate
from bioecon.presentation import figures
from bioecon.presentation.document import number, title
from bioecon.problem import model_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FILL = {"stable": "black", "unstable": "white", "marginal": "0.6"}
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
    names = list(species or problem.species[: 2 if ax is not None and getattr(ax, "name", "") != "3d" else 3])
    heading = title("Equilibria", problem).text
    if len(problem.species) == 1:
        figure, (axis,) = figures.panels(ax, title=heading)
        _growth_curve(axis, result)
        return figure
    figure, axis = figures.phase_space(ax, problem, names, heading)

    named_starts = starts is not None
    if starts is None:
        starts = [{}] if efforts else _spread_of_starts(result)
    count = 0
    for effort in efforts or [{}]:
        fished = problem.vary({f"fleets.{name}.effort": value for name, value in effort.items()})
        for start in starts:
            path = simulate(fished.vary({f"species.{name}.initial": x for name, x in start.items()}), until=until)
            points = np.array([path.stock[name] for name in names])
            points = points[:, : np.argmax(np.append((points > 50 * _reach(result, names)[:, None]).any(axis=0), True))]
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


def _reach(result: Equilibria, names: Sequence[str]) -> Array:
    """The largest initial or equilibrium level of each named stock."""
    problem = result.problem
    levels = [dict(zip(problem.species, Dynamics(problem).units.stock))]
    levels += [point.stock for point in result.equilibria if point.feasible]
    return np.array([[level[name] for name in names] for level in levels]).max(axis=0)


def _spread_of_starts(result: Equilibria) -> list[Values]:
    names = result.problem.species
    stocks = _reach(result, names) * np.random.default_rng(1).uniform(0.03, 1, (7, len(names)))
    return [{}, *(dict(zip(names, row)) for row in stocks)]


def _mark(axis: Any, place: list[float], stability: str) -> None:
    label = None if stability in axis.get_legend_handles_labels()[1] else stability
    look = {"markerfacecolor": _FILL[stability], "markeredgecolor": "black", "zorder": 5 + (stability == "stable")}
    axis.plot(*np.array(place)[:, None], "o", label=label, **look)


def _growth_curve(axis: Any, result: Equilibria) -> None:
    """For one species: its rate of change against its stock."""
    dynamics, (name,) = Dynamics(result.problem), result.problem.species
    stock = np.linspace(0, 1.25 * _reach(result, [name])[0], 400)
    axis.plot(stock, dynamics.rate(stock[:, None])[0], **figures.style(0))
    axis.plot(stock, stock * dynamics.discrete, color="0.5", linewidth=0.8)
    for point in result.equilibria:
        if point.feasible:
            _mark(
                axis,
                [point.stock[name], dynamics.rate(np.array([point.stock[name]]))[0][0] * dynamics.discrete],
                point.stability,
            )
    axis.set(xlabel=figures.label(name), ylabel="next stock" if dynamics.discrete else "growth after harvest")
    figures.legend(axis)
