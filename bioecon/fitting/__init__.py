"""Surplus-production models estimated from catch series. Other packages use the names in `fit` and `result`.

`reading` turns tables into a `Series`. An estimator turns that into an `Estimate`, from which `fit` makes the `Fit`.
"""
