"""Which of the columns that are named like an index of abundance are one, judged by their values."""

import itertools

import numpy as np

from bioecon.core import limits
from bioecon.core.kernel import Array
from bioecon.fitting.reading.columns import Column, Reading, quoted
from bioecon.fitting.series import FEWEST_POINTS

SAME = 0.02
"""Two series are one, but for units and rounding, if the sd of their log ratio is less than this."""
_CENTRED = 0.1
"""How far an estimate may typically lie from the middle of its interval, as a share of the interval's width."""
_WIDEST = 20
"""The largest ratio of an interval's ends."""
_IN_STEP = 0.95
"""A correlation of year-to-year changes that two indices with errors of their own do not reach."""
_FOLLOWS = 0.3
"""The least correlation of logs at which a column of doubtful name passes for a second index."""
_STEADY = 0.5
"""A count of hauls varies by less than this share of what its index does."""


def choose_indices(reading: Reading) -> list[Column]:
    choices = reading.choices
    if choices.index or choices.effort:
        chosen = list(dict.fromkeys(reading.named(name) for name in choices.index))
        for column in chosen:
            if column in reading.uses:
                raise reading.error(f"'{column.name}' is the {reading.uses[column].role}, so it is no index.")
    else:
        chosen = reading.candidates("index")
        limits.require_at_most(len(chosen), limits.INDICES, f"columns like an index in {reading.source}")
        for column in chosen:
            column.sheet.require_computed(column.cells)
        for test in (_by_itself, _as_a_limit, _as_a_copy, _as_a_count):
            # The plainest name is judged last, so that it is the one of two copies that stays.
            for column in sorted(chosen, key=lambda column: (len(column.heading.qualifiers), column.place))[::-1]:
                beside = [other for other in chosen if other is not column and other.sheet is column.sheet]
                if reason := test(reading, column, beside):
                    reading.take(column, "unused", reason)
                    chosen.remove(column)
        _require_one_reading(reading, chosen)
    limits.require_at_most(len(chosen), limits.INDICES, "indices")
    return chosen


def _by_itself(reading: Reading, column: Column, beside: list[Column]) -> str:
    """The reason why the column is no index, if there is one. The other tests return the same."""
    known = np.isfinite(column.glance)
    if known.sum() < FEWEST_POINTS:
        return ""
    values, years = column.glance[known], reading.table_of(column).year.times[known]
    if np.ptp(values) == 0:
        return "it is constant"
    if np.ptp(values - years) < 1:
        return "it counts the years"
    catches = [other for other, use in reading.uses.items() if use.role == "catch" and other.sheet is column.sheet]
    return next((f"it is '{catch.name}' in other units" for catch in catches if _same(column, catch)), "")


def _as_a_limit(reading: Reading, column: Column, beside: list[Column]) -> str:
    others = [other for other in reading.table_of(column).columns if other is not column and not other.holds_years]
    for centre, partner in itertools.product(beside, others):
        if partner is not centre and _bracket(column, centre, partner):
            return f"with '{partner.name}' it brackets '{centre.name}'"
    return ""


def _bracket(one: Column, centre: Column, other: Column) -> bool:
    first, middle, second = _shared(one, centre, other)
    low, high = (first, second) if first.sum() < second.sum() else (second, first)
    if not middle.size or not ((low <= middle) & (middle <= high) & (low < high)).all():
        return False
    if not all(_correlation(np.log(limit), np.log(middle)) > _FOLLOWS for limit in (low, high)):
        return False
    # Indices in different units also keep their order, but their errors put the middle one off centre.
    for lower, value, upper in ((low, middle, high), np.log([low, middle, high])):
        off_centre = (value - (lower + upper) / 2) / (upper - lower)
        is_steady = np.median(np.abs(off_centre)) < _CENTRED and np.std(off_centre) < _CENTRED / 4
        if is_steady and np.median(high / low) < _WIDEST:
            return True
    return False


def _as_a_copy(reading: Reading, column: Column, beside: list[Column]) -> str:
    covering = (other for other in beside if (other.filled | ~column.filled).all())
    return next((f"it repeats '{other.name}', which is counted once" for other in covering if _same(column, other)), "")


def _as_a_count(reading: Reading, column: Column, beside: list[Column]) -> str:
    """Months and numbers of hauls are whole, come round again, and vary far less than the index beside them."""
    values = column.glance[np.isfinite(column.glance)]
    if not column.heading.qualifiers or (values % 1).any() or len(set(values)) > 0.75 * len(values):
        return ""
    for other in beside:
        own, theirs = np.log(_shared(column, other))
        is_coarse = own.size and (values.max() <= 12 < len(set(theirs)) or own.std() < _STEADY * theirs.std())
        if is_coarse and _correlation(own, theirs) < 2 * _FOLLOWS:
            return f"it looks like a count or a month beside '{other.name}'"
    return ""


def _require_one_reading(reading: Reading, chosen: list[Column]) -> None:
    """Stop at a column that could be a second index, or could be something about the first."""
    for column, other in itertools.permutations(chosen, 2):
        own, theirs = np.log(_shared(column, other)) if column.sheet is other.sheet else np.empty((2, 0))
        if column.file_role or not own.size or not column.heading.qualifiers:
            continue
        is_whole = not (_shared(column)[0] % 1).any() and (_shared(other)[0] % 1).any()
        if other.heading.words < column.heading.words:
            doubt = "extends the name of"
        elif (is_whole or not other.heading.qualifiers) and _correlation(own, theirs) < _FOLLOWS:
            doubt = "does not rise and fall with"
        elif len(own) > 2 * FEWEST_POINTS and _is_one_sided(own, theirs):
            doubt = "moves in step with"
        else:
            continue
        raise reading.error(
            f"'{column.name}' {doubt} '{other.name}', so it may be another index, or something about that one. "
            f"Name each index with --index, from {quoted(chosen)}."
        )


def _is_one_sided(own: Array, theirs: Array) -> bool:
    """As one end of an interval is: always on one side of the estimate, and sharing its error."""
    on_one_side = (own > theirs).all() or (own < theirs).all()
    return bool(on_one_side and _correlation(np.diff(own), np.diff(theirs)) > _IN_STEP)


def _shared(*columns: Column) -> Array:
    """By column, the rows in which all have a number; none if those are too few to judge by."""
    values = np.array([column.glance for column in columns])
    values = values[:, np.isfinite(values).all(axis=0)]
    return values if values.shape[1] >= FEWEST_POINTS else values[:, :0]


def _same(column: Column, other: Column) -> bool:
    """Allowing for rounding only, since two indices of a stock that hardly changes are also nearly proportional."""
    own, theirs = np.log(_shared(column, other))
    return bool(own.size and np.std(own - theirs) < min(SAME, 0.1 * own.std()))


def _correlation(one: Array, other: Array) -> float:
    return float(np.nan_to_num(np.corrcoef(one, other)[0, 1]))
