"""Random draws of a problem's numbers, from its [uncertainty] table."""

import numpy as np

from bioecon.core import limits
from bioecon.core.errors import InputError
from bioecon.core.kernel import Array
from bioecon.problem.access import document_of, model_of, numbers_of, refusal
from bioecon.problem.compiled import Numbers, check_numbers
from bioecon.problem.equations.model import CONSTANTS, TIMING
from bioecon.problem.problem import Problem
from bioecon.problem.uncertainty import arguments_of, place_of


def is_uncertain(problem: Problem) -> bool:
    table = document_of(problem).uncertainty
    return bool(table.parameters or table.samples or numbers_of(problem).noise.any())


def draw_numbers(problem: Problem, count: int, random: np.random.Generator) -> Array:
    """A row of the problem's numbers for each draw."""
    table, model, compiled = document_of(problem).uncertainty, model_of(problem), problem._compiled
    limits.require_at_most(count * len(model.keys), limits.DRAWN_NUMBERS, "numbers in all the draws together")
    p = np.tile(numbers_of(problem).p, (count, 1))
    for key, spec in table.parameters.items():
        arguments = arguments_of(compiled, key)
        if spec.distribution == "lognormal":
            variance = np.log1p((arguments[1] / arguments[0]) ** 2)
            arguments = [np.log(arguments[0]) - variance / 2, np.sqrt(variance)]
        elif spec.distribution == "triangular" and arguments[0] == arguments[-1]:
            continue
        p[:, place_of(compiled, "parameters", key)] = getattr(random, spec.distribution)(*arguments, size=count)
    if table.samples:
        joint = np.column_stack(list(table.samples.values()))
        p[:, [place_of(compiled, "samples", key) for key in table.samples]] = random.choice(joint, count)

    drawn = dict(zip(CONSTANTS, model.constants(p)))
    if not all(np.array_equal(drawn[name][:, 0], [getattr(compiled.numbers, name)] * count, True) for name in TIMING):
        raise refusal(problem, "uncertainty: the discount and horizon cannot depend on an uncertain number. Use sweep.")
    try:
        check_numbers(model, Numbers.of(model, p))
    except InputError as error:
        advice = "Use a lognormal or a narrower distribution."
        raise refusal(problem, f"uncertainty: in one draw, {error} {advice}") from None
    return p
