"""Policies side by side."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from bioecon.policies.compare import Comparison
from bioecon.policies.outcome import Outcome
from bioecon.presentation import figures
from bioecon.presentation.document import Block, Caution, Heading, Numeral, Table, listing, number, percent, title
from bioecon.presentation.optimum import interesting_span
from bioecon.problem import numbers_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SPECIES = 4


def summary(result: Comparison) -> list[Block]:
    return [
        title("Policies", result.optimum.problem),
        recommendation(result),
        *map(Caution, result.warnings),
        *values(result),
        *stocks(result),
        *risks(result),
        *tax(result),
    ]


def ranked(result: Comparison) -> list[Outcome]:
    return sorted(result.policies, key=lambda policy: (policy.name != "optimal", -policy.present_value))


def best_practical(result: Comparison) -> Outcome | None:
    """The most valuable simple policy that breaks no constraint and collapses no stock that the optimum spares."""
    optimal, *others = result.policies
    safe = [
        p for p in others if p.within_capacity and not p.floor_breaches and set(p.collapses) <= set(optimal.collapses)
    ]
    return max(safe, key=lambda policy: policy.risk.mean if policy.risk else policy.present_value, default=None)


def recommendation(result: Comparison) -> str:
    policy = best_practical(result)
    if not policy:
        return "No other policy compared here keeps within the constraints and avoids a collapse."
    loss = (
        f"{number(policy.loss, 4)} ({percent(policy.loss_share)})" if policy.loss_share > 1e-6 else "nothing measurable"
    )
    choice = "that does best over the draws" if policy.risk else "that does best"
    subject = "Without uncertainty, it" if policy.risk else "It"
    text = f"The workable policy {choice} is {policy.name}. {subject} gives up {loss}"
    if policy.collapses:
        return f"{text}. Like the optimum, it collapses {listing(policy.collapses)}."
    if policy.risk:
        return (
            f"{text}. Its chance of a collapse is {percent(policy.risk.collapse_chance)}, "
            f"and of breaching a floor {percent(policy.risk.breach_chance)}."
        )
    return f"{text}, with no floor breached and no stock collapsed."


def _settings(policy: Outcome) -> str:
    if policy.tuned:
        return ", ".join(f"{name} = {number(value, 4)}" for name, value in policy.tuned.items())
    return ", ".join(number(value, 4) for value in policy.effort.values()) if policy.effort else "varies"


def _harm(policy: Outcome) -> str:
    parts = [("breaches the floor of", policy.floor_breaches), ("collapses", policy.collapses)]
    return "; ".join(f"{verb} {listing(names)}" for verb, names in parts if names)


def values(result: Comparison) -> list[Block]:
    endless = math.isinf(numbers_of(result.optimum.problem).horizon)
    rows = [
        [
            p.name,
            Numeral(number(p.present_value, 6)),
            Numeral(percent(p.loss_share)),
            _clean(sum(p.catch.values()), result),
            _settings(p),
            _harm(p),
        ]
        for p in ranked(result)
    ]
    return [
        Table(
            ["policy", "present value", "loss", "long-run catch" if endless else "mean catch", "effort", "harm"], rows
        )
    ]


def _clean(catch: float, result: Comparison) -> float:
    """What is left of a stock that is dying out reads better as zero."""
    return catch if catch > 1e-6 * max(sum(policy.catch.values()) for policy in result.policies) else 0.0


def stocks(result: Comparison) -> list[Block]:
    problem = result.optimum.problem
    start = dict(zip(problem.species, numbers_of(problem).initial))

    def cell(policy: Outcome, name: str) -> str:
        last, low = (
            x if x > 1e-6 * start[name] else 0.0 for x in (policy.long_run_stock[name], policy.lowest_stock[name])
        )
        return f"{number(last, 4)} ({number(low, 3)})"

    names = problem.species[:6]
    when = "in the long run" if math.isinf(numbers_of(problem).horizon) else "at the horizon"
    return [
        Heading(
            f"Stocks {when} (and at their lowest){', for the first six species' if len(problem.species) > 6 else ''}"
        ),
        Table(
            ["policy", *names], [[policy.name, *(cell(policy, name) for name in names)] for policy in ranked(result)]
        ),
        "A stock has collapsed if it falls below a tenth of its lowest unfished level.",
    ]


def risks(result: Comparison) -> list[Block]:
    rows = [
        [
            policy.name,
            risk.mean,
            Numeral(number(risk.mean_error if risk.mean_error > 1e-12 * abs(risk.mean) else 0.0, 2)),
            *(risk.quantiles[share] for share in ("5%", "50%", "95%")),
            Numeral(percent(risk.breach_chance)),
            Numeral(percent(risk.collapse_chance)),
        ]
        for policy in ranked(result)
        if (risk := policy.risk)
    ]
    if not rows:
        return []
    return [
        Heading(f"Present value over {result.draws:,} draws (seed {result.seed})"),
        Table(["policy", "mean", "± error", "5%", "median", "95%", "breach", "collapse"], rows),
        f"Each policy keeps its nominal design, so optimal is a fixed schedule that does not react. Chances are up to "
        f"time {number(result.risk_horizon, 3)}, with a standard error of at most {percent(0.5 / result.draws**0.5)}.",
    ]


def tax(result: Comparison) -> list[Block]:
    levy = result.landing_tax
    speed = f"Open access is run at an entry speed of {number(result.entry_speed)} per unit of time."
    if not (levy and levy.tax):
        return [speed]
    if not levy.supports_optimum:
        return [f"{speed} No landing tax by species can hold it at the optimum; fleets would need their own rates."]
    rates = listing(f"{number(rate)} on {name}" for name, rate in levy.tax.items())
    bounty = " (a negative tax is a bounty)" if min(levy.tax.values(), default=0) < 0 else ""
    test = "does settle there" if levy.settles else "does not settle there from today's stocks at this speed"
    return [
        f"{speed} A landing tax of {rates}{bounty} makes the optimal steady state its equilibrium; "
        f"simulated with that tax, it {test}."
    ]


def plot(result: Comparison, ax: Any = None) -> Figure:
    """Present values, then the stocks of the first four species under each policy."""
    problem, policies = result.optimum.problem, ranked(result)
    names = problem.species[:_MOST_SPECIES]
    figure, (bars, *axes) = figures.panels(ax, 1 + len(names), title=title("Policies", problem).text)
    looks = {policy.name: figures.style(index) for index, policy in enumerate(result.policies)}
    places = np.arange(len(policies))
    bars.barh(places, [p.present_value for p in policies], color=[looks[p.name]["color"] for p in policies], alpha=0.7)
    spans = [(y, p.risk.quantiles["5%"], p.risk.quantiles["95%"]) for y, p in zip(places, policies) if p.risk]
    if spans:
        bars.hlines(*zip(*spans), color="0.2", linewidth=1.5, label="5% to 95%\nof draws")
        figures.legend(bars)
    bars.set_yticks(places, [figures.label(policy.name) for policy in policies])
    bars.set_xlabel("present value")
    bars.invert_yaxis()
    until = min(4 * interesting_span(result.optimum), numbers_of(problem).horizon)
    for axis, name in zip(axes, names):
        for policy in policies:
            shown = slice(np.searchsorted(policy.time, until) + 1)
            width = 2.5 if policy.name == "optimal" else 1.2
            look = {"label": figures.label(policy.name), "linewidth": width, **looks[policy.name]}
            axis.plot(policy.time[shown], policy.stock[name][shown], **look)
        if floor := numbers_of(problem).minimum[problem.species.index(name)]:
            axis.axhline(floor, color="0.3", linestyle=":")
        # A start far above every later level would squeeze the policies together.
        later = max(np.interp(np.linspace(until / 20, until), p.time, p.stock[name]).max() for p in policies)
        axis.set(ylabel=figures.label(name), xlim=(0, until), ylim=(0, min(axis.get_ylim()[1], 1.5 * later) or 1))
    figures.legend(axes[0])
    axes[-1].set_xlabel("time")
    return figure
