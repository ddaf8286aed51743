"""Whatever is typed in a table or after --set, the outcome is a problem or an InputError."""

import copy
import functools
import random

from bioecon import InputError, Problem
from bioecon.problem import dotted, entries, structure, warnings_of

WHOLE = {
    "warnings": ["doubtful"],
    "units": {"time": "year", "stock": "t", "effort": "days", "money": "$", "start": 2027},
    "parameters": {"r": 0.5, "cap": "100*r"},
    "definitions": {"room": "1 - x/100"},
    "species": {"x": {"initial": 30, "growth": "r*x*room", "utility": "sqrt(catch)", "minimum": 1, "noise": 0.1}},
    "states": {"K": {"initial": 1, "rate": "u - 0.1*K + 0.01*catch.x"}},
    "fleets": {"f": {"harvest": {"x": "0.01*x*effort"}, "cost": 0.1, "min_effort": 0, "max_effort": 80}},
    "controls": {"u": {"min": 0, "max": 5, "value": 1}},
    "constraints": {
        "boats": {"always": "effort.f <= cap*K", "from": 1, "until": 5},
        "left": {"final": "x >= 20"},
        "days": {"total": "effort.f <= 200"},
    },
    "economics": {"discount": 0.05, "horizon": 9, "benefit": "-u", "terminal": "K", "period": 1, "decisions_every": 1},
    "policies": {"mine": {"effort": {"f": "r*x", "u": 1}, "tune": {"r": [0, 1]}}},
    "uncertainty": {"parameters": {"r": {"distribution": "uniform", "low": 0.4, "high": 0.6}}},
}
NAMES = ["x", "K", "u", "r", "t", "room", "cap", "f", "catch", "effort", "effort.f", "catch.x"]
NUMBERS = ["0", "1", "2.5", "1e299", "1e-320", "5%"]
SIGNS = "min( max( abs( log( ( ) , + - * / ^ <= >= == = < ≥ != ² \0"
STRAYS = "catch.K effort.u effort. .x x.x effort.f.f pi é inf nan none"
WORDS = [*NAMES, *NUMBERS, *SIGNS.split(), *STRAYS.split()]
ODD = [None, True, [], [1], {}, {"x": 1}, {1: 2}, "", " ", -1, 0, 1e299, 1e-320, 10**400, float("nan"), "1/0", "0*r/0"]
KEYS = [dotted(place) for place, _ in entries(WHOLE)] + [
    *(f"constraints.{name}.{key}" for name in ("boats", "left", "days") for key in ("level", "always", "from")),
    *("states.K.next", "species.x.next", "species.x.price", "fleets.f.catchability.x", "discount_factor", "name", "r"),
]


def value(chance):
    def sum_of_two():
        return chance.choice("+-*/^").join(chance.choices(NAMES + NUMBERS, k=2))

    soup = " ".join(chance.choices(WORDS, k=chance.randint(1, 5)))
    relation = sum_of_two() + chance.choice(["<=", ">=", "=="]) + sum_of_two()
    return chance.choice([chance.choice(ODD), chance.choice(ODD), soup, sum_of_two(), relation])


def edited(chance):
    data, place = copy.deepcopy(WHOLE), chance.choice([place for place, _ in entries(WHOLE)])
    *parents, last = place[: chance.choice([len(place), len(place), chance.randint(1, len(place))])]
    table = functools.reduce(dict.get, parents, data)
    old, action = table.pop(last), chance.choice(["change", "change", "change", "rename", "remove"])
    if action != "remove":
        table |= {last: value(chance)} if action == "change" else {chance.choice([*WORDS, 3, "level"]): old}
    return functools.partial(Problem.from_dict, data)


def varied(chance, problem):
    keys = [chance.choice(KEYS) + chance.choice([""] * 9 + [".", ".x"]) for _ in range(chance.choice([1, 1, 2]))]
    return functools.partial(problem.vary, {key: value(chance) for key in keys})


def attempts(seed, count):
    chance, problem = random.Random(seed), Problem.from_dict(WHOLE)
    return (edited(chance) if k % 2 else varied(chance, problem) for k in range(count))


def accepted(attempt):
    try:
        problem = attempt()
    except InputError:
        return None
    assert structure(problem).stock.size and isinstance(warnings_of(problem), tuple)
    assert Problem.from_dict(problem.to_dict()) == problem
    return problem


def test_only_input_errors_come_out():
    assert 30 < sum(accepted(attempt) is not None for attempt in attempts(0, 600)) < 400
