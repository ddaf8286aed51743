"""Hari Prasad and Soma Shekar (2022): one prey and two predators, with numbers of our own."""

from common import save, show

import bioecon

problem = bioecon.load("prasad-predators")
found = bioecon.equilibria(problem)

# The paper numbers its critical points by which species are present.
ORDER = ["000", "001", "010", "100", "011", "101", "110", "111"]
points = {ORDER.index("".join(str(int(x != 0)) for x in point.stock.values())) + 1: point for point in found.equilibria}
for number, point in sorted(points.items()):
    verdict = f"{point.stability}, {'feasible' if point.feasible else 'has a negative stock'}"
    show(f"E{number}", "stable" if number in (1, 7, 8) else "unstable", verdict)

save(bioecon.simulate(problem).plot(), "predators-paths")
near = problem.vary({f"species.{name}.initial": 0.3 for name in problem.species})
perturbed = bioecon.linearize(near, about=points[1])
show("error of perturbation near E1", "no figure", perturbed.relative_error.values())
save(perturbed.plot(species=["prey", "first_predator"]), "predators-perturbation")
