import numpy as np
import pytest
from models import ecology, one_stock, vector

import bioecon


def test_a_singular_block_leaves_the_predator_extinct():
    found = bioecon.bionomic(bioecon.load("rival-optima"))
    first, *rest = found.equilibria
    assert (first.case, first.invaders) == ("i", ())
    assert [*first.stock.values(), *first.effort.values()] == pytest.approx([1, 0, 17.2, 122.8, 0])
    assert all(point.invaders for point in rest)
    reasons = {case.case: case.reason for case in found.cases if not case.holds}
    assert set(reasons) == {"ii", "iii", "iv"}
    assert "negative effort" in reasons["iv"]
    assert "prey_fleet would enter" in reasons["ii"]


@pytest.mark.parametrize(
    ("problem", "stock", "effort"),
    [
        (one_stock("0.5*x*log(100/x)"), 20, 50 * np.log(5)),
        (one_stock(cost="0.4 + 0.01*effort"), 36, 32),
        (one_stock(cost=5), 100, 0),
        (one_stock(cost=0), 0, 50),
    ],
)
def test_one_stock_closed_forms(problem, stock, effort):
    point = bioecon.bionomic(problem).equilibria[0]
    assert (point.stock["x"], point.effort["f"], point.case) == (pytest.approx(stock), pytest.approx(effort), None)


def test_effort_above_capacity_is_flagged_not_capped():
    found = bioecon.bionomic(one_stock(capacity=10))
    assert (found.equilibria[0].effort["f"], found.equilibria[0].over_capacity) == (pytest.approx(40), ("f",))
    assert "max_effort" in found.warnings[0]


def test_none_exists():
    found = bioecon.bionomic(one_stock("1 + x", price=0))
    assert found.equilibria == ()
    assert "No lasting" in found.warnings[0]


def test_identical_fleets_share_a_continuum():
    data = one_stock().to_dict()
    twins = bioecon.bionomic(bioecon.Problem.from_dict({**data, "fleets": dict.fromkeys("ab", data["fleets"]["f"])}))
    (both,) = (point for point in twins.equilibria if point.case == "iv")
    assert (both.isolated, sum(both.effort.values())) == (False, pytest.approx(40))


@pytest.mark.parametrize(("species", "fleets"), [(3, 2), (4, 3), (14, 5)])
def test_complementarity_holds_in_random_communities(species, fleets):
    random = np.random.default_rng(species)
    growth, matrix = random.uniform(0.5, 2, species), random.normal(0, 0.1, (species, species)) - np.eye(species)
    q, cost = random.random((species, fleets)) ** 4, random.uniform(0.1, 1, fleets)
    problem = bioecon.Problem.lotka_volterra(
        growth,
        matrix,
        species={f"s{i}": {"initial": 1, "price": 1} for i in range(species)},
        fleets={
            f"f{j}": {"catchability": {f"s{i}": q[i, j] for i in range(species)}, "cost": cost[j]}
            for j in range(fleets)
        },
    )
    found = bioecon.bionomic(problem).equilibria
    assert not found[0].invaders
    for point in found:
        x, effort = vector(point.stock), vector(point.effort)
        rates, rent = growth + matrix @ x - q @ effort, x @ q - cost
        np.testing.assert_allclose([*x * rates, *effort * rent], 0, atol=1e-9)
        assert min(*x, *effort, *(1e-9 - rent)) >= 0
        assert bool(point.invaders) == (rates.max() > 1e-9)


@pytest.mark.parametrize("analysis", ["compare", "report"])
def test_economics_needs_a_fleet(analysis):
    with pytest.raises(bioecon.InputError, match="needs a fleet"):
        getattr(bioecon, analysis)(ecology(x=(1, "-x")))
