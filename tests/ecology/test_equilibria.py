import numpy as np
import pytest
from models import community, ecology, vector

import bioecon


def table(result):
    return [(*np.round(vector(point.stock), 6), point.stability) for point in result.equilibria]


def test_allee_effect_by_search():
    found = bioecon.equilibria(ecology(x=(5, "x*(x/20 - 1)*(1 - x/100)")))
    assert found.method == "search"
    assert table(found) == [(0, "stable"), (20, "unstable"), (100, "stable")]


def test_rosenzweig_macarthur_loses_stability_at_the_hopf_point():
    def interior(k):
        problem = ecology(x=(1, f"x*(1 - x/{k}) - x*y/(1 + x)"), y=(1, "y*(x/(1 + x) - 0.5)"))
        return bioecon.equilibria(problem).equilibria[-1]

    assert vector(interior(2).stock) == pytest.approx([1, 1])
    assert [(interior(k).stability, interior(k).type) for k in (2.5, 3, 4)] == [
        ("stable", "focus"),
        ("marginal", "centre"),
        ("unstable", "focus"),
    ]


def test_a_zero_real_part_is_marginal():
    assert table(bioecon.equilibria(bioecon.load("lotka-fishing"))) == [(0, 0, "unstable"), (1, 1, "marginal")]
    (tangent,) = bioecon.equilibria(ecology(x=(1, "x*(1 - x) - 0.25"))).equilibria
    assert (tangent.stock["x"], tangent.stability) == (pytest.approx(0.5, abs=1e-6), "marginal")


def test_gompertz_growth_has_an_infinite_invasion_rate():
    empty, full = bioecon.equilibria(ecology(x=(5, "0.3*x*log(100/x)"))).equilibria
    assert (empty.invasion, empty.stability) == ({"x": np.inf}, "unstable")
    assert full.eigenvalues == pytest.approx([-0.3])


def test_immigration_leaves_no_empty_equilibrium():
    assert table(bioecon.equilibria(ecology(x=(0, "2 - x")))) == [(2, "stable")]


def test_singular_subsets_are_reported():
    (subset,) = bioecon.equilibria(bioecon.load("paparao-harvest")).singular_subsets
    assert (subset.species, subset.solutions) == (("predator", "competitor"), "none")
    twins = bioecon.equilibria(community([1, 1], [[-1, -1], [-1, -1]]))
    assert twins.singular_subsets[0].solutions == "continuum"
    assert (twins.equilibria[-1].isolated, sum(twins.equilibria[-1].stock.values())) == (False, pytest.approx(1))


@pytest.mark.parametrize("seed", range(5))
def test_routh_hurwitz_and_invasion_rates_agree_with_the_matrix(seed):
    random = np.random.default_rng(seed)
    growth, matrix = random.normal(1, 1, 4), random.normal(0, 0.6, (4, 4)) - np.eye(4)
    found = bioecon.equilibria(community(growth, matrix)).equilibria
    assert len(found) == 16
    for point in found:
        stock = vector(point.stock)
        rates = growth + matrix @ stock
        np.testing.assert_allclose(point.jacobian, np.diag(rates) + stock[:, None] * matrix, atol=1e-8)
        np.testing.assert_allclose(vector(point.invasion), rates[stock == 0], atol=1e-9)
        assert (min(point.routh_hurwitz.determinants) > 0) == (point.stability == "stable")


def test_a_large_community_gives_the_equilibrium_that_simulation_reaches():
    random = np.random.default_rng(0)
    problem = community(random.normal(0.6, 0.6, 25), random.normal(-0.02, 0.06, (25, 25)) - np.eye(25))
    found = bioecon.equilibria(problem)
    assert not found.complete
    assert found.global_stability.proven
    assert 0 in found.global_stability.stock.values()
    end = vector(bioecon.simulate(problem, until=5000, points=2).stock)[:, -1]
    np.testing.assert_allclose(vector(found.global_stability.stock), end, atol=1e-6)


def test_the_full_logistic_map_has_every_cycle():
    problem = bioecon.Problem(species={"x": {"initial": 0.3, "next": "4*x*(1 - x)"}})
    found = bioecon.equilibria(problem, period=6).equilibria
    assert [sum(point.period == k for point in found) for k in range(1, 7)] == [2, 2, 6, 12, 30, 54]
    assert all(abs(point.eigenvalues[0]) == pytest.approx(2**point.period, rel=1e-6) for point in found[1:])


def test_discrete_catch_is_taken_before_the_step():
    problem = bioecon.Problem(
        species={"x": {"initial": 1, "next": "x*exp(1 - x)"}}, fleets={"f": {"catchability": {"x": 0.1}, "effort": 2}}
    )
    assert bioecon.equilibria(problem).equilibria[-1].stock["x"] == pytest.approx((1 + np.log(0.8)) / 0.8)


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (ecology(x=(1, "x*sin(t)")), {}, "use t"),
        (ecology(x=(1, "-x")), {"period": 2}, "discrete"),
        (ecology(x=(1, "-x")), {"period": 0}, "range"),
    ],
)
def test_refusals(problem, options, message):
    with pytest.raises(bioecon.InputError, match=message):
        bioecon.equilibria(problem, **options)


@pytest.mark.parametrize("initial", [0.001, 1, 500])
def test_the_budworm_threshold_is_found_from_any_start(initial):
    found = bioecon.equilibria(ecology(x=(initial, "0.5*x*(1 - x/10) - x^2/(1 + x^2)")))
    assert [point.stock["x"] for point in found.equilibria] == pytest.approx([0, 4 - np.sqrt(11), 2, 4 + np.sqrt(11)])


def test_a_ratio_has_no_derivative_at_the_origin():
    origin = bioecon.equilibria(ecology(x=(1, "x*(1 - x - y)"), y=(1, "y*(1 - y/x)"))).equilibria[0]
    assert np.isnan(origin.jacobian[1, 1])


def test_each_of_many_strong_competitors_can_win():
    found = bioecon.equilibria(community(np.ones(14), np.eye(14) - 2)).equilibria
    assert sorted(np.argmax(vector(point.stock)) for point in found if point.stability == "stable") == list(range(14))


@pytest.mark.parametrize(("births", "rate"), [(0.25, -0.5), (4, 1)])
def test_stages_invade_together(births, rate):
    problem = ecology(young=(1, f"{births}*old/(1 + old) - young"), old=(1, "young - old"))
    assert bioecon.equilibria(problem).equilibria[0].invasion == pytest.approx({"young": rate, "old": rate})
    fished = bioecon.Problem.from_dict({**problem.to_dict(), "fleets": {"f": {"catchability": {"old": 1}, "cost": 1}}})
    assert bool(bioecon.bionomic(fished).equilibria[-1].invaders) == (rate > 0)
