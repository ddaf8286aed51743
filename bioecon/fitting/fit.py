"""A one-stock surplus-production model estimated from catches and abundance."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bioecon.core import limits
from bioecon.core.clock import Clock, Progress
from bioecon.core.errors import InputError, suggestion
from bioecon.core.kernel import exclusive
from bioecon.core.result import named
from bioecon.fitting import observation, warnings
from bioecon.fitting.estimate import Estimate, Model, figures
from bioecon.fitting.production import GROWTH, PARAMETERS
from bioecon.fitting.reading import Choices, read_series
from bioecon.fitting.result import Fit, History
from bioecon.fitting.series import Series

# Pickles from release 0.1.0 look for both classes here.
__all__ = ["Fit", "History", "fit"]


@exclusive
def fit(
    data: Any,
    *,
    growth: str = "schaefer",
    depletion: float | str = 1.0,
    shape: float | None = None,
    bootstrap: int = 500,
    seed: int = 0,
    year: str | None = None,
    catch: str | Sequence[str] | None = None,
    index: str | Sequence[str] | None = None,
    effort: str | None = None,
    stock: str | None = None,
    timing: dict[str, float | str] | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    progress: Progress | None = None,
) -> Fit:
    """Fit dB/dt = growth(B) - catch by maximum likelihood, to indices proportional to mid-year stock.

    Args:
        data: A CSV, TSV or xlsx file or a DataFrame, or a list of them.
        growth: "schaefer", "fox" or "pella-tomlinson".
        depletion: B/K when the series starts, or "estimate".
        shape: Fixes Pella and Tomlinson's exponent, which is otherwise estimated.
        bootstrap: How many parametric replicates to draw from `seed`; 0 gives no intervals.
        year, catch, index, effort: Column names, where the table does not make them plain. Several catches are added.
        stock: Which one to take from a table of many.
        timing: By index, when it was taken: a column of years or months, or the share of the year gone.
        decimal: "point" or "comma", for a table in which 1,234 could be either.
        sheet: The sheet of a workbook.
    """
    model = _model(growth, depletion, shape)
    limits.require_count(bootstrap, limits.DRAWS, "bootstrap", least=0)
    limits.require_count(seed, limits.SEED, "seed", least=0)
    stock = None if stock is None else str(stock)
    series = read_series(
        data, Choices(year, _names(catch), _names(index), effort, stock, timing or {}, {}, decimal, sheet)
    )
    estimate = observation.estimate(model, series, bootstrap, seed, Clock(progress=progress))
    return _result(model, series, estimate, bootstrap, seed)


def _model(growth: str, depletion: float | str, shape: float | None) -> Model:
    if growth not in GROWTH:
        raise InputError(f"growth: '{growth}' is not known. {suggestion(growth, GROWTH)}")
    if depletion != "estimate" and not (isinstance(depletion, int | float) and 0 < depletion <= 1.5):
        raise InputError(f"depletion: '{depletion}' is neither a share of K, above 0 and up to 1.5, nor 'estimate'.")
    if shape is not None and not (growth == "pella-tomlinson" and 0 < shape <= 20):
        raise InputError("shape: it belongs to pella-tomlinson growth, and must be above 0 and at most 20.")
    return Model(growth, None if isinstance(depletion, str) else depletion, shape if growth == "pella-tomlinson" else 1)


def _names(given: str | Sequence[str] | None) -> list[str]:
    return [name for name in ([given] if isinstance(given, str) else given or []) if name]


def _result(model: Model, series: Series, estimate: Estimate, bootstrap: int, seed: int) -> Fit:
    best = {name: values.item() for name, values in figures(model.growth, series, estimate.best).items()}
    held = [name for name, free in zip(PARAMETERS, model.free) if not free]
    draws = figures(model.growth, series, estimate.draws) if len(estimate.draws) else {}
    samples = {name: values for name, values in draws.items() if name not in held}
    history = _history(series, estimate, best)
    misread, exact = warnings.too_close(series.indices, history.residual)
    doubts = [*misread, *estimate.doubts]
    names = ["r", "K", "q", "depletion", *(["shape"] if model.growth == "pella-tomlinson" else [])]
    return Fit(
        growth=model.growth,
        parameters={name: best[name] for name in names},
        **{name: best[name] for name in ("msy", "bmsy", "fmsy", "stock", "b_bmsy", "f_fmsy")},
        intervals={name: tuple(np.quantile(values, [0.025, 0.975]).tolist()) for name, values in samples.items()},
        catchability=named(series.indices, estimate.best.catchability[0]),
        sd=named(series.indices, estimate.sd),
        identified=not doubts,
        warnings=(*doubts, *estimate.cautions, *(exact or warnings.streaks(history.residual))),
        notes=series.notes,
        bootstrap=bootstrap,
        seed=seed,
        history=history,
        samples=samples,
        _series=series,
        columns=series.columns,
        at_bound=estimate.at_bound,
    )


def _history(series: Series, estimate: Estimate, best: dict[str, float]) -> History:
    stock = estimate.best.mid_year[0]
    catch = np.where(series.year <= series.last_year, series.catch, np.nan)
    return History(
        year=series.year,
        catch=catch,
        stock=stock,
        b_bmsy=stock / best["bmsy"],
        f_fmsy=catch / stock / best["fmsy"],
        index=dict(series.indices),
        fitted=named(series.indices, estimate.fitted.T),
        residual=named(series.indices, (series.observed - np.log(estimate.fitted)).T),
    )
