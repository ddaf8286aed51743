"""Catch per unit of effort as an index. An effort is only ever divided into the catch that it took."""

import re
from dataclasses import dataclass, replace

import numpy as np

from bioecon.core.kernel import Array
from bioecon.fitting.reading.catches import read_catch
from bioecon.fitting.reading.columns import Column, Reading, quoted
from bioecon.fitting.reading.companions import Index, year_column
from bioecon.fitting.reading.dated import Dated, file_by_year, read_values
from bioecon.fitting.reading.headings import read_heading
from bioecon.fitting.reading.indices import SAME

RATE = "catch/effort"
_RATE_WORDS = {"cpue", "lpue", "wpue", "rate", "effort"}


@dataclass(frozen=True, eq=False)
class CatchRate:
    index: Index
    """One of the table's own, if that is the same."""
    rate: Array
    """By year, in the units of the catch over those of the effort."""


def read_catch_rate(reading: Reading, catches: list[Dated], years: Array, indices: list[Index]) -> CatchRate | None:
    choices = reading.choices
    found = [reading.named(choices.effort)] if choices.effort else [] if choices.index else reading.candidates("effort")
    if len(found) > 1 and not indices:
        raise reading.error(f"several columns look like the effort: {quoted(found)}. Name one with --effort.")
    if len(found) != 1:
        for column in found:
            reading.take(column, "unused", "one of several efforts; name one with --effort")
        return None
    (column,) = found
    if column in reading.uses:
        raise reading.error(f"'{column.name}' is the {reading.uses[column].role}, so it is not the effort.")
    own = _catch_taken(reading, column, catches)
    if own is None:
        doubt = f"may be one fleet's effort, which must not be divided into {quoted(c.column for c in catches)}"
        if not indices:
            raise reading.error(
                f"'{column.name}' {doubt}. If it took the whole catch, say so with --effort '{column.name}'. "
                "If not, add that fleet's catch as a column, or its catch rate as an index."
            )
        reading.take(column, "unused", f"it {doubt}")
        return None

    dates = year_column(reading, column)
    effort = file_by_year(column, dates, read_values(reading, column))
    caught = np.sum([part.over(effort.year) for part in own], axis=0)
    for row in effort.row[(caught > 0) & (effort.value == 0)]:
        raise column.sheet.error(row, "there is a catch with zero effort. Correct the effort, or leave it empty.")
    rates = replace(effort, value=np.where(caught > 0, caught / effort.value, np.nan))
    same = next((index for index in indices if _is_rate(index, rates)), None)
    others = [index for index in indices if index.values.column.heading.words & _RATE_WORDS]
    if others and not same and not choices.effort:
        reading.take(column, "unused", f"the catch over it is not '{others[0].name}', so it may be one fleet's")
        return None
    reading.take(dates, "timing", f"the years of '{column.name}'")
    reading.take(column, "effort", f"{' + '.join(repr(part.column.name) for part in own)} over it is an index")
    if (idle := effort.year[caught == 0]).size:
        reading.notes.append(f"No catch rate is taken from the zero catch of {', '.join(map(str, idle))}.")
    if same:
        reading.notes.append(f"'{same.name}' is catch over effort, so it is counted once.")
    unknown = rates.value * np.nan
    return CatchRate(same or Index(RATE, rates, timing=unknown, cv=unknown), rates.over(years))


def _catch_taken(reading: Reading, effort: Column, catches: list[Dated]) -> list[Dated] | None:
    """The catch that this effort took, or None if that is in doubt."""
    whose = _owner(effort)
    fleets = [*(part.column for part in catches), *reading.candidates("catch")]
    matching = [column for column in fleets if whose and whose == _owner(column)]
    if len(matching) == 1:
        reading.take(matching[0], "catch", f"only for the catch rate of '{effort.name}'")
        return [part for part in catches if part.column is matching[0]] or [read_catch(reading, matching[0])]
    are_fleets = len(catches) > 1 and all(_owner(part.column) for part in catches)
    return catches if reading.choices.effort or not (effort.heading.qualifiers or are_fleets) else None


def _owner(column: Column) -> frozenset[str]:
    """The words that tell one fleet's column from another's: `trawl` in `catch_trawl`, 2 in `catch2`."""
    named = column.heading.qualifiers or read_heading(re.sub(r"[(\[]", " ", column.name)).qualifiers
    return named | {word for word in column.heading.words if word.isdigit() and len(word) < 3}


def _is_rate(index: Index, rates: Dated) -> bool:
    ratio = np.log(index.values.over(rates.year) / rates.value)
    return bool(np.isfinite(ratio).sum() >= 4 and np.nanstd(ratio) < SAME)
