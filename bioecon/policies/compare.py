"""What each practical policy gives up against the optimum, and how safe it is."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from bioecon.control.optimize import optimize
from bioecon.control.optimum import Optimum
from bioecon.core import limits
from bioecon.core.clock import Clock, Progress
from bioecon.core.errors import InputError, SolverError
from bioecon.core.result import Result, columns, plain
from bioecon.ecology.draws import span_of
from bioecon.policies.catalogue import Catalogue, Design, add_rules
from bioecon.policies.open_access import LandingTax, landing_tax
from bioecon.policies.outcome import Outcome, Scorer
from bioecon.policies.risk import assess
from bioecon.policies.trial import Trial
from bioecon.problem import (
    STANDARD_POLICIES,
    Problem,
    analysis,
    document_of,
    is_uncertain,
    require_economics,
    require_known,
)


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result):
    """Index it by a policy's name."""

    _view = "comparison"

    policies: tuple[Outcome, ...]
    verified: bool
    """False if the optimum failed a check, or a policy that respects the constraints beat it."""
    warnings: tuple[str, ...]
    landing_tax: LandingTax | None
    entry_speed: float
    draws: int
    seed: int
    risk_horizon: float
    optimum: Optimum = field(repr=False)

    def __getitem__(self, name: str) -> Outcome:
        return {policy.name: policy for policy in self.policies}[name]

    def _table(self) -> list[dict[str, Any]]:
        def row(policy: Outcome) -> dict[str, Any]:
            cells: dict[str, Any] = {}
            for key, value in {**plain(policy), **plain(policy.risk or {})}.items():
                if isinstance(value, dict) and key != "risk":
                    cells |= columns(**{key: value})
                elif key not in ("risk", "effort"):
                    cells[key] = " ".join(value) if isinstance(value, list) else value
            return cells

        return [row(policy) for policy in self.policies]


@analysis
def compare(
    problem: Problem,
    *,
    policies: Sequence[str] | None = None,
    rules: Mapping[str, Any] | None = None,
    entry_speed: float | None = None,
    draws: int = 0,
    seed: int = 0,
    tolerance: float = 1e-8,
    time_limit: float = 100.0,
    progress: Progress | None = None,
) -> Comparison:
    """Run harvest policies from the same start over the same horizon, and value each against the optimum.

    Args:
        policies: The names to run besides "optimal". By default, all the standard ones and the user's.
        rules: More policies by name: a table as in the file, a function (t, stock) -> effort by fleet, or
            {"function": f, "tune": {parameter: (low, high)}}, whose parameters f takes by keyword.
        entry_speed: Under open access, the share of its natural effort that a fleet can add per unit of time.
        draws: How many random draws of the problem's uncertainty to run each policy on, from `seed`.
        tolerance, time_limit, progress: As for `optimize`.
    """
    require_economics(problem, "compare")
    limits.require_count(draws, limits.DRAWS, "draws", least=0)
    limits.require_count(seed, limits.SEED, "seed", least=0)
    if entry_speed is not None and not 0 < entry_speed < math.inf:
        raise InputError(f"entry speed: {entry_speed} is not a positive number.")
    problem, functions = add_rules(problem, rules or {})
    known = [*STANDARD_POLICIES, *document_of(problem).policies, *functions]
    names = list(dict.fromkeys(["optimal", *([policies] if isinstance(policies, str) else policies or known)]))
    require_known("policies", names, known, "policy")

    best = optimize(problem, tolerance=tolerance, time_limit=time_limit, progress=progress)
    trial = Trial(best, Clock(progress=progress))
    speed = entry_speed or float(f"{trial.pace / 5:.1g}")
    catalogue, scorer = Catalogue(trial, best, functions, speed), Scorer(trial, best)
    designs, outcomes, warnings = {}, [], list(best.warnings)
    for name in names:
        trial.clock.stage = f"Policy {name}"
        try:
            design = catalogue.design(name)
            outcomes.append(scorer.score(name, design))
        except SolverError as error:
            warnings.append(f"{name} is left out: {error}")
            continue
        designs[name] = design.control
        warnings += _caveats(outcomes[-1], design)

    if draws:
        risks = assess(trial, designs, draws, seed)
        outcomes = [replace(outcome, risk=risks[outcome.name]) for outcome in outcomes]
        if not is_uncertain(problem):
            warnings.append("All draws are the same, as the problem has no [uncertainty] table and no noise.")
        warnings += [
            f"{name} could not be simulated in {risk.failed_draws} draws, which its figures leave out."
            for name, risk in risks.items()
            if risk.failed_draws
        ]
    faults = [
        f"Solver fault: {outcome.name} respects the constraints and beats the optimum, by {-outcome.loss:.6g}."
        for outcome in outcomes
        if outcome.within_capacity and not outcome.floor_breaches and -outcome.loss > scorer.margin(tolerance)
    ]
    tax = landing_tax(trial, best.steady_state, speed) if best.steady_state else None
    verified = best.verified and not faults
    return Comparison(tuple(outcomes), verified, (*faults, *warnings), tax, speed, draws, seed, span_of(problem), best)


def _caveats(outcome: Outcome, design: Design) -> Iterator[str]:
    if design.caveat:
        yield f"{outcome.name} {design.caveat}."
    if outcome.name in ("msy", "mey") and outcome.collapses:
        yield f"{outcome.name} sustains its yield by losing {' and '.join(outcome.collapses)}, wholly or nearly."
    if not outcome.within_capacity:
        yield f"{outcome.name} uses more effort than max_effort allows."
