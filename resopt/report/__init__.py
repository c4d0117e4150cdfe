"""Plots and the HTML report."""

from resopt.report.recommendation import decision
from resopt.report.text_summary import describe, describe_result

__all__ = ["decision", "describe", "describe_result"]
