"""The command that estimates a model from data."""

from pathlib import Path
from typing import Annotated

import typer

import bioecon
from bioecon.cli.shared import Csv, Decimal, Json, Plot, Seed, Sheet, deliver, pairs, progress
from bioecon.core.errors import InputError
from bioecon.core.files import check_outputs, write_text

Column = Annotated[str | None, typer.Option(metavar="COLUMN", help="The name of this column, if it is not plain.")]


def fit(
    data: Annotated[list[Path], typer.Argument(metavar="DATA...", help="CSV, TSV or xlsx tables of yearly values.")],
    estimator: Annotated[
        str, typer.Option(help="observation, or state-space to allow for process error.")
    ] = "observation",
    growth: Annotated[str, typer.Option(help="schaefer, fox or pella-tomlinson.")] = "schaefer",
    depletion: Annotated[str, typer.Option(help="B/K when the series starts, or 'estimate'.")] = "1",
    shape: Annotated[float | None, typer.Option(help="Fix the Pella-Tomlinson exponent.")] = None,
    prior: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=LOW:HIGH", help="A 95% range for r, K, msy, depletion, shape, process or observation."
        ),
    ] = None,
    catch_option: Annotated[
        list[float] | None, typer.Option(metavar="CATCH", help="A catch to assess for next year; may be repeated.")
    ] = None,
    retrospective: Annotated[int, typer.Option(metavar="YEARS", help="For state-space: how far to look back.")] = 5,
    bootstrap: Annotated[int, typer.Option(metavar="N", help="Replicates or posterior draws to keep.")] = 500,
    seed: Seed = 0,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a problem file.")] = None,
    price: Annotated[float | None, typer.Option(help="For --out: per unit of catch.")] = None,
    cost: Annotated[float | None, typer.Option(help="For --out: per unit of effort.")] = None,
    discount: Annotated[str | None, typer.Option(metavar="RATE", help="For --out: per year, as 0.05 or 5%.")] = None,
    max_effort: Annotated[float | None, typer.Option(help="For --out: the fleet's capacity.")] = None,
    year: Column = None,
    catch: Annotated[list[str] | None, typer.Option(metavar="COLUMN", help="The catch; repeat to add several.")] = None,
    index: Annotated[list[str] | None, typer.Option(metavar="COLUMN", help="An index to fit; may be repeated.")] = None,
    effort: Column = None,
    stock: Annotated[str | None, typer.Option(metavar="NAME", help="The stock to take from a table of many.")] = None,
    timing: Annotated[
        list[str] | None,
        typer.Option(metavar="INDEX=WHEN", help="Its column of years or months, or the share of the year gone."),
    ] = None,
    cv: Annotated[list[str] | None, typer.Option(metavar="INDEX=COLUMN", help="The column of an index's CVs.")] = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    json: Json = False,
    csv: Csv = None,
    plot: Plot = None,
) -> None:
    """Estimate a stock's growth from catches and effort or an index, and advise on next year's catch."""
    from bioecon.core.numerals import read_number
    from bioecon.problem import read_value

    check_outputs([out, csv, plot], data)
    needed = {"--out": out, "--price": price, "--cost": cost, "--discount": discount}
    missing = [flag for flag, value in needed.items() if value is None]
    if missing and (len(missing) < len(needed) or max_effort is not None):
        raise InputError(f"a problem file needs {', '.join(needed)} together. Add {' and '.join(missing)}.")
    try:
        rate = float(read_value(discount or 0))
    except ValueError:
        raise InputError(f"--discount {discount}: give a number, such as 0.05 or 5%.") from None
    with progress() as show:
        result = bioecon.fit(
            data,
            estimator=estimator,
            growth=growth,
            depletion=read_number(depletion, ".") or depletion,
            shape=shape,
            prior=pairs(prior, "--prior"),
            catch_option=catch_option,
            retrospective=retrospective,
            bootstrap=bootstrap,
            seed=seed,
            year=year,
            catch=catch,
            index=index,
            effort=effort,
            stock=stock,
            timing=pairs(timing, "--timing"),
            cv=pairs(cv, "--cv"),
            decimal=decimal,
            sheet=sheet,
            progress=show,
        )
    if out and price is not None and cost is not None:
        write_text(out, result.to_toml(price=price, cost=cost, discount=rate, max_effort=max_effort))
    deliver(result, json, csv, plot)
    if out and not json:
        typer.echo(f"\nWrote {out}, which states what it assumes. Next: bioecon compare {out} --draws 1000")
