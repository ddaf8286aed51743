import pytest

import bioecon


@pytest.mark.parametrize("name", ["three-species", "twenty-years", "closed-fleet", "stock-floor", "demand-curve"])
def test_elasticities_agree_with_finite_differences(name):
    problem, step = bioecon.load(name), 1e-4
    found = bioecon.elasticities(problem)
    base = found.optimum
    assert len(found.elasticities) == 1 + 2 * len(problem.fleets)
    for row in found.elasticities:
        low, high = (
            bioecon.optimize(problem.vary({row.key: f"({problem[row.key]}) * {1 + h}"}), start=base)
            for h in (-step, step)
        )
        assert row.present_value == pytest.approx(
            (high.present_value - low.present_value) / (2 * step * base.present_value), abs=1e-5
        )
        for fleet, effort in base.steady_state.effort.items():
            change = high.steady_state.effort[fleet] - low.steady_state.effort[fleet]
            assert row.effort[fleet] == pytest.approx(change / (2 * step * (effort or 1)), abs=1e-5)
