"""Papa Rao, Lakshmi Narayan and Bathul: optimal harvesting of a prey, a predator and a competitor."""

from common import save, show, stable

import bioecon

spiral, node = bioecon.load("paparao-harvest"), bioecon.load("three-species")

for name, problem, printed in (("8.1", spiral, (3.889, 2.86, 15.64)), ("8.2", node, (1.0, 3.001, 4.001))):
    found = bioecon.equilibria(problem)
    show(f"figure {name}, E = 10", printed, stable(found).stock.values())
    save(bioecon.simulate(problem).plot(), f"harvesting-{name}.1")
    save(found.plot(starts=[{}]), f"harvesting-{name}.2")

light = bioecon.equilibria(spiral.vary(E=1))
show("figure 8.3.2, E = 1", (3.71, 3.221, 15.47), stable(light).stock.values())
save(light.plot(efforts=[{"prey_fleet": e, "predator_fleet": e} for e in (1, 10, 25, 50)]), "harvesting-8.3.1")
save(light.plot(), "harvesting-8.3.2")
show("figure 8.1 with a32 = 0.1", (3.889, 2.86, 15.64), stable(bioecon.equilibria(spiral.vary(a32=0.1))).stock.values())

# The paper's (7.30) to (7.32) give the open-access effort as the optimal one.
best = bioecon.optimize(node)
show(
    "optimal effort, (7.31) and (7.32)",
    bioecon.bionomic(node).equilibria[0].effort.values(),
    best.steady_state.effort.values(),
)
save(best.plot(), "harvesting-optimum")
