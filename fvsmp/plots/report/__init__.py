"""Reports: one HTML page that loads nothing and runs nothing."""

from fvsmp.plots.report.page import write_report

__all__ = ["write_report"]
