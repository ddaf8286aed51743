import random

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bioecon
from bioecon.fitting.reading import Choices, read_series

ROWS = [
    (2001, 1500.5, 3.25),
    (2002, 0, 2.5),
    (2003, 12000, None),
    (2004, 980, 1.75),
    (2005, 1100, 2.0),
    (2006, 1250, 2.125),
]


def text(header="year,catch,cpue", separator=",", number=str, missing="", rows=ROWS):
    lines = [
        separator.join([str(year), *(missing if x is None else number(x) for x in values)]) for year, *values in rows
    ]
    return "\n".join([header, *lines]) + "\n"


def european(x):
    return f"{x:,}".translate(str.maketrans(",.", ".,"))


@pytest.fixture
def read(tmp_path):
    def run(content, **choices):
        if isinstance(content, str | bytes):
            path = tmp_path / "data.csv"
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
            content = path
        with np.errstate(all="ignore"):
            return read_series(content, Choices(**choices))

    return run


def assert_clean(series):
    np.testing.assert_array_equal(
        np.column_stack([series.year, series.catch, *series.indices.values()]), np.array(ROWS, dtype=float)
    )


@pytest.mark.parametrize(
    "content",
    [
        text(),
        text().encode("utf-8-sig"),
        text("year\tcatch\tcpue", "\t").replace("\n", "\r\n").encode("utf-16"),
        text("Année;Captures (t);Indice", ";", european).encode("cp1252"),
        "sep=;\n" + text("year;catch;cpue", ";", lambda x: european(x).replace(".", "\u00a0")),
        text(number=lambda x: f'"{x:,}"'),
        text("YEAR , Catch [1000 t], Catch per unit effort (kg/day)", " , ", missing="NA"),
        text("year catch index", "   ", missing="NA"),
        text("Yr,total_landings,SurveyIndex", missing="n/a", rows=ROWS[::-1]),
        "Catch, effort and year for cod,,\n\n"
        + text().replace("2004", ",,\n\n2004")
        + "Total,16830.5,\nSource: logbooks\n",
        text("year,catch,cpue\n,(t),(kg/h)"),
        pd.DataFrame(ROWS, columns=["Year", "Catch", "CPUE"]).set_index("Year"),
    ],
)
def test_tables_as_people_save_them(read, content):
    assert_clean(read(content))


def test_nothing_is_passed_over_in_silence(read):
    notes = " ".join(read("Cod\n" + text("year,catch,cpue,boats") + "Total,1,\n").notes)
    assert all(part in notes for part in ("row 1", "row 9", "boats"))


def test_workbooks(read, tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Read me first"])
    for name in ("cod", "hake"):
        page = book.create_sheet(name)
        for row in [("A title",), (), ("Year", "Catch (t)", "CPUE"), *ROWS]:
            page.append(row)
        book.save(path)
        assert_clean(read(path, sheet=None if name == "cod" else name))
    with pytest.raises(bioecon.InputError, match=r"cod, hake.*--sheet"):
        read(path)


def test_a_truly_ambiguous_mark_needs_the_option(read):
    content = "year;catch;cpue\n" + "".join(f"{2000 + k};1,25{k};{k * k + 1}\n" for k in range(6))
    with pytest.raises(bioecon.InputError, match=r"row 2: '1,250'.*--decimal"):
        read(content)
    assert (read(content, decimal="comma").catch[0], read(content, decimal="point").catch[0]) == (1.25, 1250)


def test_columns_can_be_named(read):
    with pytest.raises(bioecon.InputError, match=r"no column looks like the catch.*--catch"):
        read(text("year,tonnes,cpue"))
    assert_clean(read(text("a,b,d"), year="a", catch=["B"], index=["d"]))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2004", "2003", "row 5: the year 2003 is also in row 4"),
        ("2006", "2008", "row 7: the catch has a gap: 2006 to 2007"),
        ("980", "", "row 5: the catch of 2004 is missing"),
        ("980", "-980", "row 5: 'catch' is negative"),
        ("980", "98O", "row 5: '98O' under 'catch' is not a number"),
        ("1.75", "0", "row 5: 'cpue' is 0"),
        ("1.75", "1,75", "row 5: it has 4 cells"),
        ("2004", "", "row 5: the year is missing"),
        ("1.75", "", "'cpue' has 4 values"),
        ("year,catch,cpue\n", "", "no header row"),
    ],
)
def test_faults_are_named_by_row(read, old, new, message):
    with pytest.raises(bioecon.InputError, match=message):
        read(text().replace(old, new))


def test_fuzzed_tables_are_read_or_refused(read):
    source, outcomes = random.Random(0), set()
    for _ in range(1000):
        data = bytearray(text().encode())
        for _ in range(source.randint(1, 3)):
            at = source.randrange(len(data))
            data[at : at + source.randint(0, 4)] = source.choice(
                [*(bytes([b]) for b in b'",;\t\n.-e9 \0\xff'), b"", b"PK\3\4"]
            )
        try:
            outcomes.add(bool(np.isfinite(read(bytes(data)).catch).all()))
        except bioecon.InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


@pytest.mark.parametrize("header", ["CPUE (CV)", "log_cpue", "Price index", "Survey days"])
def test_columns_that_only_look_like_an_index_are_left_out(read, header):
    series = read(text(f"year,catch,cpue,{header}", rows=[(*row, 0.3) for row in ROWS]))
    assert (list(series.indices), series.effort, header in f"{series.notes}{series.columns}") == (["cpue"], None, True)


def test_a_blank_among_spaces_is_refused(read):
    with pytest.raises(bioecon.InputError, match="row 4: it is short of a cell"):
        read(text("year catch cpue", " "))
