"""What a simulator gives."""

from dataclasses import dataclass

import numpy as np

from bioecon.core.kernel import Array

UNBOUNDED = np.log(1e30)
"""The log of the size, in natural units, at which a stock or state has blown up."""


@dataclass(frozen=True)
class BlowUp:
    """A stock or state that grew without bound, and when."""

    species: str
    time: float


@dataclass(frozen=True, eq=False)
class Run:
    """A row for each time reached. States stand with the stocks, and controls with the efforts.

    `value`, `landed` and `totals` add up from the first time, and in discrete time leave out the row's own step.
    """

    time: Array
    log_stock: Array
    """The coordinates z of `Frame`."""
    stock: Array
    effort: Array
    flow: Array
    rent: Array
    catch: Array
    value: Array
    """Discounted to time 0, and without `terminal` and `pole`."""
    landed: Array
    totals: Array
    """The integral of the left side of each `total` constraint, in their order."""
    slack: Array
    """By how much each constraint is met, for `Conditions`."""
    overdrawn: Array
    """For each species, whether its own equation would make it negative."""
    terminal: float
    """The discounted terminal value of the last row."""
    pole: float
    """±inf if the flow was infinite for a while, as the log of no catch is, and otherwise 0."""
    blow_up: BlowUp | None
