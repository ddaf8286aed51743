"""The points of a sweep: every combination of some values and some scenarios."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bioecon.core import limits
from bioecon.core.errors import InputError
from bioecon.problem import Problem, locate_key, read_value

LABEL = "scenario"
Point = dict[str, float | str]


def read_values(key: str, given: Any) -> list[float | str]:
    """A list of values, or text such as 1,2,5 or LOW:HIGH:COUNT or LOW:HIGH:COUNT:log."""
    try:
        if isinstance(given, str) and ":" in given:
            return _range(given)
        items = given.split(",") if isinstance(given, str) else np.atleast_1d(np.array(given, dtype=object))
        values = [read_setting(item) for item in items]
    except InputError as error:
        raise InputError(f"vary {key}: {error}") from None
    if not values:
        raise InputError(f"vary {key}: there are no values. Give at least one.")
    return values


def read_setting(item: Any) -> float | str:
    return "inf" if str(item).strip().lower() == "inf" else read_value(item)


def _range(text: str) -> list[float | str]:
    parts = text.split(":")
    logarithmic = parts[-1].strip() == "log"
    numbers = [value for value in map(read_value, parts[: -logarithmic or None]) if isinstance(value, float)]
    if len(numbers) != 3 or len(parts) != 3 + logarithmic or not numbers[2].is_integer() or numbers[2] < 2:
        raise InputError(f"'{text}' is not LOW:HIGH:COUNT, with a whole count of 2 or more, as in 0:0.2:21.")
    low, high, count = numbers
    limits.require_at_most(int(count), limits.SWEEP_POINTS, "points")
    if logarithmic and min(low, high) <= 0:
        raise InputError("a log range needs positive ends.")
    return [float(f"{value:.12g}") for value in (np.geomspace if logarithmic else np.linspace)(low, high, int(count))]


def combinations(problem: Problem, vary: Mapping[str, Any], scenarios: list[Point]) -> list[Point]:
    values = {key: read_values(key, given) for key, given in vary.items()}
    places = [locate_key(problem, key) for key in {*itertools.chain(*scenarios)} - {LABEL}] + [
        locate_key(problem, key) for key in vary
    ]
    if len(set(places)) < len(places):
        raise InputError("vary: one value is varied twice, under two keys or in the scenarios too. Keep one.")
    limits.require_at_most(len(scenarios) * math.prod(map(len, values.values())), limits.SWEEP_POINTS, "points")
    return [{**row, **dict(zip(values, chosen))} for row in scenarios for chosen in itertools.product(*values.values())]
