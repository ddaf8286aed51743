"""A table's columns, the user's choices among them, and the record of what each was taken as."""

import functools
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bioecon.core.errors import InputError, suggestion
from bioecon.core.kernel import Array
from bioecon.core.numerals import read_number
from bioecon.core.tables import Cell, Sheet, has_number
from bioecon.fitting.reading.headings import Heading, plain, read_heading
from bioecon.fitting.reading.years import are_calendar_years, count_years, read_times
from bioecon.fitting.series import ColumnUse


@dataclass(frozen=True)
class Choices:
    """What the user has settled. The fields are `fit`'s arguments of the same names."""

    year: str | None = None
    catch: Sequence[str] = ()
    index: Sequence[str] = ()
    effort: str | None = None
    stock: str | None = None
    timing: Mapping[str, float | str] = field(default_factory=dict)
    cv: Mapping[str, str] = field(default_factory=dict)
    decimal: str | None = None
    sheet: str | None = None

    @property
    def names(self) -> list[str]:
        return [name for name in (self.year, *self.catch, *self.index, self.effort) if name]


@dataclass(frozen=True, eq=False)
class Column:
    sheet: Sheet
    place: int
    file_role: str = ""
    """What the file's name says that its columns hold."""

    @property
    def name(self) -> str:
        return self.sheet.header[self.place]

    @property
    def file(self) -> str:
        return os.path.basename(self.sheet.source)

    @functools.cached_property
    def heading(self) -> Heading:
        heading = read_heading(self.name)
        by_file = self.file_role and self.name and not heading.dates and (self.file_role == "cv" or not heading.role)
        return replace(heading, role=self.file_role) if by_file else heading

    @functools.cached_property
    def cells(self) -> list[Cell]:
        return [cells[self.place] for _, cells in self.sheet.rows]

    @functools.cached_property
    def filled(self) -> Array:
        return np.array([cell is not None for cell in self.cells], dtype=bool)

    @functools.cached_property
    def times(self) -> Array:
        return read_times(self.cells)

    @functools.cached_property
    def glance(self) -> Array:
        """The numbers, read leniently for judging the column; nan where there is none."""

        def read(mark: str) -> Array:
            cells = (read_number(cell.rstrip("%"), mark) if isinstance(cell, str) else cell for cell in self.cells)
            return np.array(list(cells), dtype=float)

        return max(read("."), read(","), key=lambda values: np.isfinite(values).sum())

    @functools.cached_property
    def holds_years(self) -> bool:
        if self.heading.is_plain_year:
            return has_number(self.cells)
        mostly = np.isfinite(self.times).sum() > self.filled.sum() / 2
        return bool(mostly and (are_calendar_years if self.heading.dates else count_years)(self.times))

    def looks_like(self, role: str) -> bool:
        return self.heading.role == role and has_number(self.cells) and not self.holds_years


def columns_of(sheet: Sheet, file_role: str = "") -> list[Column]:
    return [Column(sheet, place, file_role) for place in range(len(sheet.header))]


def called(name: str, columns: Iterable[Column]) -> list[Column]:
    """The columns of that name, or else of that name but for units, accents and punctuation."""
    columns = list(columns)
    exact = [column for column in columns if column.name.casefold() == name.casefold()]
    return exact or [column for column in columns if column.name and plain(column.name) == plain(name)]


def quoted(columns: Iterable[Column]) -> str:
    return ", ".join(f"'{column.name}'" for column in columns)


def listed(columns: Iterable[Column]) -> str:
    names = [column.name for column in columns if column.name]
    return f"The columns are: {', '.join(names[:60])}{', ...' if len(names) > 60 else ''}."


@dataclass(frozen=True, eq=False)
class Table:
    """The rows of one stock's data in one file."""

    sheet: Sheet
    columns: list[Column]
    year: Column
    """That of the catch, and of any column that has no years of its own."""
    stock: Column | None


class Reading:
    """All the files, and what has been made of their columns so far."""

    def __init__(self, tables: list[Table], choices: Choices) -> None:
        self.tables, self.choices = tables, choices
        self.source = " and ".join(table.sheet.source for table in tables)
        self.columns = [column for table in tables for column in table.columns]
        self.uses: dict[Column, ColumnUse] = {}
        self.notes: list[str] = []

    def table_of(self, column: Column) -> Table:
        return next(table for table in self.tables if table.sheet is column.sheet)

    def take(self, column: Column, role: str, detail: str = "") -> None:
        self.uses.setdefault(column, ColumnUse(column.file, column.name, role, detail))

    def candidates(self, role: str) -> list[Column]:
        """The columns not yet taken whose header suggests the role, and which hold numbers."""
        return [column for column in self.columns if column not in self.uses and column.looks_like(role)]

    def named(self, name: str, of_cvs: bool = False) -> Column:
        """The one column that the user means. A file of CVs repeats the names of the indices."""
        found = called(name, self.columns)
        found = [column for column in found if (column.file_role == "cv") == of_cvs] or found
        if not found:
            raise self.error(f"there is no column '{name}'. {suggestion(name, (c.name for c in self.columns))}")
        if len(found) > 1:
            raise self.error(f"a column name is used twice: '{name}'. Give each its own. {listed(self.columns)}")
        return found[0]

    def error(self, message: str) -> InputError:
        return InputError(f"{self.source}: {message}")
