"""Sweeps over the keys of the general form, against closed forms."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bioecon

LOCAL = {"options": {"scope": "local"}, "workers": 1}


def saving(**economics):
    """Paying u²/2 to add u to K, over one unit of time: u is constant, at the marginal value of K."""
    return bioecon.Problem(
        states={"K": {"initial": 1, "rate": "u"}},
        controls={"u": {"min": -9, "max": 9}},
        constraints={"enough": {"final": "K >= 1"}},
        economics={"discount": 0, "horizon": 1, "benefit": "-u^2/2", "terminal": "2*K", **economics},
    )


def labels(result):
    figure = result.plot()
    plt.close(figure)
    assert all(axis.lines for axis in figure.axes)
    return [axis.get_ylabel() for axis in figure.axes]


def test_a_constraints_level_and_its_shadow_cost():
    found = bioecon.sweep(saving(), {"constraints.enough.level": "2:5:4"}, **LOCAL)
    frame, u = found.to_frame(), np.array([2, 2, 3, 4])
    np.testing.assert_allclose(frame["present_value"], 2 * (1 + u) - u**2 / 2, atol=1e-7)
    np.testing.assert_allclose(frame["shadow_cost.enough"].drop(1), [0, 1, 2], atol=1e-6)
    assert (set(frame["scope"]), labels(found)) == ({"local"}, ["present value", "final state", "shadow cost"])


@pytest.mark.parametrize(
    ("key", "values", "expected"),
    [
        ("states.K.initial", "-1,3", [0, 8]),
        ("controls.u.max", "1,inf", [3.5, 4]),
        ("controls.u.min", "3,-inf", [3.5, 4]),
        ("economics.terminal", "K,3*K", [1.5, 7.5]),
        ("constraints.enough.final", "K<=2,K==5", [3.5, 2]),
    ],
)
def test_other_keys(key, values, expected):
    found = bioecon.sweep(saving(), {key: values}, **LOCAL)
    assert [row["present_value"] for row in found.rows] == pytest.approx(expected, abs=1e-6)
    assert labels(found)


def test_a_level_is_the_constant_side():
    problem = saving().vary({"constraints.enough.final": "4 <= K"})
    assert problem["constraints.enough.level"] == 4
    assert problem.vary({"constraints.enough.level": 5})["constraints.enough.final"] == "5 <= K"
    with pytest.raises(bioecon.InputError, match="neither side"):
        problem.vary({"constraints.enough.final": "K >= t"}).vary({"constraints.enough.level": 5})
    with pytest.raises(bioecon.InputError, match=r"vary constraints\.enough\.level"):
        bioecon.sweep(problem, {"constraints.enough.final": "1:2:3"})


@pytest.mark.parametrize("analysis", ["simulate", "equilibria"])
def test_states_are_plotted_without_a_species(analysis):
    problem = bioecon.Problem(states={"P": {"initial": -1, "rate": "u - P"}}, controls={"u": {"value": -1}})
    found = bioecon.sweep(problem, {"controls.u.value": [-2, 3]}, analysis=analysis, workers=1)
    assert ([row["stock.P"] for row in found.rows], labels(found)) == (pytest.approx([-2, 3], rel=1e-2), ["P"])


def test_options_take_words(cli):
    saving().save("p.toml")
    command = ("sweep", "p.toml", "--vary", "states.K.initial=1", "--workers", 1, "--json", "--option")
    (row,) = cli(*command, "scope=local", "--option", "method=direct").json["rows"]
    assert (row["scope"], row["present_value"]) == ("local", pytest.approx(4))
    for option, message in {"scope=locl": "Did you mean 'local'", "tolerance=tight": "not a number"}.items():
        refused = cli(*command, option)
        assert (refused.status, message in refused.err) == (2, True)


def test_feedback_gives_reeds_escapement():
    problem = bioecon.Problem(
        species={"x": {"initial": 700, "next": "1.6 * x/(1 + 0.0006 * x)", "price": 2}},
        fleets={"boats": {"catchability": {"x": 1}, "max_effort": 1}},
        economics={"discount": 0.05},
    )
    found = bioecon.sweep(problem, {"discount": [0.05, 0.2]}, analysis="feedback", workers=1)
    frame = found.to_frame()
    escapement = (np.sqrt(1.6 / (1 + frame["discount"])) - 1) / 0.0006
    np.testing.assert_allclose(frame["threshold.escapement.boats.x"], escapement, rtol=1e-2)
    assert "threshold" in labels(found)


@pytest.mark.parametrize(
    "table",
    [
        "scenario,constraints.enough.final\ncap,K <= 2\ntarget,K == 5\n",
        "constraints.enough.final\nK <= 2\nK == 5\n",
        "constraints.enough.final;controls.u.max\nK <= 2;8,5\nK == 5;\n",
    ],
)
def test_scenarios_take_whole_comparisons(table, tmp_path):
    (tmp_path / "laws.csv").write_text(table)
    found = bioecon.sweep(saving(), scenarios=tmp_path / "laws.csv", **LOCAL)
    assert [row["present_value"] for row in found.rows] == pytest.approx([3.5, 2], abs=1e-6)


def test_a_number_in_place_of_a_comparison_is_pointed_to_the_level(tmp_path):
    (tmp_path / "laws.csv").write_text("scenario,constraints.enough.final\ncap,K <= 2\ntarget,5\n")
    with pytest.raises(bioecon.InputError, match=r"3.*constraints\.NAME\.level"):
        bioecon.sweep(saving(), scenarios=tmp_path / "laws.csv", **LOCAL)
