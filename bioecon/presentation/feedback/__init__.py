"""The view of a `Feedback`. The report and the comparison use its parts."""

from bioecon.presentation.feedback.plots import plot
from bioecon.presentation.feedback.text import advice, blocks, evidence, summary

__all__ = ["advice", "blocks", "evidence", "plot", "summary"]
