"""A file's rows of data: turned upright, for one stock, and without what stands above, between and below them."""

import os
import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from bioecon.core import limits
from bioecon.core.errors import InputError, suggestion
from bioecon.core.tables import Cell, Row, Sheet, Uncomputed, has_number, read_sheet
from bioecon.fitting.reading.columns import Choices, Column, Table, called, columns_of, listed, quoted
from bioecon.fitting.reading.headings import plain, read_heading, role_of_file
from bioecon.fitting.reading.years import CALENDAR, count_years, has_footnote, read_time, read_times

_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average|source|note)", re.IGNORECASE)
_NEAR = 5
"""Years from the table's own, within which a row after a break still belongs to it."""


def open_table(data: Any, choices: Choices, one_of_several: bool) -> Table:
    def roles(cells: list[str]) -> set[str]:
        found = {"year" if heading.dates else heading.role for heading in map(read_heading, cells)}
        return found & {"year", "catch", "index", "effort"}

    def names_columns(cells: list[str]) -> bool:
        named = {*map(plain, choices.names)} & {*map(plain, filter(None, cells))}
        return len(cells) > 1 and (bool(named) or len(roles(cells)) > 1)

    def names_a_column(cells: list[str]) -> bool:
        return len(cells) > 1 and bool(roles(cells))

    wanted = "columns for the year, the catch, and an index or the effort"
    sheet = read_sheet(data, [_runs_through_years, names_columns, names_a_column], wanted, choices.sheet)
    is_wide = _runs_through_years(sheet.header)
    if is_wide:
        labels = [column for column in columns_of(sheet) if np.isnan(read_time(column.name))]
        sheet, stock = _one_stock(sheet, labels, None, choices.stock)
        sheet = _upright(sheet, [column.place for column in labels if column is not stock])
    columns = columns_of(sheet)
    year = _year_column(columns, choices)
    if not is_wide:
        sheet, stock = _one_stock(sheet, columns, year, choices.stock)
    sheet = _data_rows(sheet, year.place, [column.place for column in columns if column.heading.dates])
    sheet.require_aligned()
    columns = columns_of(sheet, role_of_file(os.path.basename(sheet.source)) if one_of_several else "")
    if marked := [str(cell) for cell in columns[year.place].cells if has_footnote(cell)]:
        sheet.notes.append(f"Took the marked years as any others: {', '.join(marked)}.")
    return Table(sheet, columns, columns[year.place], columns[stock.place] if stock and not is_wide else stock)


def _runs_through_years(cells: list[str]) -> bool:
    times = np.sort(read_times(cells))
    return count_years(times) and np.median(np.diff(times[np.isfinite(times)])) == 1


def _upright(sheet: Sheet, labels: list[int]) -> Sheet:
    """A table with years across the columns, with them down the rows."""
    dated = [place for place, name in enumerate(sheet.header) if np.isfinite(read_time(name))]
    series = []
    for row in sheet.rows:
        if has_number(row[1][place] for place in dated):
            series.append(row)
        else:
            sheet.notes.append(_passed_over(sheet, row))
    replace(sheet, rows=series).require_aligned()
    limits.require_at_most(len(series), limits.TABLE_COLUMNS, f"series in {sheet.source}")
    labels = [k for k in labels if k < dated[0]] or labels
    names = [" ".join(str(cells[k]) for k in labels if cells[k] is not None) for _, cells in series]
    rows: list[Row] = [(k + 1, [sheet.header[k], *(cells[k] for _, cells in series)]) for k in dated]
    sheet.notes.append("The years run across the columns, so each row was read as a series.")
    return replace(sheet, header=["year", *names], rows=rows, line="column")


def _year_column(columns: list[Column], choices: Choices) -> Column:
    """A plain `Year` comes before `AssessmentYear`, and of two alike the catch takes the one on its left."""
    source = columns[0].sheet.source
    catches = [c for name in choices.catch for c in called(name, columns)]
    catches = catches or [column for column in columns if column.heading.role == "catch" and not column.heading.dates]
    dated = [column for column in columns if column.heading.dates and column.holds_years]
    varying = [column for column in dated if len({*column.cells} - {None}) > 1]
    for found in (
        called(choices.year, columns) if choices.year else [],
        [column for column in varying if plain(column.name) in ("year", "yr")],
        [column for column in varying if column.heading.is_plain_year],
        [column for column in varying if any(column.heading.words <= catch.heading.words for catch in catches)],
        varying if catches else varying[:1],
        [column for column in columns if column.heading.is_plain_year],
    ):
        if len({plain(column.name) for column in found}) > 1:
            raise InputError(f"{source}: several columns look like the year: {quoted(found)}. Name it with --year.")
        if found:
            on_the_left = [column for column in found if catches and column.place < catches[0].place]
            return on_the_left[-1] if on_the_left else found[0]
    counting = [column for column in columns if count_years(column.times)]
    if len(counting) != 1:
        raise InputError(f"{source}: no column looks like the year. Name it with --year. {listed(columns)}")
    return counting[0]


def _labels(column: Column) -> list[str]:
    """Each row's label. One that is written only on its first row holds until the next."""
    labels = [""]
    for number, _ in column.sheet.rows:
        labels.append(column.sheet.typed(number, column.place) or labels[-1])
    return labels[1:]


def _one_stock(
    sheet: Sheet, columns: list[Column], year: Column | None, wanted: str | None
) -> tuple[Sheet, Column | None]:
    """The rows of the stock that is wanted, and the column that names it. `year` is None if years run across."""
    years = np.floor(year.times) if year else np.zeros(len(sheet.rows))
    is_data = np.isfinite(years) & np.array([_is_data(cells) for _, cells in sheet.rows], dtype=bool)
    repeats = len(set(years[is_data])) < is_data.sum()
    splits = []
    for column in sorted(columns, key=lambda column: column.heading.role != "stock"):
        is_named = column.heading.role == "stock" and not _is_measured(column)
        if not is_named and (column is year or not repeats or has_number(np.array(column.cells, object)[is_data])):
            continue
        labels = np.array(_labels(column), dtype=object)
        counts = Counter(labels[is_data])
        chosen = [label for label in counts if wanted and label.casefold() == wanted.strip().casefold()]
        if chosen:
            label = wanted if wanted in chosen else chosen[0]
            return replace(sheet, rows=[row for row, own in zip(sheet.rows, labels) if own == label]), column
        separates = len({*zip(labels[is_data], years[is_data])}) == is_data.sum() >= 2 * len(counts)
        if "" not in counts and ((is_named and (wanted or len(counts) > 1)) or (repeats and separates)):
            splits.append((column, list(counts), is_named))
    for column, names, is_named in splits:
        if wanted:
            raise InputError(f"{sheet.source}: '{column.name}' has no stock '{wanted}'. {suggestion(wanted, names)}")
        otherwise = "" if is_named else " If they are fleets or surveys of one stock, give each a column of its own."
        raise InputError(
            f"{sheet.source}: it holds {len(names)} series, by '{column.name}': {', '.join(names[:10])}"
            f"{', ...' if len(names) > 10 else ''}. Choose one with --stock.{otherwise}"
        )
    return sheet, None


def _is_data(cells: list[Cell]) -> bool:
    return has_number(cells) and not _SUMMARY.fullmatch(_first(cells))


def _is_measured(column: Column) -> bool:
    """Whether a column called `stock` holds its size, and not its name or number."""
    return bool(np.isfinite(column.glance).any()) and len({*column.cells}) > column.filled.sum() / 2


def _data_rows(sheet: Sheet, year: int, other_years: list[int]) -> Sheet:
    """Set aside, and say so, rows of units, remarks and totals, and any block below the table."""
    rows: list[Row] = []
    seen: set[float] = set()
    for place, (number, cells) in enumerate(sheet.rows):
        after_break = bool(rows) and number > rows[-1][0] + 1 and sheet.line == "row"
        is_dated = has_number(cells[k] for k in [year, *other_years])
        if after_break and (has_number(cells) or _is_header(cells)) and _begins_a_block(sheet, place, year, seen):
            last = sheet.rows[-1][0]
            sheet.notes.append(f"Passed over the block below the table, rows {number} to {last}: '{_first(cells)}'.")
            break
        first = _first(cells)
        if (
            first.startswith("#")
            or not has_number(cells)
            or (_SUMMARY.match(first) and not is_dated)
            or _is_total(cells, year)
        ):
            sheet.notes.append(_passed_over(sheet, (number, cells)))
        else:
            rows.append((number, cells))
            seen |= {time // 1 for time in [read_time(cells[year])] if np.isfinite(time)}
            limits.require_at_most(len(rows), limits.YEARS, f"years or more in {sheet.source}")
    if not rows:
        raise InputError(f"{sheet.source}: there are no rows of data under the header.")
    return replace(sheet, rows=rows)


def _begins_a_block(sheet: Sheet, place: int, year: int, seen: set[float]) -> bool:
    """Whether the table has ended before this row, which follows a blank row or a remark."""
    number, cells = sheet.rows[place]
    if _is_header(cells):
        return [plain(str(cell or "")) for cell in cells] != [plain(name) for name in sheet.header]
    if _first(cells).startswith("#") or _SUMMARY.match(_first(cells)) or not seen:
        return False
    above = sheet.rows[place - 1][1]
    if read_time(cells[year]) // 1 in seen and not has_number(above):
        if _is_header(above):
            raise sheet.error(number, "a second table with the same columns and years begins. Keep one in each file.")
        return True
    earliest, latest = min(seen) - _NEAR, max(seen) + _NEAR
    for _, later in sheet.rows[place:]:
        if _is_header(later):
            break
        if isinstance(later[year], Uncomputed) or earliest <= read_time(later[year]) <= latest:
            return False
    # A row shaped like the table's, with a year far from its years, is a gap or a slip and must be reported as one.
    is_alike = all(has_number([cell]) for cell in cells if cell is not None)
    return not (is_alike and read_time(cells[year]) > earliest)


def _is_total(cells: list[Cell], year: int) -> bool:
    """A spreadsheet's total may add up the years too."""
    return bool(_SUMMARY.fullmatch(_first(cells))) and read_time(cells[year]) > CALENDAR[1]


def _is_header(cells: list[Cell]) -> bool:
    words = [str(cell) for cell in cells if cell is not None]
    has_year = any(read_heading(word).is_plain_year and len(word) > 1 for word in words)
    return len(words) > 1 and has_year and not has_number(cells)


def _first(cells: list[Cell]) -> str:
    return str(next(cell for cell in cells if cell is not None))[:40]


def _passed_over(sheet: Sheet, row: Row) -> str:
    return f"Passed over {sheet.line} {row[0]}, which is not a year's data: '{_first(row[1])}'."
