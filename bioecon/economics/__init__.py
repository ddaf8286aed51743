"""Steady states of the fishery: open access and the optimum."""
