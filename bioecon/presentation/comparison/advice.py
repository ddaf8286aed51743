"""The recommendation in words."""

import math

import numpy as np

from bioecon.closed_loop.result import rule_of
from bioecon.policies.advice import Choice, choose, worth
from bioecon.policies.catalogue import FEEDBACK
from bioecon.policies.compare import Comparison
from bioecon.policies.outcome import Outcome
from bioecon.policies.risk import CLEAR, Risk
from bioecon.presentation import feedback
from bioecon.presentation.document import Table, listing, number, percent, sentences
from bioecon.presentation.units import Units
from bioecon.problem import Problem, is_uncertain, model_of, numbers_of

_MOST_NAMES = 4
_UNMEASURABLE = 1e-6
"""A share of the optimum's value that is within the error of the present values."""

MEANINGS = {
    "current": "keeps today's effort",
    "no-harvest": "takes nothing",
    "msy": "is the constant effort with the largest sustained catch",
    "mey": "is the constant effort with the largest sustained profit",
    "best-constant": "is the constant effort with the highest present value",
    "golden-rule": "fishes harder when stocks are above their optimal long-run levels, and less when below",
    "open-access": "lets effort follow profit",
    FEEDBACK: "sets the best effort for the stocks as they turn out",
}


def meaning(result: Comparison, name: str) -> str:
    """Of a built-in policy, and nothing for a user's."""
    if name == FEEDBACK and not result.feedback:
        return ""
    said = MEANINGS.get(name, "")
    if result.optimum.problem.controls and name not in ("msy", "mey", "open-access"):
        return "steers to the optimal long-run levels" if name == "golden-rule" else said.replace("effort", "setting")
    return said


def choice_of(result: Comparison) -> Choice:
    return choose(result.policies, result.max_risk)


def recommendation(result: Comparison) -> list[str]:
    """Paragraphs: what to do, what that is worth and risks, and how sure the choice is."""
    choice = choice_of(result)
    if not choice.richest:
        return [_none_is_sound(result)]
    if not choice.recommended:
        return _none_is_safe(result, choice)
    policy = choice.recommended
    said = meaning(result, policy.name)
    paragraphs = [
        sentences(f"Recommended: {policy.name}{f', which {said}' if said else ''}.", _how_to_begin(result, policy)),
        _over_the_draws(result, policy, policy.risk) if policy.risk else _as_planned(result, policy),
        sentences(
            _cost_of_limit(result, policy, choice.richest), _passed_over(result, choice.richest), _ties(result, policy)
        ),
    ]
    return list(filter(None, paragraphs))


def hazards(problem: Problem) -> dict[str, str]:
    """What can go wrong in this problem: the start of the name of its chance in `Risk`, and its words."""
    possible = [
        ("collapse", "a collapse", problem.species),
        ("breach", "breaching a floor", (numbers_of(problem).minimum > 0).any()),
        ("constraint", "breaking a constraint", model_of(problem).constraints),
    ]
    return {key: words for key, words, exists in possible if exists}


def give_or_take(units: Units, value: float, error: float) -> str:
    """An amount of money, to the digits that its error leaves."""
    if not (math.isfinite(value) and error > _UNMEASURABLE * abs(value)):
        return units.amount(value, "money")
    places = 1 - math.floor(math.log10(error))
    return f"{units.amount(round(value, places), 'money', digits=9)} ± {number(round(error, places), 9)}"


def _how_to_begin(result: Comparison, policy: Outcome) -> str:
    problem = result.optimum.problem
    if not policy.effort_path or policy.landed is None:
        return ""
    units, end = Units(problem), min(1.0, policy.time[-1])
    levels = [f"{name} at {units.amount(path[0], 'effort', name, 4)}" for name, path in policy.effort_path.items()]
    landed = {name: float(np.interp(end, policy.time, totals)) for name, totals in policy.landed.items()}
    least = _UNMEASURABLE * np.abs(numbers_of(problem).initial).max()
    catches = [f"{units.amount(total, 'stock', digits=4)} of {name}" for name, total in landed.items() if total > least]
    tuned = listing(f"{name} = {number(value, 4)}" for name, value in policy.tuned.items())
    word = units.of("time").removesuffix("s") if len(units.of("time")) > 3 else ""
    first = word or ("step" if model_of(problem).discrete else "unit of time")
    when = f"In the first {first}," if units.start is None else f"{units.date(0)}:"
    return sentences(
        f"It is tuned to {tuned}." if tuned else "",
        _rule_in_words(result) if policy.name == FEEDBACK else "",
        f"It {'holds' if policy.effort else 'begins with'} {_few(levels)}.",
        f"{when} catch {_few(catches) or 'nothing'}." if problem.fleets else "",
    )


def _rule_in_words(result: Comparison) -> str:
    """Only a rule that depends on one stock and not on time can be told in a sentence."""
    rule = result.feedback
    table = feedback.advice(rule)[0] if rule and len(rule.stock) == 1 and not rule_of(rule).system.span else None
    return " ".join(f"For {name}, {action}." for name, action in table.rows) if isinstance(table, Table) else ""


def _few(items: list[str]) -> str:
    more = len(items) - _MOST_NAMES
    return listing([*items[:_MOST_NAMES], f"{more} more"] if more > 0 else items)


def _loss(result: Comparison, policy: Outcome) -> str:
    if not policy.loss > _UNMEASURABLE * abs(result.optimum.present_value):
        return "nothing measurable against the optimum"
    amount = Units(result.optimum.problem).amount(policy.loss, "money", digits=4)
    return f"{amount} ({percent(policy.loss_share)}) against the optimum"


def _as_planned(result: Comparison, policy: Outcome) -> str:
    problem = result.optimum.problem
    kept = {"collapse": "no stock collapsed", "breach": "no floor breached", "constraint": "no constraint broken"}
    safe = listing(kept[key] for key in hazards(problem) if not (key == "collapse" and policy.collapses))
    return sentences(
        f"It gives up {_loss(result, policy)}{f', with {safe}' if safe else ''}.",
        f"Like the optimum, it collapses {listing(policy.collapses)}." if policy.collapses else "",
        "This leaves out the problem's uncertainty. To judge the risks, add draws, such as --draws 1000."
        if is_uncertain(problem)
        else "",
    )


def _chances(result: Comparison, risk: Risk) -> str:
    """Such as "chance of a collapse is 1.0%, and of breaching a floor 4.0%"."""
    parts = [(words, percent(getattr(risk, f"{key}_chance"))) for key, words in hazards(result.optimum.problem).items()]
    rest = "".join(f", and of {words} {chance}" for words, chance in parts[1:])
    return f"chance of {parts[0][0]} is {parts[0][1]}{rest}" if parts else ""


def _limit(result: Comparison) -> str:
    return f"limit on risk of {100 * result.max_risk:g}%"


def _over_the_draws(result: Comparison, policy: Outcome, risk: Risk) -> str:
    units, chances = Units(result.optimum.problem), _chances(result, risk)
    unsure = result.max_risk < 1 and not risk.harm + CLEAR * (risk.harm_error or 0.0) <= result.max_risk
    return sentences(
        f"Over {result.draws:,} draws it is worth {give_or_take(units, risk.mean, risk.mean_error)} on average.",
        f"Its {chances}, within the {_limit(result)}." if chances else "",
        "These draws are too few to be sure of that." if chances and unsure else "",
        f"Without uncertainty, it gives up {_loss(result, policy)}.",
    )


def _more(result: Comparison, richer: Outcome, base: Outcome) -> str:
    """How much more one is worth than the policy from which gaps are measured."""
    risk, gap = richer.risk, worth(richer) - worth(base)
    amount = give_or_take(Units(result.optimum.problem), gap, risk.gap_error or 0.0 if risk else 0.0)
    share = f" ({percent(gap / abs(worth(richer)))} of its value)" if worth(richer) else ""
    return f"{amount} more{share}"


def _cost_of_limit(result: Comparison, policy: Outcome, richest: Outcome) -> str:
    if richest is policy or not richest.risk:
        return ""
    return (
        f"The limit rules out {richest.name}, which is worth {_more(result, richest, policy)}, but whose "
        f"{_chances(result, richest.risk)}. --max-risk changes the limit."
    )


def faults(policy: Outcome) -> str:
    """The harm that a policy does without uncertainty."""
    parts = [
        ("breaches the floor of", policy.floor_breaches),
        ("breaks", policy.broken_constraints + ("its bounds",) * (not policy.within_capacity)),
        ("collapses", policy.collapses),
    ]
    return "; ".join(f"{verb} {listing(names)}" for verb, names in parts if names)


def _passed_over(result: Comparison, richest: Outcome) -> str:
    best = max(result.policies[1:], key=worth)
    return f"{best.name} is worth more, but {faults(best)}." if worth(best) > worth(richest) else ""


def _ties(result: Comparison, policy: Outcome) -> str:
    others = [name for pair in result.ties if policy.name in pair for name in pair if name != policy.name]
    return f"On these draws, the value of {policy.name} cannot be told apart from that of {listing(others)}." * bool(
        others
    )


def _none_is_sound(result: Comparison) -> str:
    if len(result.policies) == 1:
        return "No policy is recommended, as none was compared with the optimal schedule."
    return (
        "No policy is recommended. Each one compared here breaks a bound, floor or constraint, collapses a stock that "
        "the optimal schedule spares, or has no finite value."
    )


def _none_is_safe(result: Comparison, choice: Choice) -> list[str]:
    safest, richest, units = choice.safest, choice.richest, Units(result.optimum.problem)
    assert safest and safest.risk and richest and richest.risk, "only draws can put a sound policy over the limit"
    value = give_or_take(units, safest.risk.mean, safest.risk.mean_error)
    return [
        f"No policy is recommended, as none compared here meets the {_limit(result)} (--max-risk).",
        sentences(
            f"The safest is {safest.name}, which is worth {value} on average. Its {_chances(result, safest.risk)}.",
            f"The most valuable is {richest.name}, which is worth {_more(result, richest, safest)}. "
            f"Its {_chances(result, richest.risk)}."
            if richest is not safest
            else "",
        ),
    ]
