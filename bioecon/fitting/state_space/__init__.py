"""The estimator with process and observation error. Other modules use the names below.

`timeline` and `laplace` give the likelihood, `priors` the rest of the posterior, `peak` its mode and `sampling` its
draws. `estimator` puts them together, `influence` finds what the priors settle, and `one_step` and `retrospective`
check the fit.
"""

from bioecon.fitting.state_space.estimator import estimate, evidence_of_noise
from bioecon.fitting.state_space.priors import RARE_RATE, read_priors

__all__ = ["RARE_RATE", "estimate", "evidence_of_noise", "read_priors"]
