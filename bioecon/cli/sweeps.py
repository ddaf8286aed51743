"""Commands that ask how the answer changes with the inputs."""

import os
from pathlib import Path
from typing import Annotated

import typer

import bioecon
from bioecon.cli.shared import (
    Csv,
    Decimal,
    Json,
    Plot,
    Settings,
    Sheet,
    Source,
    TimeLimit,
    Tolerance,
    deliver,
    pairs,
    progress,
    read_problem,
    require_verified,
)
from bioecon.core.errors import InputError, SolverError
from bioecon.core.files import check_outputs


def sweep(
    source: Source,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUES", help="A,B,C or LOW:HIGH:COUNT[:log]. Repeat it for a grid."),
    ] = None,
    scenarios: Annotated[Path | None, typer.Option(metavar="FILE", help="A table with a column for each key.")] = None,
    analysis: Annotated[str, typer.Option(metavar="COMMAND", help="The analysis to run at each point.")] = "optimize",
    option: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="An option of the analysis, such as period=4.")
    ] = None,
    settings: Settings = None,
    json: Json = False,
    csv: Csv = None,
    plot: Plot = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Processes. [default: one for each core]")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    checkpoint: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to keep finished points. [default: the user's cache]")
    ] = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
) -> None:
    """Run an analysis over ranges or scenarios. If stopped, the same command resumes."""
    problem = read_problem(source, settings, csv, plot, None if checkpoint and checkpoint.is_dir() else checkpoint)
    check_outputs([csv, plot], [scenarios])
    with progress() as show:
        result = bioecon.sweep(
            problem,
            pairs(vary, "--vary"),
            scenarios=scenarios,
            analysis=analysis,
            options={name.replace("-", "_"): _option(name, text) for name, text in pairs(option, "--option").items()},
            workers=workers,
            scheduler=scheduler,
            checkpoint=checkpoint or _cache(),
            decimal=decimal,
            sheet=sheet,
            progress=show,
        )
    hopeless = result.failed == result.points
    deliver(result, json, csv, None if hopeless else plot)
    if hopeless:
        raise SolverError(f"no point has a trustworthy answer. The first reason: {result.rows[0]['reason']}")


def _option(name: str, text: str) -> object:
    from bioecon.core.numerals import read_number

    if name == "policies":
        return [policy.strip() for policy in text.split(",")]
    if (value := read_number(text, ".")) is None:
        raise InputError(f"--option {name}: '{text}' is not a number.")
    return int(value) if value.is_integer() else value


def _cache() -> Path | None:
    folder = Path(
        os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache", "bioecon"
    )
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        typer.echo(f"Warning: {folder} cannot be made, so this sweep can resume only with --checkpoint.", err=True)
        return None
    return folder


def elasticities(
    source: Source,
    settings: Settings = None,
    json: Json = False,
    csv: Csv = None,
    plot: Plot = None,
    tolerance: Tolerance = 1e-8,
    time_limit: TimeLimit = 100.0,
) -> None:
    """Show how the optimum responds to prices, costs and discount."""
    problem = read_problem(source, settings, csv, plot)
    with progress() as show:
        result = bioecon.elasticities(problem, tolerance=tolerance, time_limit=time_limit, progress=show)
    deliver(result, json, csv, plot)
    require_verified(result)
