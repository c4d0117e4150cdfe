"""TODO."""

from resopt.report.figures.html_page import render, warm_up
from resopt.report.figures.registry import figure_of_result, figure_of_source

__all__ = ["figure_of_result", "figure_of_source", "render", "warm_up"]
