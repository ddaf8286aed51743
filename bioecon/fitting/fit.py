"""A one-stock surplus-production model estimated from catches and abundance."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bioecon.core import limits
from bioecon.core.clock import Clock, Progress
from bioecon.core.errors import InputError, suggestion
from bioecon.core.kernel import exclusive
from bioecon.core.result import named
from bioecon.fitting import advice, observation, state_space, warnings
from bioecon.fitting.estimate import Estimate, Model, figures, yearly_status
from bioecon.fitting.production import GROWTH, PARAMETERS
from bioecon.fitting.reading import Choices, read_series
from bioecon.fitting.result import Fit, History
from bioecon.fitting.series import Series

# Pickles from release 0.1.0 look for both classes here.
__all__ = ["Fit", "History", "fit"]

ESTIMATORS = ("observation", "state-space")
_ENDS = (0.025, 0.975)


@exclusive
def fit(
    data: Any,
    *,
    estimator: str = "observation",
    growth: str = "schaefer",
    depletion: float | str = 1.0,
    shape: float | None = None,
    prior: Mapping[str, Any] | None = None,
    catch_option: float | Sequence[float] | None = None,
    retrospective: int = 5,
    bootstrap: int = 500,
    seed: int = 0,
    year: str | None = None,
    catch: str | Sequence[str] | None = None,
    index: str | Sequence[str] | None = None,
    effort: str | None = None,
    stock: str | None = None,
    timing: Mapping[str, float | str] | None = None,
    cv: Mapping[str, str] | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    progress: Progress | None = None,
) -> Fit:
    """Fit dB/dt = growth(B) - catch to indices that are proportional to the stock, and advise on next year's catch.

    Args:
        data: A CSV, TSV or xlsx file or a DataFrame, or a list of them.
        estimator: "observation" allows for error in the indices only, and "state-space" in the stock's growth too.
        growth: "schaefer", "fox" or "pella-tomlinson".
        depletion: B/K when the series starts, or "estimate".
        shape: Fixes Pella and Tomlinson's exponent, which is otherwise estimated.
        prior: For state-space: 95% ranges, as {"r": (0.2, 0.6)}, for r, K, msy, depletion, shape, process,
            observation, response and catch_change.
        catch_option: Catches for the coming year to assess, beside the standard ones.
        retrospective: For state-space: how many years to drop, one by one, for Mohn's rho.
        bootstrap: How many joint draws to keep, from `seed`. With the observation estimator, 0 gives no intervals.
        year, catch, index, effort: Column names, where the table does not make them plain. Several catches are added.
        stock: Which one to take from a table of many.
        timing: By index, when it was taken: a column of years or months, or the share of the year gone.
        cv: By index, the column of its coefficients of variation.
        decimal: "point" or "comma", for a table in which 1,234 could be either.
        sheet: The sheet of a workbook.
    """
    if estimator not in ESTIMATORS:
        raise InputError(f"estimator: '{estimator}' is not known. {suggestion(str(estimator), ESTIMATORS)}")
    for name, given in {"prior": prior, "timing": timing, "cv": cv}.items():
        if not isinstance(given or {}, Mapping):
            raise InputError(f"{name}: expected a dictionary by name, but got {given!r:.60}.")
    if prior and estimator == "observation":
        raise InputError("prior: the observation estimator takes none. Add --estimator state-space.")
    model, ranges = state_space.read_priors(_model(growth, depletion, shape), prior or {})
    options = advice.read_options(catch_option)
    limits.require_count(bootstrap, limits.DRAWS, "bootstrap", least=0)
    limits.require_count(seed, limits.SEED, "seed", least=0)
    limits.require_count(retrospective, limits.RETROSPECTIVE, "retrospective", least=0)
    choices = Choices(
        year=year,
        catch=_names(catch),
        index=_names(index),
        effort=effort,
        stock=None if stock is None else str(stock),
        timing=timing or {},
        cv=cv or {},
        decimal=decimal,
        sheet=sheet,
    )
    series, clock = read_series(data, choices), Clock(progress=progress)
    if estimator == "state-space":
        estimate = state_space.estimate(model, series, ranges, bootstrap, seed, retrospective, clock)
    else:
        estimate = observation.estimate(model, series, bootstrap, seed, clock)
        gain = state_space.evidence_of_noise(model, series, estimate.sd, clock)
        estimate.cautions.extend(warnings.process_error(gain, series.observed - np.log(estimate.fitted)))
    return _result(estimator, model, series, estimate, options, bootstrap, seed)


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


def _result(
    estimator: str, model: Model, series: Series, estimate: Estimate, options: list[float], bootstrap: int, seed: int
) -> Fit:
    is_noisy = estimator == "state-space"
    best = {name: values.item() for name, values in figures(model.growth, series, estimate.best).items()}
    held = [name for name, free in zip([*PARAMETERS, "noise"], [*model.free, is_noisy]) if not free]
    draws = figures(model.growth, series, estimate.draws) if len(estimate.draws) else {}
    draws = {name: values for name, values in draws.items() if name not in held}
    history = _history(model, series, estimate)
    misread, exact = warnings.too_close(series.indices, history.residual, estimate.sd)
    doubts = [*misread, *estimate.doubts]
    checks: list[Any] = [*estimate.checks, *filter(None, [estimate.retrospective])]
    misfits = (
        [check.verdict for check in checks if not check.passed] if is_noisy else warnings.streaks(history.residual)
    )
    names = ["r", "K", "q", "depletion", *(["shape"] if model.growth == "pella-tomlinson" else [])]
    rows = (
        () if estimate.at_bound else advice.advise(model.growth, series, estimate.best, estimate.draws, options, seed)
    )
    return Fit(
        growth=model.growth,
        parameters={name: best[name] for name in names},
        **{name: best[name] for name in ("msy", "bmsy", "fmsy", "stock", "b_bmsy", "f_fmsy", "noise")},
        intervals={name: tuple(np.quantile(values, _ENDS).tolist()) for name, values in draws.items()},
        catchability=named(series.indices, estimate.best.catchability[0]),
        sd=named(series.indices, estimate.sd),
        identified=not doubts,
        warnings=(*doubts, *estimate.cautions, *(exact or misfits)),
        notes=(*series.notes, *(() if is_noisy else _ignored(series))),
        bootstrap=bootstrap,
        seed=seed,
        history=history,
        samples={name: values[:bootstrap] for name, values in draws.items() if bootstrap},
        _series=series,
        columns=series.columns,
        at_bound=estimate.at_bound,
        estimator=estimator,
        priors=estimate.priors,
        advice=rows,
        residual_checks=estimate.checks,
        retrospective=estimate.retrospective,
    )


def _ignored(series: Series) -> Iterator[str]:
    """What the table gives, and the observation estimator has no use for."""
    for given, what in ((series.timing, "time of year"), (series.cv, "CV")):
        if given is not None and np.isfinite(given).any():
            yield f"An index's {what} is used only by --estimator state-space."


def _history(model: Model, series: Series, estimate: Estimate) -> History:
    status = yearly_status(model.growth, series, estimate.best)
    drawn = yearly_status(model.growth, series, estimate.draws) if len(estimate.draws) else {}
    ends = {name: np.quantile(values, _ENDS, axis=0) for name, values in drawn.items()}
    return History(
        year=series.year,
        catch=np.where(series.year <= series.last_year, series.catch, np.nan),
        **{name: values[0] for name, values in status.items()},
        index=dict(series.indices),
        fitted=named(series.indices, estimate.fitted.T),
        residual=named(series.indices, (series.observed - np.log(estimate.fitted)).T),
        low={name: low for name, (low, _) in ends.items()} or None,
        high={name: high for name, (_, high) in ends.items()} or None,
        one_step=None if estimate.one_step is None else named(series.indices, estimate.one_step.T),
    )
