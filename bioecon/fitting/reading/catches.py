"""Which columns are the catch, and their total in each year."""

import numpy as np

from bioecon.core import limits
from bioecon.core.kernel import Array
from bioecon.fitting.reading.columns import Column, Reading, listed, quoted
from bioecon.fitting.reading.dated import Dated, file_by_year, read_values

_ROUNDING = 0.01
"""The share by which a total may differ from the sum of its parts."""


def choose_catches(reading: Reading) -> list[Column]:
    chosen = [reading.named(name) for name in reading.choices.catch] or [_the_catch(reading)]
    for column in chosen:
        others = [other for other in chosen if other is not column]
        if chosen.count(column) > 1:
            raise reading.error(f"--catch names '{column.name}' twice, which would double it. Name it once.")
        if len(others) > 1 and _is_sum(column, others):
            raise reading.error(f"'{column.name}' is the sum of {quoted(others)}. Give --catch either, not both.")
        reading.take(column, "catch", "added to the others" if others else "")
    if not reading.choices.catch and chosen[0].heading.words & {"landings", "landing"}:
        for column in reading.candidates("discards"):
            advice = f"to count it, give --catch '{chosen[0].name}' --catch '{column.name}'"
            reading.take(column, "unused", advice)
    return chosen


def _the_catch(reading: Reading) -> Column:
    found = reading.candidates("catch")
    if not found:
        raise reading.error(f"no column looks like the catch. Name it with --catch. {listed(reading.columns)}")
    if len(found) == 1:
        return found[0]
    for column in found:
        others = [other for other in found if other is not column]
        if _is_sum(column, others) or _is_sum(column, [*others, *reading.candidates("discards")]):
            reading.take(column, "catch", f"it includes {quoted(others)}")
            return column
    raise reading.error(
        f"several columns look like the catch: {quoted(found)}. Name it with --catch, or repeat that to add them up."
    )


def _is_sum(total: Column, parts: list[Column]) -> bool:
    if any(part.sheet is not total.sheet for part in parts):
        return False
    added = np.nansum([part.glance for part in parts], axis=0)
    return bool(np.allclose(np.nan_to_num(total.glance), added, rtol=_ROUNDING, atol=0))


def read_catch(reading: Reading, column: Column) -> Dated:
    return file_by_year(column, reading.table_of(column).year, read_values(reading, column), keep_empty=True)


def total_catch(reading: Reading, parts: list[Dated]) -> tuple[Array, Array]:
    """The years from the first catch to the last, and the catch of each."""
    fished = np.concatenate([part.year[np.isfinite(part.value)] for part in parts])
    if not fished.size:
        raise reading.error(f"{quoted(part.column for part in parts)} has no values. Name the catch with --catch.")
    for part in parts:
        _require_no_gap(part, fished.min(), fished.max())
    years = np.arange(fished.min(), fished.max() + 1)
    limits.require_at_most(len(years), limits.YEARS, "years")
    catch = np.sum([part.over(years) for part in parts], axis=0)
    if not catch.any():
        raise reading.error("every catch is zero, which says nothing about the stock's size.")
    if any((part.year < years[0]).any() for part in parts):
        reading.notes.append(f"The series starts in {years[0]}, since the years before it have no catch.")
    return years, catch


def _require_no_gap(part: Dated, first: int, last: int) -> None:
    sheet, name, expected = part.column.sheet, part.column.name, first
    for row, year, amount in zip(part.row, part.year, part.value):
        if not first <= year <= last:
            continue
        if year > expected:
            missing = f"{expected} to {year - 1}" if year > expected + 1 else expected
            raise sheet.error(
                row, f"the catch has a gap: {missing} is missing before {year}. Add it, with 0 if nothing was caught."
            )
        if np.isnan(amount):
            raise sheet.error(
                row, f"the catch of {year} is missing under '{name}'. Give it, or 0 if nothing was caught."
            )
        expected = year + 1
    if expected <= last:
        raise sheet.error(sheet.rows[-1][0], f"'{name}' has no catch for {expected}. Add it, with 0 if there was none.")
