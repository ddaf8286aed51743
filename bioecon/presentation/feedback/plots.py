"""A harvest rule drawn: against the stock if there is one, and as a map of the first two if there are more."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bioecon.closed_loop.result import Feedback, rule_of, table_times
from bioecon.core.kernel import Array, exclusive
from bioecon.presentation import figures
from bioecon.presentation.document import listing, number, title
from bioecon.presentation.units import Units
from bioecon.problem import TINY, model_of, numbers_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINTS, _PIXELS = 400, 200
_TIMES = 4
_MOST_MAPS = 4
_ACTIVE = 0.02
"""A fleet counts as fishing above this share of its greatest effort on the map."""


@exclusive
def plot(found: Feedback, ax: Any = None) -> Figure:
    """For one stock, two panels: catch with growth, and effort. For more: who fishes where, and each control."""
    return _curves(found, ax) if len(found.stock) == 1 else _maps(found, ax)


def _across(found: Feedback, i: int, count: int) -> Array:
    low, high = rule_of(found).ranges[i]
    return np.linspace(low, high, count + 1)[1:]


def _curves(found: Feedback, ax: Any) -> Figure:
    rule, model, units = rule_of(found), model_of(found.problem), Units(found.problem)
    (name,), system = found.stock, rule.system
    figure, (top, bottom) = figures.panels(ax, 2, title=title("Best harvest rule", found.problem).text, sharex=True)
    levels = _across(found, 0, _POINTS)
    times = table_times(system, _TIMES)
    times = np.union1d(times[np.linspace(0, len(times) - 1, _TIMES).round().astype(int)], [found.time])
    changes, efforts = [], []
    for t in times:
        decided, when = found.at({name: levels, "t": t}), f", {units.when(t)}" * (len(times) > 1)
        controls = np.transpose(list(decided.effort.values()))
        change = system.motion(t, levels[:, None], controls)[0][:, 0] - levels * system.discrete
        changes.append(
            (f"catch{when}", decided.catch[name]) if model.fleets and model.species else (f"net change{when}", change)
        )
        efforts += [(f"{control}{when}", values) for control, values in decided.effort.items()]
    if model.fleets and model.species:
        figures.lines(top, levels, changes, units.label("catch and growth", "catch"))
        _growth(top, found, levels, np.max([values for _, values in changes]))
    else:
        figures.lines(top, levels, changes, f"change in {name}")
        top.axhline(0, color="0.3", linewidth=1)
    figures.lines(
        bottom, levels, efforts, units.label("control" if found.problem.controls else "effort", "effort", *found.effort)
    )
    for axis in (top, bottom):
        _marks(axis, found, name, labelled=axis is top)
        figures.legend(axis)
    bottom.set(xlabel=figures.label(units.label(name, "stock", name)), xlim=rule.ranges[0])
    return figure


def _growth(axis: Any, found: Feedback, levels: Array, peak: float) -> None:
    """The catch that would keep each stock as it is. In discrete time, that of the stock before its catch."""
    system, numbers = rule_of(found).system, numbers_of(found.problem)
    growth = model_of(found.problem).unharvested(found.time, levels[:, None] + TINY, system.idle * 0, numbers.p)[0][
        :, 0
    ]
    stocks, surplus = (growth, growth - levels) if system.discrete else (levels, growth)
    axis.plot(stocks, surplus, color="0.2", linestyle="--", label="growth")
    height = max(peak, np.nanmax(surplus))
    if height > 0:
        axis.set_ylim(-0.04 * height, 1.05 * height)


def _marks(axis: Any, found: Feedback, name: str, labelled: bool) -> None:
    def words(text: str) -> str | None:
        return figures.label(text) if labelled else None

    spread = found.long_run.get(name)
    period = "at the horizon" if np.isfinite(numbers_of(found.problem).horizon) else "in the long run"
    if spread and rule_of(found).system.noisy:
        axis.axvspan(spread.low, spread.high, color="0.5", alpha=0.15, linewidth=0, label=words(f"90% range {period}"))
    for each in (each for each in found.thresholds if each.kind == "skiba"):
        axis.axvline(
            each.stock, color="k", linestyle="-.", linewidth=1, label=words(f"Skiba point, {number(each.stock, 4)}")
        )
    if (floor := numbers_of(found.problem).minimum[0]) > 0:
        axis.axvline(floor, color=figures.COLOURS[1], linewidth=4, alpha=0.25, label=words("floor"))
    axis.axvline(found.stock[name], color="0.3", linestyle=":", linewidth=1, label=words("now"))


def _maps(found: Feedback, ax: Any) -> Figure:
    rule, units, fleets = rule_of(found), Units(found.problem), found.problem.fleets
    names, now = list(found.stock), np.array(list(found.stock.values()))
    across, up = _across(found, 0, _PIXELS), _across(found, 1, _PIXELS)
    points = np.tile(now, (_PIXELS, _PIXELS, 1))
    points[..., 0], points[..., 1] = np.meshgrid(across, up)
    controls = rule.lookup(found.time, points)
    shown = list(found.effort)[: _MOST_MAPS - bool(fleets)]
    held = [f"{name} at {number(found.stock[name], 4)}" for name in names[2:]] + [units.when(found.time)] * (
        rule.system.span > 0
    )
    heading = title("Best harvest rule", found.problem).text + f" ({listing(held)})" * bool(held)
    count = len(shown) + bool(fleets)
    figure, axes = figures.panels(ax, count, title=heading, sharex=True, figsize=(7.5, 1 + 3.2 * count))
    if fleets:
        _who_fishes(axes[0], across, up, controls[..., : len(fleets)], fleets)
    for axis, name, levels in zip(axes[bool(fleets) :], shown, np.moveaxis(controls, -1, 0)):
        # The heaviest efforts, in a corner, would wash out the rest.
        image = axis.pcolormesh(across, up, levels, cmap="Blues", vmax=np.quantile(levels, 0.99), rasterized=True)
        text = name if name in found.problem.controls else units.label(f"effort of {name}", "effort")
        figure.colorbar(image, cax=axis.inset_axes((1.02, 0, 0.03, 1)), label=figures.label(text))
    for axis in axes:
        _places(axis, found, names)
        axis.set_ylabel(figures.label(units.label(names[1], "stock", names[1])))
        axis.grid(visible=False)
    axes[0].legend(loc="upper left", bbox_to_anchor=(1.01 if fleets else 1.25, 1), frameon=False, fontsize="small")
    axes[-1].set_xlabel(figures.label(units.label(names[0], "stock", names[0])))
    return figure


def _who_fishes(axis: Any, across: Array, up: Array, efforts: Array, fleets: tuple[str, ...]) -> None:
    from matplotlib.colors import to_rgba

    fishing = efforts > _ACTIVE * efforts.max(axis=(0, 1))
    groups, which = np.unique(fishing.reshape(-1, len(fleets)), axis=0, return_inverse=True)
    colours = []
    for index, group in enumerate(groups):
        colours.append(to_rgba(figures.style(index - 1)["color"], 0.55) if group.any() else to_rgba("0.93"))
        names = listing(name for name, active in zip(fleets, group) if active) or "nobody"
        axis.fill([], [], color=colours[-1], linewidth=0, label=figures.label(names))
    axis.pcolormesh(across, up, np.array(colours)[which.reshape(fishing.shape[:2])], rasterized=True)
    axis.set_title("who fishes", fontsize="medium")


def _places(axis: Any, found: Feedback, names: list[str]) -> None:
    axis.plot(
        *(found.stock[name] for name in names[:2]), "o", color="k", markerfacecolor="w", label="now", clip_on=False
    )
    if found.long_run:
        first, second = (found.long_run[name] for name in names[:2])
        arms = [[[each.median - each.low], [each.high - each.median]] for each in (first, second)]
        period = "at the horizon" if np.isfinite(numbers_of(found.problem).horizon) else "long run"
        text = f"{period}, 90% ranges" if rule_of(found).system.noisy else period
        axis.errorbar(
            first.median, second.median, arms[1], arms[0], "o", color="k", linewidth=1, markersize=4, label=text
        )
    axis.set(xlim=rule_of(found).ranges[0], ylim=rule_of(found).ranges[1])
