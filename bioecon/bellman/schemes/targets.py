"""Preparing for a `Target`: a condition on the states that falls due at a later date.

Without noise, the states from which it can just be met form a wall. A penalty at the date would give V a steep face
there, which every interpolation blurs, so the rule would keep its distance and lose by it. `Walled` keeps the face out
of V. It solves a second, smooth equation for the margin W, the most slack that can still be had at the date,

    W(t, x) = max over u of  W(t + h, landing(t, x, u)),

and charges each step for any rise in max(-W, 0). This is the level-set method of reachability.

With noise no rule can be sure to meet it, so it is met on average, as in a constrained Markov decision process.
`Priced` adds price × slack to V at the date, and carries the expected slack back beside V. The price at which that is
zero is Lagrange's multiplier, which `pricing` finds. A total that is not tracked is met so too, with or without noise.
Each step then earns the price on the slack that it adds.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from bioecon.bellman.equations.conditions import Target
from bioecon.bellman.schemes.chain import Chain, Layer, Solution
from bioecon.bellman.schemes.choice import best_of, better
from bioecon.bellman.schemes.stepping import Stepping
from bioecon.core.kernel import Array

_CAUTION = 0.1
"""Added to a price, as a share of it, since one that is too low would draw the rule toward the wall."""
_FAR = 1e6
"""The shortfall that stands for a step too hasty to be trusted."""


def _due(chain: Chain, targets: Iterable[Target], t: float) -> list[tuple[Target, Array]]:
    """Those whose date is t, each with its slack at the nodes."""
    return [(target, chain.system.slack_of(target, chain.grid.points)) for target in targets if target.is_due(t)]


class Walled(Stepping):
    def __init__(self, plain: Stepping) -> None:
        """A shortfall at the date is also charged at about its price, which carries V's slope on across the wall."""
        super().__init__(plain.ahead, plain.menu, plain.rounds, plain.step, plain.sharp)
        self._prices = dict(list(zip(self.system.targets, self.ahead.prices))[len(self.system.totals) :])
        self._walls: list[tuple[Target, list[Array]]] = []
        """Each one's W, from its date backward. An equality has two."""

    def back(self, t: float, h: float, later: Array, policy: Array | None) -> Layer:
        for target, slack in _due(self, self._prices, t + h):
            equality, price = target.condition.equality, self._prices[target]
            self._walls += [(target, [sign * slack]) for sign in ((1, -1) if equality else (1,))]
            miss = slack if equality else np.minimum(slack, 0)
            later = later + price * miss - _CAUTION * np.abs(price * miss)
        return self._within_walls(t, h, later, policy) if self._walls else super().back(t, h, later, policy)

    def _within_walls(self, t: float, h: float, later: Array, policy: Array | None) -> Layer:
        ahead, table, factors, lengths = self.ahead, self._tabulate(t, h), self._factors(h), self._lengths(h)
        margins = [layers[-1] for _, layers in self._walls]
        reached = [np.where(table.rewards >= -self.box.ruin, table.futures(margin), -_FAR) for margin in margins]
        heedless = self._by_menu(t, h, table, later)
        gain = ahead.gain(t, self.grid.points, lengths, ahead.future(later, self.sharp, margins))
        chosen, value = best_of(table.trials, heedless - factors * ahead.charge(reached))
        chosen, value = self._polish(t, gain, chosen, value, policy)

        landing = ahead.outcome(t, self.grid.points, chosen, lengths).landing
        on_walls = []
        for (_, layers), by_menu in zip(self._walls, reached):
            by_choice = ahead.future(layers[-1], self.sharp)(landing)
            safest, greediest = by_menu.argmax(axis=0), heedless.argmax(axis=0)
            other = np.where(by_choice < 0, safest, greediest), np.arange(self.grid.size)
            on_walls.append(_on_the_wall(chosen, by_choice, table.trials[other], by_menu[other]))
            layers.append(np.maximum(by_menu.max(axis=0), by_choice))
        chosen, value = better(chosen, value, np.array(on_walls), gain(np.array(on_walls)))

        unavoidable = ahead.charge([layers[-1] for _, layers in self._walls])
        return self._layer(t, h, value + factors * unavoidable, chosen)

    def completed(self, solution: Solution) -> Solution:
        return replace(solution, walls=tuple((target.key, layers[::-1]) for target, layers in self._walls))


def _on_the_wall(controls: Array, margin: Array, others: Array, other_margin: Array) -> Array:
    """Between two controls that land on either side of a wall, those that land on it, which no menu holds."""
    share = np.where(margin * other_margin < 0, margin / (margin - other_margin), 0)
    return controls + share[:, None] * (others - controls)


class Priced(Chain):
    def __init__(self, chain: Chain, prices: Array) -> None:
        """`prices` has, for each of the first targets, the money at its date that a unit of its slack is worth."""
        self.chain, self.system, self.box, self.grid = chain, chain.system, chain.box, chain.grid
        self._prices = dict(zip(self.system.targets, prices))
        self._slacks: dict[Target, Array] = {}
        """Expected, and discounted to the latest layer."""
        self._bonuses: dict[float, Array] = {}
        self._paid: list[Array] = []

    def improve(self, t: float, value: Array, policy: Array | None) -> Array:
        return self.chain.improve(t, value, policy)

    def evaluate(self, t: float, policy: Array, guess: Array) -> Array:
        return self.chain.evaluate(t, policy, guess)

    def back(self, t: float, h: float, later: Array, policy: Array | None) -> Layer:
        if due := dict(_due(self, self._prices, t + h)):
            self._slacks |= due
            self._bonuses[t + h] = self._pay(due)
            later = later + self._bonuses[t + h]
        layer = self.chain.back(t, h, later, policy)
        if self._slacks:
            self._slacks = {target: layer.carry(slack) for target, slack in self._slacks.items()}
            for total, added in zip(self.system.totals, layer.accrued() if self.system.totals else []):
                self._slacks[total] += math.exp(self.system.discount * (t - total.date)) * added
            self._paid.append(self._pay(self._slacks))
        return layer

    def _pay(self, slacks: dict[Target, Array]) -> Array:
        return np.sum([self._prices[target] * slack for target, slack in slacks.items()], axis=0)

    def completed(self, solution: Solution) -> Solution:
        system = self.system
        slacks = [self.grid.interpolate(self._slacks[target], system.initial[None])[0] for target in self._prices]
        return replace(
            self.chain.completed(solution),
            prices=np.array(list(self._prices.values())),
            mean_slack=np.array(slacks) * np.exp([system.discount * target.date for target in self._prices]),
            bonuses={solution.layer(date): bonus for date, bonus in self._bonuses.items()},
            paid=self._paid[::-1],
        )
