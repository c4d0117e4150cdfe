"""TODO."""

from network.topology.assembly import Conduit, Element, Equipment, Places, assemble, staged
from network.topology.circuit import Branches, Circuit, Kind, Settings, Steps
from network.topology.graph import Edge, Ends, Run, Shape, TopologyError, trace
from network.topology.subnetworks import island
from network.topology.tree import Topology, as_tree

__all__ = [
    "Branches",
    "Circuit",
    "Conduit",
    "Edge",
    "Element",
    "Ends",
    "Equipment",
    "Kind",
    "Places",
    "Run",
    "Settings",
    "Shape",
    "Steps",
    "Topology",
    "TopologyError",
    "as_tree",
    "assemble",
    "island",
    "staged",
    "trace",
]
