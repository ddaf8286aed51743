"""The problem: its file, its expressions and its compiled model.

Other packages use the names below and nothing else of this one, which CI enforces.

- To take a problem: `Problem`, `analysis`, `require_problem`, `load`, `bundled`, `locate`, `STARTER`.
- To see inside it: `model_of` (its equations, a `Model`), `numbers_of` (its constants, `Numbers`), `structure` (its
  natural units and detected forms), `document_of` (its tables as typed) and `source_of` (its file's name).
- To pass on what its file warns of: `warnings_of`, which `analysis` adds to every result.
- To build on its equations: `Constraint`, `Motion`, `TINY`, `column`, `operations`, `reserves`, `Reserve`, and for
  its corners `rounded`, `corner_gaps` and `corner_sizes`.
- To turn it down: `refusal`, `require_economics`, `require_known`, `require_symbols`.
- To draw its uncertain numbers: `is_uncertain`, `draw_numbers`.
- To read keys and values as a file does: `locate_key`, `entries`, `dotted`, `read_value`, `parse`,
  `split_relation`, `is_relation`, `Policy`.
"""

from bioecon.problem.access import (
    analysis,
    document_of,
    locate_key,
    model_of,
    numbers_of,
    refusal,
    require_economics,
    require_problem,
    source_of,
    warnings_of,
)
from bioecon.problem.compiled import Numbers
from bioecon.problem.corners import corner_gaps, corner_sizes, rounded
from bioecon.problem.draws import draw_numbers, is_uncertain
from bioecon.problem.equations.algebra import TINY, column, operations
from bioecon.problem.equations.model import Constraint, Model, Motion
from bioecon.problem.expression import parse, split_relation
from bioecon.problem.file import STARTER, bundled, load, locate
from bioecon.problem.nonnegative import Reserve, reserves
from bioecon.problem.problem import Problem
from bioecon.problem.rules import STANDARD_POLICIES, require_known, require_symbols
from bioecon.problem.scales import Structure, sample_stocks, structure
from bioecon.problem.schema import Policy, dotted, entries, is_relation, read_value

__all__ = [
    "STANDARD_POLICIES",
    "STARTER",
    "TINY",
    "Constraint",
    "Model",
    "Motion",
    "Numbers",
    "Policy",
    "Problem",
    "Reserve",
    "Structure",
    "analysis",
    "bundled",
    "column",
    "corner_gaps",
    "corner_sizes",
    "document_of",
    "dotted",
    "draw_numbers",
    "entries",
    "is_relation",
    "is_uncertain",
    "load",
    "locate",
    "locate_key",
    "model_of",
    "numbers_of",
    "operations",
    "parse",
    "read_value",
    "refusal",
    "require_economics",
    "require_known",
    "require_problem",
    "require_symbols",
    "reserves",
    "rounded",
    "sample_stocks",
    "source_of",
    "split_relation",
    "structure",
    "warnings_of",
]
