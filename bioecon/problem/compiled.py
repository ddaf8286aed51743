"""A checked document, turned into a model and that model's numbers."""

from dataclasses import dataclass

import numpy as np

from bioecon.core.kernel import Array
from bioecon.problem import rules
from bioecon.problem.model import TINY, Model, compile_model
from bioecon.problem.schema import Document


@dataclass(frozen=True, eq=False)
class Numbers:
    """A problem's constants as arrays. No floor is 0, no capacity or horizon is inf, and no discount is nan."""

    p: Array
    initial: Array
    minimum: Array
    noise: Array
    max_effort: Array
    effort: Array
    discount: float
    horizon: float


@dataclass(frozen=True, eq=False)
class Compiled:
    document: Document
    model: Model
    numbers: Numbers


def compile_document(document: Document) -> Compiled:
    rules.check_names(document)
    rules.check_policies(document)
    entries = rules.model_entries(document)
    for location, value in entries:
        if isinstance(value, str):
            rules.check_symbols(document, location, value)
    model = compile_model(tuple((location, value if isinstance(value, str) else None) for location, value in entries))
    p = np.array([value for _, value in entries if not isinstance(value, str)])
    initial, minimum, noise, max_effort, effort, discount, horizon = model.constants(p)
    (values,) = model.term_values(0, initial + TINY, np.maximum(effort, 0), p)
    for location, number in zip(model.terms, values):
        rules.check_number(location, number)
    numbers = Numbers(p, initial, minimum, noise, max_effort, effort, discount.item(), horizon.item())
    return Compiled(document, model, numbers)
