"""The documentation's snippets and the examples must run."""

import re
import runpy
import shlex
import shutil
import sys
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import bioecon

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PAPERS = sorted(path for path in ROOT.glob("examples/*.py") if path.stem not in ("common", "simulate_catches"))


def words(text):
    """Text without its layout, or the residuals, which vary between machines."""
    return re.sub(r"\de[-+]\d\d|─+|\s+", "", text)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_snippets(page, cli):
    """TOML blocks build up the file named in their first line; a text block is part of the last command's output."""
    shutil.copytree(ROOT / "examples", "examples", ignore=shutil.ignore_patterns("output", "*.py"))
    content, namespace, output = page.read_text(encoding="utf-8"), {}, ""
    for language, body in re.findall(r"^```(\w+)\n(.*?)^```", content, re.DOTALL | re.MULTILINE):
        if language == "toml":
            name = re.match(r"# (\S+\.toml)", body)[1]
            with open(name, "a", encoding="utf-8") as file:
                file.write(body)
            bioecon.load(name)
        elif language == "python":
            exec(body, namespace)
        elif language == "sh":
            for line in re.findall("^bioecon (.*)", body.replace("\\\n", ""), re.MULTILINE):
                run = cli(*shlex.split(line, comments=True))
                assert run.status == 0, run.err
                output = run.out
        elif language == "text":
            assert words(body) in words(output)
    plt.close("all")
    for target in re.findall(r"\]\((?!http)([^)#]+)", content):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize("script", PAPERS, ids=lambda path: path.stem)
def test_paper_scripts(script, tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", [script.name, str(tmp_path)])
    runpy.run_path(str(script))
    assert "published" in capsys.readouterr().out
    assert len(list(tmp_path.glob("*.png"))) >= 2


def test_the_simulated_series_comes_from_its_script(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["", str(tmp_path)])
    runpy.run_path(str(ROOT / "examples/simulate_catches.py"))
    assert (tmp_path / "simulated-catch.csv").read_text() == (ROOT / "examples/simulated-catch.csv").read_text()


def test_the_classic_models_are_the_bundled_ones():
    page = (ROOT / "docs/classics.md").read_text(encoding="utf-8")
    files = re.findall(r"^```toml\n# (\S+)\.toml\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    assert len(files) >= 6
    for name, body in files:
        shown = bioecon.Problem.from_dict(tomllib.loads(body))
        assert bioecon.load(name).vary(name=shown.name, description=shown.description) == shown
