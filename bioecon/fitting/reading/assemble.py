"""The catch and the indices, from one file or several, lined up by year."""

import os
from collections import Counter
from typing import Any

import numpy as np

from bioecon.core.errors import InputError
from bioecon.core.kernel import Array
from bioecon.fitting.reading.catches import choose_catches, read_catch, total_catch
from bioecon.fitting.reading.columns import Choices, Reading, called, listed
from bioecon.fitting.reading.companions import Index, read_index
from bioecon.fitting.reading.effort import read_catch_rate
from bioecon.fitting.reading.indices import choose_indices
from bioecon.fitting.reading.layout import open_table
from bioecon.fitting.series import FEWEST_POINTS, ColumnUse, Series


def read_series(data: Any, choices: Choices) -> Series:
    """`data` is a path or a DataFrame, or a list of them."""
    reading = _open(data, choices)
    catches = [read_catch(reading, column) for column in choose_catches(reading)]
    years, catch = total_catch(reading, catches)
    chosen = choose_indices(reading)
    for name in (name for name in (*choices.timing, *choices.cv) if reading.named(name) not in chosen):
        raise reading.error(f"--timing and --cv are for an index, and '{name}' was not taken as one.")
    indices = [read_index(reading, column, chosen) for column in chosen]

    pending = any(years[-1] + 1 in index.values.year for index in indices)
    if pending:
        years, catch = np.append(years, years[-1] + 1), np.append(catch, catch[-1])
        reading.notes.append(
            f"The catch of {years[-1]} is not in yet. That year's index is used, taking the catch to go on as in "
            f"{years[-2]} until then, and the stock's status is for the end of {years[-2]}."
        )
    catch_rate = read_catch_rate(reading, catches, years, indices)
    if catch_rate:
        indices = [catch_rate.index, *(index for index in indices if index is not catch_rate.index)]
    _require_indices(reading, indices, years)
    return Series(
        source=reading.table_of(catches[0].column).sheet.source,
        year=years,
        catch=catch,
        indices={name: index.values.over(years) for name, index in zip(_names(reading, indices), indices)},
        effort=catch / catch_rate.rate if catch_rate else None,
        notes=_notes(reading),
        columns=_uses(reading),
        timing=np.array([index.values.over(years, index.timing) for index in indices]),
        cv=np.array([index.values.over(years, index.cv) for index in indices]),
        pending=pending,
    )


def _open(data: Any, choices: Choices) -> Reading:
    is_list = isinstance(data, list | tuple) and all(
        isinstance(item, str | os.PathLike) or hasattr(item, "columns") for item in data
    )
    sources = data if is_list and data else [data]
    reading = Reading([open_table(source, choices, len(sources) > 1) for source in sources], choices)
    if choices.year and all(table.year not in called(choices.year, table.columns) for table in reading.tables):
        reading.named(choices.year)
    if choices.stock and not any(table.stock for table in reading.tables):
        raise reading.error(f"no column names a stock '{choices.stock}'. Leave out --stock. {listed(reading.columns)}")
    for table in reading.tables:
        reading.take(table.year, "year")
        if table.stock:
            reading.take(table.stock, "stock", f"only the rows of '{choices.stock}'")
    return reading


def _require_indices(reading: Reading, indices: list[Index], years: Array) -> None:
    if not indices:
        reasons = [f"'{use.column}' is none: {use.detail}." for use in _uses(reading) if use.role == "unused"]
        reasons += [
            f"'{c.name}' is empty." for c in reading.columns if c.heading.role == "index" and not c.filled.any()
        ]
        advice = "Name one with --index or --effort, or add the file that has it."
        raise reading.error(
            " ".join(["no column looks like an index or effort.", *reasons, advice, listed(reading.columns)])
        )
    for index in indices:
        known = index.values.year[np.isfinite(index.values.value)]
        outside = np.setdiff1d(known, years)
        if (count := len(known) - len(outside)) < FEWEST_POINTS:
            raise InputError(
                f"{index.values.column.sheet.source}: '{index.name}' has {count} values in the years of the catch, and "
                f"an index needs at least {FEWEST_POINTS}. Add years, or choose other columns with --index."
            )
        if outside.size:
            reading.notes.append(f"Left out '{index.name}' of {', '.join(map(str, outside))}, for want of the catch.")


def _names(reading: Reading, indices: list[Index]) -> list[str]:
    counts = Counter(index.name for index in indices)
    names = [
        index.name if counts[index.name] == 1 else f"{index.name} ({index.values.column.file})" for index in indices
    ]
    if len(set(names)) < len(names):
        raise reading.error(f"a column name is used twice. Give each its own. {listed(reading.columns)}")
    return names


def _uses(reading: Reading) -> tuple[ColumnUse, ...]:
    for column in reading.columns:
        if column.heading.role == "index" and column.holds_years:
            reading.take(column, "unused", "it holds years")
    order = ["stock", "year", "catch", "effort", "index", "timing", "cv", "unused"]
    return tuple(sorted(reading.uses.values(), key=lambda use: order.index(use.role)))


def _notes(reading: Reading) -> tuple[str, ...]:
    several = len(reading.tables) > 1
    notes = [
        f"{table.year.file}: {note}" if several else note for table in reading.tables for note in table.sheet.notes
    ]
    used = [column for column, use in reading.uses.items() if use.role != "unused"]
    if unused := [column.name for column in reading.columns if column.name and column not in used]:
        notes.append(f"Columns not used: {', '.join(unused[:40])}{', ...' if len(unused) > 40 else ''}.")
    return tuple(dict.fromkeys([*notes, *reading.notes]))
