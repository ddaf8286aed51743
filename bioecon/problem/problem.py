"""The immutable description of species, fleets and economics that every analysis takes."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Concatenate, cast

import numpy as np
import tomli_w
from numpy.typing import ArrayLike

from bioecon.core.errors import InputError
from bioecon.core.files import PathLike, write_text
from bioecon.core.kernel import Array, P, T, exclusive
from bioecon.problem import rules, schema
from bioecon.problem.draws import check_uncertainty, recentre
from bioecon.problem.model import TINY, Model, compile_model

Tables = Mapping[str, Any]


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


class Problem:
    """Species, fleets and economics. The keywords are the tables of a problem file, as dictionaries:

    Problem(
        species={"fish": {"initial": 50, "growth": "0.5 * fish * (1 - fish/100)", "price": 2}},
        fleets={"boats": {"catchability": {"fish": 0.01}, "cost": 0.4, "max_effort": 60}},
        economics={"discount": 0.05},
    )
    """

    _document: schema.Document
    _model: Model
    _numbers: Numbers
    _source: str

    def __init__(
        self,
        *,
        species: Tables,
        fleets: Tables | None = None,
        economics: Tables | None = None,
        parameters: Tables | None = None,
        policies: Tables | None = None,
        uncertainty: Tables | None = None,
        name: str = "",
        description: str = "",
    ) -> None:
        tables = {
            "name": name,
            "description": description,
            "parameters": parameters,
            "species": species,
            "fleets": fleets,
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
        return self._document.name

    @property
    def description(self) -> str:
        return self._document.description

    @property
    def species(self) -> tuple[str, ...]:
        """The names of the species, in order."""
        return self._model.species

    @property
    def fleets(self) -> tuple[str, ...]:
        """The names of the fleets, in order."""
        return self._model.fleets

    def __getitem__(self, key: str) -> float | str:
        """The number or expression at a key of `vary`."""
        wanted = self._locate(key)
        value = next((value for place, value in schema.entries(self._document) if place == wanted), None)
        if value is None:
            raise self._error(f"{key}: the problem has no single value there.")
        return value

    def vary(self, changes: Mapping[str, Any] | None = None, /, **more: Any) -> Problem:
        """A copy with values changed. A key is a parameter, a dotted path, `discount` or `horizon`.

        None removes an optional key, and so does infinity for `horizon` and `max_effort`. The samples or range of an
        uncertain number are scaled along with it.
        """
        data = self.to_dict()
        for key, value in {**(changes or {}), **more}.items():
            *parents, last = self._locate(key)
            table = functools.reduce(lambda table, name: table.setdefault(str(name), {}), parents, data)
            word = str(value).strip().lower()
            if word == "none" or (last in ("horizon", "max_effort") and word in ("inf", "infinite", "infinity")):
                table.pop(str(last), None)
            else:
                table[str(last)] = value
        uncertainty = data.pop("uncertainty", None)
        changed = Problem.from_dict(data, self._source)
        if uncertainty:
            recentre(uncertainty, self, changed)
            changed = Problem.from_dict({**data, "uncertainty": uncertainty}, self._source)
        return changed

    def to_dict(self) -> dict[str, Any]:
        """The problem as the tables of its file."""
        return {"format": schema.FORMAT, **self._document.model_dump(mode="json", exclude_defaults=True)}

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
            document = schema.read_document(data)
            model, numbers = _compile(document)
            self.__dict__.update(_document=document, _model=model, _numbers=numbers)
            check_uncertainty(self)
        except InputError as error:
            raise self._error(str(error)) from None

    def _error(self, message: str) -> InputError:
        """An error about this problem, naming the file that it came from."""
        return InputError(f"{self._source}: {message}" if self._source else message)

    def _require_economics(self, asked: str, discounted: bool = True) -> None:
        """Refuse a problem on which an economic analysis, or with `discounted` a present value, is not defined."""
        if self._model.discrete:
            raise self._error(f"{asked} needs continuous time, but this problem is discrete. Use 'growth', not 'next'.")
        if not self.fleets:
            raise self._error(f"fleets: {asked} needs a fleet. Add a table such as [fleets.boats].")
        if discounted and math.isnan(self._numbers.discount):
            raise self._error(f"economics.discount: {asked} needs a discount rate. Add one, such as 0.05.")
        if discounted and self._numbers.discount == 0 and math.isinf(self._numbers.horizon):
            raise self._error(
                "economics.discount: an infinite horizon with zero discount has no finite present value. "
                "Give a positive discount or a horizon."
            )

    def _locate(self, key: str) -> schema.Location:
        try:
            return schema.locate(self._document, key)
        except InputError as error:
            raise self._error(str(error)) from None


def analysis(function: Callable[Concatenate[Problem, P], T]) -> Callable[Concatenate[Problem, P], T]:
    """Mark a public function of a problem, which runs exclusively and refuses anything else."""

    @functools.wraps(function)
    def checked(problem: Problem, *args: P.args, **kwargs: P.kwargs) -> T:
        require_problem(problem)
        return exclusive(function)(problem, *args, **kwargs)

    return cast(Callable[Concatenate[Problem, P], T], checked)


def require_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"problem: expected a Problem, but got {problem!r:.60}. Use bioecon.load(path or name).")


def _compile(document: schema.Document) -> tuple[Model, Numbers]:
    rules.check_names(document)
    rules.check_policies(document)
    entries: Sequence[tuple[schema.Location, float | str]] = rules.model_entries(document)
    for location, value in entries:
        if isinstance(value, str):
            rules.check_symbols(document, location, value)
    model = compile_model(tuple((location, value if isinstance(value, str) else None) for location, value in entries))
    p = np.array([value for _, value in entries if not isinstance(value, str)])
    initial, minimum, noise, max_effort, effort, discount, horizon = model.constants(p)
    (values,) = model.term_values(0, initial + TINY, np.maximum(effort, 0), p)
    for location, number in zip(model.terms, values):
        rules.check_number(location, number)
    return model, Numbers(p, initial, minimum, noise, max_effort, effort, discount.item(), horizon.item())
