"""Figures of models and studies that have not been run."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from resopt._model import Model
from resopt.io._network_data import layout_data
from resopt.io.network._study import NetworkStudy
from resopt.io.plants._study import PlantStudy
from resopt.report import _network, _plants, _plots


def _rock(model: Model) -> Figure:
    active = np.asarray(model._reservoir.grid.active).reshape(model.shape)
    (_, nj, ni), heads = model.shape, np.asarray(model._reservoir.completions.cell)[:, 0]
    figure, grid = _plots.panels(2, 2, 4.0)
    maps = {"permeability along x (mD)": model.permeability[0], "porosity": model.porosity}
    for axes, (title, values) in zip(grid, maps.items(), strict=True):
        mean = np.ma.masked_array(values, ~active).mean(0)
        spread = title != "porosity" and mean.min() > 0 and mean.max() > 10 * mean.min()
        image = axes.imshow(
            mean, extent=(0.5, ni + 0.5, nj + 0.5, 0.5), aspect="auto", norm=LogNorm() if spread else None
        )
        figure.colorbar(image, label=f"{title}, mean along k")
        axes.set(xlabel="cell i", ylabel="cell j")
        _plots.mark_wells(
            axes, model.wells, heads % ni + 1, heads // ni % nj + 1, model._schedule.controls.injector.any(0)
        )
    return figure


def figure(source: Any) -> Figure:
    """Of a model, or a study of any kind."""
    if isinstance(source, NetworkStudy):
        data, count = layout_data(source), len(source._layout.parts.edges)
        unknown = xr.Variable("node", np.full(data.sizes["node"], np.nan))
        states = ["flowing" if well.open else "shut" for well in source._wells]
        flows = {f"element_{phase}_rate": ("element", np.zeros(count)) for phase in ("oil", "water")}
        return _network.drawing(data.assign(flows | {"node_pressure": unknown, "well_state": ("well", states)}))
    if isinstance(source, PlantStudy):
        plants = source._plants
        ends = np.array([link[:2] for link in plants.links], int).reshape(-1, 2).T
        return _plants.drawing(
            plants.names, ends, plants.states != "shut", np.zeros(len(plants.links)), "Plants and pipelines"
        )
    return _rock(source if isinstance(source, Model) else source.model)
