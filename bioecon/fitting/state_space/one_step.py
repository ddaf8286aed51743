"""One-step-ahead residuals: each index less its forecast from all earlier values, over the forecast's sd.

If the model is right they are independent and standard normal, which residuals from the smoothed stock are not. They
come from a Kalman filter, linearized about the most likely stocks. An index's first value only fixes its catchability,
and has no residual.
"""

import numpy as np
from scipy import special

from bioecon.core.kernel import Array
from bioecon.fitting.estimate import ResidualCheck
from bioecon.fitting.state_space.laplace import Laplace
from bioecon.fitting.state_space.peak import Peak

_NOW, _THEN, _Q = range(3)
"""The filter's state: the log stock less its most likely value, that at the last mid-year, and each log q."""
_UNKNOWN = 1e6
"""The variance of a log catchability before its index is first seen."""
_LEVEL = 0.05 / 3
"""Of each of the three tests, so that at most one sound index in twenty fails any."""


def residuals(laplace: Laplace, peak: Peak) -> Array:
    """By index and year."""
    line, setting = laplace.line, laplace.setting(peak.theta[None])
    shocks = laplace.shocks(setting, peak.stocks[None])
    later, carried = shocks.in_later[0], np.append(0, -shocks.in_earlier[0] / shocks.in_later[0, 1:])
    gaps, catch_gaps = line.observed - peak.stocks, dict(zip(line.after, shocks.of_catch[0]))
    mean = np.append([0, 0], (gaps * line.looked).sum(axis=1) / line.looked.sum(axis=1))
    unit = np.eye(len(mean))
    covariance = _UNKNOWN * unit

    def observe(value: float, loading: Array, precision: float) -> float:
        error, shared = value - loading @ mean, covariance @ loading
        variance = loading @ shared + 1 / precision
        mean[:] += shared * error / variance
        covariance[:] -= np.outer(shared, shared) / variance
        return error / np.sqrt(variance)

    found, mid_years = np.full(gaps.shape, np.nan), set(line.half_years[1::2])
    for node in range(len(later)):
        mean[_NOW] = carried[node] * mean[_NOW] - shocks.value[0, node] / later[node]
        covariance[_NOW] *= carried[node]
        covariance[:, _NOW] *= carried[node]
        covariance[_NOW, _NOW] += 1 / (shocks.precision[0, node] * later[node] ** 2)
        if node in catch_gaps:
            observe(
                catch_gaps[node], setting.response.item() * (unit[_NOW] - unit[_THEN]), setting.catch_precision.item()
            )
        for index in np.flatnonzero(line.looked[:, node]):
            found[index, node] = observe(
                gaps[index, node], unit[_NOW] + unit[_Q + index], setting.weights[0, index, node]
            )
        if node in mid_years:
            mean[_THEN], covariance[_THEN] = mean[_NOW], covariance[_NOW]
            covariance[:, _THEN] = covariance[:, _NOW]
    is_forecast = line.seen & (line.seen.cumsum(axis=1) > 1)
    return np.where(is_forecast, np.take_along_axis(found, line.node_of, axis=1), np.nan)


def check(name: str, by_year: Array, years: Array) -> ResidualCheck:
    """Student's test of the mean, Ljung and Box's of the lag-1 correlation, and Bonferroni's of the largest."""
    values, years = by_year[np.isfinite(by_year)], years[np.isfinite(by_year)]
    count, centred = len(values), values - values.mean()
    correlation = centred[1:] @ centred[:-1] / (centred @ centred)
    p_values = {
        "bias": 2 * special.stdtr(count - 1, -abs(values.mean()) / values.std(ddof=1) * np.sqrt(count)),
        "correlation": special.chdtrc(1, count * (count + 2) * correlation**2 / (count - 1)),
        "outlier": min(2 * count * special.ndtr(-np.abs(values).max()), 1),
    }
    faults = {
        "bias": f"it keeps coming in {'above' if values.mean() > 0 else 'below'} its forecast",
        "correlation": f"its errors {'run in streaks' if correlation > 0 else 'alternate in sign'}",
        "outlier": f"its value in {years[np.abs(values).argmax()]} is far from its forecast",
    }
    failed = [f"{faults[test]} (p = {p:.2g})" for test, p in p_values.items() if p < _LEVEL]
    verdict = f"The one-step-ahead residuals of '{name}' show no bias, streaks or outliers."
    if failed:
        verdict = f"The model forecasts '{name}' poorly: {', and '.join(failed)}. The intervals may mislead."
    return ResidualCheck(name, not failed, verdict, {test: float(p) for test, p in p_values.items()})
