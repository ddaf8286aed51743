"""The command that finds a harvest rule."""

from typing import Annotated

import typer

import bioecon
from bioecon.cli.shared import (
    Csv,
    Json,
    Plot,
    Settings,
    Source,
    deliver,
    pairs,
    progress,
    read_problem,
    require_verified,
)
from bioecon.core.errors import InputError

At = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=VALUE", help="Report the rule at this stock, or at the time t; may be repeated."),
]


def feedback(
    source: Source,
    settings: Settings = None,
    json: Json = False,
    csv: Csv = None,
    plot: Plot = None,
    at: At = None,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="When to give up on the rule.")] = 100.0,
) -> None:
    """Find the best harvest rule under noise, and check it."""
    problem = read_problem(source, settings, csv, plot)
    stocks = {name: _level(name, text) for name, text in pairs(at, "--at").items()}
    with progress() as show:
        rule = bioecon.feedback(problem, at=stocks, time_limit=time_limit, progress=show)
    deliver(rule, json, csv, plot)
    require_verified(rule)


def _level(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"--at {name}={text}: expected a plain number, such as 450 or 0.5.") from None
