"""What a document's tables must satisfy together: their sizes, their names, and keys that exclude each other."""

from bioecon.core import limits
from bioecon.core.errors import InputError
from bioecon.problem.expression import is_name
from bioecon.problem.rules import RESERVED, require_known
from bioecon.problem.schema import CONSTRAINT_KINDS, Document

_NAMED_IN_EXPRESSIONS = {
    "parameters": "parameter",
    "species": "species",
    "states": "state",
    "controls": "control",
    "definitions": "definition",
}


def check_tables(document: Document) -> None:
    if not document.species and not document.states:
        raise InputError("species: there is none. Add a table such as [species.fish].")
    limits.require_at_most(len(document.species) + len(document.states), limits.SPECIES, "species and states")
    limits.require_at_most(len(document.fleets) + len(document.controls), limits.FLEETS, "fleets and controls")
    _check_names(document)
    _check_time(document)
    _check_catch(document)
    _check_constraints(document)
    if isinstance(document.units.start, str):
        raise InputError("units.start: expected a number, such as the year 2027.")


def _check_names(document: Document) -> None:
    owners: dict[str, str] = {}
    for table, owner in _NAMED_IN_EXPRESSIONS.items():
        for name in getattr(document, table):
            if name in RESERVED:
                raise InputError(f"{table}.{name}: '{name}' has its own meaning in expressions. Choose another name.")
            if not is_name(name):
                raise InputError(
                    f"{table}.{name}: an expression could not use this name. "
                    "Start with a letter, and use only letters, digits and underscores."
                )
            if name in owners:
                raise InputError(
                    f"{table}.{name}: the name '{name}' is used twice, also for a {owners[name]}. Rename one."
                )
            owners[name] = owner
    for table in ("fleets", "constraints"):
        for name in getattr(document, table):
            if not name.strip() or not name.isprintable():
                raise InputError(f"{table}: the name {name!r} is blank or has control characters. Rename it.")
    for name in document.controls:
        if name in document.fleets:
            raise InputError(f"controls.{name}: the name '{name}' is used twice, also for a fleet. Rename one.")


def _check_time(document: Document) -> None:
    rows = [(f"species.{name}", "growth", row.growth, row.next) for name, row in document.species.items()]
    rows += [(f"states.{name}", "rate", row.rate, row.next) for name, row in document.states.items()]
    discrete = rows[0][-1] is not None
    for place, key, rate, following in rows:
        if (rate is None) == (following is None):
            raise InputError(f"{place}: give one of '{key}' (continuous time) and 'next' (discrete time).")
        if (following is not None) != discrete:
            raise InputError(f"{place}: '{key}' and 'next' cannot be mixed. Use one for all species and states.")
    economics = document.economics
    if economics.discount_factor is not None and not discrete:
        raise InputError(
            "economics.discount_factor: this is for discrete time. Give the continuous rate as 'discount'."
        )
    if economics.discount_factor is not None and economics.discount is not None:
        raise InputError("economics: give one of 'discount' and 'discount_factor', and remove the other.")
    if economics.decisions_every is not None and discrete:
        raise InputError("economics.decisions_every: in discrete time each step is a decision. Remove this key.")


def _check_catch(document: Document) -> None:
    for name, fleet in document.fleets.items():
        if not (fleet.catchability or fleet.harvest):
            raise InputError(
                f"fleets.{name}.catchability: this is required, and may not be empty, unless 'harvest' is given. "
                "Name a species, as in { fish = 0.01 }."
            )
        for key in ("catchability", "harvest"):
            require_known(f"fleets.{name}.{key}", getattr(fleet, key), document.species, "species")
        if both := [species for species in fleet.harvest if species in fleet.catchability]:
            raise InputError(f"fleets.{name}: {both[0]} is under both 'catchability' and 'harvest'. Keep one.")
    for name, species in document.species.items():
        if species.utility is None:
            continue
        if species.price != 0:
            raise InputError(f"species.{name}: 'utility' takes the place of 'price'. Keep one.")
        if not any(name in {**fleet.catchability, **fleet.harvest} for fleet in document.fleets.values()):
            raise InputError(f"species.{name}.utility: no fleet catches {name}. Add one, or use economics.benefit.")


def _check_constraints(document: Document) -> None:
    for name, constraint in document.constraints.items():
        if sum(getattr(constraint, kind) is not None for kind in CONSTRAINT_KINDS) != 1:
            raise InputError(f"constraints.{name}: give one of 'always', 'final' and 'total'.")
        if constraint.always is None and (constraint.since, constraint.until) != (None, None):
            raise InputError(f"constraints.{name}: 'from' and 'until' go only with 'always'. Remove them.")
