"""Which figures each kind of result, model and study has.

Matplotlib is slow to import, so each function imports the drawing functions that it needs from `resopt.report.figures`.
"""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import xarray as xr

from resopt.problem import ModelData
from resopt.results import OPTIMISED, average_realisations, is_ensemble, select_realisations
from resopt.study import LongTermStudyData, NetworkStudyData, PlantStudyData

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Plot(NamedTuple):
    """A figure of the report that has not been drawn yet."""

    heading: str
    """The heading of the figure's section in the report."""
    draw: Callable[[], "Figure"]


NamedPlots = dict[str, Plot]
"""A result's figures by the names that `result.plot(name)` takes, with the main figure first."""


class _LongTermPlotSpec(NamedTuple):
    """The description of one figure that a long-term result may have."""

    heading: str
    required_variable: str
    """The variable or coordinate without which a result has nothing to show in this figure."""
    draw: Callable[[xr.Dataset], "Figure"]
    is_averaged: bool = False
    """Whether the figure shows an ensemble's mean, and not each optimised realisation."""


def list_longterm_plots(result: xr.Dataset) -> NamedPlots:
    """Return the figures of a long-term result, for one model or an ensemble, that the result has the data for."""
    from resopt.report.figures import (
        draw_choke_drops,
        draw_controls,
        draw_convergence,
        draw_ensemble_distribution,
        draw_pump_envelopes,
        draw_rates,
        draw_saturation,
    )

    specs = {
        "controls": _LongTermPlotSpec("Controls", "control", draw_controls),
        "rates": _LongTermPlotSpec("Rates and pressures", "time", draw_rates, is_averaged=True),
        "pumps": _LongTermPlotSpec("Pumps across their envelopes", "pump", draw_pump_envelopes),
        "chokes": _LongTermPlotSpec("Chokes", "choke", draw_choke_drops, is_averaged=True),
        "saturation": _LongTermPlotSpec("Water saturation", "state_time", draw_saturation, is_averaged=True),
        "gas_saturation": _LongTermPlotSpec(
            "Gas saturation", "cell_gas_saturation", partial(draw_saturation, phase="gas"), is_averaged=True
        ),
        "search": _LongTermPlotSpec("Progress of the search", "iteration", draw_convergence),
    }
    plots = {}
    mean = average_realisations(result)
    if is_ensemble(result):
        plots["realisations"] = Plot("Across the realisations", partial(draw_ensemble_distribution, result))
        result = select_realisations(result, OPTIMISED)
    for name, spec in specs.items():
        if spec.required_variable not in result.variables:
            continue
        if spec.is_averaged and is_ensemble(result):
            plots[name] = Plot(f"{spec.heading}, mean of the realisations", partial(spec.draw, mean))
        else:
            plots[name] = Plot(spec.heading, partial(spec.draw, result))
    return plots


def list_sweep_plots(sweep: xr.Dataset) -> NamedPlots:
    """Return the one figure of a sweep's result, which compares the cases."""
    from resopt.report.figures import draw_sweep_cases

    return {"cases": Plot("Objective and oil rate of each case", partial(draw_sweep_cases, sweep))}


def list_network_plots(result: xr.Dataset) -> NamedPlots:
    """Return the figures of a network result: the diagram, and nodal analysis if any well has a known BHP."""
    from resopt.report.figures import draw_network_diagram, draw_nodal_analysis

    plots = {"network": Plot("The network", partial(draw_network_diagram, result))}
    if result["bhp"].notnull().any():
        plots["nodal"] = Plot("Nodal analysis", partial(draw_nodal_analysis, result))
    return plots


def list_plant_plots(result: xr.Dataset) -> NamedPlots:
    """Return the figures of a plant result: the transfers of its first or only month, and the costs."""
    from resopt.report.figures import draw_plant_costs, draw_plant_transfers

    first_month = result.isel(month=0) if "month" in result.dims else result
    return {
        "transfers": Plot("Transfers", partial(draw_plant_transfers, first_month)),
        "costs": Plot("Costs", partial(draw_plant_costs, result)),
    }


def list_verification_plots(comparison: xr.Dataset) -> NamedPlots:
    """Return the figures of a verification: the field's rates, the wells' rates, and the limits if there are any."""
    from resopt.report.figures import draw_field_comparison, draw_limit_comparison, draw_well_comparison

    plots = {
        "field": Plot("The field's rates", partial(draw_field_comparison, comparison)),
        "wells": Plot("The wells that differ most", partial(draw_well_comparison, comparison)),
    }
    if comparison.sizes["limit"]:
        plots["limits"] = Plot("The tightest limits", partial(draw_limit_comparison, comparison))
    return plots


def draw_model(model: ModelData) -> "Figure":
    """Draw the figure of a reservoir model: maps of its permeability and porosity, with the wells."""
    from resopt.report.figures import draw_rock_maps

    return draw_rock_maps(model)


def draw_longterm_study(study: LongTermStudyData) -> "Figure":
    """Draw the figure of a long-term study, which is that of the study's reservoir model."""
    return draw_model(study.model)


def draw_network_study(study: NetworkStudyData) -> "Figure":
    """Draw the figure of a network study: its nodes and elements, without pressures or rates."""
    from resopt.report.figures import draw_unsolved_network

    return draw_unsolved_network(study)


def draw_plant_study(study: PlantStudyData) -> "Figure":
    """Draw the figure of a plant study: its plants and pipelines, without transfers."""
    from resopt.report.figures import draw_unloaded_plants

    return draw_unloaded_plants(study)
