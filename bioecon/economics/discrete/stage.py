"""One decision of a problem in discrete time, or of a continuous one whose controls are held for a while.

    maximize    Σ_k exp(-discount t_k) reward(times_k, x_k, u_k)
    subject to  x_{k+1} = following(times_k, x_k, u_k),  lower ≤ u_k ≤ upper,  slack(times_k, x_k, u_k) ≥ 0

x holds the species, the other states, and then the running sum of each `total` constraint. `times` runs from the
step's start to its end, through the nodes between which a held control is integrated. On the `last` step the reward
includes the terminal value. Every constraint is a `Row` of the slack. One on the stocks alone is put on those that a
step leads to, so that each row can be moved by the step's own decision.
"""

import functools
import itertools
from dataclasses import dataclass

import casadi as ca

from bioecon.core.kernel import Kernel
from bioecon.economics.discrete.branches import branches, no_branches
from bioecon.economics.discrete.domain import partial_terms
from bioecon.economics.discrete.held import piece
from bioecon.problem import TINY, Model, column


@dataclass(frozen=True)
class Row:
    kind: str
    """"floor", "always", "final", "total", or "domain" for what keeps the next step defined."""
    index: int
    """Of the floor's stock, of the constraint, or among the `partial_terms`."""
    node: int
    """Which of the step's times it is about."""
    equality: bool = False
    steered: bool = False
    """Whether it has the controls in it."""


class Stage:
    """The true equations, corners and all.

    `clipped` are the species whose `next` must be kept from being negative, and `edges` the `partial_terms` whose
    argument must.
    """

    def __init__(self, model: Model, pieces: int, clipped: tuple[int, ...], edges: tuple[int, ...]) -> None:
        self.model, self.count = model, len(model.x_names)
        self.totals = [k for k, rule in enumerate(model.constraints) if rule.kind == "total"]
        self.times, self.last = ca.SX.sym("times", pieces + 1), ca.SX.sym("last")
        self.x, self.u = ca.SX.sym("x", self.count + len(self.totals)), model.u
        self.inputs = [self.times, self.last, self.x, self.u, model.p]
        stocks, reward, self.turnover, added = self._step(clipped) if model.discrete else self._hold()
        self.following = ca.vertcat(stocks[-1], self.x[self.count :, 0] + added)
        left = ca.exp(-model.discount * (self.times[-1] - self.times[0])) * self._at(model.terminal, -1, stocks[-1])
        self.reward = reward + ca.if_else(self.last, left, 0)
        self.rows: list[Row] = []
        self.slack = column(self._slacks(stocks, edges))
        self.outcome = Kernel(self.inputs, [ca.cse(ca.vertcat(self.following, self.reward, self.turnover, self.slack))])
        """-> those four, end to end."""
        smoothable = [self.following, self.reward, self.slack]
        movable, given = ca.vertcat(self.x, self.u), ca.vertcat(self.times, self.last, model.p)
        # Integration smooths a corner of a continuous equation well enough.
        self.branches = branches(smoothable, movable, given) if model.discrete else no_branches(smoothable)
        self.gaps = Kernel(self.inputs, [self.branches.true_gap])
        self.links = ca.DM(ca.jacobian_sparsity(self.following, movable), 1).full() != 0
        """(n, n + m): which states and controls appear in each following state."""

    def _at(self, expression: ca.SX, node: int, stock: ca.SX) -> ca.SX:
        return ca.substitute([expression], [self.model.t, self.model.x], [self.times[node], stock + TINY])[0]

    def _step(self, clipped: tuple[int, ...]) -> tuple[list[ca.SX], ca.SX, ca.SX, ca.SX]:
        model, stock = self.model, self.x[: self.count]
        species = len(model.species)
        # A stock that is caught whole leaves an exact zero, where only the limit may be defined.
        left = ca.vertcat(model.x[:species, 0] - model.catch + TINY, model.x[species:, 0])
        grown = ca.substitute(model.growth[:species, 0], model.x, left).elements()
        grown = [ca.fmax(value, 0) if i in clipped else value for i, value in enumerate(grown)]
        added = column(model.constraints[k].left for k in self.totals)
        parts = [ca.vertcat(*grown, model.rate[species:, 0]), model.flow, model.turnover, added]
        following, reward, turnover, added = ca.substitute(parts, [model.t, model.x], [self.times[0], stock + TINY])
        return [stock, following], reward, turnover, added

    def _hold(self) -> tuple[list[ca.SX], ca.SX, ca.SX, ca.SX]:
        model, stocks = self.model, [self.x[: self.count] + TINY]
        reward, turnover, added = ca.SX(0), ca.SX(0), ca.SX.zeros(len(self.totals))
        for start, end in itertools.pairwise(self.times.elements()):
            following, value, size, more = piece(model)(start, end, stocks[-1], self.u, model.p)
            factor = ca.exp(-model.discount * (start - self.times[0]))
            stocks.append(following)
            reward, turnover, added = reward + factor * value, turnover + factor * size, added + more
        return stocks, reward, turnover, added

    def _slacks(self, stocks: list[ca.SX], edges: tuple[int, ...]) -> list[ca.SX]:
        model, end, slacks = self.model, len(stocks) - 1, []

        def add(row: Row, slack: ca.SX) -> None:
            self.rows.append(row)
            slacks.append(slack)

        for i, node in itertools.product(floored(model), range(1, end + 1)):
            add(Row("floor", i, node), stocks[node][i] - model.minimum[i])
        for k, rule in enumerate(model.constraints):
            equality = rule.relation == "=="
            if rule.kind == "total":
                excess = self.following[self.count + self.totals.index(k)] - rule.right
                add(Row("total", k, end, equality), -excess if rule.relation == "<=" else excess)
                continue
            for node in [end] if rule.kind == "final" else _nodes(model, rule.slack, end):
                add(
                    Row(rule.kind, k, node, equality, ca.depends_on(rule.slack, model.u)),
                    self._at(rule.slack, node, stocks[node]),
                )
        for k in edges:
            add(Row("domain", k, end), self._at(partial_terms(model)[k].dep(0), end, stocks[end]))
        return slacks


def floored(model: Model) -> list[int]:
    """The stocks that have a `minimum`, and those that might be overdrawn. A step's catch is capped, and cannot."""
    if not model.discrete:
        return list(model.floored)
    return [i for i, name in enumerate(model.species) if ("species", name, "minimum") in model.terms or drawn(model, i)]


def drawn(model: Model, species: int) -> bool:
    """Whether a control that is not a fleet acts in a species' own equation, and so must leave it at zero or more."""
    others = model.u[len(model.fleets) :, 0]
    return bool(others.numel() and ca.depends_on(model.growth[species], others))


def _nodes(model: Model, slack: ca.SX, end: int) -> range:
    """Where in a step an `always` constraint is imposed."""
    if not ca.depends_on(slack, model.u):
        return range(1, end + 1)
    varies = ca.depends_on(slack, ca.vertcat(model.x, model.t))
    return range(end + 1) if varies and not model.discrete else range(1)


class Smooth:
    """A stage's equations on the branches θ, with a further row of the slack to keep each corner on its branch.

    `settled` holds the branch of each corner that no control within its bounds can reach, and None for the others.
    """

    def __init__(self, stage: Stage, settled: tuple[bool | None, ...]) -> None:
        found, self.stage = stage.branches, stage
        self.open = [k for k, side in enumerate(settled) if side is None]
        self.theta = ca.SX.sym("theta", len(self.open))
        thetas = iter(self.theta.elements())
        sides = column(next(thetas) if side is None else ca.SX(float(side)) for side in settled)
        parts = [*found.values, found.gap[self.open, 0]]
        self.following, self.reward, slack, self.gap = (
            ca.substitute(parts, [found.theta], [sides]) if settled else parts
        )
        self.slack = ca.vertcat(slack, (2 * self.theta - 1) * self.gap)
        self.inputs = [*stage.inputs, self.theta]
        self.w = ca.vertcat(stage.x, stage.u)
        self.advance = Kernel(self.inputs, [self.following])
        slopes = [ca.jacobian(part, self.w) for part in (self.following, self.slack)]
        self.slopes = Kernel(self.inputs, [self.slack, ca.gradient(self.reward, self.w)], slopes)
        """-> the slack, and the derivatives in (x, u) of the reward, of the following x and of the slack."""


stage_of = functools.lru_cache(maxsize=32)(Stage)
smooth_of = functools.lru_cache(maxsize=32)(Smooth)
