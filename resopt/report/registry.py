"""The tables that give each kind of result, model and study its summary and figures, and the entry points."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import xarray as xr

from resopt.core.errors import InputError, suggest_name
from resopt.problem import ModelData
from resopt.report.html_page import (
    assemble_page,
    render_longterm_sections,
    render_network_sections,
    render_plant_sections,
    render_plot_sections,
)
from resopt.report.html_tables import render_labelled_lines
from resopt.report.input_summary import (
    summarise_longterm_study,
    summarise_model,
    summarise_network_study,
    summarise_plant_study,
)
from resopt.report.plots import (
    NamedPlots,
    draw_longterm_study,
    draw_model,
    draw_network_study,
    draw_plant_study,
    list_longterm_plots,
    list_network_plots,
    list_plant_plots,
    list_sweep_plots,
    list_verification_plots,
)
from resopt.report.recommendation import (
    render_heading,
    render_longterm_recommendation,
    render_network_recommendation,
    render_plant_recommendation,
    render_sweep_recommendation,
)
from resopt.report.text_summary import (
    summarise_longterm_result,
    summarise_network_result,
    summarise_plant_result,
    summarise_sweep_result,
)
from resopt.report.verification_tables import render_verification_tables, summarise_verification
from resopt.results import ResultKind, result_kind
from resopt.study import LongTermStudyData, NetworkStudyData, PlantStudyData

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _ResultPresenter(NamedTuple):
    """The functions that present one kind of result."""

    summarise: Callable[[xr.Dataset], list[str]]
    """Returns the lines for a terminal that follow the status."""
    recommend: Callable[[xr.Dataset], list[str]]
    """Returns the HTML fragments that follow the title and the status, in the report and in a notebook."""
    list_plots: Callable[[xr.Dataset], NamedPlots]
    """Returns the result's figures, not yet drawn."""
    render_sections: Callable[[xr.Dataset, NamedPlots], list[str]]
    """Returns the HTML fragments of the rest of the report, given the figures."""


class _InputPresenter(NamedTuple):
    """The functions that present one kind of model or study before it is run. Each takes the internal data."""

    summarise: Callable[[Any], list[str]]
    draw: Callable[[Any], "Figure"]


_RESULT_PRESENTERS = {
    ResultKind.LONG_TERM: _ResultPresenter(
        summarise=summarise_longterm_result,
        recommend=render_longterm_recommendation,
        list_plots=list_longterm_plots,
        render_sections=render_longterm_sections,
    ),
    ResultKind.SWEEP: _ResultPresenter(
        summarise=summarise_sweep_result,
        recommend=render_sweep_recommendation,
        list_plots=list_sweep_plots,
        render_sections=render_plot_sections,
    ),
    ResultKind.NETWORK: _ResultPresenter(
        summarise=summarise_network_result,
        recommend=render_network_recommendation,
        list_plots=list_network_plots,
        render_sections=render_network_sections,
    ),
    ResultKind.PLANTS: _ResultPresenter(
        summarise=summarise_plant_result,
        recommend=render_plant_recommendation,
        list_plots=list_plant_plots,
        render_sections=render_plant_sections,
    ),
    ResultKind.VERIFICATION: _ResultPresenter(
        summarise=summarise_verification,
        recommend=render_verification_tables,
        list_plots=list_verification_plots,
        render_sections=render_plot_sections,
    ),
}

_INPUT_PRESENTERS: dict[type, _InputPresenter] = {
    ModelData: _InputPresenter(summarise_model, draw_model),
    LongTermStudyData: _InputPresenter(summarise_longterm_study, draw_longterm_study),
    NetworkStudyData: _InputPresenter(summarise_network_study, draw_network_study),
    PlantStudyData: _InputPresenter(summarise_plant_study, draw_plant_study),
}


def summarise_input(contents: object) -> list[str]:
    """Return the size and contents of a model or a study, given its internal data, as lines of "label: text"."""
    return _INPUT_PRESENTERS[type(contents)].summarise(contents)


def render_input_summary(contents: object) -> str:
    """Return the summary of a model or a study, given its internal data, as an HTML table for a notebook."""
    return render_labelled_lines(summarise_input(contents))


def plot_input(contents: object) -> "Figure":
    """Draw the figure of a model or a study that has not been run, given its internal data."""
    from resopt.report.figures import draw_for_notebook

    return draw_for_notebook(partial(_INPUT_PRESENTERS[type(contents)].draw, contents))


def summarise_result(result: xr.Dataset) -> list[str]:
    """Return the lines that a terminal shows for a result of any kind: the status, and then the main numbers."""
    status_line = f"{result.attrs['status']}: {result.attrs['message']}"
    return [status_line, *_RESULT_PRESENTERS[result_kind(result)].summarise(result)]


def render_recommendation(result: xr.Dataset) -> str:
    """Return the opening of a result's report as HTML: the status, the gain, the binding limits and what to set."""
    presenter = _RESULT_PRESENTERS[result_kind(result)]
    return "\n".join([*render_heading(result), *presenter.recommend(result)])


def plot_result(result: xr.Dataset, name: str | None) -> "Figure":
    """Draw one of a result's figures by name, or the result's main figure if `name` is None.

    Raises:
        InputError: The result has no such figure.
    """
    from resopt.report.figures import draw_for_notebook

    available = _RESULT_PRESENTERS[result_kind(result)].list_plots(result)
    name = name or next(iter(available), "")
    if name not in available:
        raise InputError(f'plot: this result has no figure "{name}"; {suggest_name(name, available)}')
    return draw_for_notebook(available[name].draw)


def render_report(result: xr.Dataset) -> str:
    """Return the whole report of a result of any kind: one HTML page that needs no other file and no network."""
    presenter = _RESULT_PRESENTERS[result_kind(result)]
    fragments = [render_recommendation(result), *presenter.render_sections(result, presenter.list_plots(result))]
    return assemble_page(str(result.attrs["title"]), fragments)
