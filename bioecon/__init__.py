"""Open access, optimal harvest and policy comparison for interacting species.

Only the names exported here are public. They load on first use, which keeps the command line quick to start.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bioecon.closed_loop.feedback import feedback as feedback
    from bioecon.closed_loop.result import Feedback as Feedback
    from bioecon.control.optimize import optimize as optimize
    from bioecon.control.optimum import Optimum as Optimum
    from bioecon.core.errors import InputError as InputError
    from bioecon.core.errors import SolverError as SolverError
    from bioecon.ecology.equilibria import Equilibria as Equilibria
    from bioecon.ecology.equilibria import equilibria as equilibria
    from bioecon.ecology.linearize import Linearization as Linearization
    from bioecon.ecology.linearize import linearize as linearize
    from bioecon.ecology.simulate import Simulation as Simulation
    from bioecon.ecology.simulate import simulate as simulate
    from bioecon.economics.bionomic import Bionomic as Bionomic
    from bioecon.economics.bionomic import bionomic as bionomic
    from bioecon.economics.steady_state import SteadyState as SteadyState
    from bioecon.fitting.fit import Fit as Fit
    from bioecon.fitting.fit import fit as fit
    from bioecon.policies.compare import Comparison as Comparison
    from bioecon.policies.compare import compare as compare
    from bioecon.presentation.report import Report as Report
    from bioecon.presentation.report import report as report
    from bioecon.problem import Problem as Problem
    from bioecon.problem import load as load
    from bioecon.sweeps.elasticities import Elasticities as Elasticities
    from bioecon.sweeps.elasticities import elasticities as elasticities
    from bioecon.sweeps.sweep import Sweep as Sweep
    from bioecon.sweeps.sweep import sweep as sweep

__version__ = "0.2.0"

_HOMES = {
    "InputError": "core.errors",
    "SolverError": "core.errors",
    "Problem": "problem",
    "load": "problem",
    "equilibria": "ecology.equilibria",
    "Equilibria": "ecology.equilibria",
    "simulate": "ecology.simulate",
    "Simulation": "ecology.simulate",
    "linearize": "ecology.linearize",
    "Linearization": "ecology.linearize",
    "bionomic": "economics.bionomic",
    "Bionomic": "economics.bionomic",
    "SteadyState": "economics.steady_state",
    "optimize": "control.optimize",
    "Optimum": "control.optimum",
    "feedback": "closed_loop.feedback",
    "Feedback": "closed_loop.result",
    "compare": "policies.compare",
    "Comparison": "policies.compare",
    "sweep": "sweeps.sweep",
    "Sweep": "sweeps.sweep",
    "elasticities": "sweeps.elasticities",
    "Elasticities": "sweeps.elasticities",
    "fit": "fitting.fit",
    "Fit": "fitting.fit",
    "report": "presentation.report",
    "Report": "presentation.report",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bioecon' has no attribute {name!r}")
    return getattr(importlib.import_module(f"bioecon.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
