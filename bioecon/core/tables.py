"""Tables as people save them: CSV, TSV and xlsx, or a DataFrame. No row is passed over in silence."""

import csv
import datetime
import io
import os
import re
import warnings
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from bioecon.core import limits
from bioecon.core.errors import InputError, suggestion
from bioecon.core.files import decode, read_bytes

Cell = str | float | None
Row = tuple[int, list[Cell]]
IsHeader = Callable[[list[str]], bool]

_MISSING = {"", "na", "n/a", "n.a.", "nan", "null", "nd", "#n/a", "-", "--", "–", "—", ".", "?", "<na>"}
_NUMERIC = re.compile(r"[-+−]?[.,]?\d")


@dataclass(frozen=True)
class Sheet:
    source: str
    header: list[str]
    rows: list[Row]
    delimiter: str
    notes: list[str]
    """What was passed over or assumed in reading it."""

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.source}, row {row}: {message}")


def read_sheet(data: Any, is_header: IsHeader, wanted: str, sheet: str | None, first: bool = False) -> Sheet:
    """The table under the row that `is_header` accepts. `wanted` describes that row for the error if there is none.

    Of several such rows above the numbers it takes the last, since a title may name the same things, or the `first`.
    """
    if not isinstance(data, str | os.PathLike):
        source, grids = "the table", {"": _from_frame(data)}
    else:
        source, content = str(data), read_bytes(data)
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{source}: the old .xls format cannot be read. Save it as .xlsx or CSV.")
        if content.startswith(b"PK\x03\x04"):
            name, rows = _from_workbook(content, source, is_header, sheet)
            source, grids = f"{source}, sheet '{name}'", {"": rows}
        else:
            grids = _from_text(decode(content, source), source)
    for delimiter, rows in grids.items():
        if (start := _find_header(rows, is_header, first)) is not None:
            return _below(source, rows, start, delimiter)
    top = next((cells for rows in grids.values() for _, cells in rows if len(cells) > 1), [])
    seen = f" The first row has: {', '.join(_texts(top))[:200]}." if top else ""
    raise InputError(f"{source}: no header row was found above the numbers. It needs {wanted}.{seen}")


def _clean(value: Any) -> Cell:
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, int | float) and not isinstance(value, bool):
        return None if value != value else float(value)
    text = "" if value is None else re.sub("[\u200b\ufeff]", "", str(value)).strip()
    return None if text.casefold() in _MISSING else text


def _numbered(rows: Any, trim: bool = True) -> list[Row]:
    """The rows that are not blank, by default without their trailing empty cells."""
    kept = []
    for number, values in rows:
        cells = [_clean(value) for value in values]
        while trim and cells and cells[-1] is None:
            cells.pop()
        if any(cell is not None for cell in cells):
            kept.append((number, cells))
    return kept


def _from_frame(data: Any) -> list[Row]:
    import pandas as pd

    try:
        frame = pd.DataFrame(data)
    except (TypeError, ValueError):
        raise InputError("data: give a file's path, a DataFrame, or a dictionary of equally long columns.") from None
    frame = frame.reset_index() if frame.index.name and frame.index.name not in frame else frame
    return _numbered(enumerate([[str(name) for name in frame.columns], *frame.astype(object).to_numpy().tolist()]))


def _from_text(text: str, source: str) -> dict[str, list[Row]]:
    """The text split by each delimiter that it might use, the least ambiguous first."""
    grids = {}
    for delimiter in (mark for mark in "\t;|, " if mark in text or mark == ","):
        lines = (line.strip() for line in text.split("\n")) if delimiter == " " else io.StringIO(text)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        try:
            grids[delimiter] = _numbered(((reader.line_num, values) for values in reader), trim=delimiter != " ")
        except csv.Error as error:
            raise InputError(f"{source}, row {reader.line_num}: {error}. Look for an unclosed quote.") from None
    return grids


def _from_workbook(content: bytes, source: str, is_header: IsHeader, name: str | None) -> tuple[str, list[Row]]:
    import openpyxl

    try:
        size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        limits.require_at_most(size, 10 * limits.FILE_BYTES, f"bytes unpacked from {source}")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for page in book.worksheets:
                page.reset_dimensions()
            pages = {page.title: _numbered(enumerate(page.iter_rows(values_only=True), 1)) for page in book.worksheets}
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error type of its own for a damaged file
        raise InputError(f"{source}: this is not a readable .xlsx file ({error}). Save it again, or as CSV.") from None
    if name and name not in pages:
        raise InputError(f"{source}: there is no sheet '{name}'. {suggestion(name, pages)}")
    fitting = [name] if name else [title for title, rows in pages.items() if _find_header(rows, is_header) is not None]
    if len(fitting) > 1:
        raise InputError(f"{source}: several sheets have such a table ({', '.join(fitting)}). Choose with --sheet.")
    title = (fitting or [*pages, ""])[0]
    return title, pages.get(title, [])


def _texts(cells: list[Cell]) -> list[str]:
    return ["" if cell is None else str(cell) for cell in cells]


def has_number(cells: list[Cell]) -> bool:
    return any(isinstance(cell, float) or (cell and _NUMERIC.match(cell)) for cell in cells)


def _find_header(rows: list[Row], is_header: IsHeader, first: bool = True) -> int | None:
    found = None
    for index, (_, cells) in enumerate(rows[:200]):
        if found is not None and (first or has_number(cells)):
            break
        if is_header(_texts(cells)):
            found = index
    return found


def _below(source: str, rows: list[Row], start: int, delimiter: str) -> Sheet:
    header = _texts(rows[start][1])
    above = [str(number) for number, cells in rows[:start] if not str(cells[0]).startswith("sep")]
    notes = [f"Passed over above the header: row {', row '.join(above)}."] if above else []
    table = Sheet(source, header, [], delimiter, notes)
    for number, cells in rows[start + 1 :]:
        if len(cells) > len(header) and has_number(cells[:1]):
            raise table.error(
                number,
                f"it has {len(cells)} cells, but the header has {len(header)}. "
                "Name every column, and put quotes around numbers that have a comma in them.",
            )
        if delimiter == " " and len(cells) < len(header) and has_number(cells[:1]):
            raise table.error(
                number, "it is short of a cell, and spaces do not show which. Write NA for a missing value."
            )
        table.rows.append((number, [*cells, *[None] * (len(header) - len(cells))]))
    return table
