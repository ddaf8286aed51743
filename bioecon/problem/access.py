"""What analyses may ask of a problem. These are functions, so that they are no part of `Problem`'s public face."""

import functools
import math
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Concatenate, cast

from bioecon.core import limits
from bioecon.core.errors import InputError
from bioecon.core.kernel import P, T, exclusive
from bioecon.problem.compiled import Numbers
from bioecon.problem.equations.model import Model
from bioecon.problem.problem import Problem
from bioecon.problem.schema import Document, Location


def model_of(problem: Problem) -> Model:
    """The equations, which all problems that differ only in their numbers share."""
    return problem._compiled.model


def numbers_of(problem: Problem) -> Numbers:
    return problem._compiled.numbers


def document_of(problem: Problem) -> Document:
    """The validated tables, with expressions as typed."""
    return problem._compiled.document


def source_of(problem: Problem) -> str:
    """The file or bundled name that the problem came from, or an empty string."""
    return problem._source


_FITTED = re.compile(r"Fitted to the catches of .{1,60}? of K\. (.+)")
"""Release 0.1.0 wrote a fit's warnings after this sentence of the description."""


def warnings_of(problem: Problem) -> tuple[str, ...]:
    """What the problem's file warns of, such as the doubts of the fit that wrote it."""
    document = document_of(problem)
    unwrapped = " ".join(re.sub(r"(?<=\w-)\n", "", document.description).split())
    fitted = _FITTED.match(unwrapped)
    described = [fitted[1]] if fitted and fitted[1] != " ".join(document.warnings) else []
    return tuple(dict.fromkeys(filter(str.strip, [*document.warnings, *described])))


def _with_warnings(problem: Problem, result: T) -> T:
    """The result with the problem's warnings after its own, the first of which may say why it is not verified."""
    if not (given := warnings_of(problem)):
        return result
    found: Any = result
    return replace(found, warnings=(*(text for text in found.warnings if text not in given), *given))


def refusal(problem: Problem, message: str) -> InputError:
    """An error about this problem, naming the file that it came from."""
    return problem._error(message)


def locate_key(problem: Problem, key: str) -> Location:
    """Where a key of `Problem.vary` points."""
    return problem._locate(key)


def require_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"problem: expected a Problem, but got {problem!r:.60}. Use bioecon.load(path or name).")


def require_economics(problem: Problem, asked: str) -> None:
    """Refuse a problem on which a choice of harvest has no present value."""
    numbers = numbers_of(problem)
    if not (problem.fleets or problem.controls):
        raise refusal(problem, f"fleets: {asked} needs a fleet or a control. Add a table such as [fleets.boats].")
    if math.isnan(numbers.discount):
        raise refusal(problem, f"economics.discount: {asked} needs a discount rate. Add one, such as 0.05.")
    if numbers.discount == 0 and math.isinf(numbers.horizon):
        raise refusal(
            problem,
            "economics.discount: an infinite horizon with zero discount has no finite present value. "
            "Give a positive discount or a horizon.",
        )
    _require_countable_times(problem, asked)


def _require_countable_times(problem: Problem, asked: str) -> None:
    """Solvers lay out every period and decision up to the last date, before their time limit can stop them."""
    model, numbers = model_of(problem), numbers_of(problem)

    def at_most(count: float, limit: int, key: str, what: str, fix: str) -> None:
        if count > limit:
            raise refusal(problem, f"{key}: {count:.3g} {what} is past the limit of {limit:,}. {fix}")

    span, cycle = numbers.horizon, 0.0 if model.autonomous else numbers.period
    if math.isinf(span):
        last = max((float(date) for date in (*numbers.since, *numbers.until) if math.isfinite(date)), default=0.0)
        fix = "Give an earlier 'from', or leave 'until' out to mean for ever."
        at_most(last * numbers.discount, limits.TIME_RATIO, "constraints", "times 1/discount, as a date,", fix)
        span = last + cycle
    step = 1.0 if model.discrete else numbers.decisions_every
    if not model.discrete:
        fix = "Give the horizon itself for a single decision."
        at_most(step / numbers.horizon, limits.TIME_RATIO, "economics.decisions_every", "horizons", fix)
    if cycle:
        at_most(span / cycle, limits.PERIODS, "economics.period", "periods", "Give a shorter horizon or earlier dates.")
    if step and asked == "feedback":  # `optimize` has a lower limit of its own
        at_most(span / step, limits.DECISIONS, "economics", "decisions", "Give a shorter horizon, or none.")


def analysis(function: Callable[Concatenate[Problem, P], T]) -> Callable[Concatenate[Problem, P], T]:
    """Mark a public function of a problem, which runs exclusively and refuses anything else.

    Its result must have a field `warnings`, to which the problem's own are added.
    """

    @functools.wraps(function)
    def checked(problem: Problem, *args: P.args, **kwargs: P.kwargs) -> T:
        require_problem(problem)
        return _with_warnings(problem, exclusive(function)(problem, *args, **kwargs))

    return cast(Callable[Concatenate[Problem, P], T], checked)
