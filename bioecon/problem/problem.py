"""The immutable description of species, fleets and economics that every analysis takes."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import tomli_w
from numpy.typing import ArrayLike

from bioecon.core.errors import InputError
from bioecon.core.files import PathLike, write_text
from bioecon.core.kernel import exclusive
from bioecon.problem import schema
from bioecon.problem.compiled import Compiled, compile_document
from bioecon.problem.uncertainty import check_uncertainty, recentre

Tables = Mapping[str, Any]
_INFINITY = ("inf", "infinite", "infinity")
_UNLIMITED: dict[str | int, tuple[str, ...]] = {
    **dict.fromkeys(("horizon", "max_effort", "max", "until"), _INFINITY),
    "min": tuple(f"-{word}" for word in _INFINITY),
}
"""The words that lift a limit."""


class Problem:
    """Species, fleets and economics. The keywords are the tables of a problem file, as dictionaries:

    Problem(
        species={"fish": {"initial": 50, "growth": "0.5 * fish * (1 - fish/100)", "price": 2}},
        fleets={"boats": {"catchability": {"fish": 0.01}, "cost": 0.4, "max_effort": 60}},
        economics={"discount": 0.05},
    )
    """

    _compiled: Compiled
    _source: str

    def __init__(
        self,
        *,
        species: Tables | None = None,
        fleets: Tables | None = None,
        economics: Tables | None = None,
        parameters: Tables | None = None,
        policies: Tables | None = None,
        uncertainty: Tables | None = None,
        definitions: Tables | None = None,
        states: Tables | None = None,
        controls: Tables | None = None,
        constraints: Tables | None = None,
        units: Tables | None = None,
        name: str = "",
        description: str = "",
        warnings: Sequence[str] | None = None,
    ) -> None:
        tables = {
            "name": name,
            "description": description,
            "parameters": parameters,
            "warnings": warnings,
            "units": units,
            "definitions": definitions,
            "species": species,
            "states": states,
            "fleets": fleets,
            "controls": controls,
            "constraints": constraints,
            "economics": economics,
            "policies": policies,
            "uncertainty": uncertainty,
        }
        self.__setstate__(({key: table for key, table in tables.items() if table is not None}, ""))

    @classmethod
    def from_dict(cls, data: Tables, source: str = "") -> Problem:
        """The problem of a parsed file or of `to_dict`. Error messages begin with `source`."""
        problem = cls.__new__(cls)
        problem.__setstate__((data, source))
        return problem

    @classmethod
    def lotka_volterra(
        cls, growth: ArrayLike, interaction: ArrayLike, *, species: Mapping[str, Tables], **tables: Any
    ) -> Problem:
        """The community dx_i/dt = x_i (growth_i + Σ_j interaction_ij x_j), in which self-limitation is negative.

        `species` gives, in order, each name with its `initial` stock and other keys; `tables` are the remaining
        keywords of `Problem`. The coefficients become the parameters r1, r2, ... and a1_1, a1_2, ...
        """
        count = len(species)
        try:
            rates, matrix = np.asarray(growth, dtype=float), np.asarray(interaction, dtype=float)
        except (TypeError, ValueError):
            rates = matrix = np.empty(0)
        if rates.shape != (count,) or matrix.shape != (count, count):
            raise InputError(f"{count} species need {count} growth rates and a {count} x {count} matrix of numbers.")
        parameters, members = {}, {}
        for i, (name, table) in enumerate(species.items(), 1):
            parameters[f"r{i}"] = rates[i - 1]
            parameters.update({f"a{i}_{j}": value for j, value in enumerate(matrix[i - 1], 1)})
            effects = "".join(f" + a{i}_{j}*{other}" for j, other in enumerate(species, 1))
            members[name] = {**table, "growth": f"{name} * (r{i}{effects})"}
        return cls(species=members, **{**tables, "parameters": {**parameters, **tables.get("parameters", {})}})

    @property
    def name(self) -> str:
        return self._compiled.document.name

    @property
    def description(self) -> str:
        return self._compiled.document.description

    @property
    def species(self) -> tuple[str, ...]:
        """The names of the species, in order."""
        return self._compiled.model.species

    @property
    def fleets(self) -> tuple[str, ...]:
        """The names of the fleets, in order."""
        return self._compiled.model.fleets

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states that are not species, in order."""
        return tuple(self._compiled.document.states)

    @property
    def controls(self) -> tuple[str, ...]:
        """The names of the controls that are not fleets, in order."""
        return tuple(self._compiled.document.controls)

    def __getitem__(self, key: str) -> float | str:
        """The number or expression at a key of `vary`."""
        wanted = self._locate(key)
        if schema.is_level(wanted):
            _, parts, side = schema.level_of(self._compiled.document, str(wanted[1]))
            return schema.read_value(parts[side])
        if wanted[0] == "parameters":  # there may be tens of thousands
            return self._compiled.document.parameters[str(wanted[1])]
        value = dict(schema.entries(getattr(self._compiled.document, str(wanted[0])), wanted[:1])).get(wanted)
        if value is None:
            raise self._error(f"{key}: the problem has no single value there.")
        return value

    def vary(self, changes: Mapping[str, Any] | None = None, /, **more: Any) -> Problem:
        """A copy with values changed. A key is a parameter, a dotted path, `discount` or `horizon`.

        None removes an optional key, and so does infinity for `horizon` and a bound. `constraints.NAME.level` is that
        constraint's constant side. The samples or range of an uncertain number are scaled along with it.
        """
        data = self.to_dict()
        for key, value in {**(changes or {}), **more}.items():
            *parents, last = self._locate(key)
            table = functools.reduce(lambda table, name: table.setdefault(str(name), {}), parents, data)
            word = str(value).strip().lower()
            if schema.is_level((*parents, last)):
                table |= self._with_level(str(parents[1]), value, table)
            elif word == "none" or word in _UNLIMITED.get(last, ()):
                table.pop(str(last), None)
            else:
                table[str(last)] = value
        uncertainty = data.pop("uncertainty", None)
        changed = Problem.from_dict(data, self._source)
        if uncertainty:
            try:
                recentre(uncertainty, self.__getitem__, changed.__getitem__)
            except InputError as error:
                raise self._error(str(error).removeprefix(f"{self._source}: ")) from None
            changed = Problem.from_dict({**data, "uncertainty": uncertainty}, self._source)
        return changed

    def _with_level(self, name: str, level: Any, table: Tables) -> dict[str, str]:
        """A constraint's comparison with a new level. `table` is the constraint with any other changes so far."""
        document = self._compiled.document
        kind, parts, side = schema.level_of(document, name)
        if str(level).strip().lower() == "none" or table.get(kind) != getattr(document.constraints[name], kind):
            raise self._error(f"constraints.{name}.level: give a number, and do not change '{kind}' along with it.")
        parts[side] = str(level)
        return {kind: " ".join(parts)}

    def to_dict(self) -> dict[str, Any]:
        """The problem as the tables of its file."""
        return {
            "format": schema.FORMAT,
            **self._compiled.document.model_dump(mode="json", exclude_defaults=True, by_alias=True),
        }

    def to_toml(self) -> str:
        return tomli_w.dumps(self.to_dict())

    def save(self, path: PathLike) -> None:
        write_text(path, self.to_toml())

    def __repr__(self) -> str:
        return self.to_toml()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self.to_toml() == other.to_toml()

    def __hash__(self) -> int:
        return hash(self.to_toml())

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("A problem cannot be changed in place. Use problem.vary(...) for a changed copy.")

    def __getstate__(self) -> tuple[Tables, str]:
        return self.to_dict(), self._source

    @exclusive
    def __setstate__(self, state: tuple[Tables, str]) -> None:
        data, self.__dict__["_source"] = state
        try:
            self.__dict__["_compiled"] = compile_document(schema.read_document(data))
            check_uncertainty(self._compiled)
        except InputError as error:
            raise self._error(str(error)) from None

    def _error(self, message: str) -> InputError:
        """An error about this problem, naming the file that it came from."""
        return InputError(f"{self._source}: {message}" if self._source else message)

    def _locate(self, key: str) -> schema.Location:
        try:
            return schema.locate(self._compiled.document, key)
        except InputError as error:
            raise self._error(str(error)) from None
