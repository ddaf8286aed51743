"""A problem as a sequence of decisions, and where that sequence can come to rest.

Other packages use `stage.Stage` (one decision's equations), `steps.Steps` (the same with a problem's numbers) and
`golden_rule`. `branches`, `domain` and `held` serve `stage`.
"""
