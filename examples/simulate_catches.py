"""Write simulated-catch.csv, a made-up series for trying `bioecon fit`."""

import sys
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

R, K, CATCHABILITY, SD = 0.45, 12_000, 2.5e-4, 0.1

# Catches rise past the sustainable level and are then cut, so that the stock both falls and recovers.
catches = np.interp(np.arange(36), [0, 10, 15, 19, 27, 35], [300, 1850, 1750, 700, 950, 1350]).round()
random, stock = np.random.default_rng(1), K
lines = [
    f"# Simulated data, not observations: Schaefer growth with r = {R} and K = {K}",
    "year,catch (t),effort (days)",
]
for year, catch in enumerate(catches, 1990):
    path = solve_ivp(
        lambda t, b, c: R * b * (1 - b / K) - c, (0, 1), [stock], t_eval=[0.5, 1], args=(catch,), rtol=1e-10
    )
    middle, stock = path.y[0]
    lines.append(f"{year},{catch:.0f},{catch / (CATCHABILITY * middle * random.lognormal(0, SD)):.0f}")
Path(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parent, "simulated-catch.csv").write_text(
    "\n".join(lines) + "\n"
)
