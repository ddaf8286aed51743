import pickle

import numpy as np
import pytest
from models import NAMES, one_stock, vector

import bioecon
from bioecon.problem import model_of, structure


def test_vary_leaves_the_original_and_shares_its_compiled_model():
    problem = bioecon.load("three-species")
    changed = problem.vary({"fleets.prey_fleet.cost": "0.9"}, a1=2, discount="10%")
    assert [changed[key] for key in ("fleets.prey_fleet.cost", "a1", "economics.discount")] == [0.9, 2, 0.1]
    assert problem["a1"] == 1
    assert model_of(changed) is model_of(problem)


def test_optional_keys_can_be_added_and_removed():
    endless = bioecon.load("three-species")
    assert endless.vary(horizon=20)["horizon"] == 20
    assert endless.vary(horizon=20).vary(horizon="inf") == endless
    assert endless.vary({"species.prey.minimum": 1}).vary({"species.prey.minimum": None}) == endless


def test_unknown_and_ambiguous_keys_are_refused():
    problem = bioecon.load("three-species")
    with pytest.raises(bioecon.InputError, match=r"Did you mean 'fleets\.prey_fleet\.cost'"):
        problem.vary({"fleets.prey_fleet.cots": 1})
    twice = bioecon.Problem.from_dict({**one_stock().to_dict(), "parameters": {"discount": 0.1}})
    with pytest.raises(bioecon.InputError, match="ambiguous"):
        twice.vary(discount=0.2)


def test_problems_are_immutable_and_pickle():
    problem = bioecon.load("managed-stock")
    with pytest.raises(AttributeError):
        problem.name = "other"
    problem.to_dict()["parameters"]["r"] = 9
    assert problem["r"] == 0.4
    assert pickle.loads(pickle.dumps(problem)) == problem


def test_a_matrix_gives_the_same_system_as_expressions():
    matrix = [[-0.2, -0.1, -0.1], [0.1, -0.2, -0.1], [-0.1, -0.2, -0.2]]
    built = bioecon.Problem.lotka_volterra(
        [1, 1, 1.5], matrix, species={n: {"initial": x} for n, x in zip(NAMES, (20, 20, 5))}
    )
    paths = [vector(bioecon.simulate(p, until=5).stock) for p in (built, bioecon.load("paparao-linear-2"))]
    np.testing.assert_allclose(*paths, rtol=1e-8)
    with pytest.raises(bioecon.InputError, match="3 x 3"):
        bioecon.Problem.lotka_volterra([1, 1], matrix, species={name: {"initial": 1} for name in NAMES})


@pytest.mark.parametrize(
    ("change", "linear"),
    [
        ({}, True),
        ({"price": "2 - 0*catch"}, True),
        ({"q": "0.01/(1 + x)"}, True),
        ({"price": "2 - catch/99"}, False),
        ({"cost": "effort"}, False),
    ],
)
def test_linearity_in_effort_is_detected(change, linear):
    assert structure(one_stock(**change)).linear.tolist() == [linear]


@pytest.mark.parametrize(
    "growth",
    [
        "0.5*x - x^2/200",
        "-(x*x/200 - x/2)",
        "x/2*(1 - x/100)",
        "50*(x/100) - 50*(x/100)^2",
        "exp(log(x))*(0.5 - x/200)",
    ],
)
def test_the_way_growth_is_written_does_not_matter(growth):
    path = bioecon.simulate(one_stock(growth), until=6, points=4)
    np.testing.assert_allclose(path.stock["x"], 100 / (1 + 7 / 3 * np.exp(-0.5 * path.time)), rtol=1e-8)
    assert bioecon.equilibria(one_stock(growth)).method == "exact"


@pytest.mark.parametrize("analysis", ["optimize", "simulate", "sweep", "report"])
def test_a_name_in_place_of_a_problem_gets_the_fix(analysis):
    with pytest.raises(bioecon.InputError, match=r"bioecon\.load"):
        getattr(bioecon, analysis)("whale")
