"""The figures of a plant study: the diagram of plants and transfers, and the costs."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.sparse.csgraph import shortest_path

from resopt.results import COST_VARIABLES

_FIGURE_WIDTH_INCHES = 11
_LAYOUT_STARTS = 12
"""The number of random starts of the layout. More starts take longer, and escape more tangled local minima."""
_LAYOUT_ITERATIONS = 150
"""The number of majorisation steps from each start. More steps take longer, and converge further."""
_UNCONNECTED_DISTANCE_SHARE = 0.55
"""Plants that no pipelines join lie this share of the longest path apart, which keeps the diagram compact."""
_MIN_UNCONNECTED_DISTANCE = 1.5
"""Plants that no pipelines join lie at least so many pipeline lengths apart, so that they do not look joined."""
_MIN_SEPARATION = 1e-9
"""A floor on the distance between two points, which avoids a division by zero."""
_MAX_TICK_LABELS = 40
"""With more bars than this, only every second or third bar is named, so that the names do not overlap."""


def _lay_out_plants(plant_count: int, pipeline_ends: NDArray) -> NDArray:
    """Return an (x, y) for each plant, such that distances on the page match the number of pipelines between plants.

    The method is stress majorisation (SMACOF), which minimises the sum of (|x_i - x_j| - d_ij)^2 / d_ij^2 for the graph
    distances d. The best of several seeded starts is turned so that its longest axis is horizontal.
    """
    adjacency = np.zeros((plant_count, plant_count))
    adjacency[tuple(pipeline_ends)] = 1
    targets = shortest_path(adjacency, directed=False)
    is_connected = np.isfinite(targets)
    unconnected_distance = max(_UNCONNECTED_DISTANCE_SHARE * targets[is_connected].max(), _MIN_UNCONNECTED_DISTANCE)
    targets = np.where(is_connected, targets, unconnected_distance)
    weights = np.where(targets > 0, 1 / np.maximum(targets, 1) ** 2, 0)
    inverse_laplacian = np.linalg.pinv(np.diag(weights.sum(1)) - weights)

    min_stress = np.inf
    best = np.zeros((plant_count, 2))
    for positions in np.random.default_rng(0).normal(size=(_LAYOUT_STARTS, plant_count, 2)):
        for _ in range(_LAYOUT_ITERATIONS):
            distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
            ratios = weights * targets / np.maximum(distances, _MIN_SEPARATION)
            positions = inverse_laplacian @ (np.diag(ratios.sum(1)) - ratios) @ positions
        stress = (weights * (distances - targets) ** 2).sum()
        if stress < min_stress:
            min_stress = stress
            best = positions
    principal_axes = np.linalg.eigh(best.T @ best).eigenvectors[:, ::-1]
    return best @ principal_axes


def _draw_pipeline(axes: Axes, ends: NDArray, rate: float, max_rate: float, font_size: float) -> None:
    """Draw a pipeline between two points: as a labelled arrow along its flow, or as a dotted line if nothing flows."""
    start, end = ends[::-1] if rate < 0 else ends
    if rate:
        style = {"arrowstyle": "-|>", "color": "#2b6ca3", "linewidth": 1 + 3 * abs(rate) / max_rate}
    else:
        style = {"arrowstyle": "-", "color": "#7c868f", "linestyle": ":"}
    # The line stops short of the boxes with the plants' names.
    gap = 2.4 * font_size
    axes.annotate("", tuple(end), tuple(start), arrowprops=style | {"shrinkA": gap, "shrinkB": gap})
    if rate:
        x, y = 0.55 * start + 0.45 * end
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        axes.text(x, y, f"{abs(rate):,.0f}", fontsize=font_size - 1, ha="center", va="center", bbox=box)


def draw_plant_diagram(
    names: list[str], pipeline_ends: NDArray, is_running: NDArray, transfer_rates: NDArray, title: str
) -> Figure:
    """Draw plants as boxes, grey if they stand still, and pipelines as arrows as wide as the crude that they carry.

    Args:
        names: The plants' names.
        pipeline_ends: The indices of each pipeline's inlet plant and outlet plant, shaped (2, pipelines).
        is_running: Whether each plant runs.
        transfer_rates: The rate in each pipeline, which is negative from the outlet to the inlet.
        title: The diagram's title.
    """
    positions = _lay_out_plants(len(names), pipeline_ends)
    x_span, y_span = np.ptp(positions, axis=0)
    height = float(np.clip(9 * (y_span + 1) / (x_span + 1), 2.5, 9))
    font_size = float(np.clip(40 / np.sqrt(len(names)), 5, 9))
    figure = Figure((_FIGURE_WIDTH_INCHES, height), layout="constrained")
    axes = figure.add_subplot()

    max_rate = np.abs(transfer_rates).max(initial=0) or 1
    for ends, rate in zip(pipeline_ends.T, transfer_rates, strict=True):
        _draw_pipeline(axes, positions[ends], rate, max_rate, font_size)
    for name, (x, y), runs in zip(names, positions, is_running, strict=True):
        box = {"boxstyle": "round,pad=0.35", "facecolor": "#d8ecd9" if runs else "#d5d8dc"}
        axes.text(x, y, name, fontsize=font_size, ha="center", va="center", bbox=box)
    left, bottom = positions.min(0) - 0.4
    right, top = positions.max(0) + 0.4
    axes.set(xlim=(left, right), ylim=(bottom, top), title=title)
    axes.set_axis_off()
    return figure


def draw_plant_transfers(month: xr.Dataset) -> Figure:
    """Draw the transfers between plants under the best loading, given a plant result with one month selected."""
    names = month["plant"].values.tolist()
    best = month.sel(plan="best")
    ends = [[names.index(name) for name in month[f"pipeline_{end}"].values] for end in ("inlet", "outlet")]
    unit = best["transfer_rate"].attrs["units"]
    return draw_plant_diagram(
        names=names,
        pipeline_ends=np.array(ends, int),
        is_running=best["plant_running"].values > 0,
        transfer_rates=np.nan_to_num(best["transfer_rate"].values),
        title=f"{month['month'].item()}: transfers in {unit} of oil equivalent; grey plants stand still",
    )


def draw_plant_costs(result: xr.Dataset) -> Figure:
    """Draw the operating costs as stacked bars for each month, or for each plant if there is a single month.

    In each pair of bars, the best loading is on the left and current practice on the right.
    """
    has_many_months = result.sizes["month"] > 1
    bar_dim = "month" if has_many_months else "plant"
    summed_dim = "plant" if has_many_months else "month"
    figure = Figure((_FIGURE_WIDTH_INCHES, 3.8), layout="constrained")
    axes = figure.add_subplot()
    positions = np.arange(result.sizes[bar_dim])
    for plan, title, shift, opacity in (
        ("best", "best loading", -0.2, 1.0),
        ("current", "current practice", 0.2, 0.45),
    ):
        bottom = np.zeros(len(positions))
        for index, name in enumerate(COST_VARIABLES):
            values = result[name].sel(plan=plan).sum(summed_dim).values
            text = f"{name.removesuffix('_cost')}, {title}"
            axes.bar(positions + shift, values, width=0.38, bottom=bottom, color=f"C{index}", alpha=opacity, label=text)
            bottom = bottom + values
    stride = math.ceil(len(positions) / _MAX_TICK_LABELS)
    axes.set_xticks(positions[::stride], result[bar_dim].values[::stride], rotation=45, ha="right")
    axes.set_ylabel("operating cost (currency)")
    figure.legend(loc="outside right upper", frameon=False)
    return figure
