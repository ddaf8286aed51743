"""What a well-shaped document must also satisfy: its names, what each expression may use, and signs."""

from collections.abc import Collection, Iterable

from bioecon.core import limits
from bioecon.core.errors import InputError, suggestion
from bioecon.problem.expression import FUNCTIONS, is_name, parse
from bioecon.problem.schema import Document, Location, dotted, entries

RESERVED = {"t", "catch", "effort", "pi", *FUNCTIONS}

STANDARD_POLICIES = ("optimal", "current", "no-harvest", "msy", "mey", "best-constant", "golden-rule", "open-access")

# What a key may use besides parameters. A key that is not here is a constant.
_VARIABLES: dict[Location, tuple[str, ...]] = {
    ("species", "growth"): ("t",),
    ("species", "next"): ("t",),
    ("species", "price"): ("t", "catch"),
    ("fleets", "catchability"): ("t", "effort"),
    ("fleets", "cost"): ("t", "effort"),
    ("economics", "benefit"): ("t",),
    ("policies", "effort"): ("t",),
    ("policies", "quota"): ("t",),
}
_POSITIVE = {("economics", "horizon")}
_NOT_NEGATIVE = {
    *(("species", key) for key in ("initial", "minimum", "noise")),
    *(("fleets", key) for key in ("catchability", "cost", "max_effort", "effort")),
    *(("policies", key) for key in ("effort", "quota", "moratorium", "hockey_stick")),
    ("economics", "discount"),
}


def _role(location: Location) -> Location:
    """A location without the user's names in it, such as ("species", "price")."""
    return location[:2] if location[0] == "economics" else location[0:3:2]


def check_names(document: Document) -> None:
    limits.require_at_most(len(document.species), limits.SPECIES, "species")
    limits.require_at_most(len(document.fleets), limits.FLEETS, "fleets")
    limits.require_at_most(len(document.parameters), limits.PARAMETERS, "parameters")
    if not document.species:
        raise InputError("species: there is none. Add a table such as [species.fish].")
    for table in ("parameters", "species"):
        for name in getattr(document, table):
            if name in RESERVED:
                raise InputError(f"{table}.{name}: '{name}' has its own meaning in expressions. Choose another name.")
            if not is_name(name):
                raise InputError(
                    f"{table}.{name}: an expression could not use this name. "
                    "Start with a letter, and use only letters, digits and underscores."
                )
    discrete = next(iter(document.species.values())).next is not None
    for name, species in document.species.items():
        if name in document.parameters:
            raise InputError(f"species.{name}: the name '{name}' is used twice, also for a parameter. Rename one.")
        if (species.growth is None) == (species.next is None):
            raise InputError(f"species.{name}: give one of 'growth' (continuous time) and 'next' (discrete time).")
        if (species.next is not None) != discrete:
            raise InputError(f"species.{name}: 'growth' and 'next' cannot be mixed. Use one for all species.")
    for name, fleet in document.fleets.items():
        if not name.strip() or not name.isprintable():
            raise InputError(f"fleets: the name {name!r} is blank or has control characters. Rename it.")
        if not fleet.catchability:
            raise InputError(f"fleets.{name}.catchability: it is empty. Name a species, as in {{ fish = 0.01 }}.")
        require_known(f"fleets.{name}.catchability", fleet.catchability, document.species, "species")


def check_policies(document: Document) -> None:
    for name, policy in document.policies.items():
        place, fleets = f"policies.{name}", [*policy.effort, *policy.quota, *policy.hockey_stick]
        if name in STANDARD_POLICIES:
            raise InputError(f"{place}: a standard policy has this name. Choose another.")
        require_known(place, fleets, document.fleets, "fleet")
        if len(set(fleets)) < len(fleets):
            raise InputError(f"{place}: a fleet has two rules. Give it one of effort, quota and hockey_stick.")
        if unbounded := [fleet for fleet in policy.quota if document.fleets[fleet].max_effort is None]:
            raise InputError(f"{place}.quota: chasing a quota needs a limit. Give fleets.{unbounded[0]}.max_effort.")
        for fleet, stick in policy.hockey_stick.items():
            require_known(f"{place}.hockey_stick.{fleet}.stock", [stick.stock], document.species, "species")
            if isinstance(stick.limit, float) and isinstance(stick.trigger, float) and stick.trigger < stick.limit:
                raise InputError(f"{place}.hockey_stick.{fleet}: the trigger is below the limit. Swap them.")
        require_known(f"{place}.tune", policy.tune, document.parameters, "parameter")
        used = set[str]()
        for location, value in entries(policy, ("policies", name)):
            if not isinstance(value, str):
                check_number(location, value)
            elif location[2::2] != ("hockey_stick", "stock"):
                check_symbols(document, location, value)
                used |= _parameters_behind(document, value) if location[2] != "tune" else set()
        for parameter in policy.tune:
            if parameter not in used or isinstance(document.parameters[parameter], str):
                raise InputError(f"{place}.tune.{parameter}: name a parameter that the rule uses and that is a number.")


def _parameters_behind(document: Document, text: str) -> set[str]:
    found, pending = set(), parse(text).names
    while pending:
        name = pending.pop()
        definition = None if name in found else document.parameters.get(name)
        pending += parse(definition).names if isinstance(definition, str) else []
        found.add(name)
    return found


def require_known(place: str, names: Iterable[str], known: Iterable[str], what: str) -> None:
    choices = list(known)
    for name in names:
        if name not in choices:
            raise InputError(f"{place}: unknown {what} '{name}'. {suggestion(name, choices)}")


def check_symbols(document: Document, location: Location, text: str) -> None:
    extra = _VARIABLES.get(_role(location))
    allowed = {**document.parameters, **(document.species if extra else {}), **dict.fromkeys(extra or ())}
    try:
        for name in parse(text).names:
            if name not in allowed and (name in RESERVED or name in document.species):
                kinds = ", ".join(["parameters", "stocks", *extra]) if extra else "parameters"
                raise InputError(f"'{name}' cannot be used here. This key may use only {kinds}.")
        require_symbols(text, allowed)
    except InputError as error:
        raise InputError(f"{dotted(location)}: {error}") from None


def require_symbols(text: str, allowed: Collection[str]) -> None:
    for name in parse(text).names:
        if name not in allowed:
            raise InputError(f"unknown symbol '{name}'. {suggestion(name, allowed)} New symbols go under [parameters].")


def check_number(location: Location, value: float) -> None:
    """Check a value, or what an expression comes to at the initial stocks."""
    role = _role(location)
    if not abs(value) < float("inf"):
        raise InputError(
            f"{dotted(location)}: this comes to {value} at the start. "
            "Look for a division by zero, an overflow, or a log or root of a negative number."
        )
    if value <= 0 and role in _POSITIVE:
        raise InputError(f"{dotted(location)}: {value:g} is not positive. Give more than 0, or leave the key out.")
    if value < 0 and role in _NOT_NEGATIVE:
        raise InputError(f"{dotted(location)}: {value:g} is negative. Give 0 or more.")


def model_entries(document: Document) -> list[tuple[Location, float | str]]:
    """The values that make up the model, which leaves out policies and uncertainty."""
    tables = ("parameters", "species", "fleets", "economics")
    return [entry for table in tables for entry in entries(getattr(document, table), (table,))]
