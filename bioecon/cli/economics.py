"""Commands that value a harvest."""

from typing import Annotated

import typer

import bioecon
from bioecon.cli.shared import Csv, Json, Plot, Settings, Source, deliver, progress, read_problem
from bioecon.core.errors import SolverError

Tolerance = Annotated[float, typer.Option(help="The relative accuracy of the optimal present value.")]
TimeLimit = Annotated[float, typer.Option(metavar="SECONDS", help="When to give up on the optimum.")]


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
