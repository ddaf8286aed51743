"""The best schedule that plain NumPy and SciPy can find for a problem's tables. It imports nothing of bioecon.

Rules with a few numbers are improved by the cross-entropy method and, for one state, a dynamic programme is solved too.
The winners' schedules are then integrated accurately, so the value returned can really be earned.
"""

import re

import numpy as np
from scipy.integrate import solve_ivp

FUNCTIONS = {name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "pi", "abs")}
FUNCTIONS |= {"min": np.minimum, "max": np.maximum}
RULES, ELITE, ROUNDS, STEPS = 240, 24, 5, 320


def _code(value):
    return compile(re.sub(r"\b(effort|catch)\.", r"\1__", str(value)).replace("^", "**"), "", "eval")


class System:
    def __init__(self, data: dict) -> None:
        self.data, economics = data, data["economics"]
        self.species, self.fleets = data.get("species", {}), data.get("fleets", {})
        self.states, self.controls = self.species | data.get("states", {}), self.fleets | data.get("controls", {})
        self.initial = np.array([row["initial"] for row in self.states.values()], dtype=float)
        self.is_species = np.arange(len(self.states)) < len(self.species)
        self.low = np.array([row.get("min_effort", row.get("min", 0)) for row in self.controls.values()], dtype=float)
        self.high = np.array(
            [row.get("max_effort", row.get("max", 1.5)) for row in self.controls.values()], dtype=float
        )
        self.discount, self.horizon = economics["discount"], economics.get("horizon", np.inf)
        self.rules = [
            {"always": f"{name} >= {row['minimum']}"} for name, row in self.species.items() if "minimum" in row
        ]
        self.rules += data.get("constraints", {}).values()
        self._compiled: dict = {}

    def value(self, text, names: dict, **more):
        if text not in self._compiled:
            self._compiled[text] = _code(text)
        return eval(self._compiled[text], names | more if more else names)

    def names(self, t, x, u) -> dict:
        names = {**FUNCTIONS, "t": t, **dict(zip(self.states, x)), **dict(zip(self.controls, u))}
        names |= {f"effort__{name}": effort for name, effort in zip(self.fleets, u)} | dict(zip(self.states, x))
        names |= {name: self.value(text, names) for name, text in self.data.get("definitions", {}).items()}
        names |= {f"catch__{name}": 1e-200 for name in self.species}
        for fleet, effort in zip(self.fleets.values(), u):
            for name, q in fleet.get("catchability", {}).items():
                names[f"catch__{name}"] = (
                    names[f"catch__{name}"] + self.value(q, names, effort=effort) * effort * names[name]
                )
            for name, harvest in fleet.get("harvest", {}).items():
                names[f"catch__{name}"] = names[f"catch__{name}"] + self.value(harvest, names, effort=effort)
        return names

    def field(self, t, x, u):
        """The states' rates, the discounted flow, and the left side of each total."""
        names = self.names(t, x, u)
        rates = [
            self.value(row.get("growth", row.get("rate")), names) - names.get(f"catch__{name}", 0)
            for name, row in self.states.items()
        ]
        flow = self.value(self.data["economics"].get("benefit", 0), names)
        for name, row in self.species.items():
            catch = names[f"catch__{name}"]
            flow = flow + self.value(row.get("utility") or f"({row.get('price', 0)})*catch", names, catch=catch)
        for fleet, effort in zip(self.fleets.values(), u):
            flow = flow - self.value(fleet.get("cost", 0), names, effort=effort) * effort
        totals = [
            self.value(re.split("[<>=]=", rule["total"])[0].strip(), names) for rule in self.rules if "total" in rule
        ]
        return np.array(np.broadcast_arrays(*rates, np.exp(-self.discount * t) * flow, *totals))

    def step(self, t, h, y, u):
        n = len(self.states)
        a = self.field(t, y[:n], u)
        b = self.field(t + h / 2, y[:n] + h / 2 * a[:n], u)
        c = self.field(t + h / 2, y[:n] + h / 2 * b[:n], u)
        return y + h / 6 * (a + 2 * b + 2 * c + self.field(t + h, y[:n] + h * c[:n], u))

    def slack(self, text: str, names: dict, left=None):
        first, relation, second = re.split("([<>=]=)", text)
        gap = (self.value(first.strip(), names) if left is None else left) - self.value(second.strip(), names)
        return -abs(gap) if relation == "==" else gap if relation == ">=" else -gap

    def breach(self, t, x, u):
        """By how much the states and controls break a lasting rule, or overdraw a stock."""
        worst = np.max(-x * self.is_species.reshape(-1, *[1] * (x.ndim - 1)), axis=0)
        for rule in self.rules:
            if "always" in rule:
                applies = (t >= rule.get("from", 0)) & (t <= rule.get("until", np.inf))
                worst = np.maximum(worst, -self.slack(rule["always"], self.names(t, x, u)) * applies)
        return worst

    def at_end(self, t, y, u):
        """The whole value, and the breach of the final and total rules."""
        n = len(self.states)
        names, totals, worst = self.names(t, y[:n], u), iter(y[n + 1 :]), 0 * y[n]
        for rule in self.rules:
            if "always" not in rule:
                left = next(totals) if "total" in rule else None
                worst = np.maximum(worst, -self.slack(rule.get("total") or rule["final"], names, left))
        return y[n] + np.exp(-self.discount * t) * self.value(self.data["economics"].get("terminal", 0), names), worst

    def start(self):
        return np.concatenate([self.initial, np.zeros(1 + sum("total" in rule for rule in self.rules))])


def _pace(system: System) -> tuple[float, np.ndarray]:
    """The fastest rate of change of the idle system, and the most that each state reaches."""
    n, end = len(system.states), min(system.horizon, 10 / system.discount)

    def runs_out(t, x):
        return np.min(x[system.is_species] - 1e-6 * system.initial[system.is_species], initial=1)

    runs_out.terminal = True
    runs = [
        solve_ivp(lambda t, x, u=u: system.field(t, x, u)[:n], (0, end), system.initial, rtol=1e-4, events=runs_out).y
        for u in (system.low + 1e-6, system.low + 0.2 * (system.high - system.low))
    ]
    most = np.nanmax(np.hstack(runs), axis=1)
    nudged = system.field(0.0, most[:, None] * (1 + 1e-6 * np.eye(n)), system.low[:, None] + 1e-6)[:n]
    rates = np.diag(nudged - system.field(0.0, most, system.low + 1e-6)[:n, None]) / (1e-6 * most)
    return float(np.nanmax([*np.abs(rates), 5 * system.discount, 0.2])), most


def _rule(system: System, numbers, most, span: float):
    """Effort that rises with one stock, gated by pulses, with another level early and late. `numbers` lie in [0, 1]."""
    level, gain, target, which, period, duty, delay, early, until, late, since = numbers
    watched = np.minimum((which * len(most)).astype(int), len(most) - 1)
    period, width = span * 0.02 * 25**period, (system.high - system.low)[:, None]

    def controls(t, x):
        seen = np.take_along_axis(x, watched, axis=0) / most[watched]
        share = level**2 + np.sinh(8 * (gain - 0.3)) / 4 * (np.abs(gain - 0.3) > 0.1) * (seen - target)
        share = np.clip(share, 0, 1) * ((t / period - delay) % 1 <= 1.6 * duty)
        share = np.where(t < span * 0.3 * until**3, early > 0.5, share)
        share = np.where(t > system.horizon - span * 0.3 * since**2, late > 0.3, share)
        return system.low[:, None] + width * np.maximum(share, 1e-9)

    return controls


def _follow(system: System, controls, count: int, times):
    """Each rule's value, less a heavy fine for any breach, and its schedule."""
    n, y, fine, schedule = len(system.states), np.repeat(system.start()[:, None], count, axis=1), 0, []
    for t, h in zip(times, np.diff(times)):
        schedule.append(controls(t, y[:n]))
        before, y = y, system.step(t, h, y, schedule[-1])
        if system.rules or (y[:n] < 0).any():
            fine = np.maximum(
                fine, np.maximum(system.breach(t, before[:n], schedule[-1]), system.breach(t + h, y[:n], schedule[-1]))
            )
        if t < times[-1] * 0.75:
            earlier, then = y[n], t + h
    value, short = system.at_end(times[-1], y, schedule[-1])
    if times[-1] < system.horizon:
        weight = np.exp(-system.discount * np.array([then, times[-1], system.horizon]))
        value = value + (y[n] - earlier) * (weight[1] - weight[2]) / (weight[0] - weight[1])
    fine = np.maximum(fine, short)
    return np.nan_to_num(value - 1e3 * np.abs(value) * fine - 1e3 * fine, nan=-np.inf), np.array(schedule)


def _programme(system: System, most, times):
    """For one state, the rule of a semi-Lagrangian dynamic programme."""
    grid = np.union1d(np.linspace(0, 1.3, 300), np.geomspace(1e-4, 0.1, 60))[1:] * most[0]
    shares = np.union1d(np.linspace(0, 1, 9), np.geomspace(0.01, 1, 14)) + 1e-9
    levels, h = system.low + (system.high - system.low) * shares, times[1] - times[0]
    x, u = np.meshgrid(grid, levels)
    start = np.array([x, 0 * x])
    value, choices = system.at_end(times[-1], start[:, 0], u[:1, 0])[0], []
    timed, period = re.search(r"\bt\b", str(system.data)) or system.rules, system.data["economics"].get("period")
    moves = {}
    for k, t in reversed(list(enumerate(times[:-1]))):
        if (phase := k % round(period / h) if period else k * bool(timed)) not in moves:
            reached, earned = system.step(t, h, start, u[None])
            broken = system.breach(t + h, reached[None], u[None]) > 0
            moves[phase] = reached, np.where(broken, -1e9, earned * np.exp(system.discount * t))
        reached, earned = moves[phase] if period or not timed else moves.pop(phase)
        worth = np.nan_to_num(np.exp(-system.discount * t) * earned + np.interp(reached, grid, value), nan=-1e9)
        value = worth.max(axis=0)
        choices.append(levels[worth.argmax(axis=0)])
    return lambda t, x: np.interp(x, grid, choices[-1 - round(t / h)])


def _earned(system: System, times, schedule) -> float:
    """A schedule's value by SciPy's DOP853, or -inf if it breaks a rule."""
    n, y, worst = len(system.states), system.start(), 0.0
    changes = np.flatnonzero(np.append(True, np.abs(np.diff(schedule, axis=0)).max(axis=1) > 0))
    for first, end, u in zip(times[changes], [*times[changes[1:]], times[-1]], schedule[changes]):
        found = solve_ivp(
            lambda t, y, u=u: system.field(t, y[:n], u),
            (first, end),
            y,
            "DOP853",
            rtol=1e-9,
            atol=1e-12,
            max_step=20 * times[1],
        )
        y, worst = found.y[:, -1], max(worst, system.breach(found.t, found.y[:n], u[:, None]).max(), not found.success)
    value, short = system.at_end(times[-1], y, schedule[-1])
    if times[-1] < system.horizon:
        # What is left out could be a loss, so the last rate of any loss is charged for ever.
        value += min(system.field(times[-1], y[:n], schedule[-1])[n], 0) / system.discount
    return float(value) if max(worst, short) <= 1e-9 else -np.inf


def challenge(data: dict, to_beat: float, seed: int = 0) -> float:
    """The most that was found to be earned. A rough value below `to_beat` is returned as it is, to save time."""
    system, random = System(data), np.random.default_rng(seed)
    pace, most = _pace(system)
    h = min(0.4 / pace, 0.08 if "sin" in str(data) else np.inf, system.horizon / 150)
    span, whole = min(system.horizon, 6 / system.discount, STEPS * h), min(system.horizon, 20 / system.discount)
    times = np.linspace(0, span, round(span / h) + 1)
    if period := data["economics"].get("period"):
        h = period / np.ceil(period / h)
    count = min(round(whole / h), 20 * STEPS)
    all_times = h * np.arange(count + 1) if period else np.linspace(0, whole, count + 1)
    numbers = random.random((11, len(system.controls), RULES))
    for _ in range(ROUNDS):
        scores = _follow(system, _rule(system, numbers, most, span), RULES, times)[0]
        elite = numbers[..., np.argsort(-scores)[:ELITE]]
        parents = elite[..., random.integers(ELITE, size=RULES - ELITE) ** 2 // ELITE]
        spread = (elite.std(axis=2, keepdims=True) / 2 + 0.01) * random.random(RULES - ELITE)
        numbers = np.concatenate(
            [elite, np.clip(parents + spread * random.standard_normal(parents.shape), 0, 1)], axis=2
        )
    rough = scores.max()
    rules = [_rule(system, elite[..., :1], most, span)] if rough > to_beat - 0.002 * abs(to_beat) else []
    if len(system.states) == len(system.controls) == 1 and all("always" in rule for rule in system.rules):
        rules.append(_programme(system, most, all_times))
    values = []
    for rule in rules:
        (value,), schedule = _follow(system, rule, 1, all_times)
        values.append(_earned(system, all_times, schedule[..., 0]) if value > to_beat else value)
    return max(values, default=min(rough, to_beat))
