"""Kolmogorov's backward equation for one noisy logistic stock, by finite differences. It uses nothing of bioecon.

In y = log x, the generator is L = (r (1 - x) - E(x) - σ²/2) d/dy + σ²/2 d²/dy². The value solves δV - LV = rent, and
the chance of staying above a floor solves dS/dt = LS with S = 0 on the floor.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

RATE, COST, DISCOUNT, START, FLOOR = 0.5, 0.25, 0.1, 0.5, 0.2
RULES = {
    "constant": ("0.2", lambda x: 0.2 + 0 * x),
    "proportional": ("min(0.38*x, 1)", lambda x: np.minimum(0.38 * x, 1)),
    "hockey stick": ("0.8*min(max((x - 0.4)/0.5, 0), 1)", lambda x: 0.8 * np.clip((x - 0.4) / 0.5, 0, 1)),
    "threshold": ("0.5 + 0.5*tanh(100*(x - 0.66))", lambda x: 0.5 + 0.5 * np.tanh(100 * (x - 0.66))),
    "switch": ("0.5 + 0.5*tanh(1e5*(x - 0.45))", lambda x: 0.5 + 0.5 * np.tanh(1e5 * (x - 0.45))),
    "quota": ("min(0.08/x, 1)", lambda x: np.minimum(0.08 / x, 1)),
}


def tables(noise):
    """The same stock as the keywords of a problem."""
    species = {"initial": START, "growth": f"{RATE}*x*(1 - x)", "price": 1, "noise": noise, "minimum": FLOOR}
    return {
        "species": {"x": species},
        "fleets": {"f": {"catchability": {"x": 1}, "cost": COST, "max_effort": 1}},
        "economics": {"discount": DISCOUNT},
    }


def generator(y, effort, noise):
    """Scharfetter and Gummel's differences, with reflection at both ends."""
    step, spread = y[1] - y[0], noise**2 / 2
    x = np.exp(y)
    peclet = (RATE * (1 - x) - effort(x) - spread) * step / spread + 1e-300
    up, down = spread / step**2 * peclet / -np.expm1(-peclet), spread / step**2 * peclet / np.expm1(peclet)
    up[-1] = down[0] = 0
    return sparse.diags([down[1:], -up - down, up[:-1]], [-1, 0, 1], format="csc")


def value(effort, noise):
    y = np.linspace(-14, 3, 60_001)
    rent = (np.exp(y) - COST) * effort(np.exp(y))
    found = splu(DISCOUNT * sparse.identity(len(y), format="csc") - generator(y, effort, noise)).solve(rent)
    return np.interp(np.log(START), y, found)


def breach_chance(effort, noise, until, steps=400):
    """By the second-order backward difference formula in time."""
    y = np.linspace(np.log(FLOOR), 3, 4001)
    inner, one = generator(y, effort, noise)[1:, 1:] * until / steps, sparse.identity(len(y) - 1, format="csc")
    before = np.ones(len(y) - 1)
    safe, solve = splu(one - inner).solve(before), splu(3 * one - 2 * inner).solve
    for _ in range(steps - 1):
        before, safe = safe, solve(4 * safe - before)
    return 1 - np.interp(np.log(START), y[1:], safe)
