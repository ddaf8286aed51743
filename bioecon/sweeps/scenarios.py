"""A table of scenarios: a column for each key to change, a row for each scenario, and perhaps a column of labels."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from bioecon.core import limits
from bioecon.core.errors import InputError
from bioecon.core.numerals import read_columns, read_number
from bioecon.core.tables import Cell, Row, Sheet, Uncomputed, read_sheet
from bioecon.problem import Problem, is_relation, locate_key, split_relation
from bioecon.sweeps.grid import LABEL, Point, read_setting

_LABELS = (LABEL, "name", "label")
_REMARK_COLUMN = re.compile(r"(notes?|comments?|remarks?|description|source)", re.IGNORECASE)
_REMARK = re.compile(r"#(?!\d)|(sources?|notes?|remarks?|comments?|n\.?b\.?)\s*:", re.IGNORECASE)
_TOTAL = re.compile(r"((grand|sub)[- ]?)?(totals?|sum)\W*", re.IGNORECASE)
_MEAN = re.compile(r"(mean|average|avg)\W*", re.IGNORECASE)
_UNITS = re.compile(r"|-|units?\W*|[(\[].*[)\]]", re.IGNORECASE)
_ROUNDING = 0.01
_SENTENCE = 5
"""Words from which a label with no values, below the last scenario that has some, is a remark."""


def read_scenarios(
    problem: Problem, data: Any, decimal: str | None, sheet: str | None
) -> tuple[list[Point], list[str]]:
    """A point for each row, and notes on the reading. An empty cell keeps the problem's value."""

    def is_header(cells: list[str]) -> bool:
        return any(_key(problem, cell) or cell.lower() in (LABEL, "name") for cell in cells)

    # A row of values may name a parameter too, so only the first fitting row is the header.
    table = read_sheet(data, [is_header], "a column for each key to change, such as discount", sheet, first=True)
    limits.require_at_most(len(table.rows), limits.SWEEP_POINTS, "scenarios")
    label = next((k for k, cell in enumerate(table.header) if cell.lower() in _LABELS), None)
    table = _scenario_rows(problem, table, label)
    table.require_aligned()
    keys = _keys(problem, table, label)
    readers = {key: _comparison if is_relation(locate_key(problem, key)) else read_setting for key in keys.values()}
    points = []
    for (number, row), *cells in zip(table.rows, *read_columns(table, list(keys), decimal)):
        try:
            changes = {key: readers[key](cell) for key, cell in zip(keys.values(), cells) if cell is not None}
        except InputError as error:
            raise table.error(number, str(error)) from None
        if label is not None:
            table.require_computed([row[label]])
        name = "" if label is None else table.typed(number, label)
        points.append({LABEL: name or f"row {number}", **changes})
    if not points:
        raise InputError(f"{table.source}: there are no scenarios under the header.")
    return points, table.notes


def _comparison(cell: Any) -> str:
    """The whole of a constraint, such as "cod >= 700"."""
    text = str(cell).strip()
    try:
        split_relation(text)
    except InputError as error:
        raise InputError(f"{error} For numbers, head the column constraints.NAME.level.") from None
    return text


def _key(problem: Problem, header: str) -> str | None:
    for key in (header, header.lower()):
        try:
            locate_key(problem, key)
        except InputError:
            continue
        return None if key == "name" else key
    return None


def _keys(problem: Problem, table: Sheet, label: int | None) -> dict[int, str]:
    """By column."""
    keys = {}
    for k, header in enumerate(table.header):
        key = _key(problem, header)
        if _REMARK_COLUMN.fullmatch(header) and key in (None, "description"):
            table.notes.append(f"Passed over the column '{header}', as remarks.")
        elif k != label and (header or any(row[k] for _, row in table.rows)):
            keys[k] = key or header
    try:
        if len({locate_key(problem, key) for key in keys.values()}) < len(keys):
            raise InputError("a key has two columns. Keep one.")
    except InputError as error:
        raise InputError(f"{table.source}, header: {error} A column of labels is called '{LABEL}'.") from None
    return keys


def _scenario_rows(problem: Problem, table: Sheet, label: int | None) -> Sheet:
    """Set aside, and say so, a row of units, totals and remarks."""
    keys = {k: key for k, header in enumerate(table.header) if (key := _key(problem, header)) and k != label}
    with_values = [number for number, cells in table.rows if any(_is_number(cells[k]) for k in keys)]
    rows: list[Row] = []
    for number, cells in table.rows:
        first = str(next(cell for cell in cells if cell is not None))
        name = first if label is None else table.typed(number, label)
        values = {key: cells[k] for k, key in keys.items() if cells[k] is not None}
        only_words = not any(map(_is_number, values.values()))
        is_below = bool(with_values and rows) and number > with_values[-1]
        is_at_foot = number in with_values[-2:]
        if _REMARK.match(first):
            kind = "a remark"
        elif only_words and not rows and (label is None or _UNITS.fullmatch(name)) and not _apply(problem, values):
            kind = "units"
        elif is_below and (not values or label is None) and _is_prose(first, number > rows[-1][0] + 1, label):
            kind = "a remark"
        elif _TOTAL.fullmatch(name) or (is_at_foot and not name and _sums_up(cells, rows, keys, np.sum)):
            kind = "a total"
        elif _MEAN.fullmatch(name) and is_at_foot and _sums_up(cells, rows, keys, np.mean):
            kind = "the mean of the rows above"
        else:
            rows.append((number, cells))
            continue
        table.notes.append(f"Passed over row {number}, as {kind}: '{first[:40]}'.")
    return replace(table, rows=rows)


def _is_prose(text: str, is_set_apart: bool, label: int | None) -> bool:
    """A short label with no values is the problem as it stands, and without labels the text may be an expression."""
    if label is None:
        return bool(re.search(r"[^\W\d]\s+[^\W\d]", text))
    return len(text.split()) >= _SENTENCE or text.startswith("*") or (is_set_apart and len(text.split()) > 2)


def _apply(problem: Problem, values: dict[str, Cell]) -> bool:
    """Whether these are values that the problem takes, as expressions are and units such as $ or 1/yr are not."""
    try:
        problem.vary(values)
    except InputError:
        return False
    return True


def _as_number(cell: Cell) -> float | None:
    if not isinstance(cell, str):
        return cell
    text = cell.removesuffix("%").strip()
    return next((value for mark in ".," if (value := read_number(text, mark)) is not None), None)


def _is_number(cell: Cell) -> bool:
    return isinstance(cell, Uncomputed) or _as_number(cell) is not None


def _sums_up(cells: list[Cell], above: list[Row], keys: dict[int, str], summary: Any) -> bool:
    """Whether each of the row's numbers is the sum, or the mean, of two or more above it."""
    filled = [k for k in keys if cells[k] is not None]
    for k in filled:
        own, parts = _as_number(cells[k]), [value for _, row in above if (value := _as_number(row[k])) is not None]
        if own is None or len(parts) < 2 or not np.isclose(own, summary(parts), rtol=_ROUNDING, atol=0):
            return False
    return bool(filled)
