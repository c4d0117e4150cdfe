"""The figures of a network's steady state."""

from collections import defaultdict

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from resopt.report.figures.longterm import label, panels

NODAL_WELLS = 24
_MARKERS = {"producer": "o", "injector": "v", "separator": "s", "source": "s", "": "o"}
_SYMBOLS = {"pump": "P", "choke": "C", "valve": "V", "table": "T"}


def nodal(result: xr.Dataset) -> Figure:
    """Where each well's inflow and outflow curves cross. If there are too many wells, dead ones come first."""
    result = result.isel(well=np.isfinite(result["bhp"].values))
    states = result["well_state"].values
    chosen = np.sort(
        np.argsort([{"dead": 0, "flowing": 1}.get(state, 2) for state in states], kind="stable")[:NODAL_WELLS]
    )
    figure, grid = panels(len(chosen), 3, 2.6)
    for index, axes in zip(chosen, grid, strict=True):
        well = result.isel(well=index)
        rates, reservoir, outflow = (
            well[f"nodal_{name}"] for name in ("rate", "reservoir_pressure", "network_pressure")
        )
        axes.plot(rates, reservoir, label="reservoir")
        axes.plot(rates, outflow, label="network")
        if states[index] == "flowing":
            axes.plot(
                well["liquid_rate"] + well["injection_rate"], well["bhp"], "o", color="black", label="operating point"
            )
        top = 1.1 * max(float(reservoir.max()), min(float(outflow.fillna(0).max()), 1.5 * float(reservoir.max())))
        title = str(well["well"].item()) + f" ({states[index]})" * (str(states[index]) != "flowing")
        axes.set(title=title, xlabel=label(rates), ylabel=label(reservoir), xlim=(0, None), ylim=(0, top))
    grid[0].legend(frameon=False, fontsize=7)
    return figure


def _positions(nodes: list[str], pairs: list[tuple[str, str]]) -> dict[str, tuple[float, float]]:
    """Flow runs from left to right. A node sits midway between those that it was first reached from, going upstream."""
    before, after = defaultdict(list), defaultdict(list)
    for inlet, outlet in pairs:
        before[outlet].append(inlet)
        after[inlet].append(outlet)
    outward = sum(not after[node] for node in nodes) > sum(not before[node] for node in nodes)
    # An injection network fans out, so it is laid out from its sources.
    branches, roots = (after, before) if outward else (before, after)
    rows, order, seen, leaves = dict[str, float](), list[str](), set[str](), 0
    for root in sorted(nodes, key=lambda node: bool(roots[node])):
        stack = [] if root in seen else [(root, iter(branches[root]), list[str]())]
        seen.add(root)
        while stack:
            node, remaining, own = stack[-1]
            if (following := next((each for each in remaining if each not in seen), None)) is not None:
                seen.add(following)
                own.append(following)
                stack.append((following, iter(branches[following]), []))
                continue
            rows[node] = float(np.mean([rows[each] for each in own])) if own else leaves
            leaves += not own
            order.append(stack.pop()[0])
    depth = dict[str, int]()
    for node in order[::-1]:
        depth[node] = max((depth[each] + 1 for each in roots[node] if each in depth), default=0)
    return {node: (depth[node] * (1 if outward else -1), -rows[node]) for node in nodes}


def drawing(result: xr.Dataset) -> Figure:
    """Nodes with their pressures, and elements as wide as their liquid rates."""
    nodes, pressure = result["node"].values.tolist(), result["node_pressure"]
    pairs = list(zip(result["element_inlet"].values.tolist(), result["element_outlet"].values.tolist(), strict=True))
    at = _positions(nodes, pairs)
    x, y = np.array([at[node] for node in nodes]).T
    height = float(np.clip(1.2 + 0.48 * (np.ptp(y) + 1), 2.6, 60))
    figure = Figure((11, height), layout="constrained")
    axes, size = figure.add_subplot(), min(7.5, 60 / (np.ptp(x) + 1), 19 * height / (np.ptp(y) + 1))
    liquid = (result["element_oil_rate"] + result["element_water_rate"]).values
    for index, (pair, kind, rate) in enumerate(zip(pairs, result["element_kind"].values, liquid, strict=True)):
        ends = np.array([at[node] for node in pair], float)[:: -1 if rate < 0 else 1]
        # Elements side by side, and those that pass other nodes, bow out.
        alike = [other for other, each in enumerate(pairs) if set(each) == set(pair)]
        bow = 0.55 * (alike.index(index) - (len(alike) - 1) / 2)
        bow += 0.4 * (len(alike) == 1 and ends[0, 1] == ends[1, 1] and np.ptp(ends[:, 0]) > 1)
        middle = ends.mean(0) + np.array([0, bow])
        width, colour = 0.7 + 3.5 * np.sqrt(abs(rate) / (np.abs(liquid).max() or 1)), "#55616d" if rate else "#b6bdc4"
        line = np.array([ends[0], middle, ends[1]])
        axes.plot(*line.T, color=colour, linewidth=width, linestyle="-" if rate else ":", zorder=1)
        if kind in _SYMBOLS:
            box = {"boxstyle": "round,pad=0.15", "facecolor": "white" if result["element_open"][index] else "#f3b5b0"}
            axes.text(middle[0], middle[1], _SYMBOLS[kind], fontsize=size, ha="center", va="center", bbox=box)
        elif rate:
            arrow = {"arrowstyle": "-|>", "color": colour, "linewidth": 0, "mutation_scale": 9 + 3 * width}
            axes.annotate("", tuple(middle + 0.05 * (ends[1] - middle)), tuple(middle), arrowprops=arrow)
    colours = mpl.cm.ScalarMappable(mpl.colors.Normalize(float(pressure.min()), float(pressure.max())), "viridis")
    states = dict(zip(result["well"].values.tolist(), result["well_state"].values.tolist(), strict=True))
    for node, role, value in zip(nodes, result["node_role"].values, pressure.values, strict=True):
        fill = "white" if np.isnan(value) else colours.to_rgba(value)
        axes.plot(*at[node], _MARKERS[role], color=fill, markeredgecolor="black", markersize=10 if role else 6.5)
        state = states.get(node, "flowing")
        text = (node if len(node) < 24 else node[:22] + "…") + f" ({state})" * (state != "flowing")
        for words, lift, weight in (
            (text, 7, "normal"),
            ("" if np.isnan(value) else f"{value:.1f}", -7 - size, "bold"),
        ):
            axes.annotate(
                words, at[node], (0, lift), textcoords="offset points", ha="center", fontsize=size, weight=weight
            )
    axes.set(xlim=(x.min() - 0.4, x.max() + 0.4), ylim=(y.min() - 0.7, y.max() + 0.7))
    axes.set_axis_off()
    if pressure.notnull().any():
        figure.colorbar(
            colours, ax=axes, label=label(pressure), shrink=min(1, 3 / height), aspect=25, pad=0.01, anchor=(0, 1)
        )
    return figure
