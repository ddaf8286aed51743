"""Output that is long, or whose names a terminal, font or spreadsheet could not take."""

import csv
import io
import json
import subprocess
import sys
import tracemalloc
import warnings

import casadi as ca
import matplotlib.pyplot as plt
import numpy as np
import pytest
from models import ecology, one_stock

import bioecon
from bioecon.core.kernel import Kernel
from bioecon.presentation import export


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_narrow_encoding_gets_plain_rules_and_spelt_names(encoding, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    text = str(bioecon.simulate(ecology(**{"δ": (1, "0"), "鳕": (1, "0")}), until=1))
    assert text.encode(encoding).decode(encoding) == text
    assert ("?" in text, "-----" in text, "\ndelta " in text, "\\u9cd5" in text) == (False, True, True, True)


def test_names_that_no_font_has_raise_no_warnings(cli):
    # No font has a character that Unicode has not assigned.
    data = {**one_stock().to_dict(), "name": "鳕鱼 \U000e0fff", "units": {"stock": "吨", "time": "年", "money": "元"}}
    problem = bioecon.Problem.from_dict({**data, "fleets": {"拖网": data["fleets"]["f"]}})
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        page = bioecon.report(problem, policies=["mey"])
        for result in (page, page.comparison.optimum, bioecon.simulate(problem), bioecon.bionomic(problem)):
            figure = result.plot()
            figure.savefig(io.BytesIO())
            plt.close(figure)
    problem.save("p.toml")
    assert "no installed font" in cli("simulate", "p.toml", "--plot", "p.png").err


def test_control_characters_do_not_reach_a_csv(tmp_path):
    name = "a\x1b[31m\n\x00b\u202e"
    found = bioecon.compare(one_stock(), policies=[name], rules={name: lambda t, stock: {}})
    export.write_csv(found, tmp_path / "out.csv")
    rows = list(csv.reader((tmp_path / "out.csv").read_text(encoding="utf-8").splitlines()))
    assert (len(rows), all(cell.isprintable() for row in rows for cell in row)) == (3, True)


def test_json_in_pieces_is_the_whole_result():
    found = bioecon.simulate(one_stock(), points=40_000)
    assert json.loads("".join(export.json_pieces(found))) == found.to_dict()


def test_a_kernel_takes_many_points_in_chunks():
    x, scale = ca.SX.sym("x", 2), ca.SX.sym("scale", 50)
    kernel, points = Kernel([x, scale], [x * scale[0]]), np.random.default_rng(0).random((100_000, 2))
    tracemalloc.start()
    (found,) = kernel(points, np.full(50, 3.0))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(found, 3 * points)
    assert peak < 3 * points.nbytes


@pytest.mark.skipif(sys.platform != "linux", reason="the peak is read from /proc")
def test_a_million_points_stay_under_600_megabytes():
    code = (
        "import bioecon; bioecon.simulate(bioecon.load('three-species'), points=10**6); "
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    assert int(subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout) < 500_000
