"""Open access, optimal harvest and policy comparison for interacting species.

Only the names exported here are public. They load on first use, which keeps the command line quick to start.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bioecon.control.optimize import optimize as optimize
    from bioecon.core.errors import InputError as InputError
    from bioecon.core.errors import SolverError as SolverError
    from bioecon.ecology.equilibria import equilibria as equilibria
    from bioecon.ecology.linearize import linearize as linearize
    from bioecon.ecology.simulate import simulate as simulate
    from bioecon.economics.bionomic import bionomic as bionomic
    from bioecon.fitting.fit import fit as fit
    from bioecon.policies.compare import compare as compare
    from bioecon.presentation.report import report as report
    from bioecon.problem.file import load as load
    from bioecon.problem.problem import Problem as Problem
    from bioecon.sweeps.elasticities import elasticities as elasticities
    from bioecon.sweeps.sweep import sweep as sweep

__version__ = "0.1.0"

_HOMES = {
    "InputError": "core.errors",
    "SolverError": "core.errors",
    "Problem": "problem.problem",
    "load": "problem.file",
    "equilibria": "ecology.equilibria",
    "simulate": "ecology.simulate",
    "linearize": "ecology.linearize",
    "bionomic": "economics.bionomic",
    "optimize": "control.optimize",
    "compare": "policies.compare",
    "sweep": "sweeps.sweep",
    "elasticities": "sweeps.elasticities",
    "fit": "fitting.fit",
    "report": "presentation.report",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bioecon' has no attribute {name!r}")
    return getattr(importlib.import_module(f"bioecon.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
