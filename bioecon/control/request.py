"""What a caller of `optimize` has asked for, once it is validated."""

from dataclasses import dataclass

from bioecon.control.optimum import Optimum
from bioecon.core.clock import Clock


@dataclass(frozen=True)
class Request:
    tolerance: float
    clock: Clock
    whole_space: bool = False
    """Whether to search the whole state space."""
    direct: bool = False
    """Whether to stop at the refined collocation solution."""
    start: Optimum | None = None
    fade: float = 0.0
    """The rate at which the discounted flow dies away, where a stock is eaten for ever and nothing comes to rest."""
