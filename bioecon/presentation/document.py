"""One description of a summary, rendered for the terminal and for HTML. Users' words always stay text."""

import html
import io
import math
import re
import shutil
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from bioecon.presentation.lettering import for_terminal
from bioecon.problem import source_of

if TYPE_CHECKING:
    from bioecon.problem import Problem


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Caution:
    text: str


class Numeral(str):
    """A number already put into words, such as "12%", which still aligns as a number."""


@dataclass(frozen=True)
class Table:
    """Cells are text, numbers or None; a column with numbers in it aligns right."""

    header: Sequence[str]
    rows: Sequence[Sequence[Any]]

    def numeric(self, index: int) -> bool:
        return any(
            isinstance(row[index], float | int | Numeral) and not isinstance(row[index], bool) for row in self.rows
        )


Block = Heading | Caution | Table | str
"""A plain string is a paragraph, and an empty one is skipped."""


def title(subject: str, problem: "Problem") -> Heading:
    name = problem.name or source_of(problem)
    return Heading(f"{subject}: {name}" if name else subject)


def number(value: float, digits: int = 5) -> str:
    """A number to so many significant digits, with thousands separators and an exponent only at the extremes."""
    if math.isnan(value):
        return "-"
    if 10 ** (digits - 1) <= abs(value) < 1e13:
        return f"{value:,.0f}"
    return f"{value + 0.0:,.{digits}g}"


def percent(share: float) -> str:
    return "-" if not math.isfinite(share) else f"{round(100 * share, 2) + 0.0:,.{2 if 0 < abs(share) < 0.01 else 1}f}%"


def listing(items: Iterable[str]) -> str:
    """'a', 'a and b', or 'a, b and c'."""
    *rest, last = list(items) or [""]
    return f"{', '.join(rest)} and {last}" if rest else last


def sentences(*parts: str) -> str:
    """A paragraph of the parts that are not empty."""
    return " ".join(filter(None, parts))


def printable(text: str) -> str:
    """Text without the control characters that could drive a terminal or reorder a line."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]", "\ufffd", text)


def _cell(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return number(value) if isinstance(value, float) else printable(str(value))


def as_text(blocks: Iterable[Block]) -> str:
    import rich.box
    import rich.console
    import rich.table
    from rich.text import Text

    width = min(max(shutil.get_terminal_size((100, 24)).columns, 60), 110)
    buffer = io.StringIO()
    console = rich.console.Console(file=buffer, width=10_000, color_system=None, force_jupyter=False)
    for block in filter(None, blocks):
        if isinstance(block, Table):
            table = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
            for index, title in enumerate(block.header):
                table.add_column(
                    Text(for_terminal(printable(title))),
                    justify="right" if block.numeric(index) else "left",
                    max_width=70,
                )
            for row in block.rows:
                table.add_row(*(Text(for_terminal(_cell(value))) for value in row))
            console.print(table)
        else:
            text = block if isinstance(block, str) else block.text
            text = for_terminal(printable(f"Warning: {text}" if isinstance(block, Caution) else text))
            console.print(Text(text), width=width)
        if not isinstance(block, Heading):
            console.print()
    return "\n".join(for_terminal(line.rstrip()) for line in buffer.getvalue().rstrip().split("\n"))


def as_html(blocks: Iterable[Block]) -> str:
    return "\n".join(map(_html, filter(None, blocks)))


def _html(block: Block) -> str:
    def escape(value: Any) -> str:
        return html.escape(_cell(value))

    if isinstance(block, Heading):
        return f"<h3>{escape(block.text)}</h3>"
    if isinstance(block, Caution):
        return f'<p class="caution"><strong>Warning:</strong> {escape(block.text)}</p>'
    if isinstance(block, str):
        return f"<p>{escape(block)}</p>"
    sides = ["right" if block.numeric(index) else "left" for index in range(len(block.header))]

    def row(tag: str, cells: Sequence[Any]) -> str:
        inner = "".join(f'<{tag} style="text-align:{side}">{escape(cell)}</{tag}>' for side, cell in zip(sides, cells))
        return f"<tr>{inner}</tr>"

    body = "".join(row("td", cells) for cells in block.rows)
    return f'<div class="table"><table><thead>{row("th", block.header)}</thead><tbody>{body}</tbody></table></div>'
