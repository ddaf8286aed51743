"""Commands that value a harvest."""

from pathlib import Path
from typing import Annotated

import typer

import bioecon
from bioecon.cli.shared import (
    Csv,
    Json,
    Plot,
    Seed,
    Settings,
    Source,
    TimeLimit,
    Tolerance,
    deliver,
    progress,
    read_problem,
    require_verified,
)
from bioecon.core.errors import InputError

Policies = Annotated[list[str] | None, typer.Option(metavar="NAME", help="Run only this policy; may be repeated.")]
Scope = Annotated[
    str | None,
    typer.Option(metavar="local|global", help="Search all stocks for a better optimum. By default, for one or two."),
]
EntrySpeed = Annotated[float | None, typer.Option(help="How fast effort follows profit under open access.")]
Draws = Annotated[int, typer.Option(metavar="N", help="Run each policy on this many draws of the uncertainty.")]
MaxRisk = Annotated[
    str, typer.Option(metavar="CHANCE", help="Under draws, recommend no policy with a higher chance of harm.")
]


def _chance(text: str) -> float:
    try:
        return float(text.strip().removesuffix("%")) / (100 if text.strip().endswith("%") else 1)
    except ValueError:
        raise InputError(f"--max-risk {text}: this is not a chance. Give one such as 5% or 0.05.") from None


def bionomic(source: Source, settings: Settings = None, json: Json = False, csv: Csv = None, plot: Plot = None) -> None:
    """Find where open access ends."""
    deliver(bioecon.bionomic(read_problem(source, settings, csv, plot)), json, csv, plot)


def optimize(
    source: Source,
    settings: Settings = None,
    json: Json = False,
    csv: Csv = None,
    plot: Plot = None,
    tolerance: Tolerance = 1e-8,
    time_limit: TimeLimit = 100.0,
    scope: Scope = None,
    method: Annotated[
        str, typer.Option(metavar="auto|direct", help="direct: the collocation solution itself.")
    ] = "auto",
) -> None:
    """Find the best harvest over time, and check it."""
    problem = read_problem(source, settings, csv, plot)
    with progress() as show:
        best = bioecon.optimize(
            problem, tolerance=tolerance, time_limit=time_limit, progress=show, scope=scope, method=method
        )
    deliver(best, json, csv, plot)
    require_verified(best)


def compare(
    source: Source,
    settings: Settings = None,
    json: Json = False,
    csv: Csv = None,
    plot: Plot = None,
    policy: Policies = None,
    entry_speed: EntrySpeed = None,
    draws: Draws = 0,
    seed: Seed = 0,
    max_risk: MaxRisk = "5%",
    tolerance: Tolerance = 1e-8,
    time_limit: TimeLimit = 100.0,
) -> None:
    """Value practical policies against the optimum."""
    problem = read_problem(source, settings, csv, plot)
    with progress() as show:
        result = bioecon.compare(
            problem,
            policies=policy,
            entry_speed=entry_speed,
            draws=draws,
            seed=seed,
            max_risk=_chance(max_risk),
            tolerance=tolerance,
            time_limit=time_limit,
            progress=show,
        )
    deliver(result, json, csv, plot)
    require_verified(result)


def report(
    source: Source,
    out: Annotated[Path, typer.Option(metavar="FILE", help="Where to write the page.")] = Path("report.html"),
    settings: Settings = None,
    json: Json = False,
    csv: Csv = None,
    plot: Plot = None,
    policy: Policies = None,
    entry_speed: EntrySpeed = None,
    draws: Draws = 0,
    seed: Seed = 0,
    max_risk: MaxRisk = "5%",
    tolerance: Tolerance = 1e-8,
    time_limit: TimeLimit = 100.0,
) -> None:
    """Write the advice as one self-contained HTML page."""
    problem = read_problem(source, settings, out, csv, plot)
    options = {
        "entry_speed": entry_speed,
        "draws": draws,
        "seed": seed,
        "max_risk": _chance(max_risk),
        "tolerance": tolerance,
    }
    with progress() as show:
        page = bioecon.report(problem, policies=policy, time_limit=time_limit, progress=show, **options)
    page.save(out)
    deliver(page, json, csv, plot)
    if not json:
        typer.echo(f"\nWrote {out}.")
    require_verified(page.comparison)
