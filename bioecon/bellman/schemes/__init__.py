"""Bellman's equation made that of a Markov `chain` on the grid, and the `choice` of the best controls in it.

`stepping` serves discrete time and all that has no noise, `diffusion` continuous time with noise, and `held` the same
with `decisions_every`. `splitting` joins the first two, for several states whose rule changes with time. `targets` adds
to any of them what a constraint at a later date needs.
"""
