"""Which answers a prior settles, and not the data.

Near the peak the posterior's precision is the data's plus the priors'. Taking one prior's part away widens each answer,
seen as a linear function of θ plus a part that θ does not explain. If its variance would more than double, that prior
gives it more information than all else does. The precision is judged both from the curvature, which is exact for a
narrow prior, and from the draws, which see a tail that only a wide prior ends.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bioecon.core.kernel import Array
from bioecon.fitting.estimate import Prior
from bioecon.fitting.state_space.peak import Peak
from bioecon.fitting.state_space.priors import Z95, Priors

ANSWERS = {"r": "r", "K": "K", "msy": "MSY", "b_bmsy": "B/Bmsy", "f_fmsy": "F/Fmsy"}
_FAR = 3
"""In a prior's sds."""
_ERRORS = ("process", "observation", "response", "catch_change")
_WORDS = ANSWERS | {
    "depletion": "the depletion",
    "shape": "the shape",
    "process": "the process error",
    "observation": "the observation error",
    "response": "the catch's response to the stock",
    "catch_change": "the sd of the catch's other changes",
}


def settled(priors: Priors, names: list[str], peak: Peak, theta: Array, answers: dict[str, Array]) -> list[Prior]:
    """The priors, each with what it settles. `theta` and `answers` are joint draws."""
    own = {name: theta[:, k] for k, name in enumerate(names)}
    logs = own | {name: np.log(answers[name]) for name in ANSWERS}
    centred, values = theta - theta.mean(axis=0), np.column_stack(list(logs.values()))
    slopes = np.linalg.lstsq(centred, values - values.mean(axis=0), rcond=None)[0]
    unexplained = (values - centred @ slopes).var(axis=0)

    def doubles(covariance: Array, k: int) -> Array:
        variance = np.einsum("ia,ij,ja->a", slopes, covariance, slopes) + unexplained
        # Sherman and Morrison's formula. The data may add nothing to a prior, but cannot take away from it.
        spare = max(priors.sd[k] ** 2 - covariance[k, k], 1e-3 * priors.sd[k] ** 2)
        return (covariance[k] @ slopes) ** 2 / spare > variance

    found = []
    for prior in priors.stated:
        k = max(k for k, name in enumerate(names) if name == prior.name)
        grows = doubles(np.linalg.inv(peak.precision), k) | doubles(np.cov(theta.T), k)
        # These are unbounded only toward limits, such as no error, at which every answer is still finite.
        reach = (prior.name,) if prior.default and prior.name in _ERRORS else (*ANSWERS, prior.name)
        found.append(replace(prior, settles=tuple(name for name, hit in zip(logs, grows) if hit and name in reach)))
    return found


def in_words(prior: Prior) -> str:
    *rest, last = (_WORDS[name] for name in prior.settles)
    kind, answers = "default prior" if prior.default else "prior", f"{', '.join(rest)} and {last}" if rest else last
    return f"The {kind} on {_WORDS[prior.name]}, more than the data, settles {answers}."


def conflicts(priors: Priors, names: list[str], theta: Array) -> Iterator[tuple[Prior, str]]:
    """The priors that the estimate has left: the user's at all, and the wide defaults by a long way."""
    stated = {prior.name: prior for prior in priors.stated}
    for name, value, distance in zip(names, priors.values(theta), (theta - priors.centre) / priors.sd):
        prior = stated[name]
        if prior.default and name in _ERRORS:
            continue
        if abs(distance) > (_FAR if prior.default else Z95):
            yield (
                prior,
                (
                    f"The estimate of {_WORDS[name]}, {value:.3g}, is outside its {'default ' * prior.default}prior of "
                    f"{prior.low:.3g} to {prior.high:.3g}. The data and the priors disagree, so check both."
                ),
            )
