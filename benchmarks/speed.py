"""Time each task in fresh processes, with model building included and imports left out.

Usage: python benchmarks/speed.py [TASK ...]

Memory is the peak resident size of the largest process, which needs Linux or macOS.
"""

import json
import resource
import statistics
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import casadi
from communities import large_community
from joblib.externals.loky import get_reusable_executor

import bioecon

SERIES = Path(__file__).parents[1] / "examples/simulated-catch.csv"


def analysis(name, problem, **options):
    function, load = getattr(bioecon, name), bioecon.load
    return lambda: function(load(problem), **options)


def resolve(name):
    problem = bioecon.load(name)
    best = bioecon.optimize(problem)
    return lambda: bioecon.optimize(problem.vary({"species.prey.price": 20.2}), start=best)


def draws(noise):
    data = (
        bioecon.load("three-species").vary({f"species.{name}.noise": noise for name in ("prey", "predator")}).to_dict()
    )
    spread = {key: {"distribution": "lognormal", "sd": 0.1} for key in ("a1", "a2", "a3")}
    return partial(
        bioecon.compare, bioecon.Problem.from_dict({**data, "uncertainty": {"parameters": spread}}), draws=1000
    )


def command(*arguments):
    return partial(
        subprocess.run, [Path(sys.executable).with_name("bioecon"), *arguments], check=True, capture_output=True
    )


TASKS = {
    "help": lambda: command("--help"),
    "command": lambda: command("optimize", "three-species"),
    "optimize": lambda: analysis("optimize", "three-species"),
    "optimize-finite": lambda: analysis("optimize", "twenty-years"),
    "resolve": lambda: resolve("three-species"),
    "resolve-finite": lambda: resolve("twenty-years"),
    "one-local": lambda: analysis("optimize", "whale", scope="local"),
    "one-global": lambda: analysis("optimize", "whale"),
    "two-local": lambda: analysis("optimize", "lotka-fishing", scope="local"),
    "two-global": lambda: analysis("optimize", "lotka-fishing"),
    "three-global": lambda: analysis("optimize", "three-species", scope="global"),
    "community": lambda: partial(bioecon.optimize, large_community()),
    "equilibria": lambda: analysis("equilibria", "three-species"),
    "simulate": lambda: analysis("simulate", "three-species"),
    "compare": lambda: analysis("compare", "three-species"),
    "draws": lambda: draws(0),
    "draws-noise": lambda: draws(0.1),
    "sweep-100": lambda: analysis("sweep", "three-species", vary={"discount": "0.01:0.3:100"}),
    "sweep-1000": lambda: analysis("sweep", "three-species", vary={"discount": "0.01:0.3:1000"}),
    "fit": lambda: partial(bioecon.fit, SERIES, bootstrap=0),
    "bootstrap": lambda: partial(bioecon.fit, SERIES),
}


def measure(task):
    casadi.load_nlpsol("ipopt")
    work = TASKS[task]()
    begun = time.perf_counter()
    result = work()
    seconds = time.perf_counter() - begun
    assert getattr(result, "verified", True)
    assert not getattr(result, "failed", 0)
    get_reusable_executor().shutdown(wait=True)  # a worker's memory is counted only once it has ended
    peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--once"]:
        print(json.dumps(measure(sys.argv[2])))
        sys.exit()
    print("| task | median | range | memory |\n| --- | --- | --- | --- |")
    for task in sys.argv[1:] or TASKS:
        runs = []
        while len(runs) < 7 and sum(seconds for seconds, _ in runs) < 15:
            runs.append(json.loads(subprocess.check_output([sys.executable, __file__, "--once", task])))
        times, memory = zip(*runs)
        span = f"{min(times):.3g}-{max(times):.3g} s"
        print(
            f"| {task} | {statistics.median(times):.3g} s | {span} | {max(memory):.0f} MB |",
            flush=True,
        )
