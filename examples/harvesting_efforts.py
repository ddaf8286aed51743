"""Murty Gamini and Paparao (2017): all three species lose a share k of their growth."""

from common import save, show, stable

import bioecon

PRINTED = {
    1: {0: (3, 9, 1), 0.1: (3, 8, 1), 0.5: (2, 5, 0), 0.9: (0, 0, 0)},
    2: {0: (6, 7, 6), 0.1: (5, 6, 5), 0.5: (3, 3, 2), 0.9: (0, 0, 0)},
}

for number, limits in PRINTED.items():
    for k, printed in limits.items():
        problem = bioecon.load(f"gamini-{number}").vary(k=k)
        found = bioecon.equilibria(problem)
        show(f"example {number}, k = {k}", printed, stable(found).stock.values())
        save(bioecon.simulate(problem).plot(), f"efforts-{number}-k{k}-paths")
        save(found.plot(starts=[{}]), f"efforts-{number}-k{k}-phase")
