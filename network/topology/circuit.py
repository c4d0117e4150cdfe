"""The circuit: a network of any shape as the arrays that the solver takes.

Elements in series form a branch, which carries flow one way. Pipes that may flow either way form two opposite branches,
twins, of which at most one flows. Branches meet at junctions, and otherwise end at terminals.

A branch is a sequence of steps: a short length of pipe, a pump, a choke or a VFP table. All branches are traversed side
by side, in stages; in one stage, every branch takes a step under the same rule, or an idle one. The shape is data, like
the rest, so circuits of equal sizes share one compiled program.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import jax
from jaxtyping import Bool, Float, Int

from network.equipment import Chokes, Pipes, PumpModel, StackedVfpTables, Terminal
from network.fluids import FluidModel
from network.topology.elimination import EliminationOrder


class StepKind(IntEnum):
    """The law by which the pressure changes in one step along a branch, which is one element or one piece of a pipe.

    A plain step has no law of its own. It is a valve, a fixed pressure drop, a pump or choke whose pressure change is
    solved for, or padding that makes all branches equally long.
    """

    PLAIN = 0
    PIPE = 1
    PUMP = 2
    CHOKE = 3
    TABLE = 4

    @property
    def rule(self) -> int:
        """The index of the function of the pressure traverse that takes this kind. Pumps and chokes share one."""
        return self - 1 if self >= StepKind.CHOKE else int(self)


class EquipmentSettings(NamedTuple):
    """The values that an operator sets on the equipment of a network."""

    frequency: Float[Any, " pumps"]
    """The frequency of each pump in Hz."""
    opening: Float[Any, " chokes"]
    """The opening of each choke, as a fraction of full travel."""
    lift_gas: Float[Any, " lifts"]
    """The rate at each point of lift-gas injection, in surface m3/day."""


class Steps(NamedTuple):
    """The steps of the pressure traverse, by stage and branch. Stages are in the direction of flow."""

    kind: Int[Any, "stages branches"]
    """The `StepKind` of the step."""
    item: Int[Any, "stages branches"]
    """The index of the step's pump, choke or VFP table among those of its kind."""
    unit_pipe: Pipes
    """One metre of the step's pipe, so that its rise is the sine of the inclination."""
    length: Float[Any, "stages branches"]
    """The length of pipe in m."""
    conductance: Float[Any, "stages branches"]
    """The thermal conductance to the surroundings in W/K."""
    ambient_temperature: Float[Any, "stages branches"]
    """The temperature of the surroundings in Celsius."""
    drop: Float[Any, "stages branches"]
    """A fixed pressure drop in bar."""
    free: Bool[Any, "stages branches"]
    """True for a pump or choke with no fixed setting. Its pressure change is solved for, so that the branch meets its
    target rate."""
    lift_gas_item: Int[Any, "stages branches"]
    """The index in `EquipmentSettings.lift_gas` of the gas that is injected here, or -1."""
    table_lift: Float[Any, "stages branches"]
    """A VFP table's artificial lift quantity, to which the rate of that gas is added."""


class Branches(NamedTuple):
    """The connections, boundary conditions and rate limits of a circuit's branches."""

    inlet: Int[Any, " branches"]
    """The junction at the inlet, or -1 if the branch starts at a terminal."""
    outlet: Int[Any, " branches"]
    """The junction at the outlet, or -1 if the branch ends at a terminal."""
    twin: Int[Any, " branches"]
    """The branch through the same elements in the opposite direction, or -1."""
    live: Bool[Any, " branches"]
    """Whether the branch is open and leads, by open branches, to a separator or an injector."""
    onward: Bool[Any, " branches"]
    """Marks a set of branches without cycles, of which at least one leaves every junction that has a way out."""
    looped: Bool[Any, " branches"]
    """Whether the branch is part of a loop, so that flow has a way around it."""
    group: Int[Any, " branches"]
    """The connected component: the lowest index among the branches that junctions join this branch to."""
    typical_rate: Float[Any, " branches"]
    """A high rate for the branch's equipment in m3/day, which scales the first guess."""
    start: Terminal
    """The producer or source at the inlet. It has no meaning where the inlet is a junction."""
    end: Terminal
    """The separator or injector at the outlet. It has no meaning where the outlet is a junction."""
    max_rate: Float[Any, " branches"]
    """An upper limit on a well's liquid rate in m3/day, or the target of a rate-controlled branch."""
    rate_controlled: Bool[Any, " branches"]
    """Whether the rate equals `max_rate` whatever the pressures."""


class Subnetworks(NamedTuple):
    """The division of a large circuit into independent parts of one size, which are solved one at a time."""

    branches: Int[Any, "subnetworks slots"]
    """The branches of each subnetwork, padded with -1."""
    branch_positions: Int[Any, " branches"]
    """The position of each branch in the flattened `branches`."""
    junctions: Int[Any, "subnetworks slots"]
    """The junctions of each subnetwork, padded with -1."""
    junction_positions: Int[Any, " junctions"]
    """The position of each junction in the flattened `junctions`."""
    eliminations: EliminationOrder
    """The order of elimination within each subnetwork, with the subnetworks along a further first axis."""


class Circuit(NamedTuple):
    """A network of any shape as one pytree of arrays: all that the steady-state solver needs.

    Equipment of a kind that no step uses is None, and adds nothing to the compiled program.
    """

    branches: Branches
    has_way_out: Bool[Any, " junctions"]
    """Whether open branches lead from each junction to a separator or an injector."""
    stages: Int[Any, " stages"]
    """The `StepKind.rule` of each stage."""
    steps: Steps
    fluid: FluidModel
    settings: EquipmentSettings
    pumps: PumpModel | None
    chokes: Chokes | None
    tables: StackedVfpTables | None
    subnetworks: Subnetworks | None = None
    """The parts that are solved one at a time, or None for a circuit that is solved as a whole."""
    elimination: EliminationOrder | None = None
    """The order in which the junctions of the whole circuit are eliminated. A traverse alone needs none."""


def select_branches(circuit: Circuit, chosen: Int[Any, " chosen"]) -> Circuit:
    """Return a circuit of some of the branches, for a pressure traverse. Their junctions keep their numbers."""
    branches, steps = jax.tree.map(lambda values: values[..., chosen], (circuit.branches, circuit.steps))
    return circuit._replace(branches=branches, steps=steps)
