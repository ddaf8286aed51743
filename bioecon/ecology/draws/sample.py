"""What a control comes to in each draw, and how well the means are known."""

from dataclasses import dataclass

import numpy as np

from bioecon.core.kernel import Array


@dataclass(frozen=True, eq=False)
class Measure:
    """A number for each draw, or nan where it failed. `coarse` has the same draws in steps of twice the length."""

    values: Array
    coarse: Array

    def __sub__(self, other: "Measure") -> "Measure":
        """The difference draw by draw, which the same seed makes far less variable than either side."""
        return Measure(self.values - other.values, self.coarse - other.coarse)

    @property
    def kept(self) -> Array:
        return self.values[~np.isnan(self.values)]

    @property
    def mean(self) -> float:
        return float(self.kept.mean()) if self.kept.size else np.nan

    @property
    def sampling_error(self) -> float:
        """The Monte Carlo standard error."""
        return standard_error(self.kept)

    @property
    def shifts(self) -> Array:
        """What doubling the step changes in each draw."""
        shifts = self.values - self.coarse
        return shifts[np.isfinite(shifts)]

    @property
    def step_error(self) -> float:
        """The mean shift. It is the bias of the steps if they converge at first order, and thrice that at second."""
        return float(abs(self.shifts.mean())) if self.shifts.size else 0.0

    @property
    def error(self) -> float:
        """The standard error of the mean, from the sampling and the steps together."""
        return float(np.hypot(self.sampling_error, self.step_error))


def standard_error(values: Array) -> float:
    if len(values) < 2 or not np.isfinite(values).all():
        return np.nan
    return float((values - values[0]).std(ddof=1) / np.sqrt(len(values)))


@dataclass(frozen=True, eq=False)
class Sample:
    """The measures of harm are 1 in a draw where it happens and otherwise 0, so that their means are chances."""

    value: Measure
    """The present value, with any terminal value and, on an infinite horizon, what comes after the last time."""
    breach: Measure
    """Of a species' `minimum`."""
    collapse: Measure
    broken: Measure
    """Any of the [constraints]."""
    harm: Measure
    """Any of the three."""
    time: Array
    stock: Array
    """(times, draws, stocks and states), for the first batch of draws only."""
    catch: Array
    """(times - 1, draws, species), likewise: the mean rate from each time to the next."""
    steps: int
    """How many each draw took under noise in continuous time, and otherwise 0."""
    settled: bool
    """False if the most steps allowed still left a bias that is not small beside the sampling error."""

    @property
    def failed(self) -> int:
        """The draws that blew up or could not be integrated, which the measures leave out."""
        return int(np.isnan(self.value.values).sum())
