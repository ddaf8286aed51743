"""Policies side by side: the `advice` in words, the `tables` and the `plots`. The report uses all three."""

from bioecon.policies.compare import Comparison
from bioecon.presentation.comparison import advice, tables
from bioecon.presentation.comparison.plots import plot as plot
from bioecon.presentation.document import Block, Caution, title


def summary(result: Comparison) -> list[Block]:
    return [
        title("Policies", result.optimum.problem),
        *advice.recommendation(result),
        *map(Caution, result.warnings),
        *tables.risks(result),
        *tables.values(result),
        *tables.stocks(result),
        *tables.tax(result),
    ]
