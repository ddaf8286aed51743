"""Problems and closed forms that several tests share. Nothing here uses the engine to get a number."""

import numpy as np
from scipy.integrate import quad

import bioecon

NAMES = ("prey", "predator", "competitor")


def one_stock(
    growth="0.5*x*(1 - x/100)", initial=30, price=2, q=0.01, cost=0.4, capacity=80, species=None, **economics
):
    return bioecon.Problem(
        species={"x": {"initial": initial, "growth": growth, "price": price, **(species or {})}},
        fleets={"f": {"catchability": {"x": q}, "cost": cost, "max_effort": capacity}},
        economics={"discount": 0.05, **economics},
    )


def ecology(**species):
    """Each species is (initial, growth)."""
    return bioecon.Problem(species={name: {"initial": x, "growth": growth} for name, (x, growth) in species.items()})


def community(growth, interaction, initial=1.0):
    return bioecon.Problem.lotka_volterra(
        growth, interaction, species={f"s{i}": {"initial": initial} for i in range(len(growth))}
    )


def golden_rule(r, k, price, q, cost, discount):
    """Clark's optimal stock for logistic growth."""
    a, b = cost / (price * q * k), discount / r
    return k / 4 * (a + 1 - b + np.sqrt((a + 1 - b) ** 2 + 8 * a * b))


def most_rapid_approach(r, k, price, q, cost, discount, initial, capacity, target=None):
    """The switching time and present value of going to the target stock as fast as possible."""
    target = target or golden_rule(r, k, price, q, cost, discount)
    effort = capacity * (initial > target)
    net = r - q * effort

    def stock(t):
        return 1 / (r / (k * net) + (1 / initial - r / (k * net)) * np.exp(-net * t))

    arrival = -np.log((1 / target - r / (k * net)) / (1 / initial - r / (k * net))) / net
    early = quad(
        lambda t: np.exp(-discount * t) * (price * q * stock(t) - cost) * effort, 0, arrival, epsabs=0, epsrel=1e-12
    )[0]
    rent = (price * q * target - cost) * r * (1 - target / k) / q
    return arrival, early + np.exp(-discount * arrival) * rent / discount


def vector(values):
    return np.array(list(values.values()))


def perturbed(name, keys, random, spread=0.2):
    """A bundled problem with some numbers moved at random, and those numbers."""
    problem = bioecon.load(name)
    values = {key: problem[key] * random.uniform(1 - spread, 1 + spread) for key in keys}
    return problem.vary(values), values


CORE = ["a1", "a2", "a3", *(f"a{i}{j}" for i in (1, 2, 3) for j in (1, 2, 3))]
