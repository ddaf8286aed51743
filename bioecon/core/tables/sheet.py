"""A table under its header, and what its cells can hold."""

import datetime
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from bioecon.core.errors import InputError

Cell = str | float | None
Row = tuple[int, list[Cell]]
"""A row's number in its file, and its cells."""
Grid = dict[int, Sequence[Any]]
"""Rows by number, as the file has them."""

_MISSING = {"", "na", "n/a", "n.a.", "nan", "null", "nd", "#n/a", "-", "--", "–", "—", ".", "?", "<na>"}
_NUMERIC = re.compile(r"[-+−]?[.,]?\d")
_INVISIBLE = "\u200b\ufeff"


class Uncomputed(str):
    """A formula that a workbook holds without its value. The text is the cell's address, such as C28."""


@dataclass(frozen=True)
class Sheet:
    source: str
    header: list[str]
    rows: list[Row]
    delimiter: str
    notes: list[str]
    """What was passed over or assumed in reading it."""
    grid: Grid
    width: int
    """Of the header as typed, with any empty cells at its end."""
    line: str = "row"
    """What one of `rows` is in the file: "column" if the table was turned on its side."""

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.source}, {self.line} {row}: {message}")

    def typed(self, row: int, column: int) -> str:
        """A cell as it was typed, for a label: NA is a word here, and 20240101 keeps its digits."""
        values = self.grid[row]
        return as_typed(values[column]) if column < len(values) else ""

    def require_aligned(self) -> None:
        """Refuse a row whose cells may not stand under their headers. Set remarks aside first."""
        aside = "Passed over the cells to the right of the last header."
        for number, cells in self.rows:
            if len(cells) > len(self.header) and len(self.grid[number]) <= self.width:
                self.notes.extend([aside] * (aside not in self.notes))
            elif len(cells) > len(self.header):
                raise self.error(
                    number,
                    f"it has {len(cells)} cells, but the header has {len(self.header)}. "
                    "Name every column, and put quotes around numbers that have a comma in them.",
                )
            if self.delimiter == " " and self.line == "row" and len(self.grid[number]) < len(self.header):
                raise self.error(
                    number, "it is short of a cell, and spaces do not show which. Write NA for a missing value."
                )

    def require_computed(self, cells: Iterable[Cell]) -> None:
        for cell in cells:
            if isinstance(cell, Uncomputed):
                raise InputError(
                    f"{self.source}, cell {cell}: the formula has no stored value. "
                    "Open the workbook in a spreadsheet program and save it again, or type the value in."
                )


def as_typed(value: Any) -> str:
    if isinstance(value, Uncomputed):
        return value
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, float):
        return "" if value != value else repr(float(value)).removesuffix(".0")
    text = "" if value is None else str(value)
    return (text if text.isascii() else re.sub(f"[{_INVISIBLE}]", "", text)).strip()


def as_cell(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return None if value != value else float(value)
    text = as_typed(value)
    return None if text.casefold() in _MISSING else text


def has_number(cells: Iterable[Cell]) -> bool:
    return any(isinstance(cell, float | Uncomputed) or (cell and _NUMERIC.match(cell)) for cell in cells)
