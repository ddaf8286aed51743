"""The result of a fit."""

from dataclasses import dataclass, field
from typing import Any

from bioecon.core.kernel import Array
from bioecon.core.result import Result, columns
from bioecon.fitting import stock_file
from bioecon.fitting.advice import Advice
from bioecon.fitting.estimate import Prior, ResidualCheck, Retrospective
from bioecon.fitting.series import ColumnUse, Series
from bioecon.problem import Problem


@dataclass(frozen=True, eq=False)
class History:
    """By year: the mid-year stock, and each index with its fitted value and log residual."""

    year: Array
    catch: Array
    """nan, as is `f_fmsy`, in a last year that has only an index."""
    stock: Array
    b_bmsy: Array
    f_fmsy: Array
    index: dict[str, Array]
    fitted: dict[str, Array]
    residual: dict[str, Array]
    low: dict[str, Array] | None = None
    high: dict[str, Array] | None = None
    """The ends of 95% intervals for `stock`, `b_bmsy` and `f_fmsy`."""
    one_step: dict[str, Array] | None = None
    """Each index's one-step-ahead residuals, from the state-space estimator."""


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
    """At the end of the last year with a catch, as is `b_bmsy`. `f_fmsy` is that year's."""
    b_bmsy: float
    f_fmsy: float
    intervals: dict[str, tuple[float, float]]
    """95% intervals, for the estimated parameters and the six figures above."""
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
    """Joint draws of the quantities in `intervals`."""
    _series: Series = field(repr=False)
    columns: tuple[ColumnUse, ...] = ()
    """Which column was taken as what."""
    at_bound: tuple[str, ...] = ()
    """The estimates that are at a bound of the search. If there is one, the stock's status is unknown."""
    estimator: str = "observation"
    noise: float = 0.0
    """The sd of the process error, as a problem file means it."""
    priors: tuple[Prior, ...] = ()
    advice: tuple[Advice, ...] = ()
    """Catch options for the coming year; none if an estimate is at a bound."""
    residual_checks: tuple[ResidualCheck, ...] = ()
    retrospective: Retrospective | None = None

    def to_toml(self, *, price: float, cost: float, discount: float, max_effort: float | None = None) -> str:
        """A commented problem file that starts from the latest stock and carries the fit's uncertainty."""
        stock = stock_file.FittedStock(
            estimator=self.estimator,
            growth=self.growth,
            series=self._series,
            values=self.parameters | {name: getattr(self, name) for name in ("stock", "noise", "fmsy", "f_fmsy")},
            mid_year=self.history.stock,
            samples=self.samples,
            seed=self.seed,
            warnings=self.warnings,
        )
        return stock_file.write(stock, stock_file.Economics(price, cost, discount, max_effort))

    def to_problem(self, *, price: float, cost: float, discount: float, max_effort: float | None = None) -> Problem:
        """The problem of `to_toml`."""
        return stock_file.read(self.to_toml(price=price, cost=cost, discount=discount, max_effort=max_effort))

    def _table(self) -> dict[str, Any]:
        parts = {name: value for name, value in vars(self.history).items() if value is not None}
        groups = {name: value for name, value in parts.items() if isinstance(value, dict)}
        return {**{name: value for name, value in parts.items() if name not in groups}, **columns(**groups)}
