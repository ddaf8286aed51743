import numpy as np
import pytest
from models import community, vector

import bioecon
from bioecon.ecology.lyapunov import volterra_weights


@pytest.mark.parametrize(
    ("name", "changes"),
    [("three-species", {}), ("three-species", {"fleets.predator_fleet.effort": 45}), ("prasad-predators", {})],
)
def test_a_certificate_can_be_checked_and_its_function_falls(name, changes):
    problem = bioecon.load(name).vary(changes)
    proof = bioecon.equilibria(problem).global_stability
    weighted = np.diag(vector(proof.weights)) @ proof.interaction
    assert proof.proven
    assert np.linalg.eigvalsh(weighted + weighted.T).max() < 0
    values = proof.lyapunov(bioecon.simulate(problem, until=30).stock)
    assert np.all(np.diff(values) < 0)
    assert values[-1] < 1e-2 * values[0]


def test_two_species_get_weights_exactly_when_theory_says_so():
    random, verdicts = np.random.default_rng(0), set()
    for _ in range(150):
        matrix = random.normal(0, 1, (2, 2)) * 10 ** random.uniform(-3, 3, 2) * 10 ** random.uniform(-3, 3, (2, 1))
        expected = bool(np.all(np.diag(matrix) < 0) and np.linalg.det(matrix) > 0)
        assert (volterra_weights(matrix) is not None) == expected
        verdicts.add(expected)
    assert verdicts == {True, False}


def test_hidden_weights_are_found():
    random = np.random.default_rng(1)
    for size in (3, 5, 12):
        twist = random.normal(0, 3, (size, size))
        assert (
            volterra_weights((twist - twist.T - 0.02 * np.eye(size)) * 10 ** random.uniform(-2, 2, (size, 1)))
            is not None
        )


def test_without_a_certificate_there_is_no_function():
    proof = bioecon.equilibria(community([1, 1], [[-1, -2], [-2, -1]])).global_stability
    with pytest.raises(bioecon.InputError, match="not proven"):
        proof.lyapunov({"s0": 1, "s1": 1})
