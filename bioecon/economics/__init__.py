"""Steady states of the harvest: under open access, and at the optimum.

The analysis is `bionomic`. Other packages may also use `stationary`, `steady_state`, `at_rest` and `discrete`.
"""
