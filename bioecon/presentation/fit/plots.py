"""A fit's figure."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bioecon.core.kernel import Array
from bioecon.fitting.result import Fit
from bioecon.presentation import figures
from bioecon.presentation.fit.words import title

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RATIOS = {"b_bmsy": "B/Bmsy", "f_fmsy": "F/Fmsy"}
_HEADROOM = 2.5
"""How far above its estimate an interval may stretch an axis."""


def plot(result: Fit, ax: Any = None) -> Figure:
    """The fit, the catches, the residuals and a Kobe diagram; for a state-space fit, also its retrospective."""
    history, rows = result.history, 3 if result.estimator == "state-space" else 2
    figure, axes = figures.panels(ax, rows, 2, title=title(result), figsize=(10.5, 0.9 + 3.3 * rows))
    stock, catch, residual, kobe, *ratios = axes
    _stock(stock, result)
    catch.bar(history.year, history.catch, color=figures.COLOURS[5])
    catch.axhline(result.msy, color="0.2", linestyle=":", label="MSY")
    catch.set_ylabel("catch")
    _residuals(residual, result)
    _kobe(kobe, result)
    for axis, name in zip(ratios, _RATIOS):
        _retrospective(axis, result, name)
    for axis in (stock, catch, residual, *ratios):
        axis.set_xlabel("year")
        axis.xaxis.get_major_locator().set_params(integer=True)
    for axis in (stock, catch, kobe, *ratios):
        axis.legend(frameon=False, fontsize="small", ncols=1 + len(axis.get_legend_handles_labels()[0]) // 6)
    return figure


def _marks(k: int) -> dict[str, Any]:
    return {"color": figures.style(k)["color"], "marker": "os^Dv"[k % 5], "markersize": 4, "linestyle": ""}


def _estimate(axis: Any, result: Fit, name: str, label: str) -> None:
    """A yearly estimate, with its interval if it has one."""
    history = result.history
    values: Array = getattr(history, name)
    axis.plot(history.year, values, color="black", label=label, zorder=3)
    if history.low and history.high:
        top = np.minimum(history.high[name], _HEADROOM * np.nanmax(values))
        axis.update_datalim(np.column_stack([history.year, top]))
        limits = axis.dataLim.frozen()
        axis.fill_between(history.year, history.low[name], history.high[name], color="0.87", label="95% interval")
        axis.dataLim.set(limits)


def _stock(axis: Any, result: Fit) -> None:
    _estimate(axis, result, "stock", "fitted stock")
    for k, (name, values) in enumerate(result.history.index.items()):
        label = figures.label(f"{name}, rescaled")
        axis.plot(result.history.year, values / result.catchability[name], label=label, **_marks(k))
    axis.axhline(result.bmsy, color="0.4", linestyle=":", label="Bmsy")
    axis.set(ylabel="stock", ylim=(0, 1.05 * max(axis.dataLim.ymax, result.bmsy)))


def _residuals(axis: Any, result: Fit) -> None:
    history = result.history
    for k, values in enumerate((history.one_step or history.residual).values()):
        axis.plot(history.year, values, **_marks(k))
    axis.axhline(0, color="0.4", linewidth=0.8)
    axis.set_ylabel("one-step-ahead residual" if history.one_step else "log residual")
    if history.one_step:
        axis.axhspan(-1.96, 1.96, color="0.93", zorder=0)
        failed = [check.index for check in result.residual_checks if not check.passed]
        text = f"Poor forecasts of {', '.join(failed)}" if failed else "No bias, streaks or outliers"
        axis.set_title(figures.label(text), fontsize="medium", wrap=True)


def _retrospective(axis: Any, result: Fit, name: str) -> None:
    _estimate(axis, result, name, "all years")
    if found := result.retrospective:
        for k, peel in enumerate(found.peels):
            values, look = getattr(peel, name), {"color": figures.COLOURS[0], "linewidth": 0.9, "marker": "o"}
            label = None if k else f"fits up to {found.peels[-1].year}–{peel.year}"
            axis.plot(result.history.year[: len(values)], values, markevery=[-1], markersize=4, label=label, **look)
        axis.set_title(f"Retrospective: Mohn's rho is {found.mohn_rho[name]:z.2f}", fontsize="medium")
    axis.axhline(1, color="0.4", linestyle=":")
    axis.set(ylabel=_RATIOS[name], ylim=(0, 1.05 * max(axis.dataLim.ymax, 1)))


def _kobe(axis: Any, result: Fit) -> None:
    history, last = result.history, result._series.complete - 1
    right, top = 1.1 * max(history.b_bmsy.max(), 2), 1.3 * max(np.nanmax(history.f_fmsy), 1.5)
    green, amber, red = (figures.COLOURS[k] for k in (2, 4, 1))
    zones = [(0, 1, 0, 1, amber), (1, right, 0, 1, green), (0, 1, 1, top, red), (1, right, 1, top, amber)]
    if result.at_bound:
        axis.set_title("No status: an estimate is at a bound", fontsize="medium")
    for left, width, low, high, colour in [] if result.at_bound else zones:
        axis.fill_between([left, width], low, high, color=colour, alpha=0.22 if colour != amber else 0.12, linewidth=0)
    if result.samples:
        cloud = result.samples["b_bmsy"], result.samples["f_fmsy"]
        axis.scatter(*cloud, s=4, color="0.35", alpha=0.3, linewidths=0, label="draws of latest")
    axis.plot(history.b_bmsy, history.f_fmsy, ".-", color="black", linewidth=0.8, markersize=4)
    axis.plot(result.b_bmsy, result.f_fmsy, "*", color=figures.COLOURS[0], markersize=13, label="latest")
    for k in (0, last):
        axis.annotate(
            str(history.year[k]), (history.b_bmsy[k], history.f_fmsy[k]), xytext=(5, 5), textcoords="offset points"
        )
    axis.set(xlabel="B/Bmsy", ylabel="F/Fmsy", xlim=(0, right), ylim=(0, top))
