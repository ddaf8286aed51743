"""Finding the table in a file: its delimiter or sheet, and its header."""

import csv
import io
import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from bioecon.core import limits
from bioecon.core.errors import InputError
from bioecon.core.files import decode, read_bytes
from bioecon.core.tables.sheet import Grid, Row, Sheet, as_cell, as_typed, has_number
from bioecon.core.tables.workbook import read_workbook

IsHeader = Callable[[list[str]], bool]
Lines = Iterable[tuple[int, Sequence[Any]]]

_DELIMITERS = "\t;|, "
"""The least ambiguous first."""
_HEADER_WITHIN = 200
"""Rows from the top, not counting blank ones."""


def read_sheet(data: Any, tests: Sequence[IsHeader], wanted: str, sheet: str | None, first: bool = False) -> Sheet:
    """The table under a row that one of `tests` accepts, tried in order. `wanted` describes that row, for the error.

    Of several such rows above the numbers it takes the last, since a title may name the same things, or the `first`.
    """
    source, layouts = _layouts(data, tests, sheet)
    tops = {delimiter: _top(lines(), delimiter) for delimiter, lines in layouts.items()}
    for is_header, delimiter in itertools.product(tests, layouts):
        if (start := _find_header(tops[delimiter], is_header, first)) is not None:
            return _below(source, dict(layouts[delimiter]()), start, delimiter)
    top = next((row for rows in tops.values() for row in rows if len(row[1]) > 1), None)
    seen = f" The first row has: {', '.join(_texts(top))[:200]}." if top else ""
    raise InputError(f"{source}: no header row was found above the numbers. It needs {wanted}.{seen}")


def _layouts(data: Any, tests: Sequence[IsHeader], sheet: str | None) -> tuple[str, dict[str, Callable[[], Lines]]]:
    """The data's name for messages, and a way to get its rows for each delimiter that it might use."""
    if not isinstance(data, str | os.PathLike):
        return "the table", {"": _from_frame(data).items}
    source, content = str(data), read_bytes(data)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source}: the old .xls format cannot be read. Save it as .xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        pages = read_workbook(content, source, sheet)
        title = _choose_sheet(pages, tests, source)
        return f"{source}, sheet '{title}'", {"": pages.get(title, {}).items}
    text = decode(content, source)
    limits.require_at_most(text.count("\n"), limits.TABLE_ROWS, f"rows in {source}")

    def split_at(delimiter: str) -> Callable[[], Lines]:
        return lambda: _from_text(text, delimiter, source)

    return source, {mark: split_at(mark) for mark in _DELIMITERS if mark in text or mark == ","}


def _choose_sheet(pages: dict[str, Grid], tests: Sequence[IsHeader], source: str) -> str:
    tops = {title: _top(grid.items(), "") for title, grid in pages.items()}
    for is_header in tests:
        fitting = [title for title, rows in tops.items() if _find_header(rows, is_header, first=True) is not None]
        if len(fitting) > 1:
            raise InputError(f"{source}: several sheets have such a table ({', '.join(fitting)}). Choose with --sheet.")
        if fitting:
            return fitting[0]
    return next(iter(pages), "")


def _from_frame(data: Any) -> Grid:
    import pandas as pd

    try:
        frame = pd.DataFrame(data)
    except (TypeError, ValueError):
        raise InputError("data: give a file's path, a DataFrame, or a dictionary of equally long columns.") from None
    limits.require_at_most(len(frame), limits.TABLE_ROWS, "rows in the table")
    frame = frame.reset_index() if frame.index.name and frame.index.name not in frame else frame
    values = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return dict(enumerate([[str(name) for name in frame.columns], *values]))


def _from_text(text: str, delimiter: str, source: str) -> Lines:
    lines = (line.strip() for line in text.split("\n")) if delimiter == " " else io.StringIO(text)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for values in reader:
            yield reader.line_num, values
    except csv.Error as error:
        raise InputError(f"{source}, row {reader.line_num}: {error}. Look for an unclosed quote.") from None


def _rows(lines: Lines, delimiter: str) -> Iterator[Row]:
    """The rows that are not blank, without their trailing empty cells unless spaces separate them."""
    for number, values in lines:
        cells = [as_cell(value) for value in values]
        while delimiter != " " and cells and cells[-1] is None:
            cells.pop()
        if any(cell is not None for cell in cells):
            yield number, cells


def _top(lines: Lines, delimiter: str) -> list[Row]:
    return list(itertools.islice(_rows(lines, delimiter), _HEADER_WITHIN))


def _texts(row: Row) -> list[str]:
    return [as_typed(cell) for cell in row[1]]


def _find_header(rows: list[Row], is_header: IsHeader, first: bool) -> int | None:
    found = None
    for index, row in enumerate(rows):
        if found is not None and (first or has_number(row[1])):
            break
        if is_header(_texts(row)):
            found = index
    return found


def _below(source: str, grid: Grid, start: int, delimiter: str) -> Sheet:
    rows = list(_rows(grid.items(), delimiter))
    header = _texts(rows[start])
    limits.require_at_most(len(header), limits.TABLE_COLUMNS, f"columns in {source}")
    limits.require_at_most(len(rows) * len(header), limits.TABLE_CELLS, f"cells in {source}")
    above = [str(number) for number, cells in rows[:start] if not str(cells[0]).startswith("sep")]
    notes = [f"Passed over above the header: row {', row '.join(above)}."] if above else []
    body = [(number, [*cells, *[None] * (len(header) - len(cells))]) for number, cells in rows[start + 1 :]]
    table = Sheet(source, header, body, delimiter, notes, grid, width=len(grid[rows[start][0]]))
    table.require_computed(rows[start][1])
    return table
