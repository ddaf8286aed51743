"""The result of a fit."""

from dataclasses import dataclass, field
from typing import Any

from bioecon.core.kernel import Array
from bioecon.core.result import Result, columns
from bioecon.fitting import stock_file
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

    def to_toml(self, *, price: float, cost: float, discount: float, max_effort: float | None = None) -> str:
        """A commented problem file that starts from the latest stock and carries the fit's uncertainty."""
        stock = stock_file.FittedStock(
            growth=self.growth,
            series=self._series,
            values={**self.parameters, "stock": self.stock, "fmsy": self.fmsy},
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
        parts = vars(self.history)
        groups = {name: value for name, value in parts.items() if isinstance(value, dict)}
        return {**{name: value for name, value in parts.items() if name not in groups}, **columns(**groups)}
