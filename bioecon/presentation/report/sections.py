"""What the report says and shows, as HTML under each heading. Each figure stands beside its table."""

import base64
import html
import io
import math
from collections.abc import Callable, Sequence
from typing import Any

from bioecon.closed_loop.result import Feedback
from bioecon.control.optimum import Optimum
from bioecon.core.errors import InputError, SolverError
from bioecon.economics.bionomic import bionomic
from bioecon.policies.compare import Comparison
from bioecon.policies.outcome import Outcome
from bioecon.presentation import bionomic as open_access
from bioecon.presentation import feedback, figures, optimum
from bioecon.presentation.comparison import plots, tables
from bioecon.presentation.comparison.advice import choice_of, recommendation
from bioecon.presentation.document import (
    Block,
    Caution,
    Heading,
    Table,
    as_html,
    listing,
    number,
    percent,
    printable,
    sentences,
)
from bioecon.presentation.fit import status
from bioecon.presentation.units import Units
from bioecon.problem import Problem, document_of, dotted, entries, numbers_of

_WIDTH, _PANEL_HEIGHT, _MARGIN_HEIGHT = 5.2, 1.6, 0.9
"""In inches. A figure this narrow can still be read on a telephone."""
_LEGEND_COLUMNS, _LEGEND_ROW_HEIGHT = 3, 0.2
_MOST_NAMES = 4


def advice(result: Comparison) -> list[str]:
    """The opening paragraphs."""
    current = [policy for policy in result.policies if policy.name == "current" and 0 < policy.loss_share < math.inf]
    today = "settings" if result.optimum.problem.controls else "effort"
    staying = [f"Keeping today's {today} gives up {percent(policy.loss_share)} of that." for policy in current]
    return [*recommendation(result), sentences(*_best_schedule(result.optimum, bool(result.draws), staying))]


def _best_schedule(best: Optimum, drawn: bool, staying: list[str]) -> list[str]:
    problem, units = best.problem, Units(best.problem)

    def amounts(levels: dict[str, float], kind: Any) -> str:
        parts = [f"{name} at {units.amount(level, kind, name, 4)}" for name, level in levels.items()]
        return listing(parts[:_MOST_NAMES] + ["so on"] * (len(parts) > _MOST_NAMES))

    subject = "Without uncertainty, the" if drawn else "The"
    said = [f"{subject} optimal schedule is worth {units.amount(best.present_value, 'money', digits=6)}.", *staying]
    if math.isfinite(horizon := numbers_of(problem).horizon):
        left = amounts({name: stock[-1] for name, stock in best.path.stock.items()}, "stock")
        kept = document_of(problem).economics.terminal is not None or any(each.binding for each in best.constraints)
        unvalued = ", on which it puts no value" * (not kept)
        said.append(f"By {units.when(horizon)} the schedule leaves {left}{unvalued}.")
    elif state := best.steady_state:
        said.append(f"The schedule heads for {amounts(state.stock, 'stock')}, with {amounts(state.effort, 'effort')}.")
    return said


def sections(result: Comparison, opening: Sequence[str]) -> dict[str, str]:
    best, policy = result.optimum, plots.featured(result)
    found = {
        "Recommendation": _beside(opening, _course(result, policy)) + as_html(map(Caution, result.warnings)),
        "The stock's status": as_html(status.blocks(best.problem, result.seed)),
        f"The plan under {policy.name}": as_html(tables.first_periods(result, policy))
        if policy.name != "optimal"
        else "",
        "Risks": _risks(result) if result.draws else "",
        "The best rule under noise": _rule(result.feedback) if result.feedback else "",
        "Policies compared": _policies(result),
        "The optimal schedule": _schedule(best),
        "Open access": as_html([*_where_open_access_ends(best.problem), *tables.tax(result)]),
        "Checks": as_html([*optimum.evidence(best), *_rule_checks(result.feedback)]),
        "Inputs": as_html(_inputs(best.problem)),
    }
    return {printable(heading): body for heading, body in found.items() if body}


def _course(result: Comparison, policy: Outcome) -> str:
    over = "over the draws" if policy.fan else "as planned"
    caption = f"{'Stocks and catch' if result.optimum.problem.fleets else 'The course'} under {policy.name}, {over}"
    return _panels(len(plots.course_panels(result, policy)), lambda axes: plots.course(axes, result, policy), caption)


def _risks(result: Comparison) -> str:
    caption = "Each policy's value against its risk, with bars of two standard errors"
    scatter = _panels(1, lambda axes: plots.value_and_risk(axes[0], result), caption, height=2.8)
    # The policies that a reader would ask about instead.
    rivals = [choice_of(result).richest, *(policy for policy in result.policies if policy.name == "current")]
    shown = [one for one in dict.fromkeys(rivals) if one and one.fan and one is not plots.featured(result)]
    fans = "".join(_course(result, policy) for policy in shown)
    return _beside(tables.risks(result), scatter) + f'<div class="pair">{fans}</div>' * bool(fans)


def _policies(result: Comparison) -> str:
    height = max(_PANEL_HEIGHT, 0.22 * len(result.policies))
    bars = _panels(1, lambda axes: plots.values(axes[0], result), "Each policy's present value", height)
    caption = f"The stocks under each policy{', without uncertainty' * bool(result.draws)}"
    paths = _panels(len(plots.shown_stocks(result)), lambda axes: plots.paths(axes, result), caption, height=1.9)
    return _beside([*tables.values(result), *tables.glossary(result)], bars) + _beside(tables.stocks(result), paths)


def _schedule(best: Optimum) -> str:
    figure = best.plot()
    figures.plain_dates(figure.axes[-1], best.problem)
    picture = _image(figure, "Stocks, efforts and shadow prices under the optimal schedule")
    return _beside([*optimum.schedule(best), *optimum.long_run(best)], picture) + as_html(optimum.plan(best))


def _rule(rule: Feedback) -> str:
    return _beside(feedback.blocks(rule), _image(rule.plot(), "What the rule does at each level of the stocks", 2.2))


def _rule_checks(rule: Feedback | None) -> list[Block]:
    return [Heading("Of the best rule under noise"), *feedback.evidence(rule)] if rule else []


def _where_open_access_ends(problem: Problem) -> list[Block]:
    try:
        return open_access.lasting(bionomic(problem)) if problem.fleets else []
    except (InputError, SolverError) as error:
        return [f"Where open access comes to rest is not given: {error}"]


def _beside(blocks: Sequence[Block], picture: str) -> str:
    return f'<div class="pair"><div class="words">{as_html(blocks)}</div>{picture}</div>'


def _panels(count: int, draw: Callable[[list[Any]], None], caption: str, height: float = _PANEL_HEIGHT) -> str:
    figure, axes = figures.panels(None, count, sharex=True)
    draw(axes)
    return _image(figure, caption, height)


def _image(figure: Any, caption: str, panel_height: float = _PANEL_HEIGHT) -> str:
    """A figure made narrow, with its legends above its panels and its title as a caption."""
    import matplotlib.pyplot as plt

    height, buffer = _MARGIN_HEIGHT + panel_height * len(figure.axes), io.BytesIO()
    for axis in (axis for axis in figure.axes if axis.get_legend()):
        place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderpad": 0, "columnspacing": 1.2}
        legend = axis.legend(**place, ncols=_LEGEND_COLUMNS, frameon=False, fontsize="small")
        height += _LEGEND_ROW_HEIGHT * math.ceil(len(legend.get_texts()) / _LEGEND_COLUMNS)
    figure.set_size_inches(_WIDTH, height)
    figure.suptitle("").set_in_layout(False)
    figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None}, bbox_inches="tight")
    plt.close(figure)
    words, data = html.escape(printable(caption)), base64.b64encode(buffer.getvalue()).decode()
    return (
        f'<figure><img alt="{words}" src="data:image/svg+xml;base64,{data}"><figcaption>{words}</figcaption></figure>'
    )


def _inputs(problem: Problem) -> list[Block]:
    def text(value: Any) -> str:
        return f"{value:.10g}" if isinstance(value, float) else str(value)

    data = {key: table for key, table in problem.to_dict().items() if isinstance(table, dict)}
    samples = data.get("uncertainty", {}).pop("samples", {})
    blocks: list[Block] = []
    if parameters := data.pop("parameters", None):
        blocks += [
            Heading("Parameters"),
            ", ".join(f"{name}\u00a0=\u00a0{text(value)}" for name, value in parameters.items()),
        ]
    rows = [[dotted(place), text(value)] for place, value in entries(data)]
    rows += [
        [f"uncertainty.samples.{key}", f"{len(x):,} samples, from {number(min(x))} to {number(max(x))}"]
        for key, x in samples.items()
    ]
    return [*blocks, Table(["key", "value"], rows)]
