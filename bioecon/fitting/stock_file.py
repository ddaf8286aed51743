"""A fit written out as a problem file that people can read."""

import math
import os
import textwrap
import tomllib
from typing import Any, Protocol

import tomli_w

from bioecon.core.errors import InputError
from bioecon.core.kernel import Array
from bioecon.fitting.production import GROWTH
from bioecon.fitting.series import Series
from bioecon.problem import Problem


class Estimate(Protocol):
    """What the file takes from a fit."""

    @property
    def growth(self) -> str: ...
    @property
    def parameters(self) -> dict[str, float]: ...
    @property
    def stock(self) -> float: ...
    @property
    def fmsy(self) -> float: ...
    @property
    def warnings(self) -> tuple[str, ...]: ...
    @property
    def samples(self) -> dict[str, Array]: ...
    @property
    def bootstrap(self) -> int: ...
    @property
    def seed(self) -> int: ...
    @property
    def history(self) -> Any: ...


_TEMPLATE = """\
format = 1
{about}
# Estimated by maximum likelihood, in the units of the data, with time in years.
[parameters]
{parameters}

[species.stock]
initial = "latest"
growth = "{growth}"
price = {price!r}    # given, per unit of catch

# {effort_unit}
[fleets.fleet]
catchability = {{ stock = "q" }}
cost = {cost!r}    # given, per unit of effort
effort = {today:.6g}    # assumed: the effort that took the catch of {year}
max_effort = {capacity:.6g}    # {capacity_source}

# Assumed: an infinite horizon, and that price, cost and catchability stay as they are.
[economics]
discount = {discount!r}    # given, as a continuous rate per year
"""
_MEANINGS = {
    "r": "growth rate",
    "K": "carrying capacity",
    "shape": "Pella and Tomlinson's exponent",
    "q": "catchability",
    "latest": "the stock at the end of the last year, which is time 0 here",
}


def _check_economics(price: float, cost: float, discount: float, max_effort: float | None) -> None:
    values = {"price": price, "cost": cost, "discount": discount, "max effort": 1 if max_effort is None else max_effort}
    for name, value in values.items():
        if not (isinstance(value, int | float) and (0 < value < math.inf or (name == "cost" and value == 0))):
            raise InputError(f"{name}: {value} is not a positive number.")


def write(fit: Estimate, series: Series, price: float, cost: float, discount: float, max_effort: float | None) -> str:
    _check_economics(price, cost, discount, max_effort)
    values = {**fit.parameters, "latest": fit.stock}
    efforts, source = series.catch / fit.history.stock / values["q"], os.path.basename(series.source)
    cautions = list(fit.warnings)
    if price * values["q"] * values["K"] <= cost:
        cautions.append("At this price and cost, no stock up to K pays to fish.")
    years = f"{series.year[0]} to {series.year[-1]}"
    description = f"Fitted to the catches of {years}, from a stock at {values['depletion']:.3g} of K."
    about = {
        "name": f"{fit.growth.title()} model of {source}",
        "description": "\n".join(textwrap.wrap(" ".join([description, *cautions]), 110)),
    }
    names = [name for name in _MEANINGS if name in values]
    text = _TEMPLATE.format(
        about=tomli_w.dumps(about, multiline_strings=True),
        parameters="\n".join(f"{name} = {values[name]:.8g}    # {_MEANINGS[name]}" for name in names),
        growth=GROWTH[fit.growth].growth,
        price=float(price),
        cost=float(cost),
        discount=float(discount),
        effort_unit="Effort is in the units of the data's effort column."
        if series.effort is not None
        else "The data have no effort, so one unit of it is taken to catch as much as the first index reads.",
        today=efforts[-1],
        year=series.year[-1],
        capacity=max_effort or 2 * max(efforts.max(), fit.fmsy / values["q"]),
        capacity_source="given"
        if max_effort
        else "assumed: twice the highest past effort, or twice that of MSY if more",
    )
    samples = {"latest" if name == "stock" else name: draws for name, draws in fit.samples.items()}
    if samples:
        text += f"\n# {fit.bootstrap} joint bootstrap replicates (seed {fit.seed}), for --draws. No noise is assumed.\n"
        text += "[uncertainty.samples]\n" + "".join(_array(name, samples[name]) for name in names if name in samples)
    return text


def _array(name: str, values: Array) -> str:
    body = textwrap.fill(
        ", ".join(f"{value:.6g}" for value in values),
        116,
        initial_indent="    ",
        subsequent_indent="    ",
        break_on_hyphens=False,
    )
    return f"{name} = [\n{body}\n]\n"


def read(text: str) -> Problem:
    return Problem.from_dict(tomllib.loads(text))
