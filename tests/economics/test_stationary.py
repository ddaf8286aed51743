import numpy as np
import pytest
from models import golden_rule, one_stock, vector

import bioecon
from bioecon.economics.stationary import stationary_states


@pytest.mark.parametrize("seed", range(6))
def test_clarks_golden_rule(seed):
    r, k, price, share, discount = np.exp(
        np.random.default_rng(seed).uniform([-2, 0, -3, -3, -5], [1, 12, 8, -0.2, -1])
    )
    q, cost = r / 50, share * price * r / 50 * k
    best = stationary_states(one_stock(f"{r}*x*(1 - x/{k})", k / 2, price, q, cost, 100, discount=discount))[0]
    stock = golden_rule(r, k, price, q, cost, discount)
    assert (best.stock["x"], best.shadow_price["x"]) == pytest.approx((stock, price - cost / (q * stock)), rel=1e-9)
    assert (best.legendre_clebsch, best.objections) == ("passed", ())


def test_both_feasible_singular_roots_are_found():
    states = stationary_states(bioecon.load("rival-optima"))
    roots = {
        tuple(np.round(vector(s.stock), 3)): s
        for s in states
        if s.first_order and set(s.regime.values()) == {"singular"}
    }
    assert set(roots) == {(5.292, 1.639, 15.346), (4.229, 0.414, 16.624)}
    assert "saddle" in roots[5.292, 1.639, 15.346].objections[0]


def test_an_infeasible_root_is_listed_with_its_objection():
    best, *others = stationary_states(bioecon.load("closed-fleet"))
    assert (best.regime["prey_fleet"], best.switching["prey_fleet"] < 0) == ("closed", True)
    assert ("prey_fleet needs negative effort",) in [state.objections for state in others]


def test_a_local_minimum_fails_the_legendre_clebsch_test():
    # With no cost, a root has g'(x) = δ, and it is a maximum only where g is concave.
    states = stationary_states(one_stock("x*(x/20 - 1)*(1 - x/100)", initial=50, cost=0, capacity=200))
    roots = sorted(np.roots([-3 / 2000, 0.12, -1.05]))
    found = sorted((s.stock["x"], s.legendre_clebsch) for s in states if s.regime["f"] == "singular" and s.stock["x"])
    assert found == [(pytest.approx(roots[0]), "failed"), (pytest.approx(roots[1]), "passed")]


def test_a_large_discount_rate_tends_to_open_access():
    best = stationary_states(bioecon.load("three-species").vary(discount=1e4))[0]
    assert vector(best.effort) == pytest.approx([17.5, 22.5], rel=1e-3)
