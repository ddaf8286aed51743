"""What all results have in common."""

from __future__ import annotations

import dataclasses
import importlib
import math
from collections.abc import Iterable, Mapping
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Result:
    """Base of the frozen dataclasses that analyses return.

    Declare subclasses with `@dataclass(frozen=True, repr=False, eq=False)`. Fields with `repr=False` stay out of
    `to_dict`.
    """

    _view: ClassVar[str]

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON data; what is not a finite number becomes None."""
        return plain(self)

    def to_frame(self) -> DataFrame:
        """The result as a tidy table."""
        import pandas as pd

        return pd.DataFrame(self._table())

    def plot(self, ax: Any = None, **options: Any) -> Figure:
        """Draw on `ax` (one Axes for each panel) or on a new figure, and return the figure."""
        return _presentation("lettering").drawable(_presentation(self._view).plot(self, ax, **options))

    def _table(self) -> Mapping[str, Any] | list[dict[str, Any]]:
        """The columns or the rows of `to_frame`."""
        raise NotImplementedError

    def _summary(self) -> list[Any]:
        return _presentation(self._view).summary(self)

    def __repr__(self) -> str:
        return _presentation("document").as_text(self._summary())

    def _repr_html_(self) -> str:
        # The class keeps a notebook from typesetting users' dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">{_presentation("document").as_html(self._summary())}</div>'


def _presentation(module: str) -> ModuleType:
    # Bound at call time, so that no analysis depends on how it is shown or pays for Matplotlib.
    return importlib.import_module(f"bioecon.presentation.{module}")


def named(names: Iterable[str], values: Any) -> dict[str, Any]:
    """Key a vector's numbers, or a matrix's columns, by name."""
    array = np.asarray(values, dtype=float)
    return dict(zip(names, array.tolist() if array.ndim == 1 else array.T.copy(), strict=True))


def unnamed(values: Mapping[str, Any]) -> np.ndarray:
    """The inverse of `named`: numbers as a vector, or series as the columns of a matrix."""
    return np.ascontiguousarray(np.transpose(list(values.values())))


def columns(**groups: Mapping[str, Any]) -> dict[str, Any]:
    """Flatten groups keyed by name into table columns such as `stock.prey`."""
    return {f"{group}.{name}": value for group, values in groups.items() for name, value in values.items()}


def plain(value: Any) -> Any:
    """Dataclasses, arrays and numbers as strict JSON data."""
    if dataclasses.is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value) if field.repr}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, complex):
        return {"real": plain(value.real), "imag": plain(value.imag)}
    if isinstance(value, float):
        return value + 0.0 if math.isfinite(value) else None  # adding zero turns -0.0 into 0.0
    return value
