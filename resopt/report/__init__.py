"""Summaries, figures and the HTML report of models, studies and results.

Importing this package does not import Matplotlib: `figures` is imported when the first figure is needed.

- `registry`: the tables that give each kind of result and of study its summary and figures, and the entry points.
- `input_summary`, `text_summary`: the lines that a terminal shows for a model or a study, and for a result.
- `recommendation`: the opening of the report, which says what to do.
- `html_page`: the rest of the report, which holds the figures and the detailed tables.
- `key_results`, `binding_limits`, `verification_tables`: content that the terminal and the report share.
- `html_tables`: tables as HTML.
- `plots`: which figures each kind of result has.
- `figures`: the drawing itself.

To add a figure, draw it in `figures` and list it in `plots`. To add a kind of result or study, add an entry to
`registry`.
"""

from resopt.report.registry import (
    plot_input,
    plot_result,
    render_input_summary,
    render_recommendation,
    render_report,
    summarise_input,
    summarise_result,
)

__all__ = [
    "plot_input",
    "plot_result",
    "render_input_summary",
    "render_recommendation",
    "render_report",
    "summarise_input",
    "summarise_result",
]
