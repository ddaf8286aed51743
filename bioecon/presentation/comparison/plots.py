"""The policies' values, risks and paths as figures."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bioecon.core.kernel import Array
from bioecon.policies.advice import worth
from bioecon.policies.compare import Comparison
from bioecon.policies.outcome import Outcome
from bioecon.presentation import figures
from bioecon.presentation.comparison.advice import choice_of, hazards
from bioecon.presentation.comparison.tables import ranked
from bioecon.presentation.document import listing, title
from bioecon.presentation.optimum import interesting_span
from bioecon.presentation.units import Units
from bioecon.problem import model_of, numbers_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_STOCKS = 4
_MARKERS = "osD^vP<X>*"
_SHORTEST_VIEW = 15
"""A view of an endless path shows at least this many steps or decisions."""


def plot(result: Comparison, ax: Any = None) -> Figure:
    """Present values, then the first four stocks under each policy.

    Under draws, a new figure (or more Axes) goes on to value against risk, and the fans of the recommended policy.
    """
    names, policy = shown_stocks(result), featured(result)
    fanned = bool(policy.fan) and (ax is None or np.size(ax) != 1 + len(names))
    count = 1 + len(names) + fanned * (1 + len(course_panels(result, policy)))
    columns = 2 if fanned and ax is None and count % 2 == 0 else 1
    heading = title("Policies", result.optimum.problem).text
    figure, axes = figures.panels(ax, count // columns, columns, title=heading)
    axes = axes[::2] + axes[1::2] if columns == 2 else axes
    values(axes[0], result)
    paths(axes[1 : 1 + len(names)], result)
    if fanned:
        value_and_risk(axes[1 + len(names)], result)
        course(axes[2 + len(names) :], result, policy)
        axes[2 + len(names)].set_title(figures.label(f"Under {policy.name}"), loc="left", fontsize="medium")
    return figure


def shown_stocks(result: Comparison) -> tuple[str, ...]:
    return model_of(result.optimum.problem).x_names[:_MOST_STOCKS]


def featured(result: Comparison) -> Outcome:
    """The recommended policy or, failing that, the safest, or else the optimal schedule."""
    choice = choice_of(result)
    return choice.recommended or choice.safest or result.policies[0]


def _looks(result: Comparison) -> dict[str, dict[str, Any]]:
    return {policy.name: figures.style(index) for index, policy in enumerate(result.policies)}


def _span(result: Comparison) -> float:
    """How much of the paths to show."""
    numbers, best = numbers_of(result.optimum.problem), result.optimum
    if math.isfinite(numbers.horizon):
        return numbers.horizon
    step = numbers.decisions_every or model_of(best.problem).discrete
    return min(max(4 * interesting_span(best), _SHORTEST_VIEW * step, 0.5 / numbers.discount), result.risk_horizon)


def values(axis: Any, result: Comparison) -> None:
    """A bar for each policy's mean or, with no draws, its present value."""
    policies, looks = ranked(result), _looks(result)
    heights = np.array([worth(policy) for policy in policies])
    colours = [looks[policy.name]["color"] for policy in policies]
    axis.barh(range(len(policies)), np.where(np.isfinite(heights), heights, 0), color=colours, alpha=0.7)
    spans = [(y, p.risk.quantiles["5%"], p.risk.quantiles["95%"]) for y, p in enumerate(policies) if p.risk]
    if spans := [span for span in spans if np.isfinite(span).all()]:
        axis.hlines(*zip(*spans), color="0.2", linewidth=1.5, label="5% to 95% of draws")
        figures.legend(axis)
    names = [policy.name + " (-∞)" * (worth(policy) == -math.inf) for policy in policies]
    axis.set_yticks(range(len(policies)), map(figures.label, names))
    quantity = "mean present value" if result.draws else "present value"
    axis.set_xlabel(figures.label(Units(result.optimum.problem).label(quantity, "money")))
    axis.locator_params(axis="x", nbins=5)
    axis.invert_yaxis()


def value_and_risk(axis: Any, result: Comparison) -> None:
    """Each policy's mean against its chance of harm or, where nothing can be harmed, against its worst draws."""
    problem, looks, chosen = result.optimum.problem, _looks(result), choice_of(result).recommended
    units, harms = Units(problem), list(hazards(problem).values())
    for index, policy in enumerate(ranked(result)):
        if (risk := policy.risk) and math.isfinite(risk.mean):
            across = 100 * risk.harm if harms else risk.quantiles["5%"]
            errors = {"yerr": 2 * risk.mean_error, "xerr": 200 * (risk.harm_error or 0.0)}
            look = {"marker": _MARKERS[index % len(_MARKERS)], "color": looks[policy.name]["color"], "elinewidth": 0.8}
            axis.errorbar(across, risk.mean, **errors, **look, linestyle="", label=figures.label(policy.name))
            if policy is chosen:
                axis.plot(across, risk.mean, "o", markersize=15, fillstyle="none", color="0.2", label="recommended")
    if harms and result.max_risk < 1:
        axis.axvline(100 * result.max_risk, color="0.3", linestyle=":", label="limit on risk")
    if harms:
        # An error bar may reach past what a chance can be.
        right = min(axis.get_xlim()[1], 105)
        axis.set_xlim(-0.05 * right, right)
    across_label = f"chance of {listing(harms).replace(' and ', ' or ')} (%)" if harms else "5% point of the value"
    axis.set(xlabel=across_label, ylabel=figures.label(units.label("mean present value", "money")))
    figures.legend(axis)


def paths(axes: Sequence[Any], result: Comparison) -> None:
    """A panel for each of `shown_stocks`, under every policy, without uncertainty."""
    problem, policies, looks, until = result.optimum.problem, ranked(result), _looks(result), _span(result)
    units = Units(problem)
    for axis, name in zip(axes, shown_stocks(result)):
        for policy in policies:
            look = {"linewidth": 2.5 if policy.name == "optimal" else 1.2, **looks[policy.name]}
            _line(axis, result, policy.time, policy.stock[name], label=figures.label(policy.name), **look)
        _finish(axis, result, name, units.label(name, "stock", name))
        if name in problem.species:
            # A start far above every later level would squeeze the policies together.
            later = max(np.interp(np.linspace(until / 20, until), p.time, p.stock[name]).max() for p in policies)
            axis.set_ylim(0, min(axis.get_ylim()[1], 1.5 * later) or 1)
    figures.legend(axes[0])
    axes[-1].set_xlabel(figures.label(units.time_label))


def course_panels(result: Comparison, policy: Outcome) -> list[tuple[str, str]]:
    """The kind and name of each panel of `course`: the first stocks, and then their catches or else the controls."""
    problem, names = result.optimum.problem, shown_stocks(result)[: _MOST_STOCKS - 1]
    if problem.fleets:
        return [*(("stock", name) for name in names), ("catch", "")]
    controls = () if policy.fan else problem.controls[:1]
    return [*(("stock", name) for name in names), *(("effort", name) for name in controls)]


def course(axes: Sequence[Any], result: Comparison, policy: Outcome) -> None:
    """One policy's stocks and total catch: as fans over the draws or, with none, beside the optimal schedule's."""
    units, optimal = Units(result.optimum.problem), result.policies[0]
    for axis, (kind, name) in zip(axes, course_panels(result, policy)):
        if policy.fan:
            _fan(axis, result, policy.fan.time, policy.fan.stock[name] if name else policy.fan.catch, held=not name)
        else:
            for one in dict.fromkeys([policy, optimal]):
                look = figures.style(0) if one is policy else {"color": "0.3", "linestyle": "--"}
                time, series = _series(one, kind, name)
                _line(axis, result, time, series, held=not name, label=figures.label(one.name), **look)
        total = "catch" if len(result.optimum.problem.species) == 1 else "total catch"
        heading = units.label(name, "stock", name) if name else units.label(total, "catch")
        _finish(axis, result, name, heading)
    figures.legend(axes[0])
    axes[-1].set_xlabel(figures.label(units.time_label))


def _series(policy: Outcome, kind: str, name: str) -> tuple[Array, Array]:
    if kind != "catch":
        return policy.time, (policy.stock if kind == "stock" else policy.effort_path or {})[name]
    # Times on either side of a switch are too close for a difference.
    apart = np.append(True, np.diff(policy.time) > 1e-6 * policy.time[1:])
    landed = np.sum(list((policy.landed or {}).values()), axis=0)[apart]
    return policy.time[apart][:-1], np.diff(landed) / np.diff(policy.time[apart])


def _line(axis: Any, result: Comparison, time: Array, series: Array, held: bool = False, **look: Any) -> None:
    """A series that is `held` keeps each value until the next time, as everything does in discrete time."""
    problem, shown = result.optimum.problem, slice(np.searchsorted(time, _span(result)) + 1)
    steps = "steps-post" if held or model_of(problem).discrete else "default"
    axis.plot(Units(problem).dates(time[shown]), series[shown], drawstyle=steps, **look)


def _fan(axis: Any, result: Comparison, time: Array, quantiles: Array, held: bool) -> None:
    problem, shown = result.optimum.problem, slice(np.searchsorted(time, _span(result)) + 1)
    quantiles = np.column_stack([quantiles, quantiles[:, -1]]) if held else quantiles
    lowest, low, median, high, highest = quantiles[:, shown]
    look = {"color": figures.COLOURS[0], "linewidth": 0, "step": "post" if held or model_of(problem).discrete else None}
    dates = Units(problem).dates(time[shown])
    axis.fill_between(dates, lowest, highest, alpha=0.18, label="90% of draws", **look)
    axis.fill_between(dates, low, high, alpha=0.3, label="50% of draws", **look)
    _line(axis, result, time[shown], median, held, color=figures.COLOURS[0], label="median")


def _finish(axis: Any, result: Comparison, name: str, heading: str) -> None:
    problem = result.optimum.problem
    if name in problem.species and (floor := numbers_of(problem).minimum[problem.species.index(name)]):
        axis.axhline(floor, color="0.3", linestyle=":", label="floor")
    if name in problem.species or not name:
        axis.set_ylim(bottom=0)
    axis.set(ylabel=figures.label(heading), xlim=Units(problem).dates(np.array([0, _span(result)])))
    figures.plain_dates(axis, problem)
