"""Bellman's equation on a grid: coarse but global, for one to three states, with or without noise.

Other packages use the names below and nothing else of this one.

- `rule_path` gives the schedule that the grid's rule follows without noise, as a `RulePath`.
- `refine` solves a `System` to a stated accuracy. Its `Refined` holds a `Rule`, which can draw a `Sample` of paths.
- A `System` raises `Unsupported` for a problem that the grid cannot hold, such as one of more than `MOST_STATES`.

Read `equations` and `schemes.chain` first. `solver` chooses a scheme, and `search` and `levels` its grids.
"""

from bioecon.bellman.equations.form import MOST_STATES, Unsupported
from bioecon.bellman.equations.system import System
from bioecon.bellman.path import RulePath
from bioecon.bellman.refinement import Refined, refine
from bioecon.bellman.rule import Rule
from bioecon.bellman.sampling import Sample
from bioecon.bellman.search import rule_path

__all__ = ["MOST_STATES", "Refined", "Rule", "RulePath", "Sample", "System", "Unsupported", "refine", "rule_path"]
