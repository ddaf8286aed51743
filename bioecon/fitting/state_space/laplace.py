"""The likelihood of the state-space model, with the stocks integrated out by Laplace's method.

    dB = (growth(B) - C) dt + σ B dW        Itô's equation, which is what `noise` means in a problem file
    log Iᵢ = log qᵢ + log B + error         at the index's time of year, with variance τᵢ² + log(1 + CV²)
    Δ log C = β Δ log B + η                 from one mid-year to the next, with variance κ²

The response β is 0 if catches are set without regard to the stock, and 1 if they follow it, as under a steady effort.
Taking such catches as given would make fishing look harmless, since they are large when the stock is, and so inflate K.

In x = log B the drift is f(x) = growth/B - C/B - σ²/2. Between nodes h apart, the trapezoidal rule gives the shock

    eₖ = xₖ - xₖ₋₁ - h (f(xₖ₋₁) + f(xₖ)) / 2,  of variance σ²h;     e₀ = x₀ - log(K · depletion),  of variance σ².

Gauss-Newton finds the x and log q that minimize Φ, half the sum of the squared and standardized e, η and errors (the
iterated extended Kalman smoother). With H the normal matrix there, and a flat prior on each log q,

    log likelihood = -Φ - Σ log sd - ½ log det H + Σ log ∂eₖ/∂xₖ + Σ log(1 - β ∂x/∂log C) + constant.

The last two sums are the change of variables from e and η to stocks and catches. H is banded but for the q's, so the
work is linear in the years.

θ holds the logs of the estimated `PARAMETERS`, with MSY in place of K if that has the prior, then log σ, each log τ,
the logit of β, and log κ. Arrays are cases × nodes, or cases × indices × nodes.
"""

from dataclasses import dataclass

import numpy as np

from bioecon.core.kernel import Array
from bioecon.fitting.bordered import Bordered
from bioecon.fitting.estimate import Cases, Model
from bioecon.fitting.production import DEPLETION, PARAMETERS, K, per_capita, reference_points
from bioecon.fitting.state_space.timeline import Timeline

_LONGEST_STEP = 1.0
_FULL_STEPS = 8
"""After these, steps are shortened, since Gauss-Newton that has not converged by then is usually overshooting."""
_UNCONVERGED = 0.5
"""A case whose Φ could still fall by this much is given no likelihood."""


@dataclass(frozen=True)
class Accuracy:
    tolerance: float
    """On Φ. What remains of it is allowed for to second order."""
    iterations: int


ROUGH = Accuracy(0.02, 12)
CLOSE = Accuracy(1e-6, 10)
EXACT = Accuracy(1e-10, 30)
"""So that the error does not show in second differences."""


@dataclass(frozen=True, eq=False)
class Setting:
    """θ as the equations use it."""

    logs: Array
    variance: Array
    """σ², as a column, as are the next two."""
    response: Array
    catch_precision: Array
    weights: Array
    """The inverse of each observation's variance, and zero where there is none."""

    def __getitem__(self, cases: Array) -> "Setting":
        return Setting(*(values[cases] for values in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Shocks:
    """Each e, its slopes in its own stock and the one before, and the inverse of its variance; and each η."""

    value: Array
    in_later: Array
    in_earlier: Array
    precision: Array
    of_catch: Array


class Laplace:
    def __init__(self, model: Model, line: Timeline, size: str, responsive: bool = True) -> None:
        """`size` is "K" or "msy", whichever stands in θ. Unless `responsive`, the catches are taken as given."""
        self.model, self.line, self.responsive = model, line, responsive
        self.names = [size if name == "K" else name for name, free in zip(PARAMETERS, model.free) if free]
        self.process = len(self.names)
        self.errors = slice(self.process + 1, self.process + 1 + len(line.seen))
        """Places in θ."""
        self.names += ["process", *["observation"] * len(line.seen), *["response", "catch_change"] * responsive]
        self._apart = line.after - line.before
        self._ties = np.bincount(np.append(line.before, line.after), minlength=len(line.times))

    def logs(self, theta: Array) -> Array:
        logs = np.tile(self.model.given, (len(theta), 1))
        logs[:, self.model.free] = theta[:, : self.process]
        if self.names[K] == "msy":
            # MSY is proportional to K.
            logs[:, K] += theta[:, K] - np.log(reference_points(self.model.growth, logs)[1])
        return logs

    def setting(self, theta: Array) -> Setting:
        odds, catch_sd = np.exp(theta[:, self.errors.stop :].T[..., None]) if self.responsive else _given(len(theta))
        weights = self.line.looked / (np.exp(2 * theta[:, self.errors, None]) + self.line.known_variance)
        variance = np.exp(2 * theta[:, [self.process]])
        return Setting(self.logs(theta), variance, odds / (1 + odds), catch_sd**-2, weights)

    def guess(self, theta: Array) -> Array:
        """A level stock that can supply the catches."""
        return np.maximum(self.logs(theta)[:, [K]] + np.log(0.6), self.line.least + np.log(3))

    def shocks(self, setting: Setting, x: Array) -> Shocks:
        line, logs = self.line, setting.logs
        growth, slope = per_capita(self.model.growth, logs, x)
        scarcity, half = np.exp(-x), line.width / 2
        rate_before, rate_after = line.catch * scarcity[:, :-1], line.catch * scarcity[:, 1:]
        drifts = growth[:, :-1] + growth[:, 1:] - rate_before - rate_after - setting.variance
        value, in_later = np.empty(x.shape), np.ones(x.shape)
        value[:, 0] = x[:, 0] - logs[:, K] - logs[:, DEPLETION]
        value[:, 1:] = x[:, 1:] - x[:, :-1] - half * drifts
        in_later[:, 1:] -= half * (slope[:, 1:] + rate_after)
        return Shocks(
            value=value,
            in_later=in_later,
            in_earlier=-1 - half * (slope[:, :-1] + rate_before),
            precision=1 / np.append(1, line.width) / setting.variance,
            of_catch=line.catch_change - setting.response * (x[:, line.after] - x[:, line.before]),
        )

    def solve(self, theta: Array, start: Array, accuracy: Accuracy) -> tuple[Array, Array]:
        """The log likelihood of each case, and its most likely x. It is -inf if the catches would exhaust the stock."""
        x, setting = start.copy(), self.setting(theta)
        likelihood, active = np.full(len(theta), -np.inf), np.arange(len(theta))
        for iteration in range(1, accuracy.iterations + 1):
            stocks = x[active]
            shocks = self.shocks(setting, stocks)
            matrix, descent, misfit = self._normal_equations(setting, shocks, stocks)
            step, _ = matrix.solve(descent, np.zeros(setting.weights.shape[:2]))
            fall = np.einsum("cn,cn->c", step, descent) / 2
            done = fall < (_UNCONVERGED if iteration == accuracy.iterations else accuracy.tolerance)
            if done.any():
                scaling = self._log_scaling(setting[done], shocks.in_later[done], stocks[done])
                likelihood[active[done]] = scaling + (fall - misfit - matrix.log_determinant() / 2)[done]
            share = np.minimum(1 if iteration <= _FULL_STEPS else 0.6, _LONGEST_STEP / np.abs(step).max(axis=1))
            x[active] += share[:, None] * step
            if not (going := ~done & np.isfinite(fall)).all():
                active, setting = active[going], setting[going]
            if not active.size:
                break
        return np.where(np.isfinite(likelihood), likelihood, -np.inf), x

    def _log_scaling(self, setting: Setting, in_later: Array, x: Array) -> Array:
        """The sums over the sds and the change of variables, without what does not depend on θ."""
        line = self.line
        total = np.log(in_later).sum(axis=1) - x.shape[1] / 2 * np.log(setting.variance[:, 0])
        total += np.log(setting.weights[:, line.looked > 0]).sum(axis=1) / 2 - np.log(line.width).sum() / 2
        if self.responsive:
            # To second order, what a larger catch takes from the log stock by the middle of its year.
            rate = line.catch[line.after - 1] * np.exp(-x[:, line.after])
            toll = rate / 2 * np.exp((per_capita(self.model.growth, setting.logs, x[:, line.after])[1] + rate) / 4)
            total += np.log1p(setting.response * toll).sum(axis=1)
            total += len(line.after) / 2 * np.log(setting.catch_precision[:, 0])
        return total

    def _log_q(self, weights: Array, x: Array) -> Array:
        """The best for these stocks."""
        return np.einsum("cin,cin->ci", weights, self.line.observed - x[:, None]) / weights.sum(axis=2)

    def _normal_equations(self, setting: Setting, shocks: Shocks, x: Array) -> tuple[Bordered, Array, Array]:
        """H, minus the gradient of Φ in x, and Φ, all with the best log q."""
        line, weights = self.line, setting.weights
        errors = line.observed - x[:, None] - self._log_q(weights, x)[..., None]
        pulls, pushes = weights * errors, shocks.precision * shocks.value
        misfit = np.einsum("cin,cin->c", pulls, errors) + np.einsum("cn,cn->c", pushes, shocks.value)
        descent = pulls.sum(axis=1) - pushes * shocks.in_later
        descent[:, :-1] -= pushes[:, 1:] * shocks.in_earlier
        tie = shocks.precision[:, 1:] * shocks.in_earlier
        diagonal = weights.sum(axis=1) + shocks.precision * shocks.in_later**2
        diagonal[:, :-1] += tie * shocks.in_earlier
        bands = np.zeros((*x.shape, 1 + self._apart.max(initial=1)))
        bands[:, :-1, 1] = tie * shocks.in_later[:, 1:]

        misfit += setting.catch_precision[:, 0] * (shocks.of_catch**2).sum(axis=1)
        tug = setting.catch_precision * setting.response
        descent[:, line.after] += tug * shocks.of_catch
        descent[:, line.before] -= tug * shocks.of_catch
        diagonal += tug * setting.response * self._ties
        bands[:, line.before, self._apart] = -tug * setting.response
        bands[..., 0] = diagonal
        corner = weights.sum(axis=2)[..., None] * np.eye(weights.shape[1])
        return Bordered(bands, weights, corner), descent, misfit / 2

    def cases(self, theta: Array, x: Array, random: np.random.Generator | None = None) -> Cases:
        """In the user's units: the most likely stocks and catchabilities or, with `random`, a draw of them."""
        setting, unit = self.setting(theta), self.line.unit
        log_q = self._log_q(setting.weights, x)
        if random:
            x_off, q_off = self._normal_equations(setting, self.shocks(setting, x), x)[0].draw(random)
            x, log_q = x + x_off, log_q + q_off
        logs = setting.logs + np.log(unit) * (np.arange(len(PARAMETERS)) == K)
        stock = np.exp(x[:, self.line.half_years]) * unit
        return Cases(logs, stock, np.exp(log_q) / unit, noise=np.sqrt(setting.variance[:, 0]))


def _given(count: int) -> tuple[Array, Array]:
    """The odds of β, and κ, at which the catches say nothing of the stock."""
    return np.zeros((count, 1)), np.full((count, 1), np.inf)
