"""Flags that no command has, because they are values of the problem."""

from typing import Any

from typer.core import TyperCommand

from bioecon.core.errors import InputError

_KEYS = {
    "discount discount_rate delta interest": "discount",
    "horizon": "horizon",
    "discount_factor beta": "discount_factor",
    "terminal salvage scrap": "economics.terminal",
    "benefit": "economics.benefit",
    "period": "economics.period",
    "decisions_every": "economics.decisions_every",
    "initial": "species.NAME.initial",
    "growth": "species.NAME.growth",
    "price": "species.NAME.price",
    "utility": "species.NAME.utility",
    "noise sigma": "species.NAME.noise",
    "minimum floor": "species.NAME.minimum",
    "cost": "fleets.NAME.cost",
    "effort": "fleets.NAME.effort",
    "min_effort": "fleets.NAME.min_effort",
    "max_effort capacity": "fleets.NAME.max_effort",
    "catchability": "fleets.NAME.catchability.SPECIES",
    "harvest": "fleets.NAME.harvest.SPECIES",
    "start": "units.start",
}
_BY_WORD = {word: key for words, key in _KEYS.items() for word in words.split()}
_CONSTRAINTS = {"final": "final", "always": "always", "quota": "always", "total": "total", "budget": "total"}


class Command(TyperCommand):
    """A command that points to --set, if it has that, when it is given a flag that it does not know."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        # Typer's own copy of Click keeps its NoSuchOption private, so it is known by what it holds.
        except Exception as error:
            settable = any("--set" in parameter.opts for parameter in self.params)
            if settable and hasattr(error, "possibilities") and (pointer := _pointer(error)):
                raise InputError(pointer) from None
            raise


def _pointer(error: Any) -> str:
    flag, word = error.option_name, error.option_name.lstrip("-").replace("-", "_")
    if key := _BY_WORD.get(word.lower()):
        return f"{flag}: this is a value of the problem, and not a flag. Write --set {key}=VALUE."
    if kind := _CONSTRAINTS.get(word.lower()):
        return (
            f"{flag}: this is a constraint, and not a flag. Add a table [constraints.NAME] with the key '{kind}' to "
            f"the file. --set constraints.NAME.{kind}=... then changes it."
        )
    if flag.startswith("--"):
        nearest = f"Did you mean {' or '.join(sorted(error.possibilities))}? " if error.possibilities else ""
        return f"No such option: {flag}. {nearest}To change a parameter of the problem, write --set NAME=VALUE."
    return ""
