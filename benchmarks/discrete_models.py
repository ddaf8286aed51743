"""Seeded problems in discrete time or with held controls, each written twice: as a problem, and in plain NumPy."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bioecon import Problem


@dataclass
class Case:
    problem: Problem
    step: Callable
    """(x, u) -> (next x, reward), with stocks and controls along the first axis. A broken floor earns -inf."""
    upper: list[float]
    top: float = 0.0
    """For one state, the end of the range that value iteration covers."""


def _economics(random, finite=0.5):
    horizon = {"horizon": int(random.integers(8, 50))} if random.random() < finite else {}
    return {"discount": random.uniform(0.04, 0.2), **horizon}


def _one_stock(random, text, grow, price=1.0, cost=0.0, capacity=1.0, floor=0.0, initial=None, top=4.0, **economics):
    """`price`, `cost` and any `benefit` are numbers, or pairs of an expression and a function."""
    benefit = economics.pop("benefit", 0.0)
    (price, sell), (cost, pay), (benefit, enjoy) = (
        part if isinstance(part, tuple) else (part, lambda _, part=part: part) for part in (price, cost, benefit)
    )
    initial = initial or random.uniform(max(floor, 0.05), 1.3)

    def step(x, u):
        catch = u[0] * x[0]
        following = np.maximum(grow(x[0] - catch), 0)
        reward = sell(catch + 1e-100) * catch - pay(u[0]) * u[0] + enjoy(x[0])
        return following[None], np.where(following >= floor - 1e-8, reward, -np.inf)

    problem = Problem(
        species={"x": {"initial": initial, "next": text, "price": price, **({"minimum": floor} if floor else {})}},
        fleets={"f": {"catchability": {"x": 1}, "cost": cost, "max_effort": capacity}},
        economics={**_economics(random), "benefit": benefit, **economics},
    )
    return Case(problem, step, [capacity], top)


def _beverton_holt(a):
    return f"{a}*x/(1 + {a - 1}*x)", lambda s: a * s / (1 + (a - 1) * s)


def _ricker(r):
    return f"x*exp({r}*(1 - x))", lambda s: s * np.exp(r * (1 - s))


def escapement(random):
    growth = _beverton_holt(random.uniform(1.05, 4)) if random.random() < 0.5 else _ricker(random.uniform(0.1, 2))
    floor = random.uniform(0.3, 0.8) * (random.random() < 0.3)
    return _one_stock(random, *growth, cost=random.uniform(0, 0.5), capacity=random.uniform(0.2, 1), floor=floor)


def chaos(random):
    capacity = random.choice([0.05, 0.3, 1.0])
    return _one_stock(random, *_ricker(random.uniform(2.6, 3.4)), cost=random.uniform(0, 1), capacity=capacity)


def depensation(random):
    a, b = random.uniform(2.1, 4), random.uniform(0, 0.3)
    growth = f"{a}*x^2/(1 + x^2)", lambda s: a * s**2 / (1 + s**2)
    amenity = f"{b}*x", lambda x: b * x
    return _one_stock(random, *growth, cost=random.uniform(0, 0.4), initial=random.uniform(0.2, 2), benefit=amenity)


def economies_of_scale(random):
    premium, c = random.uniform(0, 1.5), random.uniform(0, 0.5)
    price, cost = (f"1 + {premium}*catch", lambda h: 1 + premium * h), (f"{c}*(2 - effort)", lambda e: c * (2 - e))
    return _one_stock(random, *_beverton_holt(random.uniform(1.3, 3)), price=price, cost=cost, top=1.4)


def hockey_stick(random):
    s, a, b = random.uniform(0, 0.7), random.uniform(0.8, 2), random.uniform(0, 1)
    growth = f"{s}*x + min({a}*x, {1 - s})", lambda x: s * x + np.minimum(a * x, 1 - s)
    return _one_stock(random, *growth, price=(f"1.5 - {b}*catch", lambda h: 1.5 - b * h), cost=random.uniform(0, 0.3))


def overshoot(random):
    r, power = random.uniform(1.5, 3.9), random.uniform(0.3, 0.9)
    growth = f"{r}*x*(1 - x)", lambda x: r * x * (1 - x)
    return _one_stock(random, *growth, price=(f"catch^{power - 1}", lambda h: h ** (power - 1)), top=1.4)


def pest(random):
    d, c, at = random.uniform(0.3, 2), random.uniform(0.3, 3), random.uniform(0.2, 0.8)
    damage = f"-{d}*x^4/({at}^4 + x^4)", lambda x: -d * x**4 / (at**4 + x**4)
    growth = _beverton_holt(random.uniform(1.2, 2.5))
    return _one_stock(random, *growth, price=0.0, cost=c, capacity=random.uniform(0.5, 0.95), benefit=damage, top=1.4)


def lake(random):
    b, c = random.uniform(0.45, 0.7), random.uniform(0.3, 1.5)
    problem = Problem(
        states={"P": {"initial": random.uniform(0, 2), "next": f"load + {1 - b}*P + P^2/(1 + P^2)"}},
        controls={"load": {"min": 0, "max": 2}},
        economics={**_economics(random), "benefit": f"log(load) - {c}*P^2"},
    )
    return Case(problem, lambda x, u: (u + (1 - b) * x + x**2 / (1 + x**2), np.log(u[0]) - c * x[0] ** 2), [2], 6)


def delay(random):
    """Clark's model, in which recruits come of an earlier escapement."""
    s, a, cost, lag = random.uniform(0.5, 0.95), random.uniform(0.3, 2), random.uniform(0, 0.4), random.integers(1, 4)
    states = {f"s{k}": {"initial": 0.5, "next": f"s{k - 1}" if k else "x"} for k in range(lag)}
    problem = Problem(
        species={
            "x": {"initial": random.uniform(0.2, 2), "next": f"{s}*x + {a}*s{lag - 1}*exp(-s{lag - 1})", "price": 1}
        },
        states=states,
        fleets={"f": {"catchability": {"x": 1}, "cost": cost, "max_effort": 1}},
        economics=_economics(random),
    )

    def step(x, u):
        left = x[0] * (1 - u[0])
        return np.array([s * left + a * x[-1] * np.exp(-x[-1]), left, *x[1:-1]]), u[0] * (x[0] - cost)

    return Case(problem, step, [1])


def age_classes(random, count=None, **economics):
    count = count or int(random.integers(3, 9))
    ages, survival, steepness = np.arange(count), random.uniform(0.7, 0.9), random.uniform(3, 12)
    weight = (1 - np.exp(-random.uniform(1.5, 4) / count * (ages + 1))) ** 3
    caught = 1 / (1 + np.exp(random.uniform(-0.3, 0.3) * count - ages))
    cost, capacity = random.uniform(0, 0.1), random.choice([0.6, 1, 1, 1.5])
    names = [f"a{i}" for i in ages]
    following = [f"{steepness}*S/(1 + {steepness}*S)", *(f"{survival}*{name}" for name in names[:-1])]
    following[-1] += f" + {survival}*{names[-1]}"
    problem = Problem(
        definitions={"S": " + ".join(f"{w}*{name}" for w, name in zip(weight[1:], names[1:]))},
        species={
            name: {"initial": survival**i * random.uniform(0.3, 1), "next": following[i], "price": weight[i]}
            for i, name in enumerate(names)
        },
        fleets={"f": {"catchability": dict(zip(names, caught)), "cost": cost, "max_effort": capacity}},
        economics=economics or _economics(random, finite=0.75),
    )

    def step(x, u):
        catch = np.minimum(caught[:, None] * u[0], 1) * x
        left = x - catch
        spawn = steepness * (weight[1:] @ left[1:])
        after = np.vstack([spawn / (1 + spawn), survival * left[:-1]])
        after[-1] += survival * left[-1]
        return after, weight @ catch - cost * u[0]

    return Case(problem, step, [capacity])


def predator_and_prey(random):
    r, a, e, price = random.uniform(0.5, 2.2), random.uniform(0.3, 1.2), random.uniform(0.8, 2), random.uniform(0.5, 5)
    costs, capacity = random.uniform(0, 0.3, 2), random.uniform(0.4, 0.95)
    problem = Problem(
        species={
            "x": {"initial": random.uniform(0.2, 1), "next": f"x*exp({r}*(1 - x) - {a}*y)", "price": 1},
            "y": {"initial": random.uniform(0.05, 0.6), "next": f"y*exp({e}*x - 0.4 - 0.5*y)", "price": price},
        },
        fleets={
            f"f{name}": {"catchability": {name: 1}, "cost": c, "max_effort": capacity} for name, c in zip("xy", costs)
        },
        economics=_economics(random),
    )

    def step(x, u):
        prey, predator = x * (1 - u)
        after = [prey * np.exp(r * (1 - prey) - a * predator), predator * np.exp(e * prey - 0.4 - 0.5 * predator)]
        return np.array(after), u[0] * x[0] + price * u[1] * x[1] - costs @ u

    return Case(problem, step, [capacity] * 2)


def held(random):
    """Logistic growth under a held effort has a closed form, and so Gauss's rule gives the rent."""
    r, cost, capacity, length = (
        random.uniform(0.2, 2),
        random.uniform(0, 0.5),
        random.uniform(0.5, 3),
        random.choice([1, 2]),
    )
    floor, economics = random.uniform(0.3, 0.7) * (random.random() < 0.4), _economics(random)
    economics |= {"horizon": length * economics["horizon"]} if "horizon" in economics else {}
    problem = Problem(
        species={
            "x": {
                "initial": random.uniform(max(floor, 0.05), 1.2),
                "growth": f"{r}*x*(1 - x)",
                "price": 1,
                "minimum": floor,
            }
        },
        fleets={"f": {"catchability": {"x": 1}, "cost": cost, "max_effort": capacity}},
        economics={**economics, "decisions_every": length},
    )
    nodes, weights = np.polynomial.legendre.leggauss(16)
    times = np.append((1 + nodes) * length / 2, length)[:, None]

    def step(x, u):
        net = r - u[0] + 1e-30
        stock = x[0] * np.exp(net * times) / (1 + r * x[0] * np.expm1(net * times) / net)
        reward = length / 2 * weights @ (np.exp(-economics["discount"] * times[:-1]) * (stock[:-1] - cost) * u[0])
        return stock[-1:], np.where(stock[-1] >= floor - 1e-8, reward, -np.inf)

    return Case(problem, step, [capacity], 1.3)


KINDS = (
    escapement,
    chaos,
    depensation,
    economies_of_scale,
    hockey_stick,
    overshoot,
    pest,
    lake,
    delay,
    age_classes,
    predator_and_prey,
    held,
)


def case(seed):
    kind = KINDS[seed % len(KINDS)]
    return kind.__name__, kind(np.random.default_rng(seed))
