"""The best harvest rule as advice."""

from __future__ import annotations

import itertools
import math

import numpy as np

from bioecon.closed_loop.result import Band, Feedback, rule_of
from bioecon.presentation.document import Block, Caution, Heading, Table, listing, number, percent, sentences, title
from bioecon.presentation.units import Units
from bioecon.problem import numbers_of

_MOST_BANDS = 4


def summary(found: Feedback) -> list[Block]:
    return [title("Best harvest rule", found.problem), *blocks(found), *evidence(found)]


def blocks(found: Feedback) -> list[Block]:
    """The rule and its outlook, with no title and no checks."""
    return [*headline(found), *advice(found), *now(found), *long_run(found)]


def headline(found: Feedback) -> list[Block]:
    numbers, system, units = numbers_of(found.problem), rule_of(found).system, Units(found.problem)
    span = f"until {units.when(numbers.horizon)}" if math.isfinite(numbers.horizon) else "for ever"
    discount = (
        f"factor {number(math.exp(-numbers.discount))}" if system.discrete else f"rate {number(numbers.discount)}"
    )
    error = f" ± {number(found.error, 1) if found.error < 1 else f'{found.error:,.0f}'}" * math.isfinite(found.error)
    subject = "Expected present value" if system.noisy else "Present value"
    value = f"{subject}: {units.amount(found.present_value, 'money', digits=7)}{error} (discount {discount}, {span})."
    return [
        f"{value} {'Verified' if found.verified else 'NOT VERIFIED'}.",
        _noise(found),
        *map(Caution, found.warnings),
    ]


def _noise(found: Feedback) -> str:
    if found.noise_effect is None or found.deterministic_value is None:
        return ""
    units, effect, certain = Units(found.problem), found.noise_effect, found.deterministic_value
    best = f"Without noise, the optimum would be {units.amount(certain, 'money', digits=7)}"
    if abs(effect) <= 2 * found.error:
        return f"{best}, which is the same to within the error."
    share = f" ({percent(abs(effect / certain))})" if certain else ""
    verb = "gains" if effect > 0 else "costs"
    looser = "The limits below are kept strictly only without noise, which is part of that difference."
    return sentences(
        f"{best}, so the noise {verb} {units.amount(abs(effect), 'money', digits=4)}{share}.",
        looser * bool(found.breaches or found.on_average),
    )


def advice(found: Feedback) -> list[Block]:
    system, units = rule_of(found).system, Units(found.problem)
    groups = itertools.groupby(found.bands, lambda band: (band.control, band.of))
    rows = [[control, _in_words(found, list(bands))] for (control, _), bands in groups]
    skiba = [
        f"There is a Skiba point where {each.of} is {units.amount(each.stock, 'stock', each.of, 4)}: the best long-run "
        "outcome is quite different on either side of it."
        for each in found.thresholds
        if each.kind == "skiba"
    ]
    return [
        Table(["control" if found.problem.controls else "fleet", "what to do"], rows) if rows else "",
        sentences(
            "Each line holds while the other stocks are as below; --plot maps the whole rule." * (system.n > 1),
            f"The rule changes with time, and this is for {units.when(found.time)}." * (system.span > 0),
            *skiba,
        ),
    ]


def _in_words(found: Feedback, bands: list[Band]) -> str:
    if len(bands) > _MOST_BANDS:
        return f"switch {len(bands) - 1} times as {bands[0].of} rises: see --plot or --csv"
    if len(bands) == 1 and bands[0].kind == "interior":
        return f"vary it with {bands[0].of}: {_readings(found, bands[0])}"
    if len(bands) == 1:
        return f"{_action(found, bands[0])} at any level of {bands[0].of}"
    units, name = Units(found.problem), bands[0].of

    def level(value: float) -> str:
        return units.amount(value, "stock", name, 3 if len(found.stock) > 1 else 4)

    lowest, *middle, highest = bands
    if highest.kind == "escapement" and not middle and lowest.kind == "closed":
        return f"{_action(found, highest)}, and stay closed below that"
    parts = [f"{_action(found, highest)} when {name} is above {level(highest.start)}"]
    parts += [f"{_action(found, band)} down to {level(band.start)}" for band in middle[::-1]]
    return f"{', '.join(parts)}, and {_action(found, lowest)} below"


def _readings(found: Feedback, band: Band) -> str:
    """The control at the stock's present level, and at a round level on either side."""
    rule, units = rule_of(found), Units(found.problem)
    i, j = list(found.stock).index(band.of), list(found.effort).index(band.control)
    present = found.stock[band.of]
    levels = sorted({present, *(float(f"{(present + edge) / 2:.2g}") for edge in rule.ranges[i])})
    points = np.tile(list(found.stock.values()), (len(levels), 1))
    points[:, i] = levels
    return listing(
        f"{units.amount(control, 'effort', band.control, 3)} at {units.amount(level, 'stock', band.of, 4)}"
        for level, control in zip(levels, rule.lookup(found.time, points)[:, j])
    )


def _action(found: Feedback, band: Band) -> str:
    numbers, units, j = numbers_of(found.problem), Units(found.problem), list(found.effort).index(band.control)
    least, most = (units.amount(bound[j], "effort", band.control) for bound in (numbers.lower, numbers.upper))
    if band.kind == "escapement":
        levels = [
            each.stock
            for each in found.thresholds
            if (each.kind, each.of, each.control) == (band.kind, band.of, band.control)
        ]
        left = units.amount(min(levels, key=lambda level: abs(level - band.start)), "stock", band.of, 4)
        return f"catch all {band.of} above a constant escapement of {left}"
    if band.control in found.problem.controls:
        return {"closed": f"keep it at {least}", "max": f"keep it at {most}"}.get(band.kind, "vary it")
    closed = f"fish at the least effort ({least})" if numbers.lower[j] else "stay closed"
    between = "fish below capacity" if math.isfinite(numbers.upper[j]) else "fish"
    return {"closed": closed, "max": f"fish at capacity ({most})"}.get(band.kind, between)


def now(found: Feedback) -> list[Block]:
    units = Units(found.problem)

    def amounts(values: dict[str, float], kind: str, joint: str) -> str:
        return listing(f"{units.amount(value, kind, name, 4)} {joint} {name}" for name, value in values.items())  # type: ignore[arg-type]

    stocks = listing(f"{name} at {units.amount(value, 'stock', name)}" for name, value in found.stock.items())
    subject = "the rule sets" if found.problem.controls else "effort is"
    catch = f", and the catch is {amounts(found.catch, 'catch', 'of')}" if found.problem.fleets else ""
    worth = f"From there on it is worth {units.amount(found.value, 'money')}." * (found.value != found.present_value)
    return [sentences(f"With {stocks}, {subject} {amounts(found.effort, 'effort', 'for')}{catch}.", worth)]


def long_run(found: Feedback) -> list[Block]:
    if not found.long_run:
        return []
    heading = Heading("At the horizon" if math.isfinite(numbers_of(found.problem).horizon) else "In the long run")
    first = Units(found.problem).label("stock", "stock", *found.long_run)
    spreads = {name: [float(f"{value:.3g}") for value in vars(each).values()] for name, each in found.long_run.items()}
    if all(low == high for _, low, _, high in spreads.values()):
        return [heading, Table([first, "level"], [[name, each.mean] for name, each in found.long_run.items()])]
    table = Table([first, "mean", "5%", "median", "95%"], [[name, *row] for name, row in spreads.items()])
    if rule_of(found).system.noisy:
        return [heading, table]
    return [heading, table, "There is no noise, so this spread is that of a cycle."]


def evidence(found: Feedback) -> list[Block]:
    rows = [
        ["ok" if check.passed else "FAILED", f"{check.residual + 0.0:.0e}", f"{check.tolerance:.0e}", check.meaning]
        for check in found.checks
    ]
    return [Table(["check", "residual", "tolerance", "that"], rows)]
