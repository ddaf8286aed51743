"""States, controls, constraints and the other keys, as the general form that they compile to."""

import pickle

import casadi as ca
import numpy as np
import pytest

import bioecon
from bioecon.problem import model_of, numbers_of, structure
from bioecon.problem.equations.algebra import cofactor, times

FULL = {
    "units": {"time": "year", "stock": "t", "start": 2027},
    "warnings": ["The data were few."],
    "parameters": {"r": 0.5},
    "definitions": {"crowding": "1 - share", "share": "cod/100"},
    "species": {"cod": {"initial": 30, "growth": "r*cod*crowding + stocking", "utility": "log(catch)"}},
    "states": {"capital": {"initial": -2, "rate": "invest - 0.1*capital + catch.cod - effort.boats"}},
    "fleets": {"boats": {"harvest": {"cod": "2*sqrt(effort)"}, "cost": 3, "min_effort": 1, "max_effort": 9}},
    "controls": {"invest": {}, "stocking": {"min": 0.5, "max": 2}},
    "constraints": {
        "berths": {"always": "effort.boats ≤ capital", "from": 1, "until": 4},
        "left": {"final": "cod >= 20"},
        "budget": {"total": "invest == 10*r"},
    },
    "economics": {"discount": 0.05, "horizon": 10, "benefit": "-invest^2", "terminal": "2*capital"},
}


def at(problem, expressions, x, u):
    return np.concatenate(model_of(problem).kernel(expressions)(0, x, u, numbers_of(problem).p)).tolist()


def test_every_part_has_its_meaning():
    problem = bioecon.Problem(**FULL)
    model, numbers = model_of(problem), numbers_of(problem)
    assert (model.x_names, model.u_names) == (("cod", "capital"), ("boats", "invest", "stocking"))
    assert (problem.states, problem.controls) == (("capital",), ("invest", "stocking"))
    point = [40, 10], [4, 3, 1]
    assert at(problem, [model.rate], *point) == pytest.approx([0.5 * 40 * 0.6 + 1 - 4, 3 - 1 + 4 - 4])
    assert at(problem, [model.flow, model.terminal, model.price], *point) == pytest.approx([np.log(4) - 21, 20, 0.25])
    assert at(problem, [constraint.slack for constraint in model.constraints], *point) == pytest.approx([6, 20, -2])
    assert (numbers.lower.tolist(), numbers.upper.tolist()) == ([1, -np.inf, 0.5], [9, np.inf, 2])
    assert (numbers.effort.tolist(), numbers.since[0], numbers.until[0]) == ([1, 0, 0.5], 1, 4)


def test_every_part_is_saved_and_can_be_varied(tmp_path):
    problem = bioecon.Problem(**FULL)
    problem.save(tmp_path / "full.toml")
    assert bioecon.load(tmp_path / "full.toml") == problem == pickle.loads(pickle.dumps(problem))
    changes = {
        "constraints.berths.from": 2,
        "constraints.left.final": "cod >= 30",
        "controls.invest.max": 4,
        "states.capital.initial": 1,
        "fleets.boats.harvest.cod": "effort",
        "definitions.share": "cod/50",
        "economics.terminal": "cod",
        "units.start": 2030,
    }
    changed = problem.vary(changes)
    assert {key: changed[key] for key in changes} == changes


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"definitions.share": "crowding"}, "defined in a circle"),
        ({"definitions.share": "invest"}, "definitions.share: 'invest' cannot be used here"),
        ({"species.cod.growth": "catch.cod"}, "'catch.cod' cannot be used here"),
        ({"states.capital.rate": "effort.bots"}, "Did you mean 'effort.boats'"),
        ({"states.capital.next": "capital"}, "give one of 'rate'"),
        ({"species.cod.price": 2}, "takes the place of 'price'"),
        ({"fleets.boats.catchability.cod": 1}, "both 'catchability' and 'harvest'"),
        ({"fleets.boats.min_effort": 10}, "min_effort is above max_effort"),
        ({"constraints.left.final": "cod > 20"}, "Write >="),
        ({"constraints.left.final": "10 <= cod <= 20"}, "a table of its own"),
        ({"constraints.left.final": "effort.boats <= 2"}, "cannot be used here"),
        ({"constraints.left.from": 2}, "go only with 'always'"),
        ({"constraints.budget.total": "invest <= cod"}, "The right side may use only parameters"),
        ({"constraints.berths.from": 5}, "'from' is after 'until'"),
        ({"economics.discount_factor": 0.9}, "for discrete time"),
        ({"economics.salvage": "cod"}, r"\[economics\] terminal"),
        ({"species.cod.final": 20}, r"\[constraints.NAME\] with final"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(bioecon.InputError, match=message):
        bioecon.Problem(**FULL).vary(changes)


def test_no_new_word_is_reserved():
    words = ["rate", "harvest", "utility", "terminal", "period", "total", "discount_factor", "states", "from"]
    problem = bioecon.Problem(
        parameters=dict.fromkeys(words, 1), species={"final": {"initial": 1, "growth": "+".join(words)}}
    )
    assert at(problem.vary(discount_factor=2), [model_of(problem).rate], [1], []) == [10]


def test_a_step_catches_before_it_grows_and_never_more_than_the_stock():
    problem = bioecon.Problem(
        species={"x": {"initial": 10, "next": "2*x", "price": 3}},
        states={"total": {"initial": 0, "next": "total + catch.x + x"}},
        fleets={"f": {"harvest": {"x": "effort"}, "cost": 1}},
        economics={"discount": 0.25},
    )
    model = model_of(problem)
    assert at(problem, [model.rate, model.flow], [10, 1], [4]) == pytest.approx([12, 11, 8])
    assert at(problem, [model.rate, model.flow], [10, 1], [14]) == pytest.approx([0, 11, 16])
    assert np.exp(-numbers_of(problem).discount) == pytest.approx(0.8)


@pytest.mark.parametrize("fleet", [{"harvest": {"x": "effort"}}, {"catchability": {"x": "1/x"}}])
@pytest.mark.parametrize("value", [{"utility": "log(catch)"}, {"price": "log(catch)/catch"}])
def test_disguises_compile_to_the_plain_form(fleet, value):
    problem = bioecon.Problem(species={"x": {"initial": 5, "growth": "x*(1 - x/9)", **value}}, fleets={"f": fleet})
    model = model_of(problem)
    assert at(problem, [model.rate, model.flow, ca.jacobian(model.flow, model.x)], [0], [2]) == [-2, np.log(2), 0]
    assert at(problem, [model.flow], [1], [0])[0] < -100
    assert structure(problem).exhaustible.tolist() == [True]


def test_cancelling_keeps_the_value():
    x, y = ca.SX.sym("x"), ca.SX.sym("y")
    for expression in (1 / x, y / (2 * x) - 3, -(y + 1 / x) / (1 + x), ca.log(x) / x**2 * y, x * y / (1 + x), x - x**2):
        rest = cofactor(expression, x)
        found = ca.Function(
            "f", [x, y], [expression, times(expression, x) / x, expression if rest is None else rest * x]
        )
        assert [float(value) for value in found(0.7, 1.3)] == pytest.approx([float(found(0.7, 1.3)[0])] * 3)
