"""How results change with a problem's numbers.

The analyses are `sweep` and `elasticities`. The command line and the views also use `grid`, `points` and `journal`.
"""
