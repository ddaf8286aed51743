"""What is said of an optimum whose decisions come in steps."""

import math

from bioecon.control.optimum import Optimum
from bioecon.presentation.document import number, percent
from bioecon.presentation.units import Units
from bioecon.problem import model_of, numbers_of


def discounting(best: Optimum) -> str:
    if best.discount_factor is None:
        return f"discount rate {number(numbers_of(best.problem).discount)}"
    return f"discount factor {number(best.discount_factor, 6)} a step"


def rhythm(best: Optimum) -> str:
    """The period of a harvest that repeats."""
    if not best.period:
        return ""
    period = Units(best.problem).amount(best.period, "time")
    if any(check.name == "cycle" for check in best.checks):
        return f"In the long run the harvest repeats, with a period of {period}."
    return f"The harvest comes in pulses, mostly with a period of {period}."


def cost_of_holding(best: Optimum) -> str:
    if not (holding := best.holding_cost):
        return ""
    units = Units(best.problem)
    subject = f"Deciding only at intervals of {units.amount(numbers_of(best.problem).decisions_every, 'time')}"
    if math.isnan(holding.cost):
        return f"{subject} has an unknown cost: no continuous optimum was found. Remove decisions_every to see why."
    share = f" ({percent(holding.cost / abs(holding.continuous_value))})" if holding.continuous_value else ""
    doubt = "" if holding.verified else " but is not verified"
    return (
        f"{subject} costs {units.amount(holding.cost, 'money')}{share} against the continuous optimum, which is worth "
        f"{units.amount(holding.continuous_value, 'money', digits=8)}{doubt}."
    )


def direct_method(best: Optimum) -> str:
    """The name of the method that was not told the steady state."""
    return "direct solution" if model_of(best.problem).discrete or best.holding_cost else "collocation"


def shadow_prices(best: Optimum) -> str:
    when = "before that step's catch" if model_of(best.problem).discrete else "left in place"
    return f"A shadow price is what one more unit of stock, {when}, is worth."
