"""A catch series from a table: years, catches, and one or more indices of abundance."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bioecon.core import limits
from bioecon.core.errors import InputError, suggestion
from bioecon.core.kernel import Array
from bioecon.core.numerals import read_columns
from bioecon.core.tables import Cell, Sheet, has_number, read_sheet

# Tried in order on a header in lower case, without accents or bracketed units.
_ROLES = {
    "other": r"\b(error|lower|upper|notes?|comments?|source|price|cost|revenue)\b|effort index|survey (days|effort)",
    "index": r"\b([clw]pue|index|indice|indices|survey|abundance|obsi)\b|"
    r"catch (per|by) (?!year)|catch rate|catch effort|^i( \d+)?$",
    "effort": r"\b(effort|esfuerzo|esforco|aufwand|days|hours|hooks|trips)\b|^e$",
    "catch": r"\b(catch(es)?|landings?|yield|harvest|removals|captur[ae]s?|prises|fang|obsc)\b|^c$",
    "year": r"\b(years?|yr|time|season|date|annee|ano|anno|jahr)\b|^[ty]$",
}
_FEWEST_POINTS = 5


@dataclass(frozen=True, eq=False)
class Series:
    """Consecutive years. An index or effort is nan in a year that has none. With effort, its index comes first."""

    source: str
    year: Array
    catch: Array
    indices: dict[str, Array]
    effort: Array | None
    notes: tuple[str, ...]


def _plain(header: str) -> str:
    text = re.sub(r"[(\[].*", "", unicodedata.normalize("NFKD", header)) or header
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|(?<=[A-Za-z])(?=\d)", " ", re.sub("[\u0300-\u036f]", "", text))
    return re.sub(r"[\W_]+", " ", text.casefold()).strip()


def _role(header: str) -> str:
    if re.search(r"\b(cv|se|sd|std|var|variance|log|ln)\b", _plain(re.sub(r"[(\[]", " ", header))):
        return "other"
    return next((role for role, pattern in _ROLES.items() if re.search(pattern, _plain(header))), "other")


def read_series(
    data: Any,
    year: str | None,
    catch: str | None,
    index: Sequence[str],
    effort: str | None,
    decimal: str | None,
    sheet: str | None,
) -> Series:
    chosen = {"year": [year], "catch": [catch], "index": index, "effort": [effort]}
    given = {role: [name for name in names if name] for role, names in chosen.items()}

    def is_header(cells: list[str]) -> bool:
        roles = [_role(cell) for cell in cells]
        named = any(_matches(name, cells) for names in given.values() for name in names)
        return len(cells) > 1 and (named or len({*roles} - {"other"}) > 1)

    table = read_sheet(data, is_header, "columns for the year, the catch, and an index or the effort", sheet)
    columns = _assign(table, given)
    table = _data_rows(table, columns["year"][0])
    years = np.array([_year(table, number, cells[columns["year"][0]]) for number, cells in table.rows], dtype=int)
    order = np.argsort(years, kind="stable")
    table, years = replace(table, rows=[table.rows[k] for k in order]), years[order]
    _check_years(table, years)

    wanted = [*columns["catch"], *columns["index"], *columns["effort"]]
    values = {
        k: _checked(table, k, cells, k in columns["index"])
        for k, cells in zip(wanted, read_columns(table, wanted, decimal))
    }
    catches = values[columns["catch"][0]]
    for (number, _), when, amount in zip(table.rows, years, catches):
        if np.isnan(amount):
            raise table.error(number, f"the catch of {when} is missing. Give it, or 0 if nothing was caught.")
    if not catches.any():
        raise InputError(f"{table.source}: every catch is zero, which says nothing about the stock's size.")
    indices = {table.header[k]: values[k] for k in columns["index"]}
    efforts = values[columns["effort"][0]] if columns["effort"] else None
    if efforts is not None:
        indices = _catch_rate(table, years, catches, efforts, indices) | indices
    for name, series in indices.items():
        if (count := np.isfinite(series).sum()) < _FEWEST_POINTS:
            raise InputError(
                f"{table.source}: '{name}' has {count} values, and an index needs at least {_FEWEST_POINTS}. "
                "Add years, or choose other columns with --index."
            )
    return Series(table.source, years, catches, indices, efforts, tuple(table.notes))


def _matches(name: str, header: list[str]) -> list[int]:
    exact = [k for k, cell in enumerate(header) if cell.casefold() == name.casefold()]
    return exact or [k for k, cell in enumerate(header) if _plain(cell) == _plain(name)]


def _assign(table: Sheet, given: dict[str, list[str]]) -> dict[str, list[int]]:
    """The columns for each role: those that the user named, and otherwise those that look the part."""
    columns: dict[str, list[int]] = {role: [] for role in given}
    for role, name in ((role, name) for role, names in given.items() for name in names):
        if not (found := _matches(name, table.header)):
            raise InputError(f"{table.source}: there is no column '{name}'. {suggestion(name, table.header)}")
        columns[role] += found
    taken = {k for found in columns.values() for k in found}
    for role in ("year", "catch") if given["index"] or given["effort"] else given:
        columns[role] = columns[role] or [
            k for k, name in enumerate(table.header) if _role(name) == role and k not in taken
        ]
    listed = f"The columns are: {', '.join(filter(None, table.header))}."
    for role in ("year", "catch", "effort"):
        if len(columns[role]) > 1 or (not columns[role] and role != "effort"):
            problem = "several columns look" if columns[role] else "no column looks"
            raise InputError(f"{table.source}: {problem} like the {role}. Name it with --{role}. {listed}")
    if not columns["index"] and not columns["effort"]:
        raise InputError(
            f"{table.source}: no column looks like an index or effort. Name one with --index or --effort. {listed}"
        )
    used = [k for found in columns.values() for k in found]
    if len({table.header[k] for k in used}) < len(used):
        raise InputError(f"{table.source}: a column name is used twice. Give each its own. {listed}")
    if unused := [name for k, name in enumerate(table.header) if name and k not in used]:
        table.notes.append(f"Columns not used: {', '.join(unused)}.")
    return columns


def _data_rows(table: Sheet, year: int) -> Sheet:
    """Set aside, and say so, rows of units, remarks and totals."""
    rows = []
    for number, cells in table.rows:
        first = str(next(cell for cell in cells if cell is not None))
        remark = (
            first.startswith("#")
            or not has_number(cells)
            or re.match(r"(grand )?(total|sum|mean|average|source|note)", first.lower())
        )
        if remark and (first.startswith("#") or not has_number([cells[year]])):
            table.notes.append(f"Passed over row {number}, which is not a year's data: '{first[:40]}'.")
        else:
            rows.append((number, cells))
    if not rows:
        raise InputError(f"{table.source}: there are no rows of data under the header.")
    limits.require_at_most(len(rows), limits.YEARS, "years")
    return replace(table, rows=rows)


def _year(table: Sheet, row: int, cell: Cell) -> int:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e6:
        return int(cell)
    forms = (
        r"([12])[\s,.'’]([0-9]{3})(?:[.,]0{1,2})?",
        r"([0-9]{1,6})(?:[.,]0*)?",
        r"([0-9]{4})[-/–][-/0-9]{2,5}(?:[ T][0-9:]+)?",
        r"[0-9]{1,2}[-/.][0-9]{1,2}[-/.]([0-9]{4})",
    )
    for form in forms:
        if match := re.fullmatch(form, str(cell)):
            return int("".join(match.groups()))
    found = "the year is missing" if cell is None else f"'{cell}' is not a year"
    raise table.error(row, f"{found}. Give a whole number, or remove the row.")


def _check_years(table: Sheet, years: Array) -> None:
    for (before, _), (row, _), previous, year in zip(table.rows, table.rows[1:], years, years[1:]):
        if year == previous:
            raise table.error(row, f"the year {year} is also in row {before}. Keep one row for each year.")
        if year > previous + 1:
            missing = f"{previous + 1} to {year - 1}" if year > previous + 2 else previous + 1
            raise table.error(
                row, f"the catch has a gap: {missing} is missing before {year}. Add it, with 0 if nothing was caught."
            )


def _checked(table: Sheet, column: int, cells: list[Cell], is_index: bool) -> Array:
    name, cells = table.header[column], [None if str(cell).lower() == "none" else cell for cell in cells]
    for (number, _), cell in zip(table.rows, cells):
        if isinstance(cell, str) or cell in (np.inf, -np.inf):
            raise table.error(number, f"'{cell}' under '{name}' is not a number. Correct it, or leave the cell empty.")
        if cell is not None and cell < 0:
            raise table.error(number, f"'{name}' is negative ({cell:g}). Correct it; leave a missing value empty.")
        if cell == 0 and is_index:
            raise table.error(number, f"'{name}' is 0, which a lognormal index cannot be. Leave the cell empty.")
    return np.array(cells, dtype=float)


def _catch_rate(table: Sheet, years: Array, catch: Array, effort: Array, indices: dict[str, Array]) -> dict[str, Array]:
    """Catch per unit of effort as an index, under its own name if the table already has it as one."""
    for (number, _), amount, spent in zip(table.rows, catch, effort):
        if amount > 0 and spent == 0:
            raise table.error(number, "there is a catch with zero effort. Correct the effort, or leave it empty.")
    rate = np.where(catch > 0, catch / effort, np.nan)
    if (idle := years[(catch == 0) & np.isfinite(effort)]).size:
        table.notes.append(f"No catch rate is taken from the zero catch of {', '.join(map(str, idle))}.")
    for name, series in indices.items():
        ratio = np.log(series / rate)
        if np.isfinite(ratio).sum() >= 4 and np.nanstd(ratio) < 0.02:
            table.notes.append(f"'{name}' is catch over effort, so it is counted once.")
            return {name: series}
    return {"catch/effort": rate}
