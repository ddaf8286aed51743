"""One self-contained HTML page, for a reader who will not run the tool."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bioecon.core.files import PathLike, write_text
from bioecon.core.result import Result
from bioecon.policies.compare import Comparison, compare
from bioecon.presentation import lettering
from bioecon.presentation.document import Block, Caution, printable
from bioecon.presentation.report import sections
from bioecon.problem import Problem, analysis, document_of, require_economics, source_of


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
    """The recommendation, policies, risks, schedule, checks and inputs on one page. `options` go to `compare`."""
    import jinja2

    require_economics(problem, "report")
    result = compare(problem, **options)
    advice = sections.advice(result)
    with lettering.as_svg_text():
        parts = sections.sections(result, advice)
    template = jinja2.Template(Path(__file__).with_name("page.html").read_text(encoding="utf-8"), autoescape=True)
    html = template.render(
        name=printable(problem.name or Path(source_of(problem)).stem or "Harvest advice"),
        description=printable(problem.description),
        verified=result.verified,
        labelled=all(getattr(document_of(problem).units, key) for key in ("time", "stock", "effort", "money")),
        sections=parts,
    )
    return Report(tuple(advice), result, html, result.warnings)


def summary(result: Report) -> list[Block]:
    return [*result.recommendation, *map(Caution, result.comparison.warnings)]


def plot(result: Report, ax: Any = None) -> Any:
    return result.comparison.plot(ax)
