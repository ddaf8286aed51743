"""The HTML report. Saved reports name their class as this package's `Report`."""

from bioecon.presentation.report.page import Report, plot, report, summary

__all__ = ["Report", "plot", "report", "summary"]
