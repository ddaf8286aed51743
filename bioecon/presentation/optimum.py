"""The optimal harvest as advice."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np

from bioecon.control.optimize import SEARCHED_AT_MOST
from bioecon.control.optimum import Arc, Optimum
from bioecon.core.kernel import Array
from bioecon.economics.steady_state import SteadyState
from bioecon.presentation import figures, steps
from bioecon.presentation.document import Block, Caution, Heading, Numeral, Table, number, sentences, title
from bioecon.presentation.units import Kind, Units
from bioecon.problem import document_of, model_of, numbers_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ARCS = 12
_FIRST_ROWS = 10
"""Of a plan on the terminal. Later rows are thinned."""
_MOST_NAMES = 3
"""A plan with more stocks or efforts than this is shown only in the JSON and the report."""
_MOST_TURNS = 3
_VISIBLE = 0.02
"""A rise or fall within an arc is told if it is this share of the arc's largest effort."""


def summary(best: Optimum) -> list[Block]:
    narrow = max(len(best.path.stock), len(best.path.effort)) <= _MOST_NAMES
    return [
        title("Optimal harvest", best.problem),
        *headline(best),
        *schedule(best),
        *(plan(best, brief=True) if narrow else []),
        *long_run(best),
        *evidence(best),
    ]


def headline(best: Optimum) -> list[Block]:
    numbers, units = numbers_of(best.problem), Units(best.problem)
    word = units.of("time").removesuffix("s") + "s" if len(units.of("time")) > 3 else "units of time"
    span = f"over {number(numbers.horizon)} {word}" if math.isfinite(numbers.horizon) else "for ever"
    value = units.amount(best.present_value, "money", digits=8)
    verdict = "NOT VERIFIED" if not best.verified else f"Verified as a {best.scope} optimum"
    return [
        f"Present value: {value} ({steps.discounting(best)}, {span}). {verdict}.",
        steps.cost_of_holding(best),
        *map(Caution, best.warnings),
    ]


def schedule(best: Optimum) -> list[Block]:
    units, rows = Units(best.problem), []
    for name, arcs in best.arcs.items():
        for index, arc in enumerate(arcs[:_MOST_ARCS]):
            end = units.date(arc.end) if math.isfinite(arc.end) else "for ever"
            rows.append([name if index == 0 else "", Numeral(units.date(arc.start)), end, advice(best, name, arc)])
        if len(arcs) > _MOST_ARCS:
            start = Numeral(units.date(arcs[_MOST_ARCS].start))
            rows.append(["", start, "", f"{len(arcs) - _MOST_ARCS} more arcs: see --json or --csv"])
    heading = "control" if best.problem.controls else "fleet"
    return [
        Table([heading, "from", "until", "what to do"], rows),
        steps.rhythm(best),
        *_constraints(best),
    ]


def advice(best: Optimum, name: str, arc: Arc) -> str:
    effort = best.path.effort[name][(best.path.time >= arc.start) & (best.path.time < arc.end)]
    if arc.kind == "closed" or not effort.size:
        return "stay closed" if arc.kind == "closed" else arc.kind
    fleet, numbers, j = name in best.problem.fleets, numbers_of(best.problem), list(best.arcs).index(name)
    if arc.kind in ("max", "min"):
        words = {
            "max": ("keep at its most", "fish at capacity"),
            "min": ("keep at its least", "fish at the least effort"),
        }
        bound = (numbers.upper if arc.kind == "max" else numbers.lower)[j]
        return f"{words[arc.kind][fleet]} ({Units(best.problem).amount(bound, 'effort', name)})"
    course = _course(effort, bool(best.period) and math.isinf(arc.end))
    if arc.floor:
        return f"hold {arc.floor} on its floor, effort {course}"
    if arc.constraint:
        return f"just meet {arc.constraint}, {course}"
    limited = math.isfinite(numbers.upper[j])
    return f"{('fish below capacity' if limited else 'fish') if fleet else 'adjust'} ({arc.kind}), {course}"


def _course(effort: Array, repeats: bool) -> str:
    """How an effort moves over an arc: where it begins and ends, and any peak or dip between."""
    size = np.abs(effort).max()

    def level(value: float) -> str:
        return number(value if abs(value) > 1e-4 * size else 0.0, 4)

    if np.ptp(effort) < 1e-3 * size and level(effort[0]) == level(effort[-1]):
        return f"steady at {level(effort[0])}"
    turns = _turns(effort, _VISIBLE * size)
    if repeats or len(turns) > _MOST_TURNS:
        ending = "" if repeats else f", ending at {level(effort[-1])}"
        return f"swinging between {level(effort.min())} and {level(effort.max())}{ending}"
    between = "".join(
        f" {'up' if new > old else 'down'} to {level(new)}," for old, new in zip([effort[0], *turns], turns)
    )
    return f"from {level(effort[0])}{between}{' then' if turns else ''} to {level(effort[-1])}"


def _turns(values: Array, least: float) -> list[float]:
    """The peaks and dips that stand out by `least` on both sides."""
    turns, direction, extreme = [], 0, float(values[0])
    for value in values.tolist():
        if (value - extreme) * direction > 0:
            extreme = value
        elif abs(value - extreme) > least:
            turns += [extreme] if direction else []
            direction, extreme = 1 if value > extreme else -1, value
    return turns


def _constraints(best: Optimum) -> list[Block]:
    if not best.constraints:
        return []
    rules = document_of(best.problem).constraints
    rows = [
        [cost.name, rule.always or rule.final or rule.total, cost.binding, cost.shadow_cost]
        for cost, rule in zip(best.constraints, rules.values())
    ]
    return [
        Table(["constraint", "rule", "binds", Units(best.problem).label("shadow cost", "money")], rows),
        "A shadow cost is the present value lost for each unit that a constraint is tightened or, in an equality, "
        "that its right side is raised.",
    ]


def plan(best: Optimum, brief: bool = False) -> list[Block]:
    """A row for each unit of time or, if `brief`, for the first few and a sample of the rest."""
    if not best.plan:
        return []
    units, rows, problem = Units(best.problem), best.plan, best.problem
    if brief and len(rows) > _FIRST_ROWS + 5:
        later = np.unique(np.linspace(_FIRST_ROWS - 1, len(rows) - 1, 6).astype(int))[1:]
        rows = (*rows[:_FIRST_ROWS], *(rows[k] for k in later))
    caught = [name for name in problem.species if any(row.catch[name] for row in best.plan)]
    money = [key for key in ("rent", "benefit") if any(getattr(row, key) for row in best.plan)]

    def heading(word: str, name: str, names: Collection[str], kind: Kind) -> str:
        if name in (*problem.controls, *problem.states):
            return name
        return units.label(word, kind) + (f"\n{name}" if len(names) > 1 else "")

    header = [
        units.time_label,
        *(heading("effort", name, problem.fleets, "effort") for name in best.path.effort),
        *(heading("catch", name, caught, "stock") for name in caught),
        *(heading("stock", name, problem.species, "stock") for name in best.path.stock),
        *(units.label(key, "money") for key in money),
    ]
    cells = [
        [
            *row.effort.values(),
            *(row.catch[name] for name in caught),
            *row.stock.values(),
            *(getattr(row, key) for key in money),
        ]
        for row in rows
    ]
    sizes = np.abs(cells).max(axis=0)
    shown = [
        [Numeral(number(value * (abs(value) > 1e-7 * size), 4)) for value, size in zip(row, sizes)] for row in cells
    ]
    return [
        Heading("The plan"),
        Table(header, [[Numeral(units.date(row.time)), *values] for row, values in zip(rows, shown)]),
        sentences(
            "Each row gives the mean effort and the totals over one unit of time, and the stocks at its start.",
            f"--json has {len(best.plan):,} rows." if len(rows) < len(best.plan) else "",
        ),
    ]


def _regimes(state: SteadyState | None) -> str:
    if not state:
        return "no steady state"
    stocks = ", ".join(f"{name} {number(value, 4)}" for name, value in list(state.stock.items())[:6])
    return f"{stocks}; {', '.join(f'{fleet} {kind}' for fleet, kind in list(state.regime.items())[:4])}"


def long_run(best: Optimum) -> list[Block]:
    blocks = _steady_state(best, best.steady_state) if best.steady_state else []
    if best.runners_up:
        rows = [
            [number(other.present_value, 8), other.verified, _regimes(other.steady_state)] for other in best.runners_up
        ]
        blocks += [
            Heading("Other local optima, which are worth less"),
            Table(["present value", "verified", "long run"], rows),
        ]
    return blocks


def _steady_state(best: Optimum, state: SteadyState) -> list[Block]:
    units, names, cross = Units(best.problem), list(state.stock), best.cross_check
    finite = math.isfinite(numbers_of(best.problem).horizon)
    header = [
        "name" if best.problem.states else "species",
        units.label("stock", "stock", *names),
        units.label("catch", "catch"),
    ]
    stocks = [[name, state.stock[name], state.catch.get(name), state.shadow_price[name]] for name in names]
    efforts = [
        [name, kind, state.effort[name], *([cross.collocation[name]] if cross else [])]
        for name, kind in state.regime.items()
    ]
    costs = {f"the floor on {name}": cost for name, cost in state.floor_cost.items()} | (state.constraint_cost or {})
    return [
        Heading("The optimal steady state, if there were no horizon" if finite else "In the long run"),
        Table([*header, units.label("shadow price", "price", *names)], stocks),
        Table(
            [
                "control" if best.problem.controls else "fleet",
                "regime",
                units.label("analytic effort", "effort", *state.effort),
                *([f"by {steps.direct_method(best)}"] if cross else []),
            ],
            efforts,
        ),
        sentences(
            f"The efforts by {steps.direct_method(best)} are those at {units.when(cross.time)}, where it was free to "
            "choose them"
            f"{'' if cross.settled else ', and its stocks had not yet come to rest'}."
            if cross
            else "",
            f"Rent is {units.amount(state.rent, 'money')} per {units.of('time').removesuffix('s') or 'unit of time'}."
            if best.problem.fleets
            else "",
            steps.shadow_prices(best),
            *(f"Each unit of {name} costs {number(cost)} per unit of time." for name, cost in costs.items()),
        ),
    ]


def evidence(best: Optimum) -> list[Block]:
    rows = [
        ["ok" if check.passed else "FAILED", f"{check.residual:.0e}", f"{check.tolerance:.0e}", check.meaning]
        for check in best.checks
    ]
    return [Table(["check", "residual", "tolerance", "that"], rows), _what_was_shown(best)]


def _what_was_shown(best: Optimum) -> str:
    if not best.verified:
        return "A check has failed, so do not rely on this answer."
    if best.scope == "global":
        return "A search of the whole state space found nothing better. That is numerical evidence, and no proof."
    local = "Passing these checks is evidence of a local optimum, not proof that no better one exists."
    if any(check.name == "global_search" for check in best.checks):
        return f"{local} A search of the whole state space found nothing better, but was too coarse to rule it out."
    totals = sum(rule.kind == "total" for rule in model_of(best.problem).constraints)
    if len(best.path.stock) + totals > SEARCHED_AT_MOST:
        return local
    return f"{local} The whole state space was not searched; --scope global tries that."


def plot(best: Optimum, ax: Any = None, until: float | None = None) -> Figure:
    """Stocks, efforts and shadow prices, with the analytic steady state dotted."""
    figure, axes = figures.panels(ax, 3, title=title("Optimal harvest", best.problem).text, sharex=True)
    until = until or interesting_span(best)
    discrete = model_of(best.problem).discrete
    times = np.arange(math.floor(until) + 1) if discrete else np.linspace(0, until, 600)
    path = best.at(np.union1d(times, best.path.time[best.path.time <= until]))
    look = {"drawstyle": "steps-post"} if discrete else {}
    units, kinds = Units(best.problem), dict[str, Kind](stock="stock", effort="effort", shadow_price="price")
    for axis, (key, kind) in zip(axes, kinds.items()):
        series = getattr(path, key)
        label, spread = units.label(key.replace("_", " "), kind, *series), key == "stock" and not best.problem.states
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
