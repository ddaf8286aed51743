"""A fitted stock: how its table was read, its figures, its status, and the advice for the coming year."""

from bioecon.fitting.advice import Advice
from bioecon.fitting.result import Fit
from bioecon.fitting.state_space import RARE_RATE
from bioecon.presentation.document import Block, Caution, Heading, Numeral, Table, listing, number, sentences
from bioecon.presentation.fit.words import chance, title, verdict

_OPTIONS = {
    "fmsy": "fish at Fmsy",
    "current_rate": "keep today's harvest rate",
    "current_catch": "keep today's catch",
    "no_catch": "no catch",
    "given": "as given",
}
_PRIORS = {
    "msy": "MSY",
    "process": "process error",
    "observation": "observation error",
    "response": "catch's response",
    "catch_change": "catch's own change",
}
_ANSWERS = _PRIORS | {"b_bmsy": "B/Bmsy", "f_fmsy": "F/Fmsy"}


def summary(result: Fit) -> list[Block]:
    passed = [check.verdict for check in (*result.residual_checks, result.retrospective) if check and check.passed]
    return [
        Heading(title(result)),
        "" if result.identified else "THE DATA DO NOT PIN THIS MODEL DOWN WELL. Read the warnings before using it.",
        _columns(result),
        *map(Caution, result.warnings),
        _estimates(result),
        sentences(_status(result), *_method(result)),
        *_advice(result),
        *_priors(result),
        sentences(*passed),
        sentences(*result.notes),
    ]


def _columns(result: Fit) -> Block:
    if not result.columns:
        return ""
    rows = [
        [use.file, use.column or "(unnamed)", use.role + (f" ({use.detail})" if use.detail else "")]
        for use in result.columns
    ]
    first = 0 if len({use.file for use in result.columns}) > 1 else 1
    return Table(["file", "column", "taken as"][first:], [row[first:] for row in rows])


def _estimates(result: Fit) -> Table:
    last = result._series.last_year
    meanings = {
        "r": "r, growth rate",
        "K": "K, carrying capacity",
        "shape": "shape",
        "q": "q, catchability",
        "depletion": "B/K at the start",
        **({"noise": "noise, the sd of the process error"} if result.noise else {}),
        "msy": "MSY, maximum sustainable yield",
        "bmsy": "Bmsy, the stock that gives it",
        "fmsy": "Fmsy, the harvest rate that takes it",
        "stock": f"B, stock at the end of {last}",
        "b_bmsy": "B/Bmsy",
        "f_fmsy": f"F/Fmsy in {last}",
    }
    values = {**vars(result), **result.parameters}
    rows = [
        [text, values[key], *result.intervals.get(key, ("", ""))] for key, text in meanings.items() if key in values
    ]
    width = 4 if result.intervals else 2
    return Table(["", "estimate", "2.5%", "97.5%"][:width], [row[:width] for row in rows])


def _status(result: Fit) -> str:
    if result.at_bound:
        return "With an estimate at a bound, this fit cannot tell the stock's status, or advise on a catch."
    return verdict(result.b_bmsy, result.f_fmsy, result.intervals)


def _method(result: Fit) -> list[str]:
    spread = listing(f"{number(sd, 4)} for {name}" for name, sd in result.sd.items())
    if result.estimator == "state-space":
        method = f"Intervals are from draws of the posterior (seed {result.seed})."
        return [f"The sd of the observation error is {spread}.", method]
    method = (
        f"Intervals are from {len(result.samples.get('r', [])):,} bootstrap replicates (seed {result.seed}), and "
        "assume that the stock grows without noise; --estimator state-space does not."
    )
    return [f"The sd of the log residuals is {spread}.", method if result.intervals else ""]


def _advice(result: Fit) -> list[Block]:
    if not result.advice:
        return []
    year, has_risks = result.advice[0].year, result.advice[0].stock_interval is not None
    interval, chances = (["2.5%", "97.5%"], ["below Bmsy", "below half"]) if has_risks else ([], [])
    legend = "The last two columns are the stock's chances of being below Bmsy, and below half of it."
    return [
        Heading(f"Advice for {year}, with the stock at its end"),
        Table(
            ["option", "catch", "stock after", *interval, "B/Bmsy", *chances], [_option(row) for row in result.advice]
        ),
        legend if has_risks else "",
    ]


def _option(row: Advice) -> list[object]:
    chances = [chance(value) for value in (row.below_bmsy, row.below_half_bmsy) if value is not None]
    amounts = [Numeral(number(value, 4)) for value in (row.catch, row.stock, *(row.stock_interval or ()))]
    return [_OPTIONS[row.option], *amounts, Numeral(f"{row.b_bmsy:.2f}"), *chances]


def _priors(result: Fit) -> list[Block]:
    rows = [
        [
            _PRIORS.get(prior.name, prior.name),
            *(Numeral(number(end, 3)) for end in (prior.low, prior.high)),
            "default" if prior.default else "given",
            listing(_ANSWERS.get(name, name) for name in prior.settles) or None,
        ]
        for prior in result.priors
    ]
    standing = ["catch over stock", None, Numeral(RARE_RATE), "default", None]
    header = ["prior on", "2.5%", "97.5%", "source", "outweighs the data on"]
    return [Table(header, [*rows, standing])] if rows else []
