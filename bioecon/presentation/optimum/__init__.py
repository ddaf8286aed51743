"""The view of an `Optimum`. The report and the comparison use its parts."""

from bioecon.presentation.optimum.arcs import schedule
from bioecon.presentation.optimum.plots import interesting_span, plot
from bioecon.presentation.optimum.text import evidence, long_run, summary
from bioecon.presentation.optimum.years import plan

__all__ = ["evidence", "interesting_span", "long_run", "plan", "plot", "schedule", "summary"]
