"""Try to beat `optimize` on seeded problems in discrete time, with methods that share nothing with it.

    python benchmarks/discrete.py [FIRST_SEED] [COUNT]

The challengers are value iteration, for one state, and an evolutionary search polished by L-BFGS-B with numerical
gradients. Each is scored by what its schedule earns in the NumPy copy of the model, which also recomputes every step
of bioecon's own path.
"""

import math
import sys
import time

import numpy as np
from discrete_models import age_classes, case
from scipy.optimize import minimize

import bioecon

BEATEN = 1e-6
"""The share of the value by which a challenger must win."""


class Arena:
    def __init__(self, case):
        tables = case.problem.to_dict()
        economics = tables["economics"]
        self.case, self.upper = case, np.array(case.upper, dtype=float)
        self.initial = np.array(
            [row["initial"] for key in ("species", "states") for row in tables.get(key, {}).values()]
        )
        self.length = economics.get("decisions_every", 1)
        held = "decisions_every" in economics
        self.factor = math.exp(-economics["discount"] * self.length) if held else 1 / (1 + economics["discount"])
        self.endless = "horizon" not in economics
        self.steps = round(
            math.log(1e-10) / math.log(self.factor) if self.endless else economics["horizon"] / self.length
        )

    def values(self, schedules):
        """For (steps, controls, schedules). One that is too short has its last third repeated."""
        x, total, count = np.repeat(self.initial[:, None], schedules.shape[2], axis=1), 0.0, len(schedules)
        for k in range(self.steps):
            x, reward = self.case.step(
                x, schedules[k if k < count else count - count // 3 + (k - count) % (count // 3)]
            )
            total = total + self.factor**k * reward
        return np.nan_to_num(total, nan=-np.inf, neginf=-np.inf)

    def value_iteration(self, nodes=1500, levels=301):
        grid = self.case.top * np.linspace(0, 1, nodes) ** 2
        menu = np.linspace(0, self.upper[0], levels)
        after, reward = self.case.step(np.repeat(grid, levels)[None], np.tile(menu, nodes)[None])
        reward, values = np.maximum(reward, -1e6), [np.zeros(nodes)]
        below = np.clip(np.searchsorted(grid, after[0]) - 1, 0, nodes - 2)
        share = np.clip((after[0] - grid[below]) / np.diff(grid)[below], 0, 1)
        for _ in range(self.steps - 1):
            later = values[-1][below] + share * np.diff(values[-1])[below]
            values.append((reward + self.factor * later).reshape(nodes, levels).max(axis=1))
        x, schedule, menu = self.initial, [], np.linspace(0, self.upper[0], 4001)
        for value in reversed(values):
            after, reward = self.case.step(np.full((1, len(menu)), x[0]), menu[None])
            best = np.argmax(reward + self.factor * np.interp(after[0], grid, value))
            schedule.append([menu[best]])
            x = after[:, best]
        return np.array(schedule)

    def evolution(self, random, size=240, generations=120):
        count = min(self.steps, round(-7 / math.log(self.factor))) if self.endless else self.steps
        order = np.arange(count)[:, None, None]
        periods = random.integers(1, 12, size)
        crowd = (order % periods == random.integers(0, 12, size) % periods) * random.random(
            (len(self.upper), size)
        ) ** 2
        crowd = crowd * self.upper[:, None]
        scores = self.values(crowd)
        for _ in range(generations):
            # Each child competes only with its parent, but for a few who take after the best, so variety lasts.
            a, b = np.sort(random.integers(0, count + 1, (2, size)), axis=0)
            kind, inside = random.integers(0, 5, size), (order >= a) & (order < b)
            moved = np.take_along_axis(crowd, np.clip(order + inside * random.choice([-1, 1], size), 0, count - 1), 0)
            fresh = np.where(
                order == a, np.clip(random.uniform(-0.3, 1.3, crowd.shape[1:]), 0, 1) * self.upper[:, None], crowd
            )
            scaled = crowd * np.where(inside, np.exp(random.normal(0, 0.15, crowd.shape[1:])), 1)
            crossed = np.where(inside, crowd[..., np.argsort(-scores)[random.integers(0, size // 8, size)]], crowd)
            children = np.minimum(np.choose(kind, [moved, fresh, scaled, crossed, crossed]), self.upper[:, None])
            found = self.values(children)
            crowd, scores = np.where(found > scores, children, crowd), np.maximum(found, scores)
        return [crowd[..., k] for k in np.argsort(-scores)[[0, size // 20, size // 5]]]

    def polished(self, schedule):
        """The best value seen while climbing from a schedule."""
        shape, best = schedule.shape, [self.values(schedule[..., None])[0]]
        scale = np.broadcast_to(self.factor ** (-np.arange(shape[0])[:, None] / 2), shape).ravel()
        upper = np.broadcast_to(self.upper, shape).ravel()

        def loss(scaled):
            point = np.clip(scaled * scale, 0, upper)
            nudge = np.where(point > upper / 2, -1e-7, 1e-7)
            found = self.values(np.column_stack([point, point[:, None] + np.diag(nudge)]).reshape(*shape, -1))
            best.append(found[0])
            return min(-found[0], 1e6), -np.nan_to_num((found[1:] - found[0]) / nudge, posinf=0, neginf=0) * scale

        bounds = np.column_stack([0 * upper, upper / scale])
        minimize(
            loss,
            schedule.ravel() / scale,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options={"maxfun": 40, "ftol": 1e-13},
        )
        return max(best)

    def challenge(self, seed):
        values = [self.polished(schedule) for schedule in self.evolution(np.random.default_rng(seed))]
        if self.case.top:
            schedule = self.value_iteration()
            values.append(self.values(schedule[..., None])[0] if self.endless else self.polished(schedule))
        return max(values)

    def audit(self, best):
        """The largest error in any step of bioecon's path, or in its value. Stepwise, chaos does not spoil it."""
        path = best.at(self.length * np.arange(self.steps + 1))
        x, u = np.array(list(path.stock.values())), np.array(list(path.effort.values()))
        after, reward = self.case.step(x[:, :-1], u[:, :-1])
        discount = self.factor ** np.arange(self.steps)
        mismatch = abs(discount @ reward - best.present_value) / (abs(best.present_value) + 1e-3)
        return max(np.abs((after - x[:, 1:]) * discount).max(), mismatch)


def main(first=0, count=120):
    tally, seconds = dict.fromkeys(["verified", "beaten", "misstated", "global", "matched"], 0), []
    for seed in range(first, first + count):
        kind, made = case(seed)
        begun = time.process_time()
        try:
            best = bioecon.optimize(made.problem)
        except (bioecon.InputError, bioecon.SolverError) as error:
            print(seed, kind, "REFUSED", error, flush=True)
            continue
        seconds.append(time.process_time() - begun)
        arena = Arena(made)
        lead = (arena.challenge(seed) - best.present_value) / (abs(best.present_value) + 1e-3)
        facts = {"beaten": lead > BEATEN, "misstated": not arena.audit(best) < BEATEN, "global": best.scope == "global"}
        facts |= {"verified": True, "matched": abs(lead) < 1e-4}
        for key, true in facts.items():
            tally[key] += bool(true and best.verified)
        failed = [f"{check.name} {check.residual:.0e}" for check in best.checks if not check.passed]
        faults = [key.upper() for key in ("beaten", "misstated") if facts[key]]
        print(seed, kind, f"{best.present_value:.8g} lead {lead:.0e} {seconds[-1]:.1f} s", *faults, *failed, flush=True)
    print(f"Of {count}: {tally}. Median {np.median(seconds):.2f} s, longest {max(seconds):.1f} s.")


def twenty_ages():
    for seed in range(5):
        problem = age_classes(np.random.default_rng(seed), 20, discount=0.03, horizon=100).problem
        begun = time.process_time()
        best = bioecon.optimize(problem)
        print(f"20 ages, 100 steps, seed {seed}: {time.process_time() - begun:.1f} s, verified: {best.verified}")


if __name__ == "__main__":
    np.seterr(all="ignore")
    main(*map(int, sys.argv[1:]))
    if len(sys.argv) == 1:
        twenty_ages()
