"""Years as people write them, and how to tell a column of them by its values."""

import datetime
import re
from collections.abc import Iterable

import numpy as np

from bioecon.core.kernel import Array
from bioecon.core.tables import Cell, Uncomputed
from bioecon.fitting.series import FEWEST_POINTS

CALENDAR = (1500, 2200)
_FOOTNOTE = re.compile(r"(?<=[0-9])\s*(?:[*†‡¹²³⁴]+|[a-zA-Z]|[(\[][^()\[\]]{1,20}[)\]]|(?i:prov|prel)[a-z.]*)$")
_WHOLE_YEARS = (
    r"([12])[\s,.'’]([0-9]{3})(?:[.,]0{1,2})?",
    r"([0-9]{1,6})(?:[.,]0*)?",
    r"[XY]([0-9]{4})",
    r"([0-9]{4})[-/–][-/0-9]{2,5}(?:[ T][0-9:]+)?",
    r"[0-9]{1,2}[-/.][0-9]{1,2}[-/.]([0-9]{4})",
)


def has_footnote(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_FOOTNOTE.search(cell))


def read_time(cell: Cell) -> float:
    """The year, with the share of it gone if the cell tells that, as 2016.125 and 2016-02-15 do; nan if it is none."""
    if cell is None or isinstance(cell, Uncomputed):
        return np.nan
    if isinstance(cell, float):
        return cell if (cell.is_integer() and abs(cell) < 1e6) or CALENDAR[0] < cell < CALENDAR[1] else np.nan
    text = _FOOTNOTE.sub("", cell[:100])
    if re.fullmatch(r"[0-9]{4}[.,][0-9]+", text):
        return read_time(float(text.replace(",", ".")))
    for form in _WHOLE_YEARS:
        if match := re.fullmatch(form, text):
            return int("".join(match.groups())) + _share_of_year(text)
    return np.nan


def _share_of_year(text: str) -> float:
    try:
        day = datetime.datetime.strptime(text[:10], "%Y-%m-%d")
    except ValueError:
        return 0.0
    # A spreadsheet writes a whole year as its first or last day.
    return 0.0 if (day.month, day.day) in ((1, 1), (12, 31)) else (day.timetuple().tm_yday - 1) / 365.25


def read_times(cells: Iterable[Cell]) -> Array:
    cells = list(cells)
    known = {cell: read_time(cell) for cell in set(cells)}
    return np.array([known[cell] for cell in cells], dtype=float)


def are_calendar_years(times: Array) -> bool:
    """Nearly all lie in the calendar, and close together. Their order does not matter."""
    times = times[np.isfinite(times)]
    within = times[(times > CALENDAR[0]) & (times < CALENDAR[1])]
    gaps = np.diff(np.unique(within))
    return len(within) > 0.8 * len(times) and (not len(gaps) or bool(np.median(gaps) <= 5))


def count_years(times: Array) -> bool:
    """Calendar years in order, which no catch or index would be, whatever the header says."""
    steps = np.diff(times[np.isfinite(times)])
    in_order = bool((steps > 0).all() or (steps < 0).all())
    return len(steps) >= FEWEST_POINTS - 1 and in_order and are_calendar_years(times)
