"""The columns that belong to an index: its own years, its month and its CV."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from bioecon.core.kernel import Array
from bioecon.core.numerals import read_number
from bioecon.fitting.reading.columns import Column, Reading
from bioecon.fitting.reading.dated import Dated, file_by_year, read_values

T = TypeVar("T")
_PERCENT_ABOVE = 3
"""A typical CV above this can only be a percentage."""


@dataclass(frozen=True, eq=False)
class Index:
    """`timing` and `cv` go with the rows of `values`, and are nan where unknown."""

    name: str
    values: Dated
    timing: Array
    cv: Array


def read_index(reading: Reading, column: Column, indices: list[Column]) -> Index:
    """`indices` are all the columns taken as one, among which a companion must find its owner."""
    given = _given(reading, reading.choices.timing, column)
    share = read_number(given, ".") if isinstance(given, str) else given
    named = reading.named(given) if isinstance(given, str) and share is None else None
    if named and named.sheet is not column.sheet:
        raise reading.error(f"--timing: '{named.name}' is not in the same file as '{column.name}'.")
    years = named if named and named.holds_years else year_column(reading, column)
    values = file_by_year(column, years, read_values(reading, column, positive=True))
    months = _companion(reading, column, indices, "month") if given is None else named
    if share is not None:
        timing = np.full(len(values.time), share)
    elif months and not months.holds_years:
        reading.take(months, "timing", f"the month of '{column.name}'")
        # Month 3 is the middle of March; month 3.2 says how far into it.
        timing = _by_row(months, values)
        timing = (timing - (1 if (timing % 1 > 0).any() else 0.5)) / 12
    else:
        # Whole years say nothing of the season, nor do those that the index shares with the catch.
        is_shared = any(use.role == "catch" and reading.table_of(c).year is years for c, use in reading.uses.items())
        timing = values.time % 1 if (values.time % 1).any() and (named or not is_shared) else values.time * np.nan
    if ((timing < 0) | (timing > 1)).any():
        found = f"'{months.name}' holds more than months from 1 to 12" if months else f"{given} is not from 0 to 1"
        raise reading.error(f"{found}. Say when '{column.name}' was taken, as in --timing '{column.name}=0.25'.")
    is_own = years is not reading.table_of(column).year
    reading.take(years, "timing", f"the years of '{column.name}'")
    reading.take(column, "index", f"dated by '{years.name}'" if is_own else "")
    return Index(column.name, values, timing, _cvs(reading, values, indices))


def year_column(reading: Reading, column: Column) -> Column:
    """The column's own years if it has any, by their name or their place, and otherwise the table's."""
    table = reading.table_of(column)
    dates = [other for other in table.columns if other.holds_years and other is not column and other is not table.year]
    dates = [other for other in dates if len({*other.cells} - {None}) > 1]
    by_name = [other for other in dates if other.heading.words and other.heading.words <= column.heading.words]
    if by_name:
        most = max(len(other.heading.words) for other in by_name)
        closest = [other for other in by_name if len(other.heading.words) == most]
        return min(closest, key=lambda other: abs(other.place + 0.25 - column.place))
    amounts = [other for other in table.columns if other not in dates and other is not column]
    for other in sorted(dates, key=lambda other: (other.place > column.place, abs(other.place - column.place))):
        if other.heading.words and any(other.heading.words <= amount.heading.words for amount in amounts):
            continue
        between = table.columns[table.year.place + 1 : other.place] if other.place < column.place else []
        is_set_apart = any(not gap.filled.any() for gap in between) or (between and other.heading.is_plain_year)
        ends_with_it = (other.filled == column.filled).all() and not column.filled.all()
        agrees = (np.floor(other.times) == np.floor(table.year.times))[column.filled].all()
        if is_set_apart or ends_with_it or (agrees and abs(other.place - column.place) == 1 and between):
            return other
        if not agrees and (between or other.place == column.place + 1):
            raise reading.error(
                f"'{column.name}' could be dated by '{table.year.name}' or by '{other.name}'. "
                f"Say which, as in --timing '{column.name}={other.name}'."
            )
    return table.year


def _by_row(column: Column, values: Dated) -> Array:
    """A column's numbers in the rows of an index in the same table."""
    known = {number: value for (number, _), value in zip(column.sheet.rows, column.glance)}
    return np.array([known[row] for row in values.row], dtype=float)


def _given(reading: Reading, settings: Mapping[str, T], column: Column) -> T | None:
    return next((value for name, value in settings.items() if reading.named(name) is column), None)


def _companion(reading: Reading, column: Column, indices: list[Column], role: str) -> Column | None:
    """The month or CV that is named after the index or, if it names nothing, stands next on its right."""
    found = [other for other in reading.columns if other.looks_like(role)]
    for other in found:
        words = other.heading.words
        is_near = other.sheet is column.sheet or other.file_role == role
        owners = [index for index in indices if index.heading.words == words]
        owners = owners or [index for index in indices if words and words <= index.heading.words]
        if is_near and column in owners and (len(owners) == 1 or role == "month"):
            return other
    amounts = [*indices, *(other for other, use in reading.uses.items() if use.role == "catch")]
    amounts = [other for other in amounts if other.sheet is column.sheet]
    for other in (other for other in found if other.sheet is column.sheet and not other.heading.words):
        on_its_left = max((c for c in amounts if c.place < other.place), key=lambda c: c.place, default=None)
        if on_its_left is column or (role == "month" and len(indices) == 1):
            return other
    return None


def _cvs(reading: Reading, values: Dated, indices: list[Column]) -> Array:
    column = values.column
    given = _given(reading, reading.choices.cv, column)
    found = reading.named(given, of_cvs=True) if given else _companion(reading, column, indices, "cv")
    if found is None:
        return values.value * np.nan
    found.sheet.require_computed(found.cells)
    if found.sheet is column.sheet:
        cvs = _by_row(found, values)
    else:
        cvs = file_by_year(found, reading.table_of(found).year, found.glance).over(values.year)
    known = cvs >= 0
    if not known.any():
        if given:
            raise reading.error(f"--cv: '{found.name}' has no values in the years of '{column.name}'.")
        return values.value * np.nan
    in_percent = "%" in f"{found.name}{found.cells}" or np.median(cvs[known]) > _PERCENT_ABOVE
    detail = f"of '{column.name}'{', in percent' if in_percent else ''}"
    reading.take(found, "cv", detail if known.all() else f"{detail}; its mean stands in where it is missing")
    return np.where(known, cvs, cvs[known].mean()) / (100 if in_percent else 1)
