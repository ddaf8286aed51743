"""The two ways in which bioecon declines to answer."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The input is wrong or unsupported. The message names the place and the fix (exit status 2)."""


class SolverError(RuntimeError):
    """The input is valid, but no trustworthy answer was found (exit status 1)."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence offering the choice nearest to a misspelt word, or else the choices themselves."""
    known = list(choices)
    folded = {choice.casefold(): choice for choice in known}
    if near := difflib.get_close_matches(word.casefold()[:100], folded, n=1):
        return f"Did you mean '{folded[near[0]]}'?"
    if not known:
        return "None is defined."
    return f"Choose from: {', '.join(known[:20])}{', ...' if len(known) > 20 else ''}."
