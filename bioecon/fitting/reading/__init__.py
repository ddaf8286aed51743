"""From people's tables to a `Series`. Other modules use `read_series` and `Choices`.

A header only proposes a column's role, and its values must bear that out. Where two readings are plausible, reading
stops and names the flag that settles it. Every choice is recorded in `Series.columns`.

`layout` finds each file's rows of data, `headings` and `years` read single cells, `catches`, `indices` and `effort`
choose columns, `companions` finds an index's dates and CV, and `assemble` lines them all up by year.
"""

from bioecon.fitting.reading.assemble import read_series
from bioecon.fitting.reading.columns import Choices

__all__ = ["Choices", "read_series"]
