"""Priors, each given as the range that holds 95% of it. They are normal in the log or, for the response, the logit."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bioecon.core.errors import InputError, suggestion
from bioecon.core.kernel import Array
from bioecon.core.numerals import read_number
from bioecon.fitting.estimate import Model, Prior

Z95 = 1.959964
DEFAULTS = {
    "r": (0.04, 2.0),  # from whales and rockfish to anchovies
    "msy": (0.15, 5.0),  # times the largest catch; a prior on K takes its place
    "depletion": (0.15, 1.3),
    "shape": (0.2, 4.0),  # Bmsy from 0.4 to 0.67 of K
    "process": (0.025, 0.4),
    "observation": (0.02, 1.0),
    "response": (0.03, 0.97),
    "catch_change": (0.03, 1.5),
}
NAMES = ("K", *DEFAULTS)
SIZES = ("K", "msy")
_PLAUSIBLE = {
    "r": 20,
    "depletion": 2,
    "shape": 20,
    "process": 2,
    "observation": 5,
    "response": 0.999,
    "catch_change": 5,
}
"""An upper end above this is a slip, such as a percentage."""
_USUAL_RATE, RARE_RATE = 1.0, 2.5
"""A year's catch over its mid-year stock."""
_NARROWEST = 1.01
"""The ratio of a range's ends."""


def read_priors(model: Model, given: Mapping[str, Any]) -> tuple[Model, dict[str, tuple[float, float]]]:
    """The user's ranges, and the model with the depletion estimated if that has one."""
    names = {name.casefold(): name for name in NAMES} | {"noise": "process"}
    ranges = {}
    for key, value in given.items():
        if (name := names.get(str(key).casefold())) is None:
            raise InputError(f"prior: '{key}' takes none. {suggestion(str(key), NAMES)}")
        ranges[name] = _range(name, value)
    if {*SIZES} <= {*ranges}:
        raise InputError("prior: r and K fix MSY, so give a prior on K or on msy, and not both.")
    if "shape" in ranges and model.shape is not None:
        raise InputError("prior shape: it needs --growth pella-tomlinson, without --shape.")
    if "depletion" in ranges and model.depletion not in (None, 1):
        raise InputError("prior depletion: --depletion fixes it already. Give one or the other.")
    return replace(model, depletion=None) if "depletion" in ranges else model, ranges


def _range(name: str, value: Any) -> tuple[float, float]:
    try:
        ends: Any = [read_number(end.strip(), ".") for end in value.split(":")] if isinstance(value, str) else value
        low, high = map(float, ends)
    except (TypeError, ValueError):
        raise InputError(f"prior {name}: '{value}' is not a range. Give LOW:HIGH, as in r=0.2:0.6.") from None
    if not (low > 0 and _NARROWEST * low <= high < math.inf):
        raise InputError(f"prior {name}: the low end must be above 0, and the high end at least 1% above the low.")
    if high > _PLAUSIBLE.get(name, math.inf):
        raise InputError(f"prior {name}: {high:g} is past the limit of {_PLAUSIBLE[name]}. Write 30% as 0.3.")
    return low, high


def log_density_of_rate(highest: Array) -> Array:
    """A standing prior on the highest harvest rate.

    Without it, a tiny stock that renews itself several times a year can explain any catch that follows its index.
    """
    return -((np.maximum(highest - _USUAL_RATE, 0) * Z95 / (RARE_RATE - _USUAL_RATE)) ** 2) / 2


class Priors:
    """Independent normal distributions of θ, whose entries are called `names`."""

    def __init__(self, names: list[str], given: Mapping[str, tuple[float, float]], largest_catch: float) -> None:
        units = {name: largest_catch if name in SIZES else 1.0 for name in names}
        ranges = {name: given.get(name) or np.multiply(DEFAULTS[name], unit) for name, unit in units.items()}
        self._units, self._is_share = np.array([units[name] for name in names]), np.array(names) == "response"
        self.stated = [Prior(name, float(low), float(high), name not in given) for name, (low, high) in ranges.items()]
        ends = np.array([ranges[name] for name in names]).T / self._units
        low, high = np.log(ends / np.where(self._is_share, 1 - ends, 1))
        self.centre, self.sd = (low + high) / 2, (high - low) / (2 * Z95)

    def values(self, theta: Array) -> Array:
        """In the user's units."""
        return np.exp(theta) * self._units / np.where(self._is_share, 1 + np.exp(theta), 1)

    def log_density(self, theta: Array) -> Array:
        """Up to a constant."""
        return -(((theta - self.centre) / self.sd) ** 2).sum(axis=-1) / 2
