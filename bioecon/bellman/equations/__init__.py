"""A problem as the grid sees it.

`form` has the equations, `conditions` what limits do to the controls, and `limits` the problem's own. `totals` chooses
which totals are states. A `system` is all of these, and `motion` is one step of it.
"""
