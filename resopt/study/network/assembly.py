"""The layout of a study's network: its elements joined to its wells and vessels, and assembled for the solver."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

import network
from resopt.problem import GeneralNetwork
from resopt.schema import InputContext, NetworkTable
from resopt.study.network.elements import NetworkParts


class NetworkLayout(NamedTuple):
    """A network's elements and how they are connected, without its fluid and its boundary conditions."""

    parts: NetworkParts
    """The validated elements."""
    ends: network.TerminalNodes
    """The names of the wells and the vessels."""
    graph: network.NetworkGraph
    """The branches and the junctions."""

    @property
    def wells(self) -> list[str]:
        """The names of the network's wells: the producers, and then the injectors."""
        return [*self.ends.producers, *self.ends.injectors]

    @property
    def names(self) -> dict[str, tuple[str, ...]]:
        """The labels along each of the network's axes in a result, such as "pipe" and "node", except "well"."""
        of_elements = {axis: self.parts.names[axis] for axis in ("pipe", "pump", "choke", "gas_lift")}
        return of_elements | {"node": self.graph.nodes, "separator": tuple(self.ends.separators)}

    def own_elements(self, well: str) -> tuple[int, ...]:
        """Return the indices of the elements between a well and its first junction, which carry only its stream."""
        return self.graph.branches[self.graph.well_branches[well]].edges

    def is_rate_controlled(self, well: str) -> bool:
        """Return whether a well has a pump or choke of its own with no fixed setting, which holds it to a rate."""
        return any(self.parts.edges[index].free for index in self.own_elements(well))

    def build_general_network(
        self, terminals: Mapping[str, network.Terminal], fluid: network.FluidModel
    ) -> GeneralNetwork:
        """Assemble the solver's arrays, given the fluid and the boundary condition of each well and vessel by name."""
        parts = self.parts
        equipment, pumps_and_chokes = parts.stack_equipment()
        element_ends = [(edge.inlet, edge.outlet) for edge in parts.edges]
        circuit, locations = network.assemble_circuit(
            self.graph, element_ends, parts.elements, terminals, fluid, equipment
        )
        producer_count = len(self.ends.producers)
        return GeneralNetwork(
            circuit=circuit,
            locations=locations,
            pumps_and_chokes=pumps_and_chokes,
            well_branches=np.array([self.graph.well_branches[well] for well in self.wells], int),
            injects=np.arange(len(self.wells)) >= producer_count,
            pipes=parts.members["pipe"],
            has_cv=parts.has_cv,
            separators=producer_count + np.arange(len(self.ends.separators)),
        )


def build_network_layout(
    context: InputContext,
    spec: NetworkTable,
    parts: NetworkParts,
    producers: Sequence[str],
    injectors: Sequence[str],
    shut: Collection[str] = (),
) -> NetworkLayout:
    """Connect a network's elements to its wells and vessels, and find its branches and junctions.

    Args:
        context: The network's place in the study.
        spec: The study's `[network]` table, which names the separators and the sources.
        parts: The validated elements.
        producers: The names of the network's producers.
        injectors: The names of the network's injectors.
        shut: The names of the wells that are shut.

    Raises:
        InputError: The network cannot be solved. Loose ends raise nothing, and are left to the caller.
    """
    ends = network.TerminalNodes(
        producers=producers,
        separators=[separator.name for separator in spec.separators],
        injectors=injectors,
        sources=[source.name for source in spec.sources],
    )
    try:
        return NetworkLayout(parts, ends, network.build_graph(parts.edges, ends, shut))
    except network.TopologyError as error:
        raise context.error(str(error)) from None
