"""How often `fit`'s 95% intervals hold the truth, on simulated stocks with process error.

Usage: fit_coverage.py [SERIES [FIRST_SEED [GROWTH]]]

The simulation shares no code with the estimators. It takes 100 Euler steps a year of dB = (growth - F B) dt + σ B dW,
so within a year the harvest rate is constant, and not the catch as the estimators assume.
"""

import sys
import time

import numpy as np

import bioecon

YEARS, STEPS = 30, 100
NOISES = (0.0, 0.05, 0.1, 0.15, 0.2)
HISTORIES = {  # F/Fmsy in years 0, 12, 20 and 29
    "down and up": (0.2, 1.8, 0.5, 0.9),
    "one way": (0.1, 0.8, 1.3, 1.7),
    "light": (0.1, 0.9, 0.5, 0.7),
    "heavy": (0.4, 1.7, 1.6, 1.0),
}


def simulate(seed: int, growth: str = "schaefer", years: int = YEARS, noise: float | None = None):
    """A table, and the truth behind it."""
    random = np.random.default_rng(seed)
    noise = NOISES[seed % len(NOISES)] if noise is None else noise
    history = list(HISTORIES)[seed // len(NOISES) % len(HISTORIES)]
    fmsy, capacity, error = np.exp(random.uniform(*np.log([0.08, 0.45]))), 10_000, random.uniform(0.1, 0.25)
    shape = {"schaefer": 1, "fox": 1e-6, "pella-tomlinson": random.uniform(0.4, 2.5)}[growth]
    r, bmsy = fmsy * (1 + shape), capacity * (1 + shape) ** (-1 / shape)
    rates = fmsy * np.interp(np.arange(years) % YEARS, [0, 12, 20, 29], HISTORIES[history])
    stock, catches, middles = capacity, [], []
    for rate in rates * random.lognormal(0, 0.1, years):
        path = []
        for shock in noise * random.standard_normal(STEPS) / np.sqrt(STEPS):
            path.append(stock)
            stock *= np.exp((r / shape * (1 - (stock / capacity) ** shape) - rate - noise**2 / 2) / STEPS + shock)
        catches.append(rate * np.mean(path))
        middles.append(path[STEPS // 2])
    index = 0.001 * np.array(middles) * random.lognormal(0, error, years)
    truth = {"msy": fmsy * bmsy, "b_bmsy": stock / bmsy, "f_fmsy": catches[-1] / middles[-1] / fmsy, "stock": stock}
    return {"year": 1990 + np.arange(years), "catch": catches, "index": index}, truth, noise, history


def main(count: int = 200, first: int = 0, growth: str = "schaefer") -> None:
    import pandas as pd

    bioecon.fit(simulate(0)[0], estimator="state-space")  # so that no imports are timed
    rows = []
    for seed in range(first, first + count):
        data, truth, noise, history = simulate(seed, growth)
        begun = time.process_time()
        found = bioecon.fit(data, estimator="state-space", growth=growth)
        seconds = time.process_time() - begun
        held = {name: found.intervals[name][0] <= value <= found.intervals[name][1] for name, value in truth.items()}
        told = any("show process error" in text for text in bioecon.fit(data, growth=growth, bootstrap=0).warnings)
        rows.append(
            {"noise": noise, "history": history, **held, "estimated noise": found.noise}
            | {"MSY high/low": found.intervals["msy"][1] / found.intervals["msy"][0], "identified": found.identified}
            | {"residuals pass": found.residual_checks[0].passed, "default warns": told, "seconds": seconds}
        )
    table = pd.DataFrame(rows)
    summary = {name: "median" if name in ("MSY high/low", "seconds") else "mean" for name in table.columns[2:]}
    groups = [table.groupby(key).agg(summary) for key in ("noise", "history", lambda _: "all")]
    print(pd.concat(groups).round(3).to_string())
    print(f"The slowest fit took {table['seconds'].max():.2f} s.")
    for years in (30, 120, 480):
        begun = time.process_time()
        for seed in range(3):
            bioecon.fit(simulate(seed, growth, years, noise=0.1)[0], estimator="state-space", growth=growth)
        print(f"{years} years take {(time.process_time() - begun) / 3:.2f} s.")


if __name__ == "__main__":
    main(*(int(word) if word.isdigit() else word for word in sys.argv[1:]))
