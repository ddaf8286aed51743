"""Which policy to recommend: the most valuable that does no harm as planned, and keeps within the limit on risk."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from bioecon.policies.outcome import Outcome


class Choice(NamedTuple):
    recommended: Outcome | None
    richest: Outcome | None
    """What would be recommended with no limit on risk."""
    safest: Outcome | None
    """Under draws, the least risky of those that do no harm as planned."""


def worth(policy: Outcome) -> float:
    """The mean over the draws or, with none, the present value. What is not a number ranks last."""
    value = policy.risk.mean if policy.risk else policy.present_value
    return -math.inf if math.isnan(value) else value


def keeps_the_rules(policy: Outcome) -> bool:
    """Whether, without uncertainty, it keeps to all that the optimum must."""
    return policy.within_capacity and not policy.floor_breaches and not policy.broken_constraints


def choose(policies: Sequence[Outcome], max_risk: float) -> Choice:
    """The optimal schedule comes first among the policies. It is the yardstick, and is not itself a candidate."""
    optimal, *others = policies
    sound = [
        policy
        for policy in others
        if keeps_the_rules(policy) and set(policy.collapses) <= set(optimal.collapses) and worth(policy) > -math.inf
    ]
    harm = {policy.name: policy.risk.harm if policy.risk else 0.0 for policy in sound}
    allowed = [policy for policy in sound if harm[policy.name] <= max_risk]
    return Choice(
        recommended=max(allowed, key=worth, default=None),
        richest=max(sound, key=worth, default=None),
        safest=min((p for p in sound if p.risk), key=lambda p: (harm[p.name], -worth(p)), default=None),
    )
