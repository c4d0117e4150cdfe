"""The shape of a network: from elements between named nodes to the arrays that the solvers take.

- `graph`: checks the connections, and finds branches, junctions, loops and ways out.
- `circuit`: the arrays that describe a network of any shape, and the terms branch, step and stage.
- `assembly`: builds a `Circuit` from a graph and its elements.
- `subnetworks`: divides a large circuit into independent parts.
- `elimination`: the order in which the solver eliminates the junctions from its linear systems.
- `tree`: the simpler arrays of a tree, whose pressures need no iteration.
"""

from network.topology.assembly import (
    CircuitElement,
    ElementLocations,
    Equipment,
    PipeSpec,
    assemble_circuit,
    build_stages,
)
from network.topology.circuit import Branches, Circuit, EquipmentSettings, StepKind, Steps, select_branches
from network.topology.elimination import BranchEnds, EliminationOrder, plan_eliminations
from network.topology.graph import (
    Edge,
    GraphBranch,
    NetworkGraph,
    TerminalNodes,
    TopologyError,
    build_graph,
    find_reachable,
)
from network.topology.subnetworks import extract_subnetwork
from network.topology.tree import TreeTopology, as_tree

__all__ = [
    "BranchEnds",
    "Branches",
    "Circuit",
    "CircuitElement",
    "Edge",
    "ElementLocations",
    "EliminationOrder",
    "Equipment",
    "EquipmentSettings",
    "GraphBranch",
    "NetworkGraph",
    "PipeSpec",
    "StepKind",
    "Steps",
    "TerminalNodes",
    "TopologyError",
    "TreeTopology",
    "as_tree",
    "assemble_circuit",
    "build_graph",
    "build_stages",
    "extract_subnetwork",
    "find_reachable",
    "plan_eliminations",
    "select_branches",
]
