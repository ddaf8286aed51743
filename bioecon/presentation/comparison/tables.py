"""The policies' values, stocks and risks as tables."""

import itertools
import math

import numpy as np

from bioecon.core.kernel import Array
from bioecon.policies.advice import worth
from bioecon.policies.compare import Comparison
from bioecon.policies.outcome import Outcome
from bioecon.policies.trial import FIRST_PERIODS
from bioecon.presentation.comparison.advice import choice_of, faults, hazards, meaning
from bioecon.presentation.document import Block, Heading, Numeral, Table, listing, number, percent, sentences
from bioecon.presentation.units import Units
from bioecon.problem import model_of, numbers_of

_MOST_STOCKS = 6
_DUST = 1e-6
"""What is left of a stock that is dying out, below this share of its start, reads better as zero."""


def ranked(result: Comparison) -> list[Outcome]:
    """The optimal schedule, and then the others by their means or, with no draws, their present values."""
    return sorted(result.policies, key=lambda policy: (policy.name != "optimal", -worth(policy)))


def _settings(policy: Outcome) -> str:
    if policy.tuned:
        return ", ".join(f"{name} = {number(value, 4)}" for name, value in policy.tuned.items())
    return ", ".join(number(value, 4) for value in policy.effort.values()) if policy.effort else "varies"


def values(result: Comparison) -> list[Block]:
    problem, policies = result.optimum.problem, ranked(result)
    units, endless = Units(problem), math.isinf(numbers_of(problem).horizon)
    catches = np.array([sum(policy.catch.values()) for policy in policies], dtype=float)
    columns = {
        "policy": [policy.name for policy in policies],
        units.label("present value", "money"): [Numeral(number(policy.present_value, 6)) for policy in policies],
        "loss": [Numeral(percent(policy.loss_share)) for policy in policies],
    }
    if problem.fleets:
        heading = units.label("long-run catch" if endless else "mean catch", "catch")
        columns[heading] = [Numeral(number(catch)) for catch in catches * (catches > _DUST * catches.max())]
    setting = "setting" if problem.controls else units.label("effort", "effort")
    columns |= {setting: list(map(_settings, policies)), "harm": list(map(faults, policies))}
    return [Heading("Without uncertainty") if result.draws else "", Table(list(columns), list(zip(*columns.values())))]


def glossary(result: Comparison) -> list[Block]:
    said = [f"{policy.name} {words}" for policy in result.policies if (words := meaning(result, policy.name))]
    return ["Present value is all future profit, discounted to today.", f"The policy {'; '.join(said)}." * bool(said)]


def stocks(result: Comparison) -> list[Block]:
    problem, every = result.optimum.problem, model_of(result.optimum.problem).x_names
    units, size = Units(problem), {name: np.abs(path).max() for name, path in result.policies[0].stock.items()}

    def cell(policy: Outcome, name: str) -> str:
        levels = np.array([policy.long_run_stock[name], policy.lowest_stock[name]])
        last, low = levels * (np.abs(levels) > _DUST * size[name])
        return f"{number(last, 4)} ({number(low, 3)})"

    names = every[:_MOST_STOCKS]
    when = "in the long run" if math.isinf(numbers_of(problem).horizon) else "at the horizon"
    rows = [[policy.name, *(cell(policy, name) for name in names)] for policy in ranked(result)]
    return [
        Heading(f"Stocks {when} (and at their lowest){', for the first six' * (len(every) > _MOST_STOCKS)}"),
        Table(["policy", *(units.label(name, "stock", name) for name in names)], rows),
        "A stock has collapsed if it falls below a tenth of its lowest unfished level." * bool(problem.species),
    ]


def first_periods(result: Comparison, policy: Outcome) -> list[Block]:
    """A policy's first units of time, without uncertainty."""
    problem, units = result.optimum.problem, Units(result.optimum.problem)
    if not policy.effort_path or policy.landed is None or len(policy.stock) > _MOST_STOCKS:
        return []
    edges = np.minimum(np.arange(min(math.ceil(policy.time[-1]), FIRST_PERIODS) + 1.0), policy.time[-1])
    rows = np.searchsorted(policy.time, edges[:-1] - 1e-9)
    columns: dict[str, Array] = {}
    for name, path in policy.effort_path.items():
        columns[units.label(f"{name} effort" if name in problem.fleets else name, "effort", name)] = path[rows]
    for name, totals in policy.landed.items():
        if totals[-1] > _DUST * policy.stock[name].max():
            columns[units.label(f"{name} catch", "stock")] = np.diff(np.interp(edges, policy.time, totals))
    for name, path in policy.stock.items():
        columns[units.label(f"{name} stock" if name in problem.species else name, "stock", name)] = path[rows]
    cells = [[Numeral(number(x * (abs(x) > _DUST * np.abs(part).max()), 4)) for x in part] for part in columns.values()]
    return [
        Table([units.time_label, *columns], list(zip([Numeral(units.date(time)) for time in edges[:-1]], *cells))),
        sentences(
            "Each row gives the effort and stocks at its start, and the catch until the next."
            if problem.fleets
            else "Each row gives the controls and stocks at its start.",
            "This is the course without uncertainty." * bool(result.draws),
        ),
    ]


def _error(error: float, value: float) -> Numeral:
    return Numeral(number(error if not error <= 1e-12 * abs(value) else 0.0, 2))


def risks(result: Comparison) -> list[Block]:
    problem, drawn = result.optimum.problem, [(policy.name, policy.risk) for policy in ranked(result) if policy.risk]
    if not drawn:
        return []
    units, choice, kinds = Units(problem), choice_of(result), hazards(problem)
    yardstick, paired = choice.recommended or choice.safest, drawn[0][1].gap is not None
    header = ["policy", "mean", "± error", *kinds, *["gap", "± error"] * paired, "5%", "median", "95%"]
    rows = [
        [
            name,
            risk.mean,
            _error(risk.mean_error, risk.mean),
            *(Numeral(percent(getattr(risk, f"{kind}_chance"))) for kind in kinds),
            *[Numeral(number(risk.gap or 0.0, 3)), _error(risk.gap_error or 0.0, risk.mean)] * paired,
            *(Numeral(number(risk.quantiles[share], 4)) for share in ("5%", "50%", "95%")),
        ]
        for name, risk in drawn
    ]
    errors = [getattr(risk, f"{kind}_error") for _, risk in drawn for kind in kinds]
    order = [name for name, risk in sorted(drawn, key=lambda item: -item[1].mean) if math.isfinite(risk.mean)]
    close = [" and ".join(pair) for pair in itertools.pairwise(order) if {pair, pair[::-1]} & set(result.ties)]
    return [
        Heading(f"{units.label('Present value', 'money')} over {result.draws:,} draws (seed {result.seed})"),
        Table(header, rows),
        sentences(
            f"The gap is to {yardstick.name}, draw by draw." if yardstick and paired else "",
            f"These neighbours in value cannot be told apart: {'; '.join(close)}." * bool(close),
            "No policy is redesigned for a draw, so optimal is a fixed schedule that does not react.",
            f"Chances are up to {units.when(float(f'{result.risk_horizon:.3g}'))}, with a standard error of at most "
            f"{percent(max(errors))}."
            if errors
            else "",
        ),
    ]


def tax(result: Comparison) -> list[Block]:
    problem, levy = result.optimum.problem, result.landing_tax
    if not problem.fleets:
        return ["Open access and a landing tax have no meaning here, as the problem has no fleet."]
    units, speed = (
        Units(problem),
        f"Open access is run at an entry speed of {number(result.entry_speed)} per unit of time.",
    )
    if problem.controls:
        return [f"{speed} It leaves {listing(problem.controls)} as today, so no landing tax can make it optimal."]
    if not (levy and levy.tax):
        return [speed]
    if not levy.supports_optimum:
        return [f"{speed} No landing tax by species can hold it at the optimum; fleets would need their own rates."]
    rates = listing(f"{units.amount(rate, 'price')} on {name}" for name, rate in levy.tax.items())
    bounty = " (a negative tax is a bounty)" if min(levy.tax.values(), default=0) < 0 else ""
    test = "does settle there" if levy.settles else "does not settle there from today's stocks at this speed"
    return [
        f"{speed} A landing tax of {rates}{bounty} makes the optimal steady state its equilibrium; "
        f"simulated with that tax, it {test}."
    ]
