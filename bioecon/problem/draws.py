"""Random draws of a problem's numbers, from its [uncertainty] table."""

from typing import TYPE_CHECKING, Any

import numpy as np

from bioecon.core.errors import InputError
from bioecon.core.kernel import Array
from bioecon.problem import rules, schema
from bioecon.problem.model import TINY

if TYPE_CHECKING:
    from bioecon.problem.problem import Problem

_NEEDS = {
    "normal": ("mean", "sd"),
    "lognormal": ("mean", "sd"),
    "uniform": ("low", "high"),
    "triangular": ("low", "mode", "high"),
}


def is_uncertain(problem: "Problem") -> bool:
    table = problem._document.uncertainty
    return bool(table.parameters or table.samples or problem._numbers.noise.any())


def check_uncertainty(problem: "Problem") -> None:
    table = problem._document.uncertainty
    places = [_place(problem, group, key) for group in ("parameters", "samples") for key in getattr(table, group)]
    if len(set(places)) < len(places):
        raise InputError("uncertainty: one number is given twice. Keep one distribution, or one list of samples.")
    for key, samples in table.samples.items():
        if not samples or len(samples) != len(next(iter(table.samples.values()))):
            raise InputError(f"uncertainty.samples.{key}: all lists must have the same length, of one or more.")
        if any(isinstance(sample, str) for sample in samples):
            raise InputError(f"uncertainty.samples.{key}: samples must be plain numbers.")
    for key in table.parameters:
        _arguments(problem, key)


def _place(problem: "Problem", group: str, key: str) -> int:
    """The index in p of an uncertain key."""
    try:
        path = schema.dotted(schema.locate(problem._document, key))
    except InputError as error:
        raise InputError(f"uncertainty.{group}: {error} A dotted key needs quotes.") from None
    if path not in problem._model.keys or path in ("economics.discount", "economics.horizon"):
        raise InputError(
            f"uncertainty.{group}.{key}: only a plain number can be uncertain, and not the discount or horizon. "
            "Name a parameter, or use sweep."
        )
    return problem._model.keys.index(path)


def _arguments(problem: "Problem", key: str) -> list[float]:
    """A distribution's numbers. The problem's own value is the default mean or mode."""
    spec, where = problem._document.uncertainty.parameters[key], f"uncertainty.parameters.{key}"
    given = {name: value for name, value in spec if value is not None and name != "distribution"}
    needs, nominal = _NEEDS[spec.distribution], problem._numbers.p[_place(problem, "parameters", key)]
    values = {"mean": nominal, "mode": nominal, **given}
    if not set(given) <= set(needs) <= set(values):
        raise InputError(f"{where}: a {spec.distribution} distribution takes {' and '.join(needs)}.")
    for name, value in given.items():
        if isinstance(value, str):
            rules.check_symbols(problem._document, ("uncertainty", "parameters", key, name), value)
    numbers = [problem._model.evaluate(values[name], problem._numbers.p) for name in needs]
    if "sd" in needs and not (0 <= numbers[1] < np.inf and (spec.distribution == "normal" or numbers[0] > 0)):
        raise InputError(f"{where}: sd cannot be negative, and a lognormal mean must be positive.")
    if "low" in needs and not (numbers == sorted(numbers) and numbers[0] <= numbers[-1]):
        raise InputError(f"{where}: the values must rise in the order {', '.join(needs)}.")
    return numbers


def recentre(uncertainty: dict[str, Any], old: "Problem", new: "Problem") -> None:
    """Scale, in place, the uncertainty of each number that has changed, lest the draws ignore the change."""
    for group, table in uncertainty.items():
        for key, spec in table.items():
            before, after = old[key], new[key]
            if isinstance(before, str) or isinstance(after, str):
                continue
            if before == after or (group == "parameters" and spec.keys() <= {"distribution", "sd"}):
                continue
            if before == 0 or after / before < 0:
                raise old._error(
                    f"uncertainty.{group}.{key}: it cannot be scaled from {before:g} to {after:g}. Edit it."
                )
            ratio = float(after / before)
            if group == "samples":
                table[key] = [sample * ratio for sample in spec]
            else:
                spec |= {name: value * ratio for name, value in spec.items() if isinstance(value, float)}


def draw_numbers(problem: "Problem", count: int, random: np.random.Generator) -> Array:
    """A row of the problem's numbers for each draw."""
    table, model = problem._document.uncertainty, problem._model
    p = np.tile(problem._numbers.p, (count, 1))
    for key, spec in table.parameters.items():
        arguments = _arguments(problem, key)
        if spec.distribution == "lognormal":
            variance = np.log1p((arguments[1] / arguments[0]) ** 2)
            arguments = [np.log(arguments[0]) - variance / 2, np.sqrt(variance)]
        elif spec.distribution == "triangular" and arguments[0] == arguments[-1]:
            continue
        p[:, _place(problem, "parameters", key)] = getattr(random, spec.distribution)(*arguments, size=count)
    if table.samples:
        joint = np.column_stack(list(table.samples.values()))
        p[:, [_place(problem, "samples", key) for key in table.samples]] = random.choice(joint, count)

    initial, *_, effort, discount, horizon = model.constants(p)
    if np.any(discount != problem._numbers.discount) or np.any(horizon != problem._numbers.horizon):
        raise problem._error("uncertainty: the discount and horizon cannot depend on an uncertain number. Use sweep.")
    (values,) = model.term_values(0, initial + TINY, np.maximum(effort, 0), p)
    try:
        for location, lowest in zip(model.terms, values.min(axis=0)):
            rules.check_number(location, lowest)
    except InputError as error:
        raise problem._error(f"uncertainty: in one draw, {error} Use a lognormal or a narrower distribution.") from None
    return p
