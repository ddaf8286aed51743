"""What the ecosystem does under a given effort.

The analyses are `equilibria`, `simulate` and `linearize`. Other packages may also use `laws`, `simulator` and `draws`
to run a rule, `dynamics` and `faces` to find rest points, `coordinates`, and `baseline` to judge a collapse.
"""
