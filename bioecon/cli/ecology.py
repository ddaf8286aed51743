"""Commands that describe the ecosystem under a given effort."""

from typing import Annotated, Any

import typer

import bioecon
from bioecon.cli.shared import Csv, Json, Plot, Settings, Source, deliver, pairs, read_problem
from bioecon.core.errors import InputError

Axes = Annotated[str | None, typer.Option(metavar="A,B[,C]", help="Plot a phase portrait of these species.")]
Until = Annotated[float | None, typer.Option(metavar="TIME", help="The last time. [default: until settled]")]


def equilibria(
    source: Source,
    settings: Settings = None,
    json: Json = False,
    csv: Csv = None,
    plot: Plot = None,
    period: Annotated[int, typer.Option(metavar="K", help="In discrete time, find cycles up to this period.")] = 1,
    axes: Axes = None,
) -> None:
    """List equilibria and their stability at today's effort."""
    result = bioecon.equilibria(read_problem(source, settings, csv, plot), period=period)
    deliver(result, json, csv, plot, species=_names(axes))


def simulate(
    source: Source,
    settings: Settings = None,
    json: Json = False,
    csv: Csv = None,
    plot: Plot = None,
    until: Until = None,
    effort: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=EFFORT", help="Of a fleet or control: a number, an expression, or steps such as 0:0,5:20."
        ),
    ] = None,
    points: Annotated[int | None, typer.Option(metavar="N", help="Report this many evenly spaced times.")] = None,
) -> None:
    """Follow the stocks under a constant or scheduled effort."""
    problem = read_problem(source, settings, csv, plot)
    efforts = {fleet: _steps(text) for fleet, text in pairs(effort, "--effort").items()}
    deliver(bioecon.simulate(problem, until=until, effort=efforts, points=points), json, csv, plot)


def _steps(text: str) -> Any:
    if ":" not in text:
        return text
    steps = [step.strip().split(":") for step in text.split(",")]
    if any(len(step) != 2 for step in steps) or len({step[0] for step in steps}) < len(steps):
        raise InputError(f"--effort {text}: expected TIME:EFFORT pairs with distinct times, such as 0:0,5:20.")
    return {step[0]: step[1] for step in steps}


def linearize(
    source: Source,
    settings: Settings = None,
    json: Json = False,
    csv: Csv = None,
    plot: Plot = None,
    about: Annotated[int | None, typer.Option(metavar="N", help="An equilibrium's number in `equilibria`.")] = None,
    until: Until = None,
    axes: Axes = None,
) -> None:
    """Compare the linearized path with the true one."""
    result = bioecon.linearize(read_problem(source, settings, csv, plot), about=about, until=until)
    deliver(result, json, csv, plot, species=_names(axes))


def _names(text: str | None) -> list[str] | None:
    return [name.strip() for name in text.split(",")] if text else None
