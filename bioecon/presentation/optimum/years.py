"""The plan as a table."""

from collections.abc import Collection

import numpy as np

from bioecon.control.optimum import Optimum
from bioecon.presentation.document import Block, Heading, Numeral, Table, number, sentences
from bioecon.presentation.units import Kind, Units
from bioecon.problem import model_of

_FIRST_ROWS = 10
"""Of a plan on the terminal. Later rows are thinned."""


def plan(best: Optimum, brief: bool = False) -> list[Block]:
    """A row for each unit of time or, if `brief`, for the first few and a sample of the rest."""
    if not best.plan:
        return []
    units, rows, problem = Units(best.problem), best.plan, best.problem
    if brief and len(rows) > 2 * _FIRST_ROWS:
        later = np.unique(np.linspace(_FIRST_ROWS - 1, len(rows) - 1, 6).astype(int))[1:]
        rows = (*rows[:_FIRST_ROWS], *(rows[k] for k in later))
    caught = [name for name in problem.species if any(row.catch[name] for row in best.plan)]
    money = [key for key in ("rent", "benefit") if any(getattr(row, key) for row in best.plan)]

    def heading(word: str, name: str, names: Collection[str], kind: Kind) -> str:
        if name in (*problem.controls, *problem.states):
            return name
        return units.label(word, kind) + (f"\n{name}" if len(names) > 1 and name != word else "")

    header = [
        units.time_label,
        *(heading("effort", name, problem.fleets, "effort") for name in best.path.effort),
        *(heading("catch", name, caught, "stock") for name in caught),
        *(heading("stock", name, problem.species, "stock") for name in best.path.stock),
        *(units.label(key, "money") for key in money),
    ]
    cells = [
        [
            *row.effort.values(),
            *(row.catch[name] for name in caught),
            *row.stock.values(),
            *(getattr(row, key) for key in money),
        ]
        for row in rows
    ]
    sizes = np.abs(cells).max(axis=0)
    shown = [
        [Numeral(number(value * (abs(value) > 1e-7 * size), 4)) for value, size in zip(row, sizes)] for row in cells
    ]
    return [
        Heading("The plan"),
        Table(header, [[Numeral(units.date(row.time)), *values] for row, values in zip(rows, shown)]),
        sentences(
            "Each row gives one step's decisions, and the stocks before them."
            if model_of(problem).discrete
            else f"Each row gives the mean {'effort' if problem.fleets else 'control'} and the totals over one unit of "
            "time, and the stocks at its start.",
            f"--json has {len(best.plan):,} rows." if len(rows) < len(best.plan) else "",
        ),
    ]
