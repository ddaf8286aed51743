"""Papa Rao, Lakshmi Narayan and Bathul (2012): the linearized system against the true one."""

from common import save, show

import bioecon

for number, roots in ((1, "complex roots"), (2, "real roots")):
    problem = bioecon.load(f"paparao-linear-{number}")
    both = bioecon.linearize(problem)
    show(f"example 4.{number}", roots, f"a {both.about.stability} {both.about.type}")
    show("  equilibrium", "no figure", both.about.stock.values())
    show("  relative error of linear path", "almost none", both.relative_error.values())
    save(both.plot(), f"linear-{number}-paths")
    save(both.plot(species=problem.species), f"linear-{number}-phase")
