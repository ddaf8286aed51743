"""What the values of a well-shaped document must also satisfy: what each expression may use, and signs."""

from collections.abc import Collection, Iterable, Mapping

from bioecon.core.errors import InputError, suggestion
from bioecon.problem.expression import FUNCTIONS, parse, split_relation
from bioecon.problem.schema import CONSTRAINT_KINDS, Document, Location, Policy, dotted, entries

RESERVED = {"t", "catch", "effort", "pi", *FUNCTIONS}

STANDARD_POLICIES = ("optimal", "current", "no-harvest", "msy", "mey", "best-constant", "golden-rule", "open-access")

_STATE = ("parameters", "stocks", "t")
_EQUATION = (*_STATE, "controls")
_ANYTHING = (*_EQUATION, "effort.FLEET", "catch.SPECIES")
# What a key may use. One that is not here is a constant. Stocks include states and definitions.
_VARIABLES: dict[Location, tuple[str, ...]] = {
    ("definitions",): _STATE,
    ("species", "growth"): _EQUATION,
    ("species", "next"): _EQUATION,
    ("species", "price"): (*_EQUATION, "catch"),
    ("species", "utility"): (*_EQUATION, "catch"),
    ("states", "rate"): _ANYTHING,
    ("states", "next"): _ANYTHING,
    ("fleets", "catchability"): (*_EQUATION, "effort"),
    ("fleets", "harvest"): (*_EQUATION, "effort"),
    ("fleets", "cost"): (*_EQUATION, "effort"),
    ("constraints", "always"): _ANYTHING,
    ("constraints", "total"): _ANYTHING,
    ("constraints", "final"): _STATE,
    ("economics", "benefit"): _ANYTHING,
    ("economics", "terminal"): _STATE,
    ("policies", "effort"): _STATE,
    ("policies", "quota"): _STATE,
    ("policies", "escapement"): _STATE,
}
_POSITIVE = {("economics", key) for key in ("horizon", "period", "decisions_every", "discount_factor")}
_NOT_NEGATIVE = {
    *(("species", key) for key in ("initial", "minimum", "noise")),
    *(("fleets", key) for key in ("catchability", "harvest", "cost", "min_effort", "max_effort", "effort")),
    *(("policies", key) for key in ("effort", "quota", "escapement", "moratorium", "hockey_stick")),
    *(("constraints", key) for key in ("from", "until")),
    ("economics", "discount"),
}


def _role(location: Location) -> Location:
    """A location without the user's names in it, such as ("species", "price")."""
    return location[:2] if location[0] == "economics" else location[0:3:2]


def check_policies(document: Document, names: Mapping[str, str]) -> None:
    stocks = [*document.species, *document.states, *document.definitions]
    for name, policy in document.policies.items():
        place, fleets = f"policies.{name}", [*policy.effort, *policy.quota, *policy.escapement, *policy.hockey_stick]
        steered = [name for name in policy.effort if name in document.controls]
        if name in STANDARD_POLICIES:
            raise InputError(f"{place}: a standard policy has this name. Choose another.")
        _check_escapement(document, place, policy)
        require_known(place, [name for name in fleets if name not in steered], document.fleets, "fleet")
        if len(set(fleets)) < len(fleets):
            raise InputError(
                f"{place}: a fleet has two rules. Give it one of effort, quota, escapement and hockey_stick."
            )
        if unbounded := [fleet for fleet in policy.quota if document.fleets[fleet].max_effort is None]:
            raise InputError(f"{place}.quota: chasing a quota needs a limit. Give fleets.{unbounded[0]}.max_effort.")
        for fleet, stick in policy.hockey_stick.items():
            require_known(f"{place}.hockey_stick.{fleet}.stock", [stick.stock], stocks, "species")
            if isinstance(stick.limit, float) and isinstance(stick.trigger, float) and stick.trigger < stick.limit:
                raise InputError(f"{place}.hockey_stick.{fleet}: the trigger is below the limit. Swap them.")
        require_known(f"{place}.tune", policy.tune, document.parameters, "parameter")
        used = set[str]()
        for location, value in entries(policy, ("policies", name)):
            if not isinstance(value, str):
                check_number(location, abs(value) if location[-1] in steered else value)
            elif location[2::2] != ("hockey_stick", "stock"):
                check_symbols(names, location, value)
                used |= _parameters_behind(document, value) if location[2] != "tune" else set()
        for parameter in policy.tune:
            if parameter not in used or isinstance(document.parameters[parameter], str):
                raise InputError(f"{place}.tune.{parameter}: name a parameter that the rule uses and that is a number.")


def _check_escapement(document: Document, place: str, policy: Policy) -> None:
    for name in policy.escapement:
        if any(species.next is None for species in document.species.values()):
            raise InputError(
                f"{place}.escapement: this rule is for discrete time. In continuous time, give a hockey_stick whose "
                "limit and trigger are both that level."
            )
        if name in document.species and name not in document.fleets:
            fleet = next(iter(document.fleets), "boats")
            raise InputError(f"{place}.escapement: name the fleet that leaves the {name}, as in {{ {fleet} = 400 }}.")
        if name in document.fleets and document.fleets[name].max_effort is None:
            raise InputError(f"{place}.escapement: reaching it needs a limit. Give fleets.{name}.max_effort.")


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


def vocabulary(document: Document) -> dict[str, str]:
    """Every name that some expression could use, with its kind."""
    return {
        **{word: word for word in ("t", "catch", "effort")},
        **dict.fromkeys(document.parameters, "parameters"),
        **dict.fromkeys([*document.species, *document.states, *document.definitions], "stocks"),
        **dict.fromkeys(document.controls, "controls"),
        **{f"effort.{name}": "effort.FLEET" for name in document.fleets},
        **{f"catch.{name}": "catch.SPECIES" for name in document.species},
    }


def check_symbols(names: Mapping[str, str], location: Location, text: str) -> None:
    """Check an expression against the document's `vocabulary`."""
    role = _role(location)
    kinds = _VARIABLES.get(role, ("parameters",))
    try:
        if role[0] == "constraints" and role[1] in CONSTRAINT_KINDS:
            left, _, right = split_relation(text)
            _require_kinds(names, left, kinds, "This key")
            _require_kinds(names, right, ("parameters",) if role[1] == "total" else kinds, "The right side")
        else:
            _require_kinds(names, text, kinds, "This key")
    except InputError as error:
        raise InputError(f"{dotted(location)}: {error}") from None


def _require_kinds(names: Mapping[str, str], text: str, kinds: Collection[str], subject: str) -> None:
    for name in parse(text).names:
        if name not in names:
            require_symbols(name, [known for known, kind in names.items() if kind in kinds])
        if names[name] not in kinds:
            raise InputError(f"'{name}' cannot be used here. {subject} may use only {', '.join(kinds)}.")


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
    if value > 1 and role == ("economics", "discount_factor"):
        raise InputError(f"{dotted(location)}: {value:g} is above 1. Give a factor such as 0.95.")
    if value < 0 and role in _NOT_NEGATIVE:
        raise InputError(f"{dotted(location)}: {value:g} is negative. Give 0 or more.")


def model_entries(document: Document) -> list[tuple[Location, float | str]]:
    """The values that make up the model, which leaves out labels, policies and uncertainty."""
    tables = ("parameters", "definitions", "species", "states", "fleets", "controls", "constraints", "economics")
    return [entry for table in tables for entry in entries(getattr(document, table), (table,))]
