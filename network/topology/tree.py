"""A network that is a tree, and the order in which its pressures follow from its ends.

Pressures are known at the wells and at the separators. Every well's route therefore needs exactly one
free element, a pump or a choke, that takes up the difference. Such a network takes no iteration.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from network.topology.graph import Edge


class Topology(NamedTuple):
    """Index arrays. Nodes are numbered wells first, then separators, then the rest."""

    inlet: NDArray
    outlet: NDArray
    carries: NDArray
    """By edge and well: one if the well's stream passes."""
    delivers: NDArray
    """By separator and well: one if the well's stream ends there."""
    stages: NDArray
    """Rows of edges whose one end is known from earlier rows; short rows repeat an edge."""
    direction: NDArray
    """By edge: 1 if its inlet pressure is known first, -1 if its outlet's."""


def as_tree(edges: Sequence[Edge], nodes: Sequence[str], wells: int, separators: int) -> Topology | None:
    """None for another shape. It must have passed `trace` with no loose end."""
    leaving = {edge.inlet: index for index, edge in enumerate(edges)}
    if len(leaving) < len(edges):
        return None
    routes: list[list[int]] = [[] for _ in range(wells)]
    for route, node in zip(routes, nodes, strict=False):
        while node in leaving:
            route.append(leaving[node])
            node = edges[route[-1]].outlet
    carries = np.array([[index in route for route in routes] for index in range(len(edges))], float)
    stage, direction = np.full(len(edges), -1), np.ones(len(edges))
    for route in routes:
        if not (free := [place for place, index in enumerate(route) if edges[index].free]):
            return None
        upstream, downstream = route[: free[0]], route[: free[0] : -1]
        stage[upstream], stage[downstream], direction[downstream] = range(len(upstream)), range(len(downstream)), -1

    rows = [np.flatnonzero(stage == number) for number in range(stage.max() + 1)]
    width = max(map(len, rows), default=0)
    ends = nodes[wells : wells + separators]
    return Topology(
        inlet=np.array([nodes.index(edge.inlet) for edge in edges]),
        outlet=np.array([nodes.index(edge.outlet) for edge in edges]),
        carries=carries,
        delivers=np.array([[edges[route[-1]].outlet == name for route in routes] for name in ends], float),
        stages=np.array([np.resize(row, width) for row in rows], int).reshape(len(rows), width),
        direction=direction,
    )
