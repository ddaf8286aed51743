"""Commands that value a harvest."""

from typing import Annotated

import typer

import bioecon
from bioecon.cli.shared import Csv, Json, Plot, Seed, Settings, Source, deliver, progress, read_problem
from bioecon.core.errors import SolverError

Tolerance = Annotated[float, typer.Option(help="The relative accuracy of the optimal present value.")]
TimeLimit = Annotated[float, typer.Option(metavar="SECONDS", help="When to give up on the optimum.")]
Policies = Annotated[list[str] | None, typer.Option(metavar="NAME", help="Run only this policy; may be repeated.")]
EntrySpeed = Annotated[float | None, typer.Option(help="How fast effort follows profit under open access.")]
Draws = Annotated[int, typer.Option(metavar="N", help="Run each policy on this many draws of the uncertainty.")]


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
) -> None:
    """Find the best harvest over time, and check it."""
    problem = read_problem(source, settings, csv, plot)
    with progress() as show:
        best = bioecon.optimize(problem, tolerance=tolerance, time_limit=time_limit, progress=show)
    deliver(best, json, csv, plot)
    if not best.verified:
        raise SolverError(best.warnings[0])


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
            tolerance=tolerance,
            time_limit=time_limit,
            progress=show,
        )
    deliver(result, json, csv, plot)
    if not result.verified:
        raise SolverError(result.warnings[0])
