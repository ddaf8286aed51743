"""The [uncertainty] table: which numbers it makes uncertain, and how."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bioecon.core.errors import InputError
from bioecon.problem import rules, schema
from bioecon.problem.compiled import Compiled

Lookup = Callable[[str], float | str]
"""From a key to a problem's value there."""

_NEEDS = {
    "normal": ("mean", "sd"),
    "lognormal": ("mean", "sd"),
    "uniform": ("low", "high"),
    "triangular": ("low", "mode", "high"),
}


def check_uncertainty(compiled: Compiled) -> None:
    table = compiled.document.uncertainty
    places = [place_of(compiled, group, key) for group in ("parameters", "samples") for key in getattr(table, group)]
    if len(set(places)) < len(places):
        raise InputError("uncertainty: one number is given twice. Keep one distribution, or one list of samples.")
    for key, samples in table.samples.items():
        if not samples or len(samples) != len(next(iter(table.samples.values()))):
            raise InputError(f"uncertainty.samples.{key}: all lists must have the same length, of one or more.")
        if any(isinstance(sample, str) for sample in samples):
            raise InputError(f"uncertainty.samples.{key}: samples must be plain numbers.")
    for key in table.parameters:
        arguments_of(compiled, key)


def place_of(compiled: Compiled, group: str, key: str) -> int:
    """The index in p of an uncertain key."""
    try:
        path = schema.dotted(schema.locate(compiled.document, key))
    except InputError as error:
        raise InputError(f"uncertainty.{group}: {error} A dotted key needs quotes.") from None
    if path not in compiled.model.places or path in ("economics.discount", "economics.horizon"):
        raise InputError(
            f"uncertainty.{group}.{key}: only a plain number can be uncertain, and not the discount or horizon. "
            "Name a parameter, or use sweep."
        )
    return compiled.model.places[path]


def arguments_of(compiled: Compiled, key: str) -> list[float]:
    """A distribution's numbers. The problem's own value is the default mean or mode."""
    spec, where = compiled.document.uncertainty.parameters[key], f"uncertainty.parameters.{key}"
    given = {name: value for name, value in spec if value is not None and name != "distribution"}
    needs, nominal = _NEEDS[spec.distribution], compiled.numbers.p[place_of(compiled, "parameters", key)]
    values = {"mean": nominal, "mode": nominal, **given}
    if not set(given) <= set(needs) <= set(values):
        raise InputError(f"{where}: a {spec.distribution} distribution takes {' and '.join(needs)}.")
    for name, value in given.items():
        if isinstance(value, str):
            rules.check_symbols(rules.vocabulary(compiled.document), ("uncertainty", "parameters", key, name), value)
    numbers = [compiled.model.evaluate(values[name], compiled.numbers.p) for name in needs]
    if "sd" in needs and not (0 <= numbers[1] < np.inf and (spec.distribution == "normal" or numbers[0] > 0)):
        raise InputError(f"{where}: sd cannot be negative, and a lognormal mean must be positive.")
    if "low" in needs and not (numbers == sorted(numbers) and numbers[0] <= numbers[-1]):
        raise InputError(f"{where}: the values must rise in the order {', '.join(needs)}.")
    return numbers


def recentre(uncertainty: dict[str, Any], old: Lookup, new: Lookup) -> None:
    """Scale, in place, the uncertainty of each number that has changed, lest the draws ignore the change."""
    for group, table in uncertainty.items():
        for key, spec in table.items():
            before, after = old(key), new(key)
            if isinstance(before, str) or isinstance(after, str):
                continue
            if before == after or (group == "parameters" and spec.keys() <= {"distribution", "sd"}):
                continue
            if before == 0 or after / before < 0:
                raise InputError(
                    f"uncertainty.{group}.{key}: it cannot be scaled from {before:g} to {after:g}. Edit it."
                )
            ratio = float(after / before)
            if group == "samples":
                table[key] = [sample * ratio for sample in spec]
            else:
                spec |= {name: value * ratio for name, value in spec.items() if isinstance(value, float)}
