"""The optimal harvest as advice."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from bioecon.control.optimum import Arc, Optimum
from bioecon.economics.steady_state import SteadyState
from bioecon.presentation import figures
from bioecon.presentation.document import Block, Caution, Heading, Table, listing, number, sentences, title
from bioecon.problem import numbers_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ARCS = 12


def summary(best: Optimum) -> list[Block]:
    return [title("Optimal harvest", best.problem), *headline(best), *schedule(best), *long_run(best), *evidence(best)]


def headline(best: Optimum) -> list[Block]:
    numbers = numbers_of(best.problem)
    span = f"over {number(numbers.horizon)} units of time" if math.isfinite(numbers.horizon) else "for ever"
    value = f"Present value: {number(best.present_value, 8)} (discount rate {number(numbers.discount)}, {span})."
    return [f"{value} {'Verified' if best.verified else 'NOT VERIFIED'}.", *map(Caution, best.warnings)]


def schedule(best: Optimum) -> list[Block]:
    rows = []
    for fleet, arcs in best.arcs.items():
        for index, arc in enumerate(arcs[:_MOST_ARCS]):
            end = number(arc.end) if math.isfinite(arc.end) else "for ever"
            rows.append([fleet if index == 0 else "", arc.start, end, advice(best, fleet, arc)])
        if len(arcs) > _MOST_ARCS:
            rows.append(["", arcs[_MOST_ARCS].start, "", f"{len(arcs) - _MOST_ARCS} more arcs: see --json or --csv"])
    return [Table(["fleet", "from", "until", "what to do"], rows)]


def advice(best: Optimum, fleet: str, arc: Arc) -> str:
    effort = best.path.effort[fleet][(best.path.time >= arc.start) & (best.path.time < arc.end)]
    if arc.kind == "closed" or not effort.size:
        return "stay closed" if arc.kind == "closed" else arc.kind
    if arc.kind == "max":
        return f"fish at capacity ({number(effort.max())})"
    first, last = (number(value if value > 1e-4 * effort.max() else 0.0, 4) for value in effort[[0, -1]])
    level = (
        f"steady at {first}" if first == last and np.ptp(effort) < 1e-3 * effort.max() else f"from {first} to {last}"
    )
    return (
        f"hold {arc.floor} on its floor, effort {level}" if arc.floor else f"fish below capacity ({arc.kind}), {level}"
    )


def _regimes(state: SteadyState | None) -> str:
    if not state:
        return "no steady state"
    stocks = ", ".join(f"{name} {number(value, 4)}" for name, value in list(state.stock.items())[:6])
    return f"{stocks}; {', '.join(f'{fleet} {kind}' for fleet, kind in list(state.regime.items())[:4])}"


def long_run(best: Optimum) -> list[Block]:
    state, blocks = best.steady_state, list[Block]()
    if state:
        efforts = listing(f"{number(state.effort[name])} for {name} ({kind})" for name, kind in state.regime.items())
        finite = math.isfinite(numbers_of(best.problem).horizon)
        blocks += [
            Heading("With no horizon, the harvest would come to rest at" if finite else "In the long run"),
            Table(
                ["species", "stock", "catch", "shadow price"],
                [[name, state.stock[name], state.catch[name], state.shadow_price[name]] for name in state.stock],
            ),
            sentences(
                f"Effort is {efforts}, and rent is {number(state.rent)} per unit of time.",
                "A shadow price is what one more unit of stock, left in place, is worth.",
                *(
                    f"Each unit of the floor on {name} costs {number(cost)} per unit of time."
                    for name, cost in state.floor_cost.items()
                ),
            ),
        ]
    if best.runners_up:
        rows = [
            [number(other.present_value, 8), other.verified, _regimes(other.steady_state)] for other in best.runners_up
        ]
        blocks += [
            Heading("Other local optima, which are worth less"),
            Table(["present value", "verified", "long run"], rows),
        ]
    return blocks


def evidence(best: Optimum) -> list[Block]:
    rows = [
        ["ok" if check.passed else "FAILED", f"{check.residual:.0e}", f"{check.tolerance:.0e}", check.meaning]
        for check in best.checks
    ]
    return [
        Table(["check", "residual", "tolerance", "that"], rows),
        "Passing these checks is evidence of a local optimum, not proof that no better one exists.",
    ]


def plot(best: Optimum, ax: Any = None, until: float | None = None) -> Figure:
    """Stocks, efforts and shadow prices, with the analytic steady state dotted."""
    figure, axes = figures.panels(ax, 3, title=title("Optimal harvest", best.problem).text, sharex=True)
    until = until or interesting_span(best)
    path = best.at(np.union1d(np.linspace(0, until, 600), best.path.time[best.path.time <= until]))
    for axis, key in zip(axes, ("stock", "effort", "shadow_price")):
        figures.lines(axis, path.time, getattr(path, key).items(), key.replace("_", " "), spread=key == "stock")
        for index, value in enumerate(getattr(best.steady_state, key).values() if best.steady_state else ()):
            axis.axhline(value, color=figures.style(index)["color"], linestyle=":", linewidth=1)
    if best.steady_state:
        axes[0].plot([], [], ":", color="0.3", linewidth=1, label="analytic steady state")
    figures.floors(axes[0], best.problem)
    for axis in axes:
        figures.legend(axis)
    axes[-1].set(xlabel="time", xlim=(0, until))
    return figure


def interesting_span(best: Optimum) -> float:
    """The horizon or, with none, a while past the time by which the path has all but settled."""
    time, horizon = best.path.time, numbers_of(best.problem).horizon
    if math.isfinite(horizon):
        return horizon
    series = np.array([*best.path.stock.values(), *best.path.effort.values()])
    moving = (np.abs(series - series[:, -1:]) > 0.005 * series.max(axis=1, keepdims=True)).any(axis=0)
    return float(min(1.6 * time[moving].max(initial=0), 8 / numbers_of(best.problem).discount) or time[-1] / 6)
