"""What a release wrote must open whole in every later one. Each folder of released/ holds one release's files.

A pickle holds an object as "result" and, as "data", the `to_dict()` that its own release gave.
"""

import gzip
import pickle
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import bioecon

RELEASED = Path(__file__).with_name("released")
PICKLES = sorted(RELEASED.glob("*/*.pickle.gz"))


def unpickle(path):
    with gzip.open(path) as file:
        saved = pickle.load(file)
    return saved["result"], saved["data"]


def known_part(new, old):
    """`new` without the keys that were added after `old` was written."""
    if isinstance(old, dict):
        return {key: known_part(new[key], value) for key, value in old.items()}
    return [known_part(*pair) for pair in zip(new, old, strict=True)] if isinstance(old, list) else new


@pytest.mark.parametrize("path", PICKLES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_pickle_opens_whole(path):
    result, data = unpickle(path)
    assert known_part(result.to_dict(), data) == data
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
    assert str(result)
    if not isinstance(result, bioecon.Problem):
        assert isinstance(result, getattr(bioecon, type(result).__name__))
        assert len(result.to_frame())
        plt.close(result.plot())


@pytest.mark.parametrize("name", ["optimize", "optimize-floor", "optimize-mine"])
def test_a_pickled_optimum_can_be_read_at_any_time_and_started_from(name):
    best, data = unpickle(RELEASED / f"0.1.0/{name}.pickle.gz")
    again = best.at(data["path"]["time"])
    for group in ("stock", "effort", "catch", "shadow_price", "switching"):
        for key, values in data["path"][group].items():
            assert getattr(again, group)[key] == pytest.approx(values, rel=1e-9, abs=1e-9)
    warm = bioecon.optimize(best.problem, start=best)
    assert (warm.verified, warm.present_value) == (True, pytest.approx(best.present_value, rel=1e-8))


def test_a_pickled_fit_still_makes_a_problem():
    fit, data = unpickle(RELEASED / "0.1.0/fit.pickle.gz")
    assert fit.to_problem(price=900, cost=800, discount=0.05)["K"] == pytest.approx(data["parameters"]["K"])


def test_a_fitted_file_keeps_its_meaning():
    found = bioecon.compare(bioecon.load(RELEASED / "0.1.0/fitted.toml"), policies=["current"], draws=5)
    assert found.optimum.present_value == pytest.approx(12330011.750452535, rel=1e-8)
    assert found["current"].risk.mean_error > 0


def test_a_half_finished_sweep_resumes(tmp_path):
    checkpoint = shutil.copy(RELEASED / "0.1.0/sweep.jsonl", tmp_path)
    problem = bioecon.load(RELEASED / "format-1.toml")
    found = bioecon.sweep(problem, {"r": [0.3, 0.35, 0.4, 0.45]}, workers=1, checkpoint=checkpoint)
    assert "Resumed: 2 points" in str(found)
    values = found.to_frame()["present_value"].tolist()
    assert values[:3] == [1334.439946181973, 1519.8985740507403, pytest.approx(1699.08064)]
