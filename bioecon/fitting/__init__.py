"""Surplus-production models estimated from catch series.

`reading` turns tables into a `Series`. An estimator, `observation` or `state_space`, turns that into an `Estimate`,
from which `fit` makes the `Fit` and its `advice`. Other packages use `fit.fit`, `result.Fit`, the types of its fields,
`warnings.AT_BOUND` and `state_space.RARE_RATE`.
"""
