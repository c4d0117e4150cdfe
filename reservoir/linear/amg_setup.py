"""Coarser and coarser aggregates of cells for the pressure equation, found once from the rock, on the host.

Aggregates follow the strong connections, so they keep to channels and to thin layers alike. Their sizes
depend only on the number of cells: other rock values give other indices, and compile nothing anew.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int
from numpy.typing import NDArray

from reservoir.grid import Grid, cell_connections, strides

_COARSENING = 9.0
_WIDTH = 14
"""The neighbours that an aggregate keeps. Its weaker connections count as if they led back to it."""


class Level(NamedTuple):
    """A level's unknowns, as sums of those of the level above. Its last unknown takes what belongs to no other."""

    parent: Int[Any, " finer"]
    places: Int[Any, " entries"]
    """Where each entry of the finer matrix is added in this level's; one place more takes the rest."""
    columns: Int[Any, "width unknowns"]
    """The neighbours of each unknown. The last level's matrix is dense, and has none."""
    well_cells: Int[Any, "wells connections"]
    """The unknown of each connection. A wellbore joins all of them, however far apart, so its entries stay a block."""


class Hierarchy(NamedTuple):
    """The levels below the cells, and whether the first one's aggregates all but keep within columns."""

    levels: tuple[Level, ...]
    in_columns: Bool[Any, ""]


class _Graph(NamedTuple):
    """Each edge once, and each node's sum of its cells' transmissibilities."""

    ends: NDArray
    weight: NDArray
    mass: NDArray


def _contracted(graph: _Graph, parent: NDArray, count: int) -> _Graph:
    from scipy.sparse import coo_array  # It is slow to import.

    first, second = parent[graph.ends]
    low, high = np.minimum(first, second), np.maximum(first, second)
    kept = (low != high) & (high < count)
    edges = coo_array((graph.weight[kept], (low[kept], high[kept])), (count, count)).tocsr().tocoo()
    return _Graph(np.stack(edges.coords), edges.data, np.bincount(parent, graph.mass, count + 1)[:count])


def _aggregates(graph: _Graph, count: int) -> NDArray:
    """Each node's aggregate, of `count` at most; `count` for one that has no neighbour.

    Pairs join in rounds, where each is the other's best. A pair is good if a smoother could hardly tell its two
    halves apart: if their connection is strong beside the lighter of them.
    """
    linked = np.bincount(graph.ends.ravel(), minlength=len(graph.mass)) > 0
    size, random = int(linked.sum()), np.random.default_rng(0)
    parent = np.where(linked, np.cumsum(linked) - 1, size)
    graph = _contracted(graph, parent, size)
    while size > count and len(graph.weight):
        first, second = graph.ends
        merit = graph.weight * (1 / graph.mass[first] + 1 / graph.mass[second]) * random.uniform(1, 1.05, len(first))
        best = np.zeros(size)
        np.maximum.at(best, first, merit)
        np.maximum.at(best, second, merit)
        pairs = np.flatnonzero((merit == best[first]) & (merit == best[second]) & (merit >= 0.8 * np.median(best)))
        pairs = pairs[np.argsort(-merit[pairs])[: size - count]]
        stays = np.ones(size, bool)
        stays[second[pairs]] = False
        merged = np.cumsum(stays) - 1
        merged[second[pairs]] = merged[first[pairs]]
        size = int(stays.sum())
        parent, graph = np.r_[merged, size][parent], _contracted(graph, merged, size)
    return np.where(parent < size, np.minimum(parent, count), count).astype(np.int32)


def _strongest(graph: _Graph) -> NDArray:
    """Each node's neighbours, filled up with itself."""
    rows, columns = np.concatenate([graph.ends, graph.ends[::-1]], axis=1)
    order = np.lexsort((-np.tile(graph.weight, 2), rows))
    rows, columns = rows[order], columns[order]
    rank = np.arange(len(rows)) - np.searchsorted(rows, rows)
    neighbours = np.tile(np.arange(len(graph.mass), dtype=np.int32), (_WIDTH, 1))
    neighbours[rank[rank < _WIDTH], rows[rank < _WIDTH]] = columns[rank < _WIDTH]
    return neighbours


def _places(entries: NDArray, neighbours: NDArray, of_wells: int) -> NDArray:
    """The last entries are the wells'. In a sparse matrix they come last again, unless they fall on the diagonal."""
    (rows, columns), (width, size) = entries, neighbours.shape
    if width:
        places, apart = rows.copy(), np.flatnonzero(rows != columns)
        own, other = rows[apart], columns[apart]
        for slot in range(width):
            places[apart[neighbours[slot][own] == other]] += (slot + 1) * size
        end, in_wells = size * (width + 1) + of_wells, apart[apart >= len(rows) - of_wells]
        places[in_wells] = in_wells + end - len(rows)
    else:
        places, end = rows * size + columns, size * size
    return np.where((rows == size - 1) | (columns == size - 1), end, places)


def _sizes(cells: int) -> list[int]:
    rounded = 2 ** (math.ceil(2 * math.log2(cells)) / 2)
    last = round(min(rounded, max(240, min(640, 2.2 * math.sqrt(rounded)))))
    levels = max(1, math.ceil(math.log(rounded / last, _COARSENING)))
    return [round(last * (rounded / last) ** (below / levels)) for below in reversed(range(levels))]


def _cell_graph(grid: Grid, permeability: NDArray) -> _Graph:
    edges, weight, *_ = cell_connections(grid, permeability)
    return _Graph(edges, weight, np.bincount(edges.ravel(), np.tile(weight, 2), len(grid.active)))


def coarsen(grid: Grid, permeability: NDArray, well_cells: NDArray) -> Hierarchy:
    """From NumPy arrays. The cells' entries are in the order of `Matrix.pressure_entries`."""
    graph, cells = _cell_graph(grid, permeability), np.arange(len(grid.active), dtype=np.int32)
    distances = sorted(sign * stride for stride in strides(grid.shape).values() for sign in (-1, 1))
    wells = np.broadcast_arrays(well_cells[:, :, None], well_cells[:, None, :])
    rows = [cells, *[cells] * len(distances), grid.links.cells, wells[0]]
    columns = [cells, *((cells + distance) % len(cells) for distance in distances), grid.links.cells[::-1], wells[1]]
    entries = np.stack([np.concatenate([part.ravel() for part in side]) for side in (rows, columns)])
    levels, sizes = [], _sizes(int(grid.active.sum()))
    for size in sizes:
        parent = _aggregates(graph, size)
        graph = _contracted(graph, parent, size)
        graph = graph._replace(mass=np.r_[graph.mass, 0])
        neighbours = _strongest(graph) if size != sizes[-1] else np.zeros((0, size + 1), np.int32)
        entries, well_cells = parent[entries], parent[well_cells]
        levels.append(
            Level(parent, _places(entries, neighbours, wells[0].size).astype(np.int32), neighbours, well_cells)
        )
        own = np.arange(size + 1, dtype=np.int32)
        entries = np.c_[
            [np.tile(own, len(neighbours) + 1), np.r_[own, neighbours.ravel()]], entries[:, -wells[0].size :]
        ]
    parent, column = levels[0].parent[grid.active], cells[grid.active] % (grid.shape[0] * grid.shape[1])
    own_column = np.zeros(sizes[0] + 1, np.int32)
    own_column[parent] = column
    return Hierarchy(tuple(levels), np.mean(own_column[parent] == column) > 0.9)
