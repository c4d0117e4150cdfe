"""The shape of a network: from elements between named nodes to the arrays that the solvers take.

- `graph`: checks the connections, and finds branches, junctions, loops and ways out.
- `circuit`: the arrays that describe a network of any shape, and the terms branch, step and stage.
- `assembly`: builds a `Circuit` from a graph and its elements.
- `subnetworks`: divides a large circuit into independent parts.
- `tree`: the simpler arrays of a tree, whose pressures need no iteration.
"""

from network.topology.assembly import Conduit, Element, Equipment, Places, assemble, build_stages
from network.topology.circuit import Branches, Circuit, Kind, Settings, Steps
from network.topology.graph import Edge, Ends, GraphBranch, Shape, TopologyError, find_reachable, trace
from network.topology.subnetworks import extract_subnetwork
from network.topology.tree import TreeTopology, as_tree

__all__ = [
    "Branches",
    "Circuit",
    "Conduit",
    "Edge",
    "Element",
    "Ends",
    "Equipment",
    "GraphBranch",
    "Kind",
    "Places",
    "Settings",
    "Shape",
    "Steps",
    "TopologyError",
    "TreeTopology",
    "as_tree",
    "assemble",
    "build_stages",
    "extract_subnetwork",
    "find_reachable",
    "trace",
]
