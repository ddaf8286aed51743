"""Numbers in a table's cells, written with decimal points or commas and any thousands separators."""

import functools
import math
import re
from collections.abc import Sequence

from bioecon.core.errors import InputError
from bioecon.core.tables import Cell, Sheet

MARKS = {"point": ".", "comma": ","}


@functools.lru_cache(maxsize=2**16)
def read_number(text: str, mark: str) -> float | None:
    """The number that `text` is with this decimal mark, or None if it is not one."""
    group = rf"[\s'’{',' if mark == '.' else '.'}]"
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{2,3}})*{group}[0-9]{{3}}|"
    match = re.fullmatch(rf"([-+]?)({whole})(?:[{mark}]([0-9]*))?([eE][-+]?[0-9]+)?", text.replace("−", "-"))
    if not match or not (match[2] or match[3]) or len(text) > 100:
        return None
    value = float(f"{match[1]}{re.sub('[^0-9]', '', match[2])}.{match[3] or 0}{match[4] or ''}")
    return value if math.isfinite(value) else None


def read_columns(
    sheet: Sheet, columns: Sequence[int], decimal: str | None, witnesses: Sequence[int] = ()
) -> list[list[Cell]]:
    """Each column's cells, with those that are numbers converted and the rest left as they are.

    A cell such as 1,234 reads two ways. Its own column decides, then the other columns and the `witnesses`, then the
    delimiter.
    """
    if decimal not in (None, *MARKS):
        raise InputError(f"decimal: '{decimal}' is not one of {' and '.join(MARKS)}.")
    cells = [[row[column] for _, row in sheet.rows] for column in columns]
    for column in cells:
        sheet.require_computed(column)

    def both_ways(column: int) -> list[dict[str, float | None]]:
        texts = (row[column] for _, row in sheet.rows)
        return [{mark: read_number(cell, mark) for mark in ".,"} if isinstance(cell, str) else {} for cell in texts]

    def evidence(column: list[dict[str, float | None]]) -> set[str]:
        return {mark for ways in column for mark in ways if ways[mark] is not None and None in ways.values()}

    readings = [both_ways(column) for column in columns]
    overall = set().union(*map(evidence, [*readings, *map(both_ways, witnesses)]))
    for index, column, ways in zip(columns, cells, readings):
        marks = {MARKS[decimal]} if decimal else evidence(ways) or overall
        for k, way in enumerate(ways):
            values = {value for mark, value in way.items() if value is not None and mark in (marks or ".,")}
            if len(values) > 1:
                marks = {_by_delimiter(sheet, k, index, contradicted=bool(marks))}
                values = {value for value in [way["."]] if value is not None}
            column[k] = values.pop() if values else column[k]
    return cells


def _by_delimiter(sheet: Sheet, row: int, column: int, contradicted: bool) -> str:
    number, cells = sheet.rows[row]
    cell, name = str(cells[column]), sheet.header[column]
    # A table separated by commas or spaces comes from where the point is decimal; any other could be from anywhere.
    if contradicted or sheet.delimiter not in (",", " "):
        raise sheet.error(
            number,
            f"'{cell}' under '{name}' is ambiguous: its mark could be a decimal or a thousands separator. "
            "Settle it with --decimal point or --decimal comma.",
        )
    if "," in cell:
        sheet.notes.append(
            f"Read '{cell}' under '{name}' as {read_number(cell, '.'):g}; --decimal comma reverses this."
        )
    return "."
