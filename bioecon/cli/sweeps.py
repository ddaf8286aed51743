"""Commands that ask how the answer changes with the inputs."""

import contextlib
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
from bioecon.core.files import check_outputs, obstacle_to_writing_in


def sweep(
    source: Source,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUES", help="A,B,C or LOW:HIGH:COUNT[:log]. Repeat it for a grid."),
    ] = None,
    scenarios: Annotated[Path | None, typer.Option(metavar="FILE", help="A table with a column for each key.")] = None,
    analysis: Annotated[str, typer.Option(metavar="COMMAND", help="The analysis to run at each point.")] = "optimize",
    option: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="An option of the analysis, such as scope=local.")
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
    from bioecon.problem import locate
    from bioecon.sweeps.journal import HeldFolder

    problem = read_problem(source, settings, csv, plot)
    named_file = None if not checkpoint or os.path.isdir(checkpoint) else checkpoint
    check_outputs([csv, plot, named_file], [scenarios, locate(source)])
    folder = None if named_file else checkpoint or _cache()
    held = HeldFolder(folder) if folder else None
    options = _options(analysis, pairs(option, "--option"))
    with progress() as show:
        result = bioecon.sweep(
            problem,
            pairs(vary, "--vary"),
            scenarios=scenarios,
            analysis=analysis,
            options=options,
            workers=workers,
            scheduler=scheduler,
            checkpoint=held or named_file,
            decimal=decimal,
            sheet=sheet,
            progress=show,
        )
    hopeless, reason = result.failed == result.points, result.rows[0]["reason"]
    deliver(result, json, csv, None if hopeless else plot)
    if held:
        held.release()
    if hopeless and isinstance(options.get(reason.partition(":")[0]), str):
        raise InputError(f"--option {reason}")
    if hopeless:
        raise SolverError(f"no point has a trustworthy answer. The first reason: {reason}")


def _options(analysis: str, typed: dict[str, str]) -> dict[str, object]:
    """Each option as the kind of value that the analysis takes. `sweep` refuses those that it does not know."""
    from bioecon.core.numerals import read_number
    from bioecon.sweeps.points import options_of

    def number(name: str, text: str) -> float:
        if (value := read_number(text, ".")) is None:
            raise InputError(f"--option {name}: '{text}' is not a number.")
        return int(value) if value.is_integer() else value

    kinds, options = options_of(analysis), dict[str, object]()
    for flag, text in typed.items():
        name = flag.replace("-", "_")
        kind, items = kinds.get(name, "str"), [item.strip() for item in text.split(",")]
        if name == "progress":
            raise InputError("--option progress: this is only for Python. Leave it out.")
        if "Mapping" in kind:
            named = pairs(items, f"--option {flag}")
            options[name] = {key: number(flag, value) if name == "at" else value for key, value in named.items()}
        elif "Sequence" in kind:
            options[name] = items
        else:
            options[name] = text if "str" in kind else number(flag, text)
    return options


def _cache() -> Path | None:
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    folder = Path(home, "bioecon")
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if obstacle := obstacle_to_writing_in(folder):
        typer.echo(f"Warning: {obstacle}, so this sweep can resume only with --checkpoint.", err=True)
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
    scope: Annotated[str | None, typer.Option(metavar="local|global", help="As for optimize.")] = None,
) -> None:
    """Show how the optimum responds to prices, costs, benefits and discount."""
    problem = read_problem(source, settings, csv, plot)
    with progress() as show:
        result = bioecon.elasticities(problem, tolerance=tolerance, time_limit=time_limit, progress=show, scope=scope)
    deliver(result, json, csv, plot)
    require_verified(result)
