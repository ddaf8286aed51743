"""Tables as people save them: CSV, TSV and xlsx, or a DataFrame. No row is passed over in silence.

`read_sheet` finds the header and returns a `Sheet` of `Row`s of `Cell`s. A formula that was saved without its value is
an `Uncomputed` cell. `has_number` tells a row of data from one of words.
"""

from bioecon.core.tables.read import read_sheet
from bioecon.core.tables.sheet import Cell, Row, Sheet, Uncomputed, has_number

__all__ = ["Cell", "Row", "Sheet", "Uncomputed", "has_number", "read_sheet"]
