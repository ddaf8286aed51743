"""The accuracy, time and memory of `feedback` and of the search without noise, each case in a fresh process.

Usage: python benchmarks/feedback.py [targets | quantecon | random [FIRST_SEED [COUNT]]]

`quantecon` needs that package beside bioecon. Times are of the CPU, and leave out imports and Numba's compiling.
"""

import json
import resource
import statistics
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import scipy.special

import bioecon
from bioecon.bellman import rule_path
from bioecon.core.clock import Clock

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from chains import Stock

REED = {
    "species": {"x": {"initial": 700, "next": "1.6 * x/(1 + 0.0006 * x)", "price": 2, "noise": 0.3}},
    "fleets": {"boats": {"catchability": {"x": 1}, "max_effort": 1}},
    "economics": {"discount": 0.05},
}
PAIR = {
    "species": {
        "herring": {"initial": 400, "growth": "0.8*herring*(1 - herring/1000) - 0.002*herring*cod", "price": 1},
        "cod": {"initial": 40, "growth": "0.3*cod*(1 - cod/100) + 0.0002*herring*cod", "price": 6},
    },
    "fleets": {
        "seiners": {"catchability": {"herring": 0.01}, "cost": 2, "max_effort": 80},
        "trawlers": {"catchability": {"cod": 0.01}, "cost": 1.5, "max_effort": 50},
    },
    "economics": {"discount": 0.05},
}
APART = [Stock(), Stock(r=0.8, initial=0.9, noise=0.3, capacity=0.7), Stock(r=0.3, initial=0.3, noise=0.1, cost=0.1)]
"""Stocks that do not interact, so that their value together is the sum of three one-stock values."""


def apart():
    species = {
        f"s{i}": {"initial": each.initial, "growth": f"{each.r}*s{i}*(1 - s{i})", "price": 1, "noise": each.noise}
        for i, each in enumerate(APART)
    }
    fleets = {
        f"f{i}": {"catchability": {f"s{i}": 1}, "cost": each.cost, "max_effort": each.capacity}
        for i, each in enumerate(APART)
    }
    return bioecon.Problem(species=species, fleets=fleets, economics={"discount": 0.05})


def reed_value():
    """Reed's rule is a constant escapement, whose value follows from one integral equation."""
    from scipy.optimize import minimize_scalar

    def value(escapement, nodes):
        y = np.linspace(np.log(escapement) - 7, np.log(escapement), nodes)
        x, mean = np.exp(y), np.log(1.6 * np.exp(y) / (1 + 0.0006 * np.exp(y))) - 0.3**2 / 2
        edges = np.concatenate([[-np.inf], (y[1:] + y[:-1]) / 2, [np.inf]])
        chances = np.diff(scipy.special.ndtr((edges - mean[:, None]) / 0.3), axis=1)
        d = (mean - y[-1]) / 0.3
        surplus = np.exp(mean + 0.3**2 / 2) * scipy.special.ndtr(d + 0.3) - x[-1] * scipy.special.ndtr(d)
        return 2 * (700 - escapement) + np.linalg.solve(1.05 * np.eye(nodes) - chances, 2 * surplus)[-1]

    best = minimize_scalar(lambda level: -value(level, 400), (350, 450), tol=1e-4).x
    return (4 * value(best, 2000) - value(best, 1000)) / 3


def discrete_dp(states):
    """The state is the stock and the action the escapement, on one even grid, in QuantEcon's form for sparse pairs."""
    from quantecon.markov import DiscreteDP
    from scipy import sparse

    grid = np.linspace(0, 2800, states + 1)[1:]
    edges = np.concatenate([[1e-300], (grid[1:] + grid[:-1]) / 2, [np.inf]])
    mean = np.log(1.6 * grid / (1 + 0.0006 * grid)) - 0.3**2 / 2
    chances = np.diff(scipy.special.ndtr((np.log(edges) - mean[:, None]) / 0.3), axis=1)
    chances[chances < 1e-12] = 0
    stock, left = np.tril_indices(states)
    moves = sparse.csr_matrix(chances)[left]
    solved = DiscreteDP(2 * (grid[stock] - grid[left]), moves, 1 / 1.05, stock, left).solve("policy_iteration")
    return np.interp(700, grid, solved.v)


def noisy_pair():
    return bioecon.Problem(**PAIR).vary({"species.herring.noise": 0.25, "species.cod.noise": 0.15})


def rule(problem):
    found = bioecon.feedback(problem)
    if not found.verified:
        print(found.warnings[0], file=sys.stderr)
    return found.present_value


def search(problem):
    return rule_path(problem, Clock()).present_value


CASES = {
    "feedback, one noisy stock": (lambda: rule(bioecon.load("noisy-cod")), 2302.066),
    "feedback, one stock without noise": (lambda: rule(bioecon.load("whale")), lambda: best(bioecon.load("whale"))),
    "feedback, two noisy stocks": (lambda: rule(noisy_pair()), 2600.2),
    "feedback, two without noise": (lambda: rule(bioecon.Problem(**PAIR)), 2501.7788),
    "feedback, three noisy stocks": (lambda: rule(apart()), lambda: sum(each.value() for each in APART)),
    "feedback, three without noise": (lambda: rule(bioecon.load("three-species")), 224.6721),
    "search, one stock": (lambda: search(bioecon.load("whale")), lambda: best(bioecon.load("whale"))),
    "search, two": (lambda: search(bioecon.Problem(**PAIR)), 2501.7788),
    "search, three": (lambda: search(bioecon.load("three-species")), 224.6721),
    "search, three for twenty years": (lambda: search(bioecon.load("twenty-years")), 200.747701),
}
PEERS = {
    "feedback": (lambda: rule(bioecon.Problem(**REED)), reed_value),
    **{f"DiscreteDP, {n} states": (lambda n=n: discrete_dp(n), reed_value) for n in (400, 800)},
}


def best(problem):
    return bioecon.optimize(problem).present_value


def measure(name):
    if name.startswith("DiscreteDP"):
        discrete_dp(20)
    else:
        bioecon.feedback(bioecon.Problem(**Stock(growth="theta", noise=0.3).tables()))
    begun = time.process_time()
    value = (CASES | PEERS)[name][0]()
    seconds = time.process_time() - begun
    print(json.dumps([seconds, value, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024]))


def table(cases):
    print("| case | relative error | time | memory |\n| --- | --- | --- | --- |")
    results = {name: [] for name in cases}
    for name, runs in results.items():
        while len(runs) < 3 and sum(run[0] for run in runs) < 1:
            done = subprocess.run([sys.executable, __file__, "measure", name], stdout=subprocess.PIPE, check=True)
            runs.append(json.loads(done.stdout))
        print(name, *runs, file=sys.stderr)
    # The references come last, since a child process starts with its parent's peak of memory.
    known = {exact: exact() if callable(exact) else exact for exact in {exact for _, exact in cases.values()}}
    for (name, runs), (_, exact) in zip(results.items(), cases.values()):
        seconds, (_, value, memory) = statistics.median(run[0] for run in runs), runs[0]
        print(f"| {name} | {abs(value / known[exact] - 1):.0e} | {seconds:.2g} s | {memory:.0f} MB |", flush=True)


def random(first=0, count=100):
    """Each problem is solved with its noise by `feedback`, and without it by the search."""
    errors, shortfalls, times, searches, flagged = [], [], [], [], 0
    for seed in range(first, first + count):
        noisy, calm = Stock.drawn(seed), Stock.drawn(seed, noisy=False)
        units = dict(
            zip(["stock", "effort", "money", "time"], (10 ** np.random.default_rng(seed).uniform(-2, 5, 4)).tolist())
        )
        begun = time.process_time()
        found = bioecon.feedback(bioecon.Problem(**noisy.tables(**units)))
        times.append(time.process_time() - begun)
        path = rule_path(bioecon.Problem(**calm.tables(**units)), Clock())
        searches.append(time.process_time() - begun - times[-1])
        # A value near zero is judged against a hundredth of what the greatest logistic yield is worth.
        expected, optimum, least = noisy.value(), calm.value(), noisy.r / 4 / noisy.discount / 100
        error = abs(found.present_value / units["money"] - expected) / max(abs(expected), least)
        shortfalls.append((optimum - path.present_value / units["money"]) / max(abs(optimum), least))
        flagged += not found.verified
        errors += [error] * found.verified
        if not found.verified or error > 1e-5 or not -1e-5 < shortfalls[-1] < 3e-4:
            print(f"{seed}: {noisy}, off by {error:.0e}, search short by {shortfalls[-1]:.0e}", *found.warnings[:1])
    print(f"feedback: {flagged} of {count} flagged; {np.sum(np.array(errors) > 1e-5)} verified but off by over 1e-5")
    for name, values in {"error": errors, "time": times, "search short": shortfalls, "search time": searches}.items():
        low, median, high, most = np.quantile(values, [0, 0.5, 0.9, 1])
        print(f"{name}: least {low:.2g}, median {median:.2g}, 90% {high:.2g}, most {most:.2g}")


match sys.argv[1:] or ["targets"]:
    case ["measure", name]:
        measure(name)
    case ["random", *numbers]:
        random(*map(int, numbers))
    case [name]:
        table({"targets": CASES, "quantecon": PEERS}[name])
