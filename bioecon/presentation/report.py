"""One self-contained HTML page, for a reader who will not run the tool."""

import base64
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bioecon.core.files import PathLike, write_text
from bioecon.core.result import Result
from bioecon.economics.bionomic import bionomic
from bioecon.policies.compare import Comparison, compare
from bioecon.presentation import bionomic as open_access
from bioecon.presentation import comparison as policies
from bioecon.presentation import optimum
from bioecon.presentation.document import Block, Caution, Heading, Table, as_html, listing, number, percent, printable
from bioecon.problem import Problem, analysis, dotted, entries, model_of, numbers_of, require_economics, source_of


@dataclass(frozen=True, repr=False, eq=False)
class Report(Result):
    _view = "report"

    recommendation: tuple[str, ...]
    comparison: Comparison
    html: str = field(repr=False)
    warnings: tuple[str, ...] = ()

    def save(self, path: PathLike) -> None:
        write_text(path, self.html)

    def _table(self) -> list[dict[str, Any]]:
        return self.comparison._table()


@analysis
def report(problem: Problem, **options: Any) -> Report:
    """The recommendation, schedule, policies, plots, checks and inputs on one page. `options` go to `compare`."""
    import jinja2

    require_economics(problem, "report")
    result = compare(problem, **options)
    best, advice = result.optimum, _recommendation(result)
    sections = {
        "Recommendation": as_html([*advice, *map(Caution, result.warnings)]),
        "The optimal schedule": as_html([*optimum.schedule(best), *optimum.long_run(best)]),
        "Policies compared": as_html(
            [*policies.values(result), *_glossary(result), *policies.stocks(result), *policies.risks(result)]
        ),
        "Open access": as_html(
            [*(open_access.lasting(bionomic(problem)) if model_of(problem).autonomous else []), *policies.tax(result)]
        ),
        "Plots": _image(best, "Stocks, efforts and shadow prices under the optimal harvest")
        + _image(result, "Each policy's present value and stocks"),
        "Checks": as_html(optimum.evidence(best)),
        "Inputs": as_html(_inputs(best.problem)),
    }
    template = jinja2.Template(Path(__file__).with_name("report.html").read_text(encoding="utf-8"), autoescape=True)
    name = printable(problem.name or Path(source_of(problem)).stem or "Harvest advice")
    html = template.render(
        name=name, description=printable(problem.description), verified=result.verified, sections=sections
    )
    return Report(tuple(advice), result, html, result.warnings)


def _recommendation(result: Comparison) -> list[str]:
    best = result.optimum
    first = listing(
        f"{fleet} should {optimum.advice(best, fleet, arcs[0])}" + _until(arcs) for fleet, arcs in best.arcs.items()
    )
    advice = [f"The best harvest is worth {number(best.present_value, 6)} today. To begin with, {first}."]
    if math.isfinite(horizon := numbers_of(best.problem).horizon):
        stocks = listing(f"{name} at {number(stock[-1], 4)}" for name, stock in best.path.stock.items())
        advice[0] += f" It puts no value on what is left at time {number(horizon)}, and leaves {stocks}."
    elif state := best.steady_state:
        efforts = listing(f"{number(value, 4)} for {name}" for name, value in state.effort.items())
        stocks = listing(f"{name} at {number(value, 4)}" for name, value in state.stock.items())
        advice[0] += f" It heads for an effort of {efforts}, which holds {stocks}."
    advice.append(policies.recommendation(result))
    advice += [
        f"Keeping today's effort gives up {percent(p.loss_share)}."
        for p in result.policies
        if p.name == "current" and p.loss_share > 0
    ]
    return advice


def _until(arcs: Sequence[Any]) -> str:
    return f", until time {number(arcs[0].end, 3)}" if len(arcs) > 1 else ""


def _glossary(result: Comparison) -> list[Block]:
    meanings = {
        "current": "keeps today's effort",
        "msy": "is the constant effort with the largest sustained catch",
        "mey": "is the one with the largest sustained profit",
        "best-constant": "is the one with the highest present value",
        "golden-rule": "fishes harder when stocks are above their optimal long-run levels, and less when below",
        "open-access": "lets effort follow profit",
    }
    said = "; ".join(f"{policy.name} {meanings[policy.name]}" for policy in result.policies if policy.name in meanings)
    return ["Present value is all future profit, discounted to today.", f"The policy {said}." if said else ""]


def _image(result: Result, description: str) -> str:
    import matplotlib.pyplot as plt

    figure, buffer = result.plot(), io.BytesIO()
    figure.suptitle(description)
    with plt.rc_context({"svg.hashsalt": "bioecon"}):
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    plt.close(figure)
    return f'<img alt="{description}" src="data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}">'


def _inputs(problem: Problem) -> list[Block]:
    def text(value: Any) -> str:
        return f"{value:.10g}" if isinstance(value, float) else str(value)

    data = problem.to_dict()
    samples = data.get("uncertainty", {}).pop("samples", {})
    blocks: list[Block] = []
    if parameters := data.get("parameters"):
        blocks += [
            Heading("Parameters"),
            ", ".join(f"{name}\u00a0=\u00a0{text(value)}" for name, value in parameters.items()),
        ]
    tables = {key: data[key] for key in ("species", "fleets", "economics", "policies", "uncertainty") if key in data}
    rows = [[dotted(place), text(value)] for place, value in entries(tables)]
    rows += [
        [f"uncertainty.samples.{key}", f"{len(x):,} samples, from {number(min(x))} to {number(max(x))}"]
        for key, x in samples.items()
    ]
    return [*blocks, Table(["key", "value"], rows)]


def summary(result: Report) -> list[Block]:
    return [*result.recommendation, *map(Caution, result.comparison.warnings)]


def plot(result: Report, ax: Any = None) -> Any:
    return result.comparison.plot(ax)
