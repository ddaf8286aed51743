"""Printing a level or a date that can just be met."""

import math

_DUST = 1e-4
"""A value within this share of its last digit from a round figure is that figure."""


def safely(value: float, upward: bool, digits: int = 4, size: float = 0.0) -> str:
    """Rounded to the side that can be met. The digits are those of `size`, if that is larger."""
    grain = 10.0 ** (math.floor(math.log10(max(abs(value), size) or 1)) + 1 - digits)
    rounded = math.ceil(value / grain - _DUST) if upward else math.floor(value / grain + _DUST)
    return f"{rounded * grain + 0.0:.10g}"
