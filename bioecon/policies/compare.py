"""What each practical policy gives up against the optimum, and how safe it is."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

from bioecon.closed_loop.result import Feedback
from bioecon.control.optimize import optimize
from bioecon.control.optimum import NOISE_LEFT_OUT, Optimum
from bioecon.core import limits
from bioecon.core.clock import Progress
from bioecon.core.errors import InputError, SolverError
from bioecon.core.result import Result, columns, plain
from bioecon.ecology.draws import span_of
from bioecon.policies.advice import choose, keeps_the_rules
from bioecon.policies.catalogue import FEEDBACK, Catalogue, Design, add_rules, lacking
from bioecon.policies.open_access import LandingTax, landing_tax
from bioecon.policies.outcome import Outcome, Scorer
from bioecon.policies.risk import Assessment
from bioecon.policies.trial import Trial, require_triable
from bioecon.problem import (
    STANDARD_POLICIES,
    Problem,
    analysis,
    document_of,
    numbers_of,
    require_economics,
    require_known,
)

MAX_RISK = 0.05
_FEEDBACK_STOCKS = 2
"""With more stocks and states than this, the feedback rule takes too long to be run unasked."""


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
    max_risk: float = MAX_RISK
    recommended: str | None = None
    """The most valuable policy besides "optimal" that keeps the constraints and, under draws, the limit on risk."""
    ties: tuple[tuple[str, str], ...] = ()
    """The pairs of policies whose means the draws cannot tell apart."""
    feedback: Feedback | None = field(default=None, repr=False)
    """The rule behind the built-in policy of that name, if it was run."""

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
    max_risk: float = MAX_RISK,
    tolerance: float = 1e-8,
    time_limit: float = 100.0,
    progress: Progress | None = None,
) -> Comparison:
    """Run harvest policies from the same start over the same horizon, and value each against the optimum.

    Args:
        policies: The names to run besides "optimal". By default, the user's, the standard ones that apply, and
            "feedback" if the problem has noise and one or two stocks.
        rules: More policies by name: a table as in the file, a function (t, stock) -> effort by fleet, or
            {"function": f, "tune": {parameter: (low, high)}}, whose parameters f takes by keyword.
        entry_speed: Under open access, the share of its natural effort that a fleet can add per unit of time.
        draws: How many random draws of the problem's uncertainty to run each policy on, from `seed`.
        max_risk: Under draws, the highest chance of a collapse, a breached floor or a broken constraint that the
            recommended policy may have.
        time_limit: Seconds for the optimum, and as many again for each policy's search and each batch of its draws.
        tolerance, progress: As for `optimize`.
    """
    require_economics(problem, "compare")
    require_triable(problem)
    limits.require_count(draws, limits.DRAWS, "draws", least=0)
    limits.require_count(seed, limits.SEED, "seed", least=0)
    if entry_speed is not None and not 0 < entry_speed < math.inf:
        raise InputError(f"entry speed: {entry_speed} is not a positive number.")
    if not (isinstance(max_risk, Real) and 0 <= max_risk <= 1):
        raise InputError(f"max risk: {max_risk} is not a chance. Give a number from 0 to 1, such as 0.05 for 5%.")
    problem, functions = add_rules(problem, rules or {})
    names, notes = _names(problem, [*document_of(problem).policies, *functions], policies)

    best = optimize(problem, tolerance=tolerance, time_limit=time_limit, progress=progress)
    trial = Trial(best, time_limit, progress)
    speed = entry_speed or float(f"{trial.pace / 5:.1g}")
    catalogue, scorer = Catalogue(trial, best, functions, speed), Scorer(trial, best)
    designs, outcomes, warnings = {}, [], [*filter(_still_applies, best.warnings), *notes]
    left_out: dict[str, list[str]] = {}
    for name in names:
        try:
            design = catalogue.design(name)
            outcomes.append(scorer.score(name, design))
        except SolverError as error:
            left_out.setdefault(str(error), []).append(name)
            continue
        designs[name] = design
        warnings += _caveats(problem, outcomes[-1], design)
    for reason, (first, *others) in left_out.items():
        also = f" The same goes for {' and '.join(others)}." if others else ""
        warnings.append(f"{first} is left out: {reason}{also}")

    ties: tuple[tuple[str, str], ...] = ()
    if draws:
        assessment = Assessment(trial, {name: design.control for name, design in designs.items()}, draws, seed)
        outcomes, ties = _with_risks(outcomes, assessment, max_risk), assessment.ties()
        warnings += assessment.warnings
    elif max_risk != MAX_RISK:
        warnings.append("The limit on risk is not applied, as there are no draws. Add some, such as --draws 1000.")
    faults = [
        f"Solver fault: {outcome.name} respects the constraints and beats the optimum, by {-outcome.loss:.6g}."
        for outcome in outcomes
        if keeps_the_rules(outcome) and -outcome.loss > scorer.margin(tolerance)
    ]
    taxable = best.steady_state if problem.fleets and not problem.controls else None
    recommended = choose(outcomes, max_risk).recommended
    return Comparison(
        policies=tuple(outcomes),
        verified=best.verified and not faults,
        warnings=(*faults, *warnings),
        landing_tax=landing_tax(trial, taxable, speed) if taxable and not trial.is_exhausted(taxable) else None,
        entry_speed=speed,
        draws=draws,
        seed=seed,
        risk_horizon=span_of(problem),
        optimum=best,
        max_risk=float(max_risk),
        recommended=recommended.name if recommended else None,
        ties=ties,
        feedback=designs[FEEDBACK].rule if FEEDBACK in designs else None,
    )


def _still_applies(warning: str) -> bool:
    """That the optimum leaves the noise out is said in the recommendation, with what to do about it here."""
    return not warning.startswith(NOISE_LEFT_OUT)


def _names(problem: Problem, own: list[str], asked: Sequence[str] | None) -> tuple[list[str], list[str]]:
    """The policies to run, and any note on one that is not."""
    if asked:
        names = list(dict.fromkeys(["optimal", *([asked] if isinstance(asked, str) else asked)]))
        require_known("policies", names, dict.fromkeys([*STANDARD_POLICIES, FEEDBACK, *own]), "policy")
        return names, []
    count, wanted = len(numbers_of(problem).initial), numbers_of(problem).noise.any() and FEEDBACK not in own
    note = f"{FEEDBACK} is left out, as the best rule for three stocks can take a minute. Ask for it by name to run it."
    standard = [name for name in STANDARD_POLICIES if not lacking(problem, name)]
    names = [*standard, *[FEEDBACK] * bool(wanted and count <= _FEEDBACK_STOCKS), *own]
    return names, [note] * bool(wanted and count == _FEEDBACK_STOCKS + 1)


def _with_risks(outcomes: list[Outcome], assessment: Assessment, max_risk: float) -> list[Outcome]:
    outcomes = [replace(one, risk=assessment.risks[one.name], fan=assessment.fans.get(one.name)) for one in outcomes]
    choice = choose(outcomes, max_risk)
    yardstick = choice.recommended or choice.safest
    return [replace(one, risk=assessment.against(one.name, yardstick.name)) if yardstick else one for one in outcomes]


def _caveats(problem: Problem, outcome: Outcome, design: Design) -> Iterator[str]:
    if design.caveat:
        yield f"{outcome.name} {design.caveat}."
    if outcome.name in ("msy", "mey") and outcome.collapses:
        yield f"{outcome.name} sustains its yield by losing {' and '.join(outcome.collapses)}, wholly or nearly."
    if outcome.present_value == -math.inf:
        yield f"{outcome.name} is worth minus infinity: at some time its value is like the log of a catch of zero."
    numbers = numbers_of(problem)
    for (name, level), least, most in zip((outcome.effort or {}).items(), numbers.lower, numbers.upper):
        if level > most and name in problem.fleets:
            yield f"{outcome.name} uses more effort than max_effort allows, for {name}."
        elif level < least and name in problem.fleets:
            yield f"{outcome.name} uses less effort than min_effort allows, for {name}."
        elif not least <= level <= most:
            yield f"{outcome.name} sets {name} outside its min and max."
