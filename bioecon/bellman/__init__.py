"""Bellman's equation on a grid: coarse but global, for one to three states.

Other packages use the names below and nothing else of this one.

- `rule_path` gives the schedule that the grid's rule follows without noise, as a `RulePath`.
"""

from bioecon.bellman.path import RulePath
from bioecon.bellman.search import rule_path

__all__ = ["RulePath", "rule_path"]
