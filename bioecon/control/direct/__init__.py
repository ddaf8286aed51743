"""Direct collocation: a local optimum on a mesh, found with no knowledge of arcs or steady states.

`program` is the nonlinear program, `mesh` and `guess` start it, `refine` adapts its mesh, and `windows` chains it over
a long horizon, as `seasons` does over endless ones. `transcription` builds the program, and
`multipliers` reads its solution.
"""
