"""The best rule for harvest given the stocks: `feedback`, its result and its evidence.

Other packages use `feedback.feedback`, `feedback.solvable_system` to ask if a problem suits it, and `result`, whose
`control_of` gives a rule to the simulators.
"""
