"""Input that could never be followed to its end is stopped, with the key and the fix."""

import pytest
from models import ecology, one_stock

import bioecon
from bioecon.core import limits

FLICKER = "0.5*(1 + 0.5*sin(2e6*pi*t))*x*(1 - x/100)"


@pytest.mark.parametrize("analysis", [bioecon.simulate, bioecon.linearize, bioecon.compare, bioecon.report])
def test_countless_seasons_are_refused_at_once(analysis):
    with pytest.raises(bioecon.InputError, match=r"economics\.period: .* limit of 100,000.* its average"):
        analysis(one_stock(FLICKER, period=1e-6))


def test_countless_decisions_and_time_scales_are_refused_at_once():
    with pytest.raises(bioecon.InputError, match=r"economics\.decisions_every: .*Decide less often"):
        bioecon.simulate(one_stock(decisions_every=1e-9), until=1, effort={"f": "x/5"})
    with pytest.raises(bioecon.InputError, match=r"until: 1e\+300 is past the limit"):
        bioecon.simulate(one_stock(), until=1e300)


def test_a_run_is_stopped_only_when_it_falls_behind_its_allowance(monkeypatch):
    monkeypatch.setattr(limits, "FIRST_EVALUATIONS", 1000)
    cycle = ecology(x=(2, "x*(1 - y)"), y=(1, "y*(x - 1)"))
    assert bioecon.simulate(cycle, until=300).time[-1] == 300
    with pytest.raises(bioecon.SolverError, match=r"too fast .* species\.[xy]\.growth.* shorter --until"):
        bioecon.simulate(cycle, until=1e9)
    with pytest.raises(bioecon.SolverError, match=r"too fast .* terms that use t"):
        bioecon.simulate(one_stock(FLICKER), until=20)


def test_a_search_or_a_batch_of_draws_that_outlasts_the_time_limit_is_stopped(monkeypatch):
    problem = one_stock(species={"noise": 0.1})
    best = bioecon.optimize(problem, scope="local")
    monkeypatch.setattr("bioecon.policies.compare.optimize", lambda *_, **__: best)
    found = bioecon.compare(problem, policies=["msy", "current"], time_limit=1e-9)
    assert [policy.name for policy in found.policies] == ["optimal", "current"]
    assert "msy is left out: its search did not end within the time limit of 1e-09 s" in found.warnings[0]
    with pytest.raises(bioecon.SolverError, match=r"draws: .*--time-limit"):
        bioecon.compare(problem, policies=["current"], draws=2, time_limit=1e-9)
