"""A column's numbers, checked and filed under their years."""

from dataclasses import dataclass

import numpy as np

from bioecon.core.kernel import Array
from bioecon.core.numerals import read_columns
from bioecon.fitting.reading.columns import Column, Reading, called

_FOOTNOTE_MARKS = "*†‡"
_NUMERIC_ROLES = ("catch", "index", "effort")


@dataclass(frozen=True, eq=False)
class Dated:
    """The rows of a column that have a year, in order of year."""

    column: Column
    row: Array
    time: Array
    value: Array

    @property
    def year(self) -> Array:
        return np.floor(self.time).astype(int)

    def over(self, years: Array, values: Array | None = None) -> Array:
        """The value, or another entry by row, in each of these years; nan where there is none."""
        known = dict(zip(self.year, self.value if values is None else values))
        return np.array([known.get(year, np.nan) for year in years], dtype=float)


def file_by_year(column: Column, years: Column, values: Array, keep_empty: bool = False) -> Dated:
    """Refuse a value without a year, and a year that comes twice."""
    sheet = column.sheet
    sheet.require_computed(years.cells)
    rows = np.array([number for number, _ in sheet.rows])
    needed = np.isfinite(values) | (keep_empty & years.filled)
    for place in np.flatnonzero(needed & np.isnan(years.times)):
        found = "the year is missing" if years.cells[place] is None else f"'{years.cells[place]}' is not a year"
        raise sheet.error(
            rows[place], f"{found} under '{years.name}'. Give a whole number, or remove the {sheet.line}."
        )
    order = np.flatnonzero(needed)[np.argsort(years.times[needed], kind="stable")]
    dated = Dated(column, rows[order], years.times[order], values[order])
    for place in np.flatnonzero(np.diff(dated.year) == 0):
        raise sheet.error(
            dated.row[place + 1],
            f"the year {dated.year[place]} is also in {sheet.line} {dated.row[place]}. "
            f"Keep one value of '{column.name}' for each year.",
        )
    return dated


def read_values(reading: Reading, column: Column, positive: bool = False) -> Array:
    """By row, with nan for an empty cell. The table's other columns of amounts help to settle the decimal mark."""
    sheet = column.sheet
    columns, choices = reading.table_of(column).columns, reading.choices
    named = [found for name in choices.names if name != choices.year for found in called(name, columns)]
    amounts = [other.place for other in columns if other in named or any(map(other.looks_like, _NUMERIC_ROLES))]
    for number, cells in sheet.rows:
        cell = cells[column.place]
        if isinstance(cell, str) and cell[0].isdigit() and cell[-1] in _FOOTNOTE_MARKS:
            cells[column.place] = cell.rstrip(f"{_FOOTNOTE_MARKS} ")
            sheet.notes.append(f"Took the marked '{cell}' in {sheet.line} {number} as any other number.")
    (cells,) = read_columns(sheet, [column.place], choices.decimal, witnesses=amounts)
    cells = [None if str(cell).lower() == "none" else cell for cell in cells]
    for (number, _), cell in zip(sheet.rows, cells):
        if isinstance(cell, str) or cell in (np.inf, -np.inf):
            fault = f"'{cell}' under '{column.name}' is not a number. Correct it, or leave the cell empty."
        elif cell is not None and cell < 0:
            fault = f"'{column.name}' is negative ({cell:g}). Correct it; leave a missing value empty."
        elif cell == 0 and positive:
            fault = f"'{column.name}' is 0, which a lognormal index cannot be. Leave the cell empty."
        else:
            continue
        raise sheet.error(number, fault)
    return np.array(cells, dtype=float)
