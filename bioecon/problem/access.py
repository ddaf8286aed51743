"""What analyses may ask of a problem. These are functions, so that they are no part of `Problem`'s public face."""

import functools
import math
from collections.abc import Callable
from typing import Concatenate, cast

from bioecon.core.errors import InputError
from bioecon.core.kernel import P, T, exclusive
from bioecon.problem.compiled import Numbers
from bioecon.problem.model import Model
from bioecon.problem.problem import Problem
from bioecon.problem.schema import Document, Location, dotted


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


def refusal(problem: Problem, message: str) -> InputError:
    """An error about this problem, naming the file that it came from."""
    return problem._error(message)


def locate_key(problem: Problem, key: str) -> Location:
    """Where a key of `Problem.vary` points."""
    return problem._locate(key)


def require_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"problem: expected a Problem, but got {problem!r:.60}. Use bioecon.load(path or name).")


def require_economics(problem: Problem, asked: str, discounted: bool = True) -> None:
    """Refuse a problem on which an economic analysis, or with `discounted` a present value, is not defined."""
    numbers = numbers_of(problem)
    if model_of(problem).discrete:
        raise refusal(
            problem, f"{asked} needs continuous time, but this problem is discrete. Use 'growth', not 'next'."
        )
    if not problem.fleets:
        raise refusal(problem, f"fleets: {asked} needs a fleet. Add a table such as [fleets.boats].")
    if discounted and math.isnan(numbers.discount):
        raise refusal(problem, f"economics.discount: {asked} needs a discount rate. Add one, such as 0.05.")
    if discounted and numbers.discount == 0 and math.isinf(numbers.horizon):
        raise refusal(
            problem,
            "economics.discount: an infinite horizon with zero discount has no finite present value. "
            "Give a positive discount or a horizon.",
        )


_GENERAL: list[str] = []
"""The analyses that take every part of the general form. The others refuse what they would have to ignore."""
_GENERAL_ONLY = ("states", "controls", "constraints", "harvest", "min_effort", "terminal", "period", "decisions_every")


def _require_supported(problem: Problem, asked: str) -> None:
    for location in model_of(problem).terms if asked not in _GENERAL else ():
        key = location[
            0 if location[0] in _GENERAL_ONLY else 1 if location[0] == "economics" else min(2, len(location) - 1)
        ]
        if key in _GENERAL_ONLY and location[0] not in ("parameters", "definitions"):
            raise refusal(problem, f"{dotted(location)}: {asked} does not take this key. Remove it.")
    if model_of(problem).constraints and asked not in _GENERAL:
        raise refusal(problem, f"constraints: {asked} does not take them. Remove them.")


def analysis(function: Callable[Concatenate[Problem, P], T]) -> Callable[Concatenate[Problem, P], T]:
    """Mark a public function of a problem, which runs exclusively and refuses anything else."""

    @functools.wraps(function)
    def checked(problem: Problem, *args: P.args, **kwargs: P.kwargs) -> T:
        require_problem(problem)
        _require_supported(problem, function.__name__)
        return exclusive(function)(problem, *args, **kwargs)

    return cast(Callable[Concatenate[Problem, P], T], checked)
