"""The figures of a network's steady state: the diagram of the network, and each well's nodal analysis."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from resopt.report.figures.longterm import create_panels, format_axis_label

MAX_NODAL_WELLS = 24
"""The number of wells that get a panel of nodal analysis. More panels make the page longer and slower to draw."""
_NODAL_PRIORITY = {"dead": 0, "flowing": 1}
"""The order in which wells get a panel, by their state. Any other state comes after these."""
_MAX_OUTFLOW_PRESSURE_RATIO = 1.5
"""A panel shows pressures up to this multiple of the inflow curve's highest, since outflow curves rise steeply."""

_FIGURE_WIDTH_INCHES = 11
_NODE_MARKERS = {"producer": "o", "injector": "v", "separator": "s", "source": "s", "": "o"}
"""Matplotlib's marker for each role of a node. An inner node has an empty role."""
_ELEMENT_LETTERS = {"pump": "P", "choke": "C", "valve": "V", "table": "T"}
_PARALLEL_SPACING = 0.55
"""The distance, in rows, between the midpoints of elements that join the same two nodes."""
_BYPASS_OFFSET = 0.4
"""The distance, in rows, by which an element bends aside to miss the nodes that it passes."""
_MAX_NAME_LENGTH = 23
"""A longer node name is cut short, so that it does not run into its neighbours."""

_Positions = dict[str, tuple[float, float]]
"""The column and the row of each node in the diagram."""


def _draw_well_curves(axes: Axes, well: xr.Dataset) -> None:
    """Draw one well's inflow and outflow curves of BHP against rate, and the operating point if the well flows."""
    rates = well["nodal_rate"]
    inflow = well["nodal_reservoir_pressure"]
    outflow = well["nodal_network_pressure"]
    axes.plot(rates, inflow, label="reservoir")
    axes.plot(rates, outflow, label="network")
    title = str(well["well"].item())
    state = str(well["well_state"].item())
    if state == "flowing":
        axes.plot(
            well["liquid_rate"] + well["injection_rate"], well["bhp"], "o", color="black", label="operating point"
        )
    else:
        title += f" ({state})"
    max_inflow = float(inflow.max())
    max_outflow = min(float(outflow.fillna(0).max()), _MAX_OUTFLOW_PRESSURE_RATIO * max_inflow)
    top = 1.1 * max(max_inflow, max_outflow)
    axes.set(
        title=title, xlabel=format_axis_label(rates), ylabel=format_axis_label(inflow), xlim=(0, None), ylim=(0, top)
    )


def draw_nodal_analysis(result: xr.Dataset) -> Figure:
    """Draw a panel of inflow and outflow curves for each well with a known BHP.

    If there are more than `MAX_NODAL_WELLS`, the dead wells are chosen first, and then the flowing ones.
    """
    result = result.isel(well=np.isfinite(result["bhp"].values))
    priorities = [_NODAL_PRIORITY.get(state, len(_NODAL_PRIORITY)) for state in result["well_state"].values]
    chosen = np.sort(np.argsort(priorities, kind="stable")[:MAX_NODAL_WELLS])
    figure, all_axes = create_panels(len(chosen), 3, 2.6)
    for index, axes in zip(chosen, all_axes, strict=True):
        _draw_well_curves(axes, result.isel(well=index))
    all_axes[0].legend(frameon=False, fontsize=7)
    return figure


def _assign_rows(roots_first: list[str], children: Mapping[str, list[str]]) -> dict[str, float]:
    """Return each node's row in a depth-first spanning forest, in post-order, so that children precede parents.

    Each leaf has a row of its own, and any other node lies at the mean row of the children first reached through it.
    """
    rows: dict[str, float] = {}
    visited: set[str] = set()
    leaf_count = 0
    for root in roots_first:
        if root in visited:
            continue
        visited.add(root)
        # A stack takes the place of recursion, whose depth a long chain of pipes could exceed.
        stack = [(root, iter(children[root]), list[str]())]
        while stack:
            node, candidates, reached = stack[-1]
            child = next((candidate for candidate in candidates if candidate not in visited), None)
            if child is not None:
                visited.add(child)
                reached.append(child)
                stack.append((child, iter(children[child]), []))
                continue
            stack.pop()
            if reached:
                rows[node] = float(np.mean([rows[each] for each in reached]))
            else:
                rows[node] = leaf_count
                leaf_count += 1
    return rows


def _lay_out_nodes(nodes: list[str], element_ends: list[tuple[str, str]]) -> _Positions:
    """Return a position for each node, such that flow runs from left to right and the network looks like a tree.

    A gathering network is rooted at its separators. An injection network fans out, so it is rooted at its sources.
    """
    upstream = defaultdict(list)
    downstream = defaultdict(list)
    for inlet, outlet in element_ends:
        upstream[outlet].append(inlet)
        downstream[inlet].append(outlet)
    is_fanning_out = sum(not downstream[node] for node in nodes) > sum(not upstream[node] for node in nodes)
    children = downstream if is_fanning_out else upstream
    parents = upstream if is_fanning_out else downstream

    rows = _assign_rows(sorted(nodes, key=lambda node: bool(parents[node])), children)
    depths: dict[str, int] = {}
    for node in reversed(rows):
        depths[node] = max((depths[parent] + 1 for parent in parents[node] if parent in depths), default=0)
    direction = 1 if is_fanning_out else -1
    return {node: (direction * depths[node], -rows[node]) for node in nodes}


def _compute_bend(index: int, element_ends: list[tuple[str, str]], positions: _Positions) -> float:
    """Return how far, in rows, an element's midpoint moves aside to miss parallel elements and passed nodes."""
    inlet, outlet = element_ends[index]
    parallel = [other for other, ends in enumerate(element_ends) if set(ends) == {inlet, outlet}]
    if len(parallel) > 1:
        return _PARALLEL_SPACING * (parallel.index(index) - (len(parallel) - 1) / 2)
    inlet_column, inlet_row = positions[inlet]
    outlet_column, outlet_row = positions[outlet]
    if inlet_row == outlet_row and abs(inlet_column - outlet_column) > 1:
        return _BYPASS_OFFSET
    return 0.0


def _draw_elements(
    axes: Axes, result: xr.Dataset, element_ends: list[tuple[str, str]], positions: _Positions, font_size: float
) -> None:
    """Draw each element as a line that widens with its liquid rate, with the equipment's letter or else an arrow."""
    liquid_rates = (result["element_oil_rate"] + result["element_water_rate"]).values
    for index, (kind, rate) in enumerate(zip(result["element_kind"].values, liquid_rates, strict=True)):
        ends = np.array([positions[node] for node in element_ends[index]], float)
        start, end = ends[::-1] if rate < 0 else ends
        middle = ends.mean(0) + np.array([0, _compute_bend(index, element_ends, positions)])
        width = 0.7 + 3.5 * np.sqrt(abs(rate) / (np.abs(liquid_rates).max() or 1))
        colour = "#55616d" if rate else "#b6bdc4"
        line = np.array([start, middle, end])
        axes.plot(*line.T, color=colour, linewidth=width, linestyle="-" if rate else ":", zorder=1)
        if kind in _ELEMENT_LETTERS:
            box = {"boxstyle": "round,pad=0.15", "facecolor": "white" if result["element_open"][index] else "#f3b5b0"}
            x, y = middle
            axes.text(x, y, _ELEMENT_LETTERS[kind], fontsize=font_size, ha="center", va="center", bbox=box)
        elif rate:
            arrow = {"arrowstyle": "-|>", "color": colour, "linewidth": 0, "mutation_scale": 9 + 3 * width}
            axes.annotate("", tuple(middle + 0.05 * (end - middle)), tuple(middle), arrowprops=arrow)


def _draw_nodes(
    axes: Axes, result: xr.Dataset, positions: _Positions, colours: ScalarMappable, font_size: float
) -> None:
    """Draw each node as a marker in the colour of its pressure, with the name above and the pressure below."""
    well_states = dict(zip(result["well"].values.tolist(), result["well_state"].values.tolist(), strict=True))
    nodes = result["node"].values.tolist()
    for node, role, pressure in zip(nodes, result["node_role"].values, result["node_pressure"].values, strict=True):
        position = positions[node]
        fill = "white" if np.isnan(pressure) else colours.to_rgba(pressure)
        axes.plot(*position, _NODE_MARKERS[role], color=fill, markeredgecolor="black", markersize=10 if role else 6.5)

        name = node if len(node) <= _MAX_NAME_LENGTH else node[: _MAX_NAME_LENGTH - 1] + "…"
        state = well_states.get(node, "flowing")
        if state != "flowing":
            name += f" ({state})"
        pressure_text = "" if np.isnan(pressure) else f"{pressure:.1f}"
        for text, offset, weight in ((name, 7, "normal"), (pressure_text, -7 - font_size, "bold")):
            axes.annotate(
                text, position, (0, offset), textcoords="offset points", ha="center", fontsize=font_size, weight=weight
            )


def draw_network_diagram(result: xr.Dataset) -> Figure:
    """Draw a network from left to right: the nodes with their pressures, and the elements as wide as their rates."""
    nodes = result["node"].values.tolist()
    inlets = result["element_inlet"].values.tolist()
    outlets = result["element_outlet"].values.tolist()
    element_ends = list(zip(inlets, outlets, strict=True))
    positions = _lay_out_nodes(nodes, element_ends)
    x, y = np.array([positions[node] for node in nodes]).T
    column_count = np.ptp(x) + 1
    row_count = np.ptp(y) + 1
    # The figure grows with the rows up to a limit, and the text shrinks to fit the columns and the rows.
    height = float(np.clip(1.2 + 0.48 * row_count, 2.6, 60))
    font_size = min(7.5, 60 / column_count, 19 * height / row_count)
    figure = Figure((_FIGURE_WIDTH_INCHES, height), layout="constrained")
    axes = figure.add_subplot()

    pressures = result["node_pressure"]
    colours = ScalarMappable(Normalize(float(pressures.min()), float(pressures.max())), "viridis")
    _draw_elements(axes, result, element_ends, positions, font_size)
    _draw_nodes(axes, result, positions, colours, font_size)
    axes.set(xlim=(x.min() - 0.4, x.max() + 0.4), ylim=(y.min() - 0.7, y.max() + 0.7))
    axes.set_axis_off()
    if pressures.notnull().any():
        figure.colorbar(
            colours,
            ax=axes,
            label=format_axis_label(pressures),
            shrink=min(1, 3 / height),
            aspect=25,
            pad=0.01,
            anchor=(0, 1),
        )
    return figure
