"""The sheets of an xlsx workbook as grids of values.

openpyxl reads the values. In its quick mode it shows neither merged cells nor which empty cells are formulas, and it
pads each row to its last formatted cell, so each sheet's XML is first surveyed for those.
"""

import bisect
import io
import re
import warnings
import zipfile
from dataclasses import dataclass, field
from typing import IO, Any
from xml.etree import ElementTree

from bioecon.core import limits
from bioecon.core.errors import InputError, suggestion
from bioecon.core.tables.sheet import Grid, Uncomputed


@dataclass
class _Survey:
    """Rows and columns count from 1."""

    rows: set[int] = field(default_factory=set)
    width: int = 0
    """`rows` and `width` cover the cells that hold something."""
    formulas: dict[tuple[int, int], str | None] = field(default_factory=dict)
    """Each formula's stored value, by row and column."""
    merged: list[str] = field(default_factory=list)


def read_workbook(content: bytes, source: str, name: str | None) -> dict[str, Grid]:
    """Every sheet by its title, or only the one named."""
    from openpyxl.reader.excel import ExcelReader

    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        _require_small(archive, source)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            reader = ExcelReader(io.BytesIO(content), read_only=True, data_only=True)
            reader.read()
            paths = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
            pages = {page.title: page for page in reader.wb.worksheets}
            if name and name not in pages:
                raise InputError(f"{source}: there is no sheet '{name}'. {suggestion(name, pages)}")
            stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(reader.parser.workbook_part_name)))
            return {
                title: _grid(pages[title], _survey(archive.open(paths[title])), stale, f"{source}, sheet '{title}'")
                for title in ([name] if name else pages)
            }
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error type of its own for a damaged file
        raise InputError(f"{source}: this is not a readable .xlsx file ({error}). Save it again, or as CSV.") from None


def _require_small(archive: zipfile.ZipFile, source: str) -> None:
    size = sum(part.file_size for part in archive.infolist())
    limits.require_at_most(size, 10 * limits.FILE_BYTES, f"bytes unpacked from {source}")
    for text in (archive.read(path) for path in archive.namelist() if "worksheets/" in path):
        # Counting the rows that end in a value takes a hundredth of the time of parsing them.
        filled = text.count(b"</v></c></row>") + text.count(b"</is></c></row>")
        limits.require_at_most(filled, limits.TABLE_ROWS, f"rows in {source}")


def _survey(xml: IO[bytes]) -> _Survey:
    from openpyxl.utils import coordinate_to_tuple

    found, row = _Survey(), 0
    for _, element in ElementTree.iterparse(xml):
        if element.tag.endswith("}mergeCell"):
            found.merged.append(element.attrib["ref"])
        if not element.tag.endswith("}row"):
            continue
        row, column = int(float(element.get("r", row + 1))), 0
        for cell in element:
            column = coordinate_to_tuple(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
            parts = {part.tag.rpartition("}")[2]: part.text for part in cell}
            if parts:
                found.rows.add(row)
                found.width = max(found.width, column)
            if "f" in parts:
                # A formula whose result is text may rightly store an empty one.
                is_text = cell.get("t") == "str" and "v" in parts
                found.formulas[row, column] = parts.get("v") or ("" if is_text else None)
        element.clear()
    return found


def _grid(page: Any, survey: _Survey, stale: bool, source: str) -> Grid:
    from openpyxl.utils import get_column_letter, range_boundaries

    if not survey.rows:
        return {}
    rows = sorted(survey.rows)
    limits.require_at_most(rows[-1], limits.SHEET_ROWS, f"rows in {source}")
    limits.require_at_most(len(rows), limits.TABLE_ROWS, f"rows in {source}")
    corner = f"{get_column_letter(survey.width)}{rows[-1]}"
    limits.require_at_most(len(rows) * survey.width, limits.TABLE_CELLS, f"cells, up to {corner} of {source},")
    values = page.iter_rows(min_row=1, max_row=rows[-1], min_col=1, max_col=survey.width, values_only=True)
    grid = {number: list(cells) for number, cells in enumerate(values, 1) if number in survey.rows}

    # Some programs store 0 for every formula, and ask the spreadsheet to work them out on opening.
    placeholders = stale and {*survey.formulas.values()} == {"0"}
    for (row, column), stored in survey.formulas.items():
        if stored is None or placeholders:
            grid[row][column - 1] = Uncomputed(f"{get_column_letter(column)}{row}")

    copied = 0
    for column, top, _, bottom in map(range_boundaries, survey.merged):
        if top in grid and column <= survey.width:
            below = rows[bisect.bisect_right(rows, top) : bisect.bisect_right(rows, bottom)]
            copied += len(below)
            limits.require_at_most(copied, limits.TABLE_CELLS, f"merged cells in {source}")
            for row in below:
                grid[row][column - 1] = grid[top][column - 1]
    return dict(grid)
