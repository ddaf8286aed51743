import numpy as np
import pytest
from models import one_stock
from scipy.stats import norm

import bioecon
from bioecon.problem import model_of
from bioecon.problem.draws import draw_numbers


def uncertain(problem, **tables):
    return bioecon.Problem.from_dict({**problem.to_dict(), "uncertainty": tables})


def test_without_uncertainty_every_draw_is_the_nominal_one():
    found = bioecon.compare(bioecon.load("three-species"), draws=3)
    for policy in found.policies:
        assert (policy.risk.mean, policy.risk.mean_error) == pytest.approx(
            (policy.present_value, 0), rel=1e-4, abs=1e-9
        )
    assert any("All draws are the same" in warning for warning in found.warnings)


def test_a_uniform_price_gives_a_uniform_value_on_shared_draws():
    problem = uncertain(
        one_stock(cost=0), parameters={"species.x.price": {"distribution": "uniform", "low": 1, "high": 3}}
    )
    found = bioecon.compare(problem, policies=["msy"], draws=2500, seed=4)
    risk, nominal = found["msy"].risk, found["msy"].present_value
    assert risk.mean_error == pytest.approx(nominal / np.sqrt(12 * 2500), rel=0.05)
    assert risk.mean == pytest.approx(nominal, abs=3 * risk.mean_error)
    assert risk.quantiles["5%"] == pytest.approx(0.55 * nominal, rel=0.03)
    assert found["optimal"].risk.mean / found["optimal"].present_value == pytest.approx(risk.mean / nominal, rel=1e-4)
    again, other = (bioecon.compare(problem, policies=["msy"], draws=2500, seed=seed)["msy"].risk for seed in (4, 5))
    assert again == risk != other


def test_noise_is_geometric_brownian_motion():
    problem = one_stock("0", initial=100, cost=0, species={"noise": 0.3, "minimum": 70}, horizon=2, discount=0)
    found = bioecon.compare(problem.vary({"fleets.f.effort": 10}), policies=["current"], draws=4000)["current"]
    assert found.risk.mean == pytest.approx(found.present_value, abs=3 * found.risk.mean_error)
    # First passage of a drifting Brownian motion.
    drift, spread, barrier = -0.1 - 0.045, 0.3 * np.sqrt(2), np.log(0.7)
    chance = norm.cdf((barrier - 2 * drift) / spread) + np.exp(2 * drift * barrier / 0.09) * norm.cdf(
        (barrier + 2 * drift) / spread
    )
    assert found.risk.breach_chance == pytest.approx(chance, abs=3 * found.risk.breach_error)


def test_rules_keep_their_nominal_parameters():
    data = {**one_stock().to_dict(), "parameters": {"K": 100}}
    data["species"]["x"]["growth"] = "0.5*x*(1 - x/K)"
    problem = uncertain(bioecon.Problem.from_dict(data), samples={"K": [200]})
    rules = {"named": {"effort": {"f": "K/5"}}, "plain": {"effort": {"f": 20}}, "code": lambda t, stock: {"f": 20}}
    found = bioecon.compare(problem, policies=list(rules), rules=rules, draws=2)
    assert [found[name].risk.mean for name in rules] == pytest.approx([found["plain"].risk.mean] * 3, rel=1e-4)
    assert found["plain"].risk.mean > 2 * found["plain"].present_value


def test_joint_samples_stay_together_and_lognormal_has_its_moments():
    problem = uncertain(
        one_stock(),
        samples={"species.x.initial": [10, 20], "species.x.price": [1, 2]},
        parameters={"fleets.f.cost": {"distribution": "lognormal", "sd": 0.2}},
    )
    p = dict(zip(model_of(problem).keys, draw_numbers(problem, 20_000, np.random.default_rng(0)).T))
    assert set(zip(p["species.x.initial"], p["species.x.price"])) == {(10, 1), (20, 2)}
    assert (p["fleets.f.cost"].mean(), p["fleets.f.cost"].std()) == pytest.approx((0.4, 0.2), rel=0.03)


def test_an_impossible_draw_is_refused():
    problem = uncertain(one_stock(), parameters={"species.x.initial": {"distribution": "normal", "sd": 50}})
    with pytest.raises(bioecon.InputError, match=r"in one draw, species\.x\.initial.*lognormal"):
        bioecon.compare(problem, policies=["optimal"], draws=100)


def test_uncertainty_follows_a_changed_value():
    spread = {"fleets.f.cost": {"distribution": "uniform", "low": 0.2, "high": 0.6}}
    problem = uncertain(one_stock(), samples={"species.x.price": [1, 3]}, parameters=spread)
    table = problem.vary({"species.x.price": 4, "fleets.f.cost": 0.2}).to_dict()["uncertainty"]
    assert table["samples"]["species.x.price"] == [2, 6]
    assert table["parameters"]["fleets.f.cost"] == {"distribution": "uniform", "low": 0.1, "high": 0.3}
