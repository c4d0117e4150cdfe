"""A network's elements and terminals, put together for the solver."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

import network
from resopt.problem import Mesh
from resopt.schema import Network, Place
from resopt.study.network.elements import Parts


class Layout(NamedTuple):
    """A network's parts and its shape."""

    parts: Parts
    ends: network.Ends
    shape: network.Shape

    @property
    def wells(self) -> list[str]:
        """The producers, then the injectors."""
        return [*self.ends.producers, *self.ends.injectors]

    @property
    def names(self) -> dict[str, tuple[str, ...]]:
        """Along each axis of the quantities but the wells'."""
        own = {axis: self.parts.names[axis] for axis in ("pipe", "pump", "choke", "gas_lift")}
        return own | {"node": self.shape.nodes, "separator": tuple(self.ends.separators)}

    def own_elements(self, well: str) -> tuple[int, ...]:
        """Those that carry this well's stream, whole and alone."""
        return self.shape.runs[self.shape.well_runs[well]].edges

    def is_held(self, well: str) -> bool:
        """Whether it has an element that is set by its rate."""
        return any(self.parts.edges[index].free for index in self.own_elements(well))

    def mesh(self, terminals: Mapping[str, network.Terminal], fluid: network.Fluid) -> Mesh:
        """The arrays."""
        parts, (equipment, machines) = self.parts, self.parts.equipment()
        pairs = [(edge.inlet, edge.outlet) for edge in parts.edges]
        circuit, places = network.assemble(self.shape, pairs, parts.elements, terminals, fluid, equipment)
        return Mesh(
            circuit,
            places,
            machines,
            np.array([self.shape.well_runs[well] for well in self.wells], int),
            np.arange(len(self.wells)) >= len(self.ends.producers),
            parts.members["pipe"],
            parts.has_cv,
            len(self.ends.producers) + np.arange(len(self.ends.separators)),
        )


def lay_out(
    place: Place,
    spec: Network,
    parts: Parts,
    producers: Sequence[str],
    injectors: Sequence[str],
    shut: Collection[str] = (),
) -> Layout:
    """Raises `InputError` for a shape that cannot be solved. Loose ends are left to the caller."""
    ends = network.Ends(
        producers, [each.name for each in spec.separators], injectors, [each.name for each in spec.sources]
    )
    try:
        return Layout(parts, ends, network.trace(parts.edges, ends, shut))
    except network.TopologyError as error:
        raise place.error(str(error)) from None
