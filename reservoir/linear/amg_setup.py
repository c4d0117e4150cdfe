"""The set-up phase of aggregation multigrid: ever coarser aggregates of cells, found once from the rock, in NumPy.

Aggregates follow the strong connections, so they keep to channels and to thin layers alike. The sizes of the levels
depend only on the size of the layout, so other rock values give other indices but need no new compilation.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Int
from numpy.typing import NDArray

from reservoir.grid import FACE_COUNT, CellLayout, Completions, ReservoirGrid, list_cell_connections

_MAX_COARSENING_RATIO = 10.5
"""The most by which a level has fewer unknowns than the one above. Higher is cheaper per cycle and less accurate."""
_MAX_NEIGHBOURS = 10
"""The neighbours that an aggregate keeps, for a matrix of fixed width. Weaker connections are added to the diagonal."""
_MIN_COARSEST_SIZE = 240
"""The coarsest level has at least this many unknowns, if the grid has, since a dense matrix this small is cheap."""
_MAX_COARSEST_SIZE = 640
"""The coarsest level has at most this many unknowns, because the cost of inverting it is cubic."""
_COARSEST_SIZE_PER_ROOT_CELL = 2.2
"""The coarsest size over the square root of the cell count, which keeps the dense product linear in the cells."""
_MAX_TIE_BREAK = 1.05
"""Strengths are multiplied by a random number between one and this, so that uniform rock has distinct best pairs."""
_MIN_RELATIVE_STRENGTH = 0.8
"""A pair merges only if its strength is this share of the median best strength, so that weak pairs wait."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class MultigridLevel:
    """One coarse level of the pressure multigrid, whose unknowns are aggregates of the unknowns of the level above.

    The last unknown is a dummy that takes whatever belongs to no aggregate, such as padding and sealed cells.
    """

    parent: Int[Any, " finer"]
    """The aggregate that each unknown of the level above belongs to."""
    entry_positions: Int[Any, " entries"]
    """Where each entry of the finer matrix is added in this level's matrix. Position `entry_count` discards it."""
    neighbours: Int[Any, "width unknowns"]
    """The neighbours of each unknown. The coarsest level has a dense matrix, and a width of zero."""
    well_unknowns: Int[Any, " connections"]
    """The aggregate of each well connection."""
    well: Int[Any, " connections"]
    """The well that each connection belongs to."""
    well_count: int = field(metadata={"static": True})

    @property
    def unknown_count(self) -> int:
        """The number of unknowns on this level, including the dummy."""
        return self.neighbours.shape[1]

    @property
    def entry_count(self) -> int:
        """The number of stored entries of this level's matrix."""
        width, size = self.neighbours.shape
        return (width + 1) * size if width else size**2


class _ConnectionGraph(NamedTuple):
    """An undirected graph whose nodes are cells or aggregates, and whose edge weights are transmissibilities."""

    edges: NDArray
    """The two nodes of each edge, with shape (2, edges). Each edge is listed once."""
    edge_weight: NDArray
    node_weight: NDArray
    """For each node, the sum of the transmissibilities of all connections of its cells."""


def _contract_graph(graph: _ConnectionGraph, parent: NDArray, count: int) -> _ConnectionGraph:
    """Return the graph of `count` aggregates, with summed weights. Nodes whose parent is `count` are dropped."""
    from scipy.sparse import coo_array  # It is slow to import.

    first, second = parent[graph.edges]
    low = np.minimum(first, second)
    high = np.maximum(first, second)
    is_kept = (low != high) & (high < count)
    # The conversion to CSR sums parallel edges.
    edges = coo_array((graph.edge_weight[is_kept], (low[is_kept], high[is_kept])), (count, count)).tocsr().tocoo()
    node_weight = np.bincount(parent, graph.node_weight, count + 1)[:count]
    return _ConnectionGraph(np.stack(edges.coords), edges.data, node_weight)


def _find_aggregates(graph: _ConnectionGraph, count: int) -> NDArray:
    """Group the nodes into at most `count` aggregates by repeated pairwise matching, and return each node's aggregate.

    A node without neighbours gets the index `count`. In each round, two nodes merge if each is the other's strongest
    partner. A pair is strong if a smoother could hardly tell its halves apart, which is when the edge's weight is
    large beside the smaller of the two node weights.
    """
    is_connected = np.bincount(graph.edges.ravel(), minlength=len(graph.node_weight)) > 0
    size = int(is_connected.sum())
    random = np.random.default_rng(0)
    parent = np.where(is_connected, np.cumsum(is_connected) - 1, size)
    graph = _contract_graph(graph, parent, size)
    while size > count and len(graph.edge_weight):
        first, second = graph.edges
        strength = graph.edge_weight * (1 / graph.node_weight[first] + 1 / graph.node_weight[second])
        strength = strength * random.uniform(1, _MAX_TIE_BREAK, len(first))
        best = np.zeros(size)
        np.maximum.at(best, first, strength)
        np.maximum.at(best, second, strength)
        is_mutual = (strength == best[first]) & (strength == best[second])
        pairs = np.flatnonzero(is_mutual & (strength >= _MIN_RELATIVE_STRENGTH * np.median(best)))
        pairs = pairs[np.argsort(-strength[pairs])[: size - count]]
        survives = np.ones(size, bool)
        survives[second[pairs]] = False
        new_index = np.cumsum(survives) - 1
        new_index[second[pairs]] = new_index[first[pairs]]
        size = int(survives.sum())
        parent = np.r_[new_index, size][parent]
        graph = _contract_graph(graph, new_index, size)
    return np.where(parent < size, np.minimum(parent, count), count).astype(np.int32)


def _find_strongest_neighbours(graph: _ConnectionGraph) -> NDArray:
    """Return each node's strongest neighbours, with shape (`_MAX_NEIGHBOURS`, nodes), padded with the node itself."""
    rows, columns = np.concatenate([graph.edges, graph.edges[::-1]], axis=1)
    order = np.lexsort((-np.tile(graph.edge_weight, 2), rows))
    rows = rows[order]
    columns = columns[order]
    rank = np.arange(len(rows)) - np.searchsorted(rows, rows)
    is_kept = rank < _MAX_NEIGHBOURS
    neighbours = np.tile(np.arange(len(graph.node_weight), dtype=np.int32), (_MAX_NEIGHBOURS, 1))
    neighbours[rank[is_kept], rows[is_kept]] = columns[is_kept]
    return neighbours


def _find_entry_positions(entries: NDArray, neighbours: NDArray) -> NDArray:
    """Return the position in a level's flat matrix storage to which each entry of the finer matrix is added.

    Args:
        entries: The coarse row and the coarse column of each finer entry, with shape (2, entries).
        neighbours: The level's neighbours, which have no rows if its matrix is dense.
    """
    rows, columns = entries
    width, size = neighbours.shape
    if width:
        # An entry goes to the diagonal unless its column is among the neighbours that its row has kept.
        positions = rows.copy()
        off_diagonal = np.flatnonzero(rows != columns)
        off_diagonal_rows = rows[off_diagonal]
        off_diagonal_columns = columns[off_diagonal]
        for band in range(width):
            positions[off_diagonal[neighbours[band][off_diagonal_rows] == off_diagonal_columns]] += (band + 1) * size
        end = size * (width + 1)
    else:
        positions = rows * size + columns
        end = size * size
    dummy = size - 1
    return np.where((rows == dummy) | (columns == dummy), end, positions)


def _choose_level_sizes(cell_count: int) -> list[int]:
    """Return the number of aggregates on each coarse level, in a geometric sequence from the finest to the coarsest."""
    preferred = _COARSEST_SIZE_PER_ROOT_CELL * math.sqrt(cell_count)
    coarsest = round(min(cell_count, max(_MIN_COARSEST_SIZE, min(_MAX_COARSEST_SIZE, preferred))))
    count = max(1, math.ceil(math.log(cell_count / coarsest, _MAX_COARSENING_RATIO)))
    return [round(coarsest * (cell_count / coarsest) ** (below / count)) for below in reversed(range(count))]


def _build_cell_graph(grid: ReservoirGrid, permeability: NDArray, layout: CellLayout) -> _ConnectionGraph:
    """Return the graph of the layout's places, weighted by their transmissibilities."""
    connections = list_cell_connections(grid, permeability)
    edges = layout.place[connections.cells]
    node_weight = np.bincount(edges.ravel(), np.tile(connections.transmissibility, 2), len(layout.is_active))
    return _ConnectionGraph(edges, connections.transmissibility, node_weight)


def _list_fine_entries(layout: CellLayout) -> NDArray:
    """Return the row and the column of each entry of `BlockMatrix.extract_pressure_entries`, as two rows."""
    cells = np.arange(len(layout.is_active), dtype=np.int32)
    rows = [cells, *[cells] * FACE_COUNT, layout.links]
    columns = [cells, layout.neighbours, layout.links[::-1]]
    return np.stack([np.concatenate([part.ravel() for part in side]) for side in (rows, columns)])


def build_multigrid_levels(
    grid: ReservoirGrid, permeability: NDArray, completions: Completions, layout: CellLayout
) -> tuple[MultigridLevel, ...]:
    """Build the coarse levels of the pressure multigrid, finest first. They affect only the linear solver's speed.

    All arguments hold NumPy arrays. The permeability is in mD, with shape (3, cells).
    """
    graph = _build_cell_graph(grid, permeability, layout)
    entries = _list_fine_entries(layout)
    well_count, slot_count = completions.cell.shape
    well_unknowns = layout.place[completions.cell.ravel()[layout.slots]]
    sizes = _choose_level_sizes(len(layout.is_active))
    levels = []
    for size in sizes:
        parent = _find_aggregates(graph, size)
        graph = _contract_graph(graph, parent, size)
        graph = graph._replace(node_weight=np.r_[graph.node_weight, 0])  # The added node is the dummy.
        neighbours = _find_strongest_neighbours(graph) if size != sizes[-1] else np.zeros((0, size + 1), np.int32)
        positions = _find_entry_positions(parent[entries], neighbours).astype(np.int32)
        well_unknowns = parent[well_unknowns]
        levels.append(
            MultigridLevel(parent, positions, neighbours, well_unknowns, layout.slots // slot_count, well_count)
        )
        # The next level is built from this level's stored entries: the diagonal, and then the neighbours.
        unknowns = np.arange(size + 1, dtype=np.int32)
        entries = np.stack([np.tile(unknowns, len(neighbours) + 1), np.r_[unknowns, neighbours.ravel()]])
    return tuple(levels)
