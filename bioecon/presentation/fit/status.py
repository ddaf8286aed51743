"""Where a single stock stands at time 0, from its problem alone: B/Bmsy, and today's harvest rate over Fmsy."""

import casadi as ca
import numpy as np

from bioecon.core.kernel import Array
from bioecon.fitting.warnings import AT_BOUND
from bioecon.presentation.document import Block, Numeral, Table, number, sentences
from bioecon.presentation.fit.words import chance, verdict
from bioecon.presentation.units import Units
from bioecon.problem import Model, Numbers, Problem, draw_numbers, model_of, numbers_of, warnings_of

_DRAWS = 4_000
_MOST_NUMBERS = 2_000_000
"""In all the draws, which bounds the memory for a problem of many parameters."""
_SPAN, _POINTS, _ZOOMS = np.log(1e6), 15, 8
"""The search for Bmsy: in the log, to each side of the initial stock, on a grid that closes in on its best point."""


def blocks(problem: Problem, seed: int) -> list[Block]:
    """Nothing unless the problem has a starting date, and one stock whose growth has a peak and depends on it alone."""
    model, units = model_of(problem), Units(problem)
    if units.start is None or model.discrete or model.x.numel() != 1 or not problem.species:
        return []
    if ca.depends_on(model.growth, ca.vertcat(model.t, model.u)):
        return []
    if any(AT_BOUND in text for text in warnings_of(problem)):
        return ["The fit behind this file had an estimate at a bound, so it cannot tell the stock's status."]
    nominal = numbers_of(problem).p
    best = {name: values.item() for name, values in _figures(model, nominal[None]).items()}
    if np.isnan(best["bmsy"]):
        return []
    count = min(_DRAWS, _MOST_NUMBERS // len(nominal))
    drawn = _figures(model, draw_numbers(problem, count, np.random.default_rng(seed)))
    is_spread = np.isfinite(drawn["bmsy"]).all() and np.ptp([drawn["b_bmsy"], drawn["f_fmsy"]], axis=1).any()
    intervals = {name: tuple(np.quantile(values, [0.025, 0.975])) for name, values in drawn.items() if is_spread}
    meanings = {
        "stock": units.label(f"B, the stock at the start of {units.date(0)}", "stock"),
        "bmsy": units.label("Bmsy, the stock that gives MSY", "stock"),
        "msy": units.label("MSY, the maximum sustainable yield", "catch"),
        "b_bmsy": "B/Bmsy",
        "f_fmsy": "F/Fmsy, at today's effort",
    }
    rows = [
        [text, *(Numeral(number(value, 3)) for value in (best[name], *intervals.get(name, ())))]
        for name, text in meanings.items()
    ]
    risks = ""
    if intervals:
        below, harder = (chance(float(np.mean(event))) for event in (drawn["b_bmsy"] < 1, drawn["f_fmsy"] > 1))
        risks = f"The chance that the stock is below Bmsy is {below}, and that it is fished above Fmsy, {harder}."
    return [
        sentences(verdict(best["b_bmsy"], best["f_fmsy"], intervals), risks),
        Table(["", "estimate", *(["2.5%", "97.5%"] if intervals else [])], rows),
    ]


def _figures(model: Model, p: Array) -> dict[str, Array]:
    """For each row of numbers. Bmsy is nan where growth has no positive peak."""
    numbers = Numbers.of(model, p)
    stock = numbers.initial[:, 0]

    def growth(log_stock: Array) -> Array:
        values = model.unharvested(0, np.exp(log_stock)[:, None], numbers.effort, p)[0][:, 0]
        return np.where(np.isnan(values), -np.inf, values)

    peak, span = np.log(stock), _SPAN
    for _ in range(_ZOOMS):
        offsets = np.linspace(-span, span, _POINTS)
        peak = peak + offsets[np.argmax([growth(peak + offset) for offset in offsets], axis=0)]
        span = offsets[1] - offsets[0]
    msy = growth(peak)
    is_peak = (msy > 0) & (msy > growth(peak - 0.1)) & (msy > growth(peak + 0.1))
    bmsy = np.where(is_peak, np.exp(peak), np.nan)
    rate = model.harvest(0, numbers.initial, numbers.effort, p)[0][:, 0] / stock
    return {"stock": stock, "bmsy": bmsy, "msy": msy, "b_bmsy": stock / bmsy, "f_fmsy": rate * bmsy / msy}
