"""A fitted stock, as text and as a figure. Other modules use `summary`, `plot` and, in a report, `status.blocks`."""

from bioecon.presentation.fit.plots import plot
from bioecon.presentation.fit.text import summary

__all__ = ["plot", "summary"]
