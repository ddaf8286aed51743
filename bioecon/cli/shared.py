"""The arguments, input and output that commands share."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bioecon.core.errors import InputError, SolverError
from bioecon.core.files import check_outputs

if TYPE_CHECKING:
    from bioecon.core.result import Result
    from bioecon.problem import Problem


def _image_name(path: Path | None) -> Path | None:
    suffixes = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")
    if path and path.suffix.lower() not in suffixes:
        raise InputError(f"--plot {path}: the name must end in one of {', '.join(suffixes)}.")
    return path


Source = Annotated[str, typer.Argument(metavar="PROBLEM", help="A TOML file, or a name from `bioecon list`.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a parameter, a dotted path, discount or horizon."),
]
Seed = Annotated[int, typer.Option(help="The seed of the random draws.")]
Tolerance = Annotated[float, typer.Option(help="The relative accuracy of the optimal present value.")]
TimeLimit = Annotated[float, typer.Option(metavar="SECONDS", help="When to give up on the optimum, or on a policy.")]
Decimal = Annotated[str | None, typer.Option(metavar="point|comma", help="The table's decimal mark, if ambiguous.")]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")]
Json = Annotated[bool, typer.Option("--json", help="Print strict JSON and nothing else.")]
Csv = Annotated[Path | None, typer.Option("--csv", metavar="FILE", help="Write the result as a table.")]
Plot = Annotated[
    Path | None, typer.Option("--plot", metavar="FILE", help="Write a figure (.png, .pdf, .svg).", callback=_image_name)
]


def pairs(items: list[str] | None, flag: str) -> dict[str, str]:
    """The KEY=VALUE arguments of a repeated flag."""
    found: dict[str, str] = {}
    for item in items or []:
        key, equals, value = (part.strip() for part in item.partition("="))
        if not (key and equals and value):
            raise InputError(f"{flag} {item}: expected KEY=VALUE, with no spaces around '='.")
        if key in found:
            raise InputError(f"{flag} {key}: this key is given twice. Keep one.")
        found[key] = value
    return found


def read_problem(source: str, settings: list[str] | None, *outputs: Path | None) -> Problem:
    """Load and vary the problem, having made sure that the outputs can be written."""
    from bioecon.problem import load, locate

    check_outputs(outputs, [locate(source)])
    problem = load(source)
    return problem.vary(pairs(settings, "--set")) if settings else problem


def deliver(result: Result, json: bool, csv: Path | None, plot: Path | None, **plot_options: Any) -> None:
    """Write the files asked for, and print the result. One that fails costs none of the others."""
    from bioecon.presentation import export

    faults: list[Exception] = []
    try:
        if csv:
            export.write_csv(result, csv)
    except Exception as fault:
        faults.append(fault)
    try:
        if plot and (note := export.write_plot(result, plot, **plot_options)):
            typer.echo(f"Note: {note}", err=True)
    except Exception as fault:
        faults.append(fault)
    for piece in export.json_pieces(result) if json else [str(result)]:
        typer.echo(piece, nl=False)
    typer.echo()
    if faults:
        raise faults[0]


def require_verified(result: Any) -> None:
    """End with status 1 after a result that is shown but must not be relied on. Its first warning says why."""
    if not result.verified:
        raise SolverError(result.warnings[0])


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """A callback that shows its message on a terminal once the work has taken a second, and clears it at the end."""
    begun, shown = time.monotonic(), False

    def show(message: str) -> None:
        nonlocal shown
        elapsed = time.monotonic() - begun
        if elapsed > 1 and sys.stderr.isatty():
            shown = True
            typer.echo(f"\r\x1b[K{message} ({elapsed:.0f} s; Ctrl-C stops)", err=True, nl=False)

    try:
        yield show
    finally:
        if shown:
            typer.echo("\r\x1b[K", err=True, nl=False)
