"""Figures of models and studies that have not been run."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from resopt.problem import ModelData
from resopt.report.figures import longterm, network
from resopt.report.figures import plants as _plants
from resopt.steady_state import layout_data
from resopt.study import NetworkStudyData, PlantStudyData


def _rock(model: ModelData) -> Figure:
    active = np.asarray(model.reservoir.grid.active).reshape(model.shape)
    (_, nj, ni), heads = model.shape, np.asarray(model.reservoir.completions.cell)[:, 0]
    figure, grid = longterm.panels(2, 2, 4.0)
    maps = {"permeability along x (mD)": model.permeability[0], "porosity": model.porosity}
    for axes, (title, values) in zip(grid, maps.items(), strict=True):
        mean = np.ma.masked_array(values, ~active).mean(0)
        spread = title != "porosity" and mean.min() > 0 and mean.max() > 10 * mean.min()
        image = axes.imshow(
            mean, extent=(0.5, ni + 0.5, nj + 0.5, 0.5), aspect="auto", norm=LogNorm() if spread else None
        )
        figure.colorbar(image, label=f"{title}, mean along k")
        axes.set(xlabel="cell i", ylabel="cell j")
        longterm.mark_wells(
            axes, model.wells, heads % ni + 1, heads // ni % nj + 1, model.schedule.controls.injector.any(0)
        )
    return figure


def figure(source: Any) -> Figure:
    """Of a model, or a study of any kind."""
    if isinstance(source, NetworkStudyData):
        data, count = layout_data(source), len(source.layout.parts.edges)
        unknown = xr.Variable("node", np.full(data.sizes["node"], np.nan))
        states = ["flowing" if well.open else "shut" for well in source.wells]
        flows = {f"element_{phase}_rate": ("element", np.zeros(count)) for phase in ("oil", "water")}
        return network.drawing(data.assign(flows | {"node_pressure": unknown, "well_state": ("well", states)}))
    if isinstance(source, PlantStudyData):
        plants = source.plants
        ends = np.array([link[:2] for link in plants.links], int).reshape(-1, 2).T
        return _plants.drawing(
            plants.names, ends, plants.states != "shut", np.zeros(len(plants.links)), "Plants and pipelines"
        )
    return _rock(source if isinstance(source, ModelData) else source.model)
