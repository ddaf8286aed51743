"""A fit written out as a problem file that people can read."""

import math
import numbers
import os
import textwrap
import tomllib
from dataclasses import dataclass
from typing import Any

import tomli_w

from bioecon.core import limits
from bioecon.core.errors import InputError
from bioecon.core.kernel import Array
from bioecon.fitting.production import GROWTH
from bioecon.fitting.series import Series
from bioecon.problem import Problem


@dataclass(frozen=True, eq=False)
class FittedStock:
    """What the file takes from a fit."""

    estimator: str
    growth: str
    series: Series
    values: dict[str, float]
    """The parameters, the latest `stock`, `noise`, `fmsy` and `f_fmsy`."""
    mid_year: Array
    """The stock in each year."""
    samples: dict[str, Array]
    seed: int
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Economics:
    """What the user adds."""

    price: float
    cost: float
    discount: float
    max_effort: float | None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            is_positive = isinstance(value, numbers.Real) and 0 < float(value) < math.inf
            if not (is_positive or (name, value) in (("cost", 0), ("max_effort", None))):
                raise InputError(f"{name.replace('_', ' ')}: {value} is not a positive number.")


_TEMPLATE = """\
format = 1
{about}
[units]
time = "year"
start = {start}    # time 0 is the beginning of this year

# Estimated {method}, in the units of the data.
[parameters]
{parameters}

[species.stock]
initial = "latest"
growth = "{growth}"
{noise}price = {price!r}    # given, per unit of catch

# {effort_unit}
[fleets.fleet]
catchability = {{ stock = "q" }}
cost = {cost!r}    # given, per unit of effort
effort = "today"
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
    "today": "assumed to go on: the effort that took the last year's catch",
    "sigma": "the sd of the process error",
}


def write(fit: FittedStock, economics: Economics) -> str:
    series, values, is_noisy = fit.series, _as_parameters(fit.values), fit.estimator == "state-space"
    efforts = (series.catch / fit.mid_year / values["q"])[: series.complete]
    cautions = list(fit.warnings)
    if economics.price * values["q"] * values["K"] <= economics.cost:
        cautions.append("At this price and cost, no stock up to K pays to fish.")
    years = f"{series.year[0]} to {series.last_year}"
    about = {
        "name": f"{fit.growth.title()} model of {os.path.basename(series.source)}",
        "description": f"Fitted to the catches of {years}, from a stock at {values['depletion']:.3g} of K.",
        **({"warnings": cautions[: limits.WARNINGS]} if cautions else {}),
    }
    names = [name for name in _MEANINGS if name in values and (is_noisy or name != "sigma")]
    text = _TEMPLATE.format(
        about=tomli_w.dumps(about, multiline_strings=True),
        parameters="\n".join(f"{name} = {values[name]:.8g}    # {_MEANINGS[name]}" for name in names),
        growth=GROWTH[fit.growth].growth,
        price=float(economics.price),
        cost=float(economics.cost),
        discount=float(economics.discount),
        effort_unit="Effort is in the units of the data's effort column."
        if series.effort is not None
        else "The data have no effort, so one unit of it is taken to catch as much as the first index reads.",
        method="with process and observation error" if is_noisy else "by maximum likelihood",
        noise='noise = "sigma"\n' if is_noisy else "",
        start=series.last_year + 1,
        capacity=economics.max_effort or 2 * max(efforts.max(), values["fmsy"] / values["q"]),
        capacity_source="given"
        if economics.max_effort
        else "assumed: twice the highest past effort, or twice that of MSY if more",
    )
    if fit.samples:
        samples = _as_parameters(fit.samples)
        kind = "draws of the posterior" if is_noisy else "bootstrap replicates, which assume no noise"
        text += f"\n# For --draws: {len(samples['r'])} joint {kind} (seed {fit.seed}).\n"
        text += "[uncertainty.samples]\n" + "".join(_array(name, samples[name]) for name in names if name in samples)
    try:
        read(text)
    except (InputError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"This fit gives no valid problem file, so none is written: {error}") from None
    return text


def _as_parameters(found: dict[str, Any]) -> dict[str, Any]:
    """A fit's figures, or their draws, and the file's parameters that follow from them."""
    added = {"latest": found["stock"], "today": found["f_fmsy"] * found["fmsy"] / found["q"]}
    return found | added | ({"sigma": found["noise"]} if "noise" in found else {})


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
