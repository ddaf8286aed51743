"""What an estimator hands back, and the figures that follow from it."""

from dataclasses import dataclass, field

import numpy as np

from bioecon.core.kernel import Array
from bioecon.fitting.production import PARAMETERS, reference_points
from bioecon.fitting.series import Series


@dataclass(frozen=True)
class Model:
    """`depletion` and `shape` are None if they are to be estimated."""

    growth: str
    depletion: float | None
    shape: float | None

    @property
    def free(self) -> Array:
        """Which of `PARAMETERS` are estimated."""
        return np.array([True, True, self.depletion is None, self.shape is None])

    @property
    def given(self) -> Array:
        """The logs of `PARAMETERS`, with 0 for those that are estimated."""
        return np.log([1.0, 1.0, self.depletion or 1.0, self.shape or 1.0])


@dataclass(frozen=True, eq=False)
class Cases:
    """Possible stocks, in the units of the data: the best estimate, or draws around it. Arrays lead with the case."""

    logs: Array
    """Of `PARAMETERS`."""
    stock: Array
    """At the start of the first year and after each half-year."""
    catchability: Array
    """Of each index."""
    noise: Array
    """The sd of the process error."""

    def __len__(self) -> int:
        return len(self.logs)

    @property
    def mid_year(self) -> Array:
        return self.stock[:, 1::2]


@dataclass(frozen=True)
class Prior:
    """A lognormal distribution, with 95% of it between `low` and `high`."""

    name: str
    low: float
    high: float
    default: bool
    settles: tuple[str, ...] = ()
    """The answers that it tells more about than the data do."""


@dataclass(frozen=True)
class ResidualCheck:
    """Of one index's one-step-ahead residuals."""

    index: str
    passed: bool
    verdict: str
    p_values: dict[str, float]


@dataclass(frozen=True, eq=False)
class Peel:
    """The fit to the data up to `year`. Its series start in the first year."""

    year: int
    b_bmsy: Array
    f_fmsy: Array


@dataclass(frozen=True, eq=False)
class Retrospective:
    passed: bool
    verdict: str
    mohn_rho: dict[str, float]
    peels: tuple[Peel, ...]


@dataclass(frozen=True, eq=False)
class Estimate:
    best: Cases
    draws: Cases
    fitted: Array
    """What each index should read, by index and year."""
    sd: Array
    doubts: list[str]
    """Why the data do not identify the model."""
    cautions: list[str] = field(default_factory=list)
    at_bound: tuple[str, ...] = ()
    priors: tuple[Prior, ...] = ()
    one_step: Array | None = None
    """Residuals, by index and year."""
    checks: tuple[ResidualCheck, ...] = ()
    retrospective: Retrospective | None = None


def yearly_status(growth: str, series: Series, cases: Cases) -> dict[str, Array]:
    """By case and year: the mid-year stock, it over Bmsy, and the catch over it, over Fmsy."""
    bmsy, msy = (values[:, None] for values in reference_points(growth, cases.logs))
    catch = np.where(series.year <= series.last_year, series.catch, np.nan)
    return {"stock": cases.mid_year, "b_bmsy": cases.mid_year / bmsy, "f_fmsy": catch / cases.mid_year * bmsy / msy}


def figures(growth: str, series: Series, cases: Cases) -> dict[str, Array]:
    """What is reported of each case."""
    bmsy, msy = reference_points(growth, cases.logs)
    last = series.complete - 1
    stock = cases.stock[:, 2 * series.complete]
    # Catchability is per unit of effort where the table has effort, and otherwise in the first index's units.
    per_effort = 1.0
    if series.effort is not None:
        per_effort = np.exp(np.nanmean(np.log(series.catch / series.effort) - series.observed[0]))
    return {
        **dict(zip(PARAMETERS, np.exp(cases.logs).T)),
        "q": cases.catchability[:, 0] * per_effort,
        "msy": msy,
        "bmsy": bmsy,
        "fmsy": msy / bmsy,
        "stock": stock,
        "b_bmsy": stock / bmsy,
        "f_fmsy": series.catch[last] / cases.mid_year[:, last] * bmsy / msy,
        "noise": cases.noise,
    }
