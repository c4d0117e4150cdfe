"""Networks that are trees, and the order in which their pressures follow from their ends.

Rates are known everywhere, and pressures at the wells and at the separators. Every well's route therefore needs exactly
one free element, a pump or a choke without a setting, that takes up the difference. Such a network needs no iteration.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from network.topology.graph import Edge


class TreeTopology(NamedTuple):
    """The index arrays of a tree network. Nodes are numbered wells first, then separators, then the rest."""

    inlet: NDArray
    """The inlet node of each edge."""
    outlet: NDArray
    """The outlet node of each edge."""
    carries: NDArray
    """By edge and well: 1 if the well's stream passes through the edge, else 0."""
    delivers: NDArray
    """By separator and well: 1 if the well's stream ends at the separator, else 0."""
    stages: NDArray
    """Rows of edges that can be traversed together, because earlier rows give the pressure at one end of each. Short
    rows repeat an edge. Free elements are in no row."""
    direction: NDArray
    """By edge: 1 if its inlet pressure is known first, and -1 if its outlet pressure is."""


def _follow_route(edges: Sequence[Edge], leaving: dict[str, int], node: str) -> list[int]:
    """Return the edges from a node to its separator. `leaving` has the one edge that leaves each node."""
    route = []
    while node in leaving:
        route.append(leaving[node])
        node = edges[route[-1]].outlet
    return route


def as_tree(edges: Sequence[Edge], nodes: Sequence[str], wells: int, separators: int) -> TreeTopology | None:
    """Return the topology of a tree network, or None if a stream splits or a well's route has no free element.

    Args:
        edges: The elements, which must have passed `build_graph` with no loose end.
        nodes: The names of the nodes: the wells, then the separators, then the rest.
        wells: The number of wells.
        separators: The number of separators.
    """
    leaving = {edge.inlet: index for index, edge in enumerate(edges)}
    if len(leaving) < len(edges):
        return None
    routes = [_follow_route(edges, leaving, well) for well in nodes[:wells]]
    stage = np.full(len(edges), -1)
    direction = np.ones(len(edges))
    for route in routes:
        free_position = next((position for position, index in enumerate(route) if edges[index].free), None)
        if free_position is None:
            return None
        from_well = route[:free_position]
        from_separator = route[:free_position:-1]
        stage[from_well] = range(len(from_well))
        stage[from_separator] = range(len(from_separator))
        direction[from_separator] = -1

    rows = [np.flatnonzero(stage == number) for number in range(stage.max() + 1)]
    width = max(map(len, rows), default=0)
    destinations = np.array([edges[route[-1]].outlet for route in routes])
    return TreeTopology(
        inlet=np.array([nodes.index(edge.inlet) for edge in edges]),
        outlet=np.array([nodes.index(edge.outlet) for edge in edges]),
        carries=np.array([[index in route for route in routes] for index in range(len(edges))], float),
        delivers=np.array([destinations == name for name in nodes[wells : wells + separators]], float),
        stages=np.array([np.resize(row, width) for row in rows], int).reshape(len(rows), width),
        direction=direction,
    )
