"""Hari Prasad (2013): two commensals and their host, in discrete time."""

from common import save, show

import bioecon

problem = bioecon.load("commensals")

for point in bioecon.equilibria(problem, period=2).equilibria:
    multipliers = ", ".join(f"{value.real:.5g}" for value in point.eigenvalues)
    printed = "stable" if point.period == 1 else "oscillatory"
    show(f"host at {point.stock['host']:.6g}", printed, f"{point.stability}, multipliers {multipliers}")

for figure, (alpha3, host) in enumerate([(3.4, 0), (3.4, 10.526), (3.4, 12.57), (3.4, 6.73), (3, 8.772)], 1):
    path = bioecon.simulate(problem.vary({"species.host.initial": host}, alpha3=alpha3), until=30)
    save(path.plot(), f"commensals-{figure}")

diagram = bioecon.sweep(
    problem.vary({"species.host.initial": 5}), {"alpha3": "2.5:3.99:100"}, analysis="simulate", workers=1
)
save(diagram.plot(), "commensals-bifurcation")
