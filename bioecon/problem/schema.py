"""The tables and keys of a problem, and the shape of their values."""

import itertools
import numbers
import unicodedata
from collections.abc import Iterator, Mapping, Sized
from typing import Annotated, Any, Literal, NoReturn, TypeVar

import pydantic
from pydantic import AfterValidator, BaseModel, ConfigDict, PlainValidator

from bioecon.core import limits
from bioecon.core.errors import InputError
from bioecon.problem.expression import parse, split_relation
from bioecon.problem.pointers import advice_on

FORMAT = 1
CONSTRAINT_KINDS = ("always", "final", "total")
T = TypeVar("T")
Location = tuple[str | int, ...]


class FrozenDict(dict[str, T]):
    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("A problem cannot be changed in place. Use problem.vary(...) for a changed copy.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (dict(self),)


def _freeze(table: dict[str, T]) -> FrozenDict[T]:
    frozen = FrozenDict({unicodedata.normalize("NFC", name): value for name, value in table.items()})
    if len(frozen) < len(table):
        raise ValueError("a name is used twice, with its accents typed in two ways. Keep one.")
    return frozen


def read_value(value: Any) -> float | str:
    """A finite number, or the text of an expression. A number in quotes is that number."""
    if isinstance(value, str):
        expression = parse(value)
        if expression.names:
            return value
        value = float(expression.build({}))
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"expected a number or an expression in quotes, but found {value!r:.60}.")
    if value != value or value < -1e300 or not value < 1e300:
        raise InputError(f"{value!s:.30} is not a finite number. Give one, or leave an optional key out.")
    return float(value)


Value = Annotated[Any, PlainValidator(read_value)]
Named = Annotated[dict[str, T], AfterValidator(_freeze)]


def read_relation(value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f'expected a comparison in quotes, such as "cod >= 750", but found {value!r:.60}.')
    split_relation(value)
    return value


Relation = Annotated[Any, PlainValidator(read_relation)]


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", validate_default=True)

    @classmethod
    def file_keys(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    @pydantic.model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        known = cls.file_keys()
        for key in data if isinstance(data, Mapping) else ():
            if key not in known:
                raise ValueError(f"unknown key '{key}'. {advice_on(str(key), known)}")
        return data


class Species(Table):
    initial: Value
    growth: Value | None = None
    next: Value | None = None
    price: Value = 0.0
    utility: Value | None = None
    minimum: Value | None = None
    noise: Value = 0.0


class State(Table):
    initial: Value
    rate: Value | None = None
    next: Value | None = None


class Fleet(Table):
    catchability: Named[Value] = {}
    harvest: Named[Value] = {}
    cost: Value = 0.0
    min_effort: Value | None = None
    max_effort: Value | None = None
    effort: Value = 0.0


class Control(Table):
    min: Value | None = None
    max: Value | None = None
    value: Value = 0.0


class Constraint(Table):
    always: Relation | None = None
    final: Relation | None = None
    total: Relation | None = None
    since: Value | None = pydantic.Field(None, alias="from")
    until: Value | None = None


class Economics(Table):
    discount: Value | None = None
    discount_factor: Value | None = None
    horizon: Value | None = None
    benefit: Value = 0.0
    terminal: Value | None = None
    period: Value | None = None
    decisions_every: Value | None = None


class Units(Table):
    time: str = ""
    stock: str = ""
    effort: str = ""
    money: str = ""
    start: Value | None = None


class HockeyStick(Table):
    stock: str
    limit: Value
    trigger: Value
    effort: Value


class Policy(Table):
    effort: Named[Value] = {}
    quota: Named[Value] = {}
    escapement: Named[Value] = {}
    hockey_stick: Named[HockeyStick] = {}
    moratorium: Value = 0.0
    tune: Named[tuple[Value, Value]] = {}


class Distribution(Table):
    distribution: Literal["normal", "lognormal", "uniform", "triangular"]
    mean: Value | None = None
    sd: Value | None = None
    low: Value | None = None
    high: Value | None = None
    mode: Value | None = None


class Uncertainty(Table):
    parameters: Named[Distribution] = {}
    samples: Named[tuple[Value, ...]] = {}


class Document(Table):
    format: int = FORMAT
    name: str = ""
    description: str = ""
    warnings: tuple[str, ...] = ()
    units: Units = Units()
    parameters: Named[Value] = {}
    definitions: Named[Value] = {}
    species: Named[Species] = {}
    states: Named[State] = {}
    fleets: Named[Fleet] = {}
    controls: Named[Control] = {}
    constraints: Named[Constraint] = {}
    economics: Economics = Economics()
    policies: Named[Policy] = {}
    uncertainty: Uncertainty = Uncertainty()


_MOST_ROWS = {
    "parameters": limits.PARAMETERS,
    "definitions": limits.DEFINITIONS,
    "species": limits.SPECIES,
    "states": limits.SPECIES,
    "fleets": limits.FLEETS,
    "controls": limits.FLEETS,
    "constraints": limits.CONSTRAINTS,
    "warnings": limits.WARNINGS,
}


def check_sizes(data: Mapping[str, Any], partial: bool = False) -> None:
    for table, limit in _MOST_ROWS.items():
        count = len(rows) if isinstance(rows := data.get(table), Sized) else 0
        limits.require_at_most(count, limit, f"or more {table}" if partial else table)


def read_document(data: Mapping[str, Any]) -> Document:
    version = data.get("format", FORMAT)
    if isinstance(version, int) and version > FORMAT:
        raise InputError(f"format: the file has format {version}, but this bioecon reads {FORMAT}. Upgrade bioecon.")
    if isinstance(version, bool) or str(version).strip() != str(FORMAT):
        raise InputError(f"format: {version!r:.30} is not a known format. Write format = {FORMAT}.")
    check_sizes(data)  # before validation, which takes seconds on a huge table
    try:
        return Document.model_validate(data)
    except pydantic.ValidationError as error:
        raise InputError(_explain(error.errors()[0])) from None


def _explain(fault: Mapping[str, Any]) -> str:
    messages = {
        "value_error": str(fault.get("ctx", {}).get("error")),
        "missing": "this is required. Add it.",
        "string_type": "expected text. Put it in quotes.",
        "tuple_type": "expected a list, such as [1, 2].",
        **dict.fromkeys(("dict_type", "model_type"), "expected a table of keys and values, such as { name = 1 }."),
    }
    message = messages.get(fault["type"], f"{fault['msg']}.")
    return f"{dotted(fault['loc'])}: {message}" if fault["loc"] else message


def dotted(location: Location) -> str:
    return ".".join(map(str, location))


def entries(table: Any, location: Location = ()) -> Iterator[tuple[Location, Any]]:
    """Every value under a table, with the keys that lead to it."""
    if isinstance(table, Table):
        table = dict(zip(table.file_keys(), dict(table).values()))
    if isinstance(table, dict | tuple):
        for key, value in enumerate(table) if isinstance(table, tuple) else table.items():
            yield from entries(value, (*location, key))
    elif table is not None:
        yield location, table


def is_relation(location: Location) -> bool:
    return location[0] == "constraints" and location[-1] in CONSTRAINT_KINDS


def is_level(location: Location) -> bool:
    return location[0] == "constraints" and location[-1] == "level"


def level_of(document: Document, name: str) -> tuple[str, list[str], int]:
    """A constraint's kind, its two sides with the sign between them, and which of those parts is its level."""
    constraint = document.constraints[name]
    kind = next(kind for kind in CONSTRAINT_KINDS if getattr(constraint, kind) is not None)
    parts = [part.strip() for part in split_relation(getattr(constraint, kind))]
    for side in (2, 0):
        if set(parse(parts[side]).names) <= document.parameters.keys():
            return kind, parts, side
    raise InputError(
        f"constraints.{name}.level: neither side of this constraint is a constant. Vary a parameter in it."
    )


def locate(document: Document, key: str) -> Location:
    """Where a parameter, a dotted path, `discount` or `horizon` points, whether or not it has a value now."""
    key = unicodedata.normalize("NFC", str(key).strip())
    if key in document.parameters:
        linked = getattr(document.economics, key) if key in ("discount", "horizon") else key
        if not (isinstance(linked, str) and key in parse(linked).names):
            raise InputError(f"'{key}' is ambiguous. Write parameters.{key} or economics.{key}.")
        return "parameters", key
    locations: list[Location] = [("economics", key) for key in Economics.file_keys()]
    locations += [("units", key) for key in Units.file_keys()]
    for table in ("species", "states", "fleets", "controls", "constraints"):
        for name, row in getattr(document, table).items():
            locations += [(table, name, key) for key in row.file_keys() if key not in ("catchability", "harvest")]
    locations += [("constraints", name, "level") for name in document.constraints]
    for name, table, species in itertools.product(document.fleets, ("catchability", "harvest"), document.species):
        locations.append(("fleets", name, table, species))
    for table in ("parameters", "definitions", "policies"):
        locations += [place for place, _ in entries(getattr(document, table), (table,)) if isinstance(place[-1], str)]
    locations += [place for place, _ in entries(document.uncertainty.parameters, ("uncertainty", "parameters"))]
    places = {dotted(location): location for location in [("name",), ("description",), *locations]}
    places |= {name: ("economics", name) for name in ("discount", "horizon", "discount_factor")}
    if key not in places:
        raise InputError(f"unknown key '{key}'. {advice_on(key, [*document.parameters, *places])}")
    if is_level(places[key]):
        level_of(document, str(places[key][1]))
    return places[key]
