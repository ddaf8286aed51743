"""Each paper's closed forms, corrected, against the engine; and every figure in docs/papers.md."""

from types import SimpleNamespace

import numpy as np
import pytest
from models import CORE, community, perturbed, vector

import bioecon
from bioecon.economics.stationary import stationary_states

SEEDS = pytest.mark.parametrize("seed", range(4))


def draw(name, keys, seed, spread=0.2):
    problem, values = perturbed(name, keys, np.random.default_rng(seed), spread)
    return problem, SimpleNamespace(**values)


def assert_listed(problem, expected, **options):
    found = [vector(point.stock) for point in bioecon.equilibria(problem, **options).equilibria]
    assert len(found) == len(expected)
    for stock in expected:
        assert any(np.allclose(stock, other, rtol=1e-8, atol=1e-10) for other in found), stock


def stable(problem):
    (point,) = (p for p in bioecon.equilibria(problem).equilibria if p.feasible and p.stability == "stable")
    return point


@SEEDS
@pytest.mark.parametrize(("name", "fishing"), [("three-species", 0.1), ("paparao-linear-2", 0)])
def test_core_equilibria(seed, name, fishing):
    problem, v = draw(name, CORE, seed)
    b1, b2, b3 = v.a1 - fishing, v.a2 - fishing, v.a3
    d12, d13, d23 = v.a11 * v.a22 + v.a12 * v.a21, v.a11 * v.a33 - v.a13 * v.a31, v.a22 * v.a33 - v.a23 * v.a32
    d = v.a11 * d23 + v.a12 * (v.a21 * v.a33 + v.a31 * v.a23) - v.a13 * (v.a21 * v.a32 + v.a31 * v.a22)
    n1 = (b1 * d23 - v.a12 * (b2 * v.a33 - b3 * v.a23) + v.a13 * (b2 * v.a32 - b3 * v.a22)) / d
    n2 = (b2 * d13 + b1 * (v.a21 * v.a33 + v.a31 * v.a23) - b3 * (v.a11 * v.a23 + v.a21 * v.a13)) / d
    n3 = (b3 * d12 + b2 * (v.a12 * v.a31 - v.a11 * v.a32) - b1 * (v.a21 * v.a32 + v.a31 * v.a22)) / d
    pairs = [
        ((b1 * v.a22 - b2 * v.a12) / d12, (b2 * v.a11 + b1 * v.a21) / d12, 0),
        ((b1 * v.a33 - b3 * v.a13) / d13, 0, (b3 * v.a11 - b1 * v.a31) / d13),
        (0, (b2 * v.a33 - b3 * v.a23) / d23, (b3 * v.a22 - b2 * v.a32) / d23),
    ]
    assert_listed(problem, [(0, 0, 0), *np.diag([b1 / v.a11, b2 / v.a22, b3 / v.a33]), *pairs, (n1, n2, n3)])
    interior = bioecon.equilibria(problem).equilibria[-1]
    coefficients = v.a11 * n1 + v.a22 * n2 + v.a33 * n3, d13 * n1 * n3 + d12 * n1 * n2 + d23 * n2 * n3, d * n1 * n2 * n3
    assert interior.routh_hurwitz.coefficients == pytest.approx(coefficients)
    assert interior.jacobian[2, 0] == pytest.approx(-v.a31 * n3)


@SEEDS
def test_core_bionomic_cases(seed):
    problem, v = draw("three-species", CORE, seed, 0.03)

    def solve(first, second):
        point = bioecon.bionomic(
            problem.vary({"fleets.prey_fleet.cost": first, "fleets.predator_fleet.cost": second})
        ).equilibria[0]
        return point.case, [*point.stock.values(), *point.effort.values()]

    def efforts(n1, n2, n3):
        return (v.a1 - v.a11 * n1 - v.a12 * n2 - v.a13 * n3) / 0.01, (
            v.a2 + v.a21 * n1 - v.a22 * n2 - v.a23 * n3
        ) / 0.01

    x1, x2, d23, d13 = 0.5, 1.0, v.a22 * v.a33 - v.a23 * v.a32, v.a11 * v.a33 - v.a13 * v.a31
    cases = {
        ("i", 0.1, 0.9): (
            x1,
            (v.a2 * v.a33 + (v.a21 * v.a33 + v.a23 * v.a31) * x1 - v.a3 * v.a23) / d23,
            (v.a3 * v.a22 - v.a2 * v.a32 - (v.a31 * v.a22 + v.a32 * v.a21) * x1) / d23,
        ),
        ("ii", 0.9, 0.1): (
            (v.a1 * v.a33 + (v.a13 * v.a32 - v.a12 * v.a33) * x2 - v.a3 * v.a13) / d13,
            x2,
            (v.a3 * v.a11 + (v.a12 * v.a31 - v.a11 * v.a32) * x2 - v.a1 * v.a31) / d13,
        ),
        ("iv", 0.1, 0.1): (x1, x2, (v.a3 - v.a31 * x1 - v.a32 * x2) / v.a33),
    }
    for (case, *costs), stock in cases.items():
        assert solve(*costs) == (case, pytest.approx([*stock, *efforts(*stock)], abs=1e-9))
    assert solve(9, 9)[0] == "iii"


@SEEDS
def test_the_singular_path_equations_vanish_at_the_root(seed):
    problem, v = draw("three-species", [*CORE, "discount"], seed, 0.05)
    root = next(state for state in stationary_states(problem) if set(state.regime.values()) == {"singular"})
    (n1, n2, n3), (e1, e2), q = vector(root.stock), vector(root.effort), 0.01
    net1, net2 = 20 - 0.1 / (q * n1), 10 - 0.1 / (q * n2)
    third = (v.a13 * n1 * net1 + v.a23 * n2 * net2) / (v.discount + v.a33 * n3)
    f = net1 - (20 * q * e1 + v.a21 * n2 * net2 + third * v.a31 * n3) / (v.discount + v.a11 * n1)
    g = net2 - (10 * q * e2 - v.a12 * n1 * net1 + third * v.a32 * n3) / (v.discount + v.a22 * n2)
    assert (f, g) == pytest.approx((0, 0), abs=1e-9)
    assert vector(root.shadow_price) == pytest.approx([net1, net2, -third])


@SEEDS
def test_three_harvested_species(seed):
    problem, v = draw("gamini-2", ["k", "d1", "d2", "d3", *(key for key in CORE if key not in ("a23", "a32"))], seed)
    b1, b2, b3 = v.a1 * (1 - v.k) - v.d1, v.a2 * (1 - v.k) - v.d2, v.a3 * (1 - v.k) - v.d3
    d13 = v.a11 * v.a33 - v.a13 * v.a31
    d = v.a22 * d13 + v.a12 * v.a21 * v.a33
    expected = [
        (b1 * v.a22 * v.a33 - b2 * v.a12 * v.a33 - b3 * v.a13 * v.a22) / d,
        (b2 * d13 + v.a21 * (v.a33 * b1 - v.a13 * b3)) / d,
        (b3 * (v.a11 * v.a22 + v.a12 * v.a21) + v.a31 * (v.a12 * b2 - v.a22 * b1)) / d,
    ]
    interior = bioecon.equilibria(problem).equilibria[-1]
    assert vector(interior.stock) == pytest.approx(expected)
    assert (interior.jacobian[0, 2], interior.jacobian[2, 0]) == pytest.approx(
        (-v.a13 * expected[0], -v.a31 * expected[2])
    )


@SEEDS
def test_mortality_only(seed):
    problem, v = draw("prasad-predators", ["d1", "d2", "d3", "a11", "a12", "a13", "a21", "a22", "a31", "a33"], seed)
    e1, e2, e3 = v.d1 / v.a11, v.d2 / v.a22, v.d3 / v.a33

    def with_prey(second, third):
        prey = (second * v.a12 * e2 + third * v.a13 * e3 - v.d1) / (
            v.a11 + second * v.a12 * v.a21 / v.a22 + third * v.a13 * v.a31 / v.a33
        )
        return prey, second * (v.a21 * prey / v.a22 - e2), third * (v.a31 * prey / v.a33 - e3)

    assert_listed(
        problem,
        [(0, 0, 0), *np.diag([-e1, -e2, -e3]), (0, -e2, -e3), with_prey(1, 0), with_prey(0, 1), with_prey(1, 1)],
    )
    assert [point.feasible for point in bioecon.equilibria(problem).equilibria] == [True] + [False] * 7


@SEEDS
def test_discrete_cycle(seed):
    problem, v = draw("commensals", ["alpha3"], seed, 0.1)
    root = np.sqrt((v.alpha3 + 1) * (v.alpha3 - 3))
    hosts = 0, (v.alpha3 - 1) / 0.228, (v.alpha3 + 1 + root) / 0.456, (v.alpha3 + 1 - root) / 0.456
    assert_listed(problem, [(0, 0, host) for host in hosts], period=2)


def test_discrete_multipliers():
    origin, fixed, high, low = bioecon.equilibria(bioecon.load("commensals"), period=2).equilibria
    assert origin.eigenvalues == pytest.approx([3.4, 2.92, 2.56])
    assert fixed.jacobian[2, 2] == pytest.approx(-1.4)
    assert high.eigenvalues == pytest.approx([179.54, 46.18, -0.76], abs=0.005)
    assert (high.stock["host"], low.stock["host"]) == pytest.approx((12.5584, 6.7398), abs=1e-4)
    assert {point.stability for point in (origin, fixed, high, low)} == {"unstable"}
    _, merged = bioecon.equilibria(bioecon.load("commensals").vary(alpha3=3), period=2).equilibria
    assert merged.jacobian[2, 2] == pytest.approx(-1)


@pytest.mark.parametrize(
    ("name", "changes", "stock", "within"),
    [
        ("paparao-harvest", {}, (2.9032, 3.2367, 13.8682), 1e-4),
        ("paparao-harvest", {"E": 1}, (2.6129, 3.6466, 13.4727), 1e-4),
        ("three-species", {}, (1, 3, 4), 1e-12),
        ("paparao-linear-1", {}, (2.5806, 3.6922, 13.4288), 1e-4),
        ("paparao-linear-2", {}, (5 / 3, 5, 5 / 3), 1e-12),
        ("gamini-1", {"k": 0}, (3.121686, 9.161290, 0.193589), 1e-6),
        ("gamini-1", {"k": 0.1}, (2.821376, 8.237217, 0.154041), 1e-6),
        ("gamini-1", {"k": 0.5}, (1.620126, 4.540918, 0), 1e-6),
        ("gamini-1", {"k": 0.9}, (0.418569, 0.844311, 0), 1e-6),
        *(("gamini-2", {"k": k}, (5 * (1 - k), 7.4 - 7.5 * k, 7.4 - 7.5 * k), 1e-9) for k in (0, 0.1, 0.5, 0.9)),
    ],
)
def test_numerical_examples(name, changes, stock, within):
    problem = bioecon.load(name).vary(changes)
    assert vector(stable(problem).stock) == pytest.approx(stock, abs=within)
    assert vector(bioecon.simulate(problem, until=5000, points=2).stock)[:, -1] == pytest.approx(
        stock, abs=max(within, 1e-7)
    )


def test_the_printed_points_need_another_coefficient():
    for effort, printed in ((10, (3.889, 2.86, 15.64)), (1, (3.71, 3.221, 15.47))):
        assert vector(stable(bioecon.load("paparao-harvest").vary(a32=0.1, E=effort)).stock) == pytest.approx(
            printed, rel=0.02
        )
    assert [stable(bioecon.load(f"paparao-linear-{k}")).type for k in (1, 2)] == ["focus", "node"]


@pytest.mark.parametrize(
    ("growth", "matrix", "eigenvalue"),
    [
        ((0.7, 0.1, 0.7), [[-0.1, -0.1, -0.5], [0.1, -0.1, -0.1], [-0.5, -0.1, -0.1]], 0.4),
        ((0.8, 0.1, 0.6), [[-0.1, -0.2, -0.5], [0.1, -0.2, 0], [-0.5, 0, -0.1]], 0.383),
    ],
)
def test_the_global_stability_theorems_have_counterexamples(growth, matrix, eigenvalue):
    found = bioecon.equilibria(community(growth, matrix))
    (interior,) = (point for point in found.equilibria if np.allclose(vector(point.stock), 1))
    assert interior.eigenvalues[0] == pytest.approx(eigenvalue, abs=5e-4)
    assert not found.global_stability.proven
