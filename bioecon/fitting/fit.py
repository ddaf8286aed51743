"""A one-stock surplus-production model estimated from catches and abundance."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bioecon.core import limits
from bioecon.core.clock import Clock, Progress
from bioecon.core.errors import InputError, suggestion
from bioecon.core.kernel import Array, exclusive
from bioecon.core.result import Result, columns, named
from bioecon.fitting import diagnostics, stock_file
from bioecon.fitting.likelihood import Likelihood
from bioecon.fitting.production import GROWTH, PARAMETERS, reference_points
from bioecon.fitting.series import Series, read_series
from bioecon.problem import Problem


@dataclass(frozen=True, eq=False)
class History:
    """By year: the mid-year stock, and each index with its fitted value and log residual."""

    year: Array
    catch: Array
    stock: Array
    b_bmsy: Array
    f_fmsy: Array
    index: dict[str, Array]
    fitted: dict[str, Array]
    residual: dict[str, Array]


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Result):
    _view = "fit"

    growth: str
    parameters: dict[str, float]
    """r, K, the catchability q, the initial depletion B/K and, for Pella-Tomlinson growth, the shape."""
    msy: float
    bmsy: float
    fmsy: float
    stock: float
    """At the end of the last year, as is `b_bmsy`. `f_fmsy` is that year's."""
    b_bmsy: float
    f_fmsy: float
    intervals: dict[str, tuple[float, float]]
    """95% bootstrap intervals, for the estimated parameters and the six figures above."""
    catchability: dict[str, float]
    sd: dict[str, float]
    identified: bool
    """False if the data cannot pin the model down; `warnings` says why."""
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    """What was passed over or assumed in reading the table."""
    bootstrap: int
    seed: int
    history: History
    samples: dict[str, Array] = field(repr=False)
    """The joint bootstrap replicates behind `intervals`."""
    _series: Series = field(repr=False)

    def to_toml(self, *, price: float, cost: float, discount: float, max_effort: float | None = None) -> str:
        """A commented problem file that starts from the latest stock and carries the bootstrap's uncertainty."""
        return stock_file.write(self, self._series, price, cost, discount, max_effort)

    def to_problem(self, *, price: float, cost: float, discount: float, max_effort: float | None = None) -> Problem:
        """The problem of `to_toml`."""
        return stock_file.read(self.to_toml(price=price, cost=cost, discount=discount, max_effort=max_effort))

    def _table(self) -> dict[str, Any]:
        parts = vars(self.history)
        groups = {name: value for name, value in parts.items() if isinstance(value, dict)}
        return {**{name: value for name, value in parts.items() if name not in groups}, **columns(**groups)}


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
    catch: str | None = None,
    index: str | Sequence[str] | None = None,
    effort: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    progress: Progress | None = None,
) -> Fit:
    """Fit dB/dt = growth(B) - catch by maximum likelihood, to indices proportional to mid-year stock.

    Args:
        data: A CSV, TSV or xlsx file, or a DataFrame, with a row for each year.
        growth: "schaefer", "fox" or "pella-tomlinson".
        depletion: B/K when the series starts, or "estimate".
        shape: Fixes Pella and Tomlinson's exponent, which is otherwise estimated.
        bootstrap: How many parametric replicates to draw from `seed`; 0 gives no intervals.
        year, catch, index, effort: Column names, where the headers do not make them plain.
        decimal: "point" or "comma", for a table in which 1,234 could be either.
        sheet: The sheet of a workbook.
    """
    if growth not in GROWTH:
        raise InputError(f"growth: '{growth}' is not known. {suggestion(growth, GROWTH)}")
    if depletion != "estimate" and not (isinstance(depletion, int | float) and 0 < depletion <= 1.5):
        raise InputError(f"depletion: '{depletion}' is neither a share of K, above 0 and up to 1.5, nor 'estimate'.")
    if shape is not None and not (growth == "pella-tomlinson" and 0 < shape <= 20):
        raise InputError("shape: it belongs to pella-tomlinson growth, and must be above 0 and at most 20.")
    limits.require_count(bootstrap, limits.DRAWS, "bootstrap", least=0)
    limits.require_count(seed, limits.SEED, "seed", least=0)
    series = read_series(data, year, catch, [index] if isinstance(index, str) else index or [], effort, decimal, sheet)
    observed = np.log(list(series.indices.values()))
    fixed = None if isinstance(depletion, str) else depletion
    model = Likelihood(growth, series.catch, fixed, shape if growth == "pella-tomlinson" else 1.0)
    best = model.maximize(observed)

    random, clock, replicates, rows = np.random.default_rng(seed), Clock(progress=progress), [], []
    for done in range(bootstrap):
        clock.stage = f"Bootstrap {done + 1} of {bootstrap}"
        clock.tick()
        again = model.simulate(best, observed, random)
        replicates.append(model.climb(best, again, 1e-7))
        rows.append(_figures(model, growth, series, replicates[-1], again[0] - observed[0]))
    figures = _figures(model, growth, series, best, 0 * observed[0])
    held = [name for name, free in zip(PARAMETERS, model.free) if not free]
    samples = {name: np.array([row[name] for row in rows]) for name in figures if rows and name not in held}
    intervals = {name: tuple(np.quantile(values, [0.025, 0.975]).tolist()) for name, values in samples.items()}

    stock = model.project(best, model.catch)[0] * model.unit
    catchability = np.exp(np.nanmean(observed - np.log(stock), axis=1))
    fitted = catchability[:, None] * stock
    indices = (named(series.indices, values.T) for values in (np.exp(observed), fitted, observed - np.log(fitted)))
    history = History(
        series.year, series.catch, stock, stock / figures["bmsy"], series.catch / stock / figures["fmsy"], *indices
    )
    doubts = list(diagnostics.doubts(model, best, observed, stock, np.array(replicates)))
    names = ["r", "K", "q", "depletion", *(["shape"] if growth == "pella-tomlinson" else [])]
    return Fit(
        growth=growth,
        parameters={name: figures[name] for name in names},
        msy=figures["msy"],
        bmsy=figures["bmsy"],
        fmsy=figures["fmsy"],
        stock=figures["stock"],
        b_bmsy=figures["b_bmsy"],
        f_fmsy=figures["f_fmsy"],
        intervals=intervals,
        catchability=named(series.indices, catchability),
        sd=named(series.indices, model.spread(best, observed)[0]),
        identified=not doubts,
        warnings=(*doubts, *diagnostics.misfits(history.residual)),
        notes=series.notes,
        bootstrap=bootstrap,
        seed=seed,
        history=history,
        samples=samples,
        _series=series,
    )


def _figures(model: Likelihood, growth: str, series: Series, logs: Array, change: Array) -> dict[str, float]:
    """What is reported of one estimate. `change` is how its first log index differs from the observed one."""
    middle, last = (part * model.unit for part in model.project(logs, model.catch))
    bmsy, msy = (part.item() * model.unit for part in reference_points(growth)(logs))
    # Catchability is per unit of effort where the table has effort, and otherwise in the first index's units.
    rate = next(iter(series.indices.values())) if series.effort is None else series.catch / series.effort
    return {
        **named(PARAMETERS, np.exp(logs) * [1, model.unit, 1, 1]),
        "q": float(np.exp(np.nanmean(np.log(np.where(rate > 0, rate, np.nan) / middle)) + np.nanmean(change))),
        "msy": msy,
        "bmsy": bmsy,
        "fmsy": msy / bmsy,
        "stock": last.item(),
        "b_bmsy": last.item() / bmsy,
        "f_fmsy": float(series.catch[-1] / middle[-1] * bmsy / msy),
    }
