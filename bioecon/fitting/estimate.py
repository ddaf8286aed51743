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

    def __getitem__(self, chosen: Array | slice) -> "Cases":
        return Cases(**{name: values[chosen] for name, values in vars(self).items()})

    @property
    def mid_year(self) -> Array:
        return self.stock[:, 1::2]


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
    }
