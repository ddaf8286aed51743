"""Random one-stock problems, and their Bellman equations solved by brute force. The solver uses nothing of bioecon.

In y = log x the stock is a birth-death chain on a very fine even grid, and the rent is quadratic in effort, so that the
best effort has a formula. Without noise the chain is of first order, and is extrapolated.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_banded

GROWTH = {
    "logistic": "r*x*(1 - x)",
    "theta": "r*x*(1 - x**3)",
    "gompertz": "-r*x*log(x)",
    "allee": "4*r*x*(1 - x)*(x - 0.15)/(1 + x)",
    "predation": "r*x*(1 - x) - 0.2*r*x**2/(0.01 + x**2)",
    "immigration": "r*x*(1 - x) + 0.02*r",
}
BENEFIT = {"none": "0*x", "amenity": "0.1*r*(1 + tanh(15*(x - 0.8)))", "damage": "-0.6*r*x**2/(0.1 + x**2)"}


@dataclass(frozen=True)
class Stock:
    """Stocks are shares of the carrying capacity, and catchability and the price at no catch are 1."""

    growth: str = "logistic"
    benefit: str = "none"
    r: float = 0.5
    initial: float = 0.5
    noise: float = 0.2
    cost: float = 0.2
    crowding: float = 0.0
    """The rise in cost with effort."""
    demand: float = 0.0
    """The fall in price with catch."""
    capacity: float = 1.0
    discount: float = 0.05
    floor: float = 0.0

    @classmethod
    def drawn(cls, seed: int, noisy: bool = True) -> "Stock":
        random = np.random.default_rng(seed)

        def between(low, high):
            return float(np.exp(random.uniform(np.log(low), np.log(high))))

        r = between(0.05, 2)
        return cls(
            growth=str(random.choice(list(GROWTH))),
            benefit=str(random.choice(["none", "none", "amenity", "damage"])),
            r=r,
            initial=between(0.02, 1.5),
            noise=between(0.03, 1.2) * r**0.5 * noisy,
            cost=between(0.02, 0.6),
            crowding=between(0.05, 1) / r * (random.random() < 0.3),
            demand=between(0.1, 2) / r * (random.random() < 0.3),
            capacity=between(0.3, 8) * r,
            discount=between(0.02, 0.2),
        )

    def tables(self, stock=1.0, effort=1.0, money=1.0, time=1.0):
        """The keywords of a problem whose units are smaller by these factors."""

        def typed(text):
            return f"({text})".replace("x", f"(x/{stock!r})")

        species = {
            "initial": self.initial * stock,
            "growth": f"{typed(GROWTH[self.growth])}*{stock / time!r}",
            "price": f"(1 - {self.demand * time / stock!r}*catch)*{money / stock!r}",
            "noise": self.noise / time**0.5,
        }
        fleet = {
            "catchability": {"x": 1 / (effort * time)},
            "cost": f"({self.cost!r} + {self.crowding / effort!r}*effort)*{money / (effort * time)!r}",
            "max_effort": self.capacity * effort,
        }
        return {
            "parameters": {"r": self.r},
            "species": {"x": species | ({"minimum": self.floor * stock} if self.floor else {})},
            "fleets": {"f": fleet},
            "economics": {
                "discount": self.discount / time,
                "benefit": f"{typed(BENEFIT[self.benefit])}*{money / time!r}",
            },
        }

    def value(self):
        # With noise, the step is short enough for differences to be central wherever the stock goes.
        step = float(np.clip(self.noise**2 / (self.capacity + self.r) / 4, 5e-5, 1e-3)) if self.noise else 2e-4
        coarse, fine = (self.solve(each) for each in (2 * step, step))
        coarse, fine = (np.interp(np.log(self.initial), y, value) for y, value, _ in (coarse, fine))
        return fine + (fine - coarse) / (3 if self.noise else 1)

    def solve(self, step):
        """Log stocks, values and efforts. A floor, below which the fleet is closed, lies midway between two nodes."""
        y = np.log(self.floor or 1.0) + step * (np.arange(round(-22 / step), round(6 / step)) + 0.5)
        x = np.exp(y)
        names = {"x": x, "r": self.r, "log": np.log, "tanh": np.tanh}
        natural = eval(GROWTH[self.growth], names) / x - self.noise**2 / 2
        benefit, most = eval(BENEFIT[self.benefit], names), self.capacity * (x >= self.floor)
        margin, curvature = x - self.cost, self.demand * x**2 + self.crowding + 1e-300

        def rates(effort):
            drift = natural - effort
            spread = np.maximum(self.noise**2, np.abs(drift) * step) / (2 * step**2)
            up, down = spread + drift / (2 * step), spread - drift / (2 * step)
            up[-1] = down[0] = 0
            return up, down, effort * (margin - curvature * effort) + benefit

        value = np.interp(y, *self.solve(2 * step)[:2]) if step < 0.02 else 0 * y
        for _ in range(200):
            above, below = np.diff(value, append=value[-1]), -np.diff(value, prepend=value[0])
            slopes = (above / step, -below / step, (above - below) / (2 * step))
            trials = [0 * x, most, natural, *((margin - slope) / (2 * curvature) for slope in slopes)]
            trials = np.clip(trials, 0, most)
            gains = [up * above + down * below + rent for up, down, rent in map(rates, trials)]
            effort = np.take_along_axis(trials, np.argmax(gains, axis=0)[None], axis=0)[0]
            up, down, rent = rates(effort)
            bands = [np.roll(-up, 1), self.discount + up + down, np.roll(-down, -1)]
            before, value = value, solve_banded((1, 1), bands, rent)
            if (np.abs(value - before) < 1e-10 * (np.abs(value) + self.r)).all():
                break
        return y, value, effort
