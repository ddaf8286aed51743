import re
import zipfile

import openpyxl
import pytest
from openpyxl.styles import Font

import bioecon
from bioecon.core.numerals import read_columns
from bioecon.core.tables import read_sheet

ROWS = [("year", "catch", "remark"), (2001, 10, "=1+1"), (2002, 20), (2003, 30)]


def save(path, change=lambda page: None, patch=lambda xml: xml):
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    change(book.active)
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, patch(content.decode()) if "worksheets/" in name else content)
    return path


def catches(path):
    return read_columns(read_sheet(path, [lambda cells: "year" in cells], "", None), [1], None)[0]


def formula(page):
    page["B3"] = "=4*5"


def stored(value):
    return lambda xml: re.sub(r"<v ?/>|<v></v>", f"<v>{value}</v>", xml)


def test_a_formula_needs_its_value_only_where_it_is_used(tmp_path):
    path = tmp_path / "book.xlsx"
    assert catches(save(path)) == catches(save(path, formula, stored(20))) == [10, 20, 30]
    for patch in (lambda xml: xml, stored(0)):
        with pytest.raises(bioecon.InputError, match="cell B3: the formula has no stored value"):
            catches(save(path, formula, patch))


def test_a_merged_cell_holds_its_value_in_every_row(tmp_path):
    assert catches(save(tmp_path / "book.xlsx", lambda page: page.merge_cells("B2:B3"))) == [10, 10, 30]


def test_far_cells_count_only_if_they_hold_something(tmp_path):
    def formatted(page):
        for row in range(1, 3001):
            page[f"XFD{row}"].font = Font(bold=True)

    def filled(page):
        for row in range(1, 3001):
            page[f"XFD{row}"] = 1

    assert catches(save(tmp_path / "book.xlsx", formatted)) == [10, 20, 30]
    with pytest.raises(bioecon.InputError, match=r"XFD3000.*past the limit"):
        catches(save(tmp_path / "book.xlsx", filled))


def test_too_many_rows_are_refused(tmp_path):
    def lengthen(xml):
        return xml.replace("</sheetData>", "<row><c><v>1</v></c></row>" * 800_000 + "</sheetData>")

    with pytest.raises(bioecon.InputError, match=r"rows.*past the limit"):
        catches(save(tmp_path / "book.xlsx", patch=lengthen))
