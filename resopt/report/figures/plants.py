"""The figures of a study of plants."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.sparse.csgraph import shortest_path

from resopt.results import COSTS


def _positions(count: int, ends: NDArray) -> NDArray:
    """As far apart as the pipelines between them make them, by stress majorisation."""
    links = np.zeros((count, count))
    links[tuple(ends)] = 1
    distance = shortest_path(links, directed=False)
    distance = np.where(np.isfinite(distance), distance, max(0.55 * distance[np.isfinite(distance)].max(), 1.5))
    weights, best = np.where(distance > 0, 1 / np.maximum(distance, 1) ** 2, 0), (np.inf, np.zeros((count, 2)))
    inverse = np.linalg.pinv(np.diag(weights.sum(1)) - weights)
    for at in np.random.default_rng(0).normal(size=(12, count, 2)):
        for _ in range(150):
            apart = np.linalg.norm(at[:, None] - at, axis=-1)
            pull = weights * distance / np.maximum(apart, 1e-9)
            at = inverse @ (np.diag(pull.sum(1)) - pull) @ at
        best = min(best, ((weights * (apart - distance) ** 2).sum(), at), key=lambda pair: pair[0])
    return best[1] @ np.linalg.eigh(best[1].T @ best[1])[1][:, ::-1]


def drawing(names: list[str], ends: NDArray, running: NDArray, rates: NDArray, title: str) -> Figure:
    """Plants, grey if they stand still, and arrows as wide as the crude that they carry."""
    at = _positions(len(names), ends)
    height = float(np.clip(9 * (np.ptp(at[:, 1]) + 1) / (np.ptp(at[:, 0]) + 1), 2.5, 9))
    figure = Figure((11, height), layout="constrained")
    axes, size = figure.add_subplot(), float(np.clip(40 / np.sqrt(len(names)), 5, 9))
    for pair, rate in zip(ends.T, rates, strict=True):
        start, end = at[pair[:: -1 if rate < 0 else 1]]
        style = {"arrowstyle": "-|>", "color": "#2b6ca3", "linewidth": 1 + 3 * abs(rate) / (np.abs(rates).max() or 1)}
        style = style if rate else {"arrowstyle": "-", "color": "#7c868f", "linestyle": ":"}
        axes.annotate("", tuple(end), tuple(start), arrowprops=style | {"shrinkA": 2.4 * size, "shrinkB": 2.4 * size})
        if rate:
            (x, y), box = 0.55 * start + 0.45 * end, {"facecolor": "white", "edgecolor": "none", "pad": 1}
            axes.text(x, y, f"{abs(rate):,.0f}", fontsize=size - 1, ha="center", va="center", bbox=box)
    for name, (x, y), runs in zip(names, at, running, strict=True):
        box = {"boxstyle": "round,pad=0.35", "facecolor": "#d8ecd9" if runs else "#d5d8dc"}
        axes.text(x, y, name, fontsize=size, ha="center", va="center", bbox=box)
    low, high = at.min(0) - 0.4, at.max(0) + 0.4
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), title=title)
    axes.set_axis_off()
    return figure


def transfers(month: xr.Dataset) -> Figure:
    """Those of one month's best loading."""
    names, best = month["plant"].values.tolist(), month.sel(plan="best")
    ends = np.array(
        [[names.index(name) for name in month[f"pipeline_{end}"].values] for end in ("inlet", "outlet")], int
    )
    title = f"{month['month'].item()}: transfers in {best['transfer_rate'].attrs['units']} of oil equivalent"
    title += "; grey plants stand still"
    return drawing(names, ends, best["plant_running"].values > 0, np.nan_to_num(best["transfer_rate"].values), title)


def costs(result: xr.Dataset) -> Figure:
    """By month, or for a single month by plant: the best loading on the left, and current practice on the right."""
    axis, other = ("month", "plant") if result.sizes["month"] > 1 else ("plant", "month")
    figure = Figure((11, 3.8), layout="constrained")
    axes, places = figure.add_subplot(), np.arange(result.sizes[axis])
    for plan, shift, opacity in (("best", -0.2, 1.0), ("current", 0.2, 0.45)):
        bottom = np.zeros(len(places))
        for number, name in enumerate(COSTS):
            values = result[name].sel(plan=plan).sum(other).values
            label = f"{name.removesuffix('_cost')}, {'best loading' if plan == 'best' else 'current practice'}"
            axes.bar(places + shift, values, 0.38, bottom=bottom, color=f"C{number}", alpha=opacity, label=label)
            bottom = bottom + values
    every = -(-len(places) // 40)
    axes.set_xticks(places[::every], result[axis].values[::every], rotation=45, ha="right")
    axes.set_ylabel("operating cost (currency)")
    figure.legend(loc="outside right upper", frameon=False)
    return figure
