"""Input within the limits takes work in proportion to its size, and input past them is refused."""

import functools
import gc
import tomllib
import weakref

import numpy as np
import pytest
from models import one_stock

import bioecon
from bioecon.core import limits
from bioecon.problem import draw_numbers, model_of, numbers_of


def chained(count, step, catchability=0.01):
    definitions = {"d0": "x"} | {f"d{k + 1}": step.format(d=f"d{k}", k=k) for k in range(count)}
    tables = one_stock().to_dict() | {"definitions": definitions}
    tables["species"]["x"]["growth"] = f"0.5 * d{count} - x^2/200"
    tables["fleets"]["f"]["catchability"]["x"] = catchability
    return bioecon.Problem.from_dict(tables)


@pytest.mark.parametrize("count", [60, 999])
def test_definitions_that_share_parts_are_not_expanded(count):
    problem = chained(count, "0.5*{d} + 0.25*{d} + {d}/4", catchability=f"0.3/d{count}")
    model = model_of(problem)
    growth, catch = model.kernel([model.growth, model.catch])(0, 30, 2, numbers_of(problem).p)
    assert (growth.item(), catch.item()) == pytest.approx((10.5, 0.6))


def test_too_many_corners_still_simulate(monkeypatch):
    monkeypatch.setattr(limits, "CORNERS", 5)
    problem = chained(20, "min({d}, 60 - {k})")
    assert bioecon.simulate(problem, until=200).stock["x"][-1] == pytest.approx((100 * 41) ** 0.5, rel=1e-6)
    with pytest.raises(bioecon.InputError, match="more corners than the limit of 5"):
        bioecon.optimize(problem)


def test_a_huge_file_is_refused_from_its_opening(tmp_path, monkeypatch):
    path, parsed, loads = tmp_path / "huge.toml", [], tomllib.loads
    path.write_text("".join(f'[species.s{k}]\ninitial = 1\ngrowth = "1"\n' for k in range(190_000)))
    monkeypatch.setattr(tomllib, "loads", lambda text: parsed.append(len(text)) or loads(text))
    with pytest.raises(bioecon.InputError, match="or more species is past the limit of 200"):
        bioecon.load(path)
    assert sum(parsed) < 100_000


def test_draws_of_very_many_numbers_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "DRAWN_NUMBERS", 50)
    with pytest.raises(bioecon.InputError, match="numbers in all the draws"):
        draw_numbers(one_stock(), 10, np.random.default_rng(0))


@pytest.mark.parametrize("economics", [{}, {"horizon": 4, "decisions_every": 1}])
def test_only_bounded_caches_keep_a_solved_problem(economics):
    problem = one_stock("0.5*x*(1 - x/123.25)", **economics)
    bioecon.optimize(problem, scope="local")
    model = weakref.ref(model_of(problem))
    del problem
    for cache in gc.get_objects():
        if type(cache) is type(functools.cache(int)) and cache.cache_info().maxsize:
            cache.cache_clear()
    gc.collect()
    assert model() is None


@pytest.mark.parametrize(
    ("analysis", "changes", "message"),
    [
        ("feedback", {"horizon": 1e6, "economics.decisions_every": 1e-6}, r"1e\+12 decisions"),
        ("optimize", {"horizon": 1, "economics.decisions_every": 1e299}, "single decision"),
        ("optimize", {"constraints.floor.from": 1e200}, "earlier 'from'"),
        ("optimize", {"horizon": 1e9, "economics.period": 1, "species.x.price": "2 + sin(2*pi*t)"}, r"1e\+09 periods"),
    ],
)
def test_uncountable_times_are_refused(analysis, changes, message):
    problem = bioecon.Problem.from_dict(one_stock().to_dict() | {"constraints": {"floor": {"always": "x >= 9"}}})
    with pytest.raises(bioecon.InputError, match=message):
        getattr(bioecon, analysis)(problem.vary(changes))
