"""The figures of models and studies that have not been run."""

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from resopt.problem import ModelData
from resopt.report.figures.longterm import create_panels, mark_wells
from resopt.report.figures.network import draw_network_diagram
from resopt.report.figures.plants import draw_plant_diagram
from resopt.steady_state import build_topology_dataset
from resopt.study import NetworkStudyData, PlantStudyData

_MAP_HEIGHT_INCHES = 4.0
_MAX_LINEAR_CONTRAST = 10
"""A permeability map whose values span a greater ratio gets a logarithmic colour scale."""


def draw_rock_maps(model: ModelData) -> Figure:
    """Draw maps of the permeability along x and of the porosity, each a mean over the active layers, with the wells."""
    is_active = np.asarray(model.reservoir.grid.active).reshape(model.shape)
    _, nj, ni = model.shape
    first_cells = np.asarray(model.reservoir.completions.cell)[:, 0]
    well_i = first_cells % ni + 1
    well_j = first_cells // ni % nj + 1
    is_injector = model.schedule.controls.is_injector.any(0)

    figure, all_axes = create_panels(2, 2, _MAP_HEIGHT_INCHES)
    maps = {"permeability along x (mD)": model.permeability[0], "porosity": model.porosity}
    for axes, (title, values) in zip(all_axes, maps.items(), strict=True):
        mean = np.ma.masked_array(values, ~is_active).mean(0)
        is_logarithmic = title != "porosity" and mean.min() > 0 and mean.max() > _MAX_LINEAR_CONTRAST * mean.min()
        norm = LogNorm() if is_logarithmic else None
        image = axes.imshow(mean, extent=(0.5, ni + 0.5, nj + 0.5, 0.5), aspect="auto", norm=norm)
        figure.colorbar(image, label=f"{title}, mean along k")
        axes.set(xlabel="cell i", ylabel="cell j")
        mark_wells(axes, model.wells, well_i, well_j, is_injector)
    return figure


def draw_unsolved_network(study: NetworkStudyData) -> Figure:
    """Draw the diagram of a network study's nodes and elements, with no flow and with unknown pressures."""
    dataset = build_topology_dataset(study)
    no_flow = ("element", np.zeros(len(study.layout.parts.edges)))
    return draw_network_diagram(
        dataset.assign(
            element_oil_rate=no_flow,
            element_water_rate=no_flow,
            node_pressure=xr.Variable("node", np.full(dataset.sizes["node"], np.nan)),
            well_state=("well", ["flowing" if well.is_open else "shut" for well in study.wells]),
        )
    )


def draw_unloaded_plants(study: PlantStudyData) -> Figure:
    """Draw the diagram of a plant study's plants and pipelines, with no transfers and with the shut plants in grey."""
    plants = study.plants
    return draw_plant_diagram(
        names=plants.names,
        pipeline_ends=np.array([(link.inlet, link.outlet) for link in plants.pipelines], int).reshape(-1, 2).T,
        is_running=plants.states != "shut",
        transfer_rates=np.zeros(len(plants.pipelines)),
        title="Plants and pipelines",
    )
