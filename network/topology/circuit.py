"""A network of any shape, as the solver takes it.

Elements in series form a branch, which carries flow one way. A run of pipes that may flow either way is two branches,
twins, of which at most one flows. Branches meet at junctions. All branches are marched side by side, through stages
in each of which every branch has a step under the same rule, or none. The shape is data, like the rest: circuits of
equal sizes share one compiled program.
"""

from enum import IntEnum
from typing import Any, NamedTuple

from jaxtyping import Bool, Float, Int

from network.equipment import Chokes, LiftTables, Pipes, Pumps, Terminal
from network.fluids import Fluid


class Kind(IntEnum):
    """Of a step. A plain one has at most a given drop."""

    PLAIN = 0
    PIPE = 1
    PUMP = 2
    CHOKE = 3
    TABLE = 4

    @property
    def rule(self) -> int:
        """Which of the march's rules takes it. Pumps and chokes share one."""
        return self - (self >= Kind.CHOKE)


class Settings(NamedTuple):
    """What an operator sets: Hz, fractions of full travel, and surface m3/day."""

    frequency: Float[Any, " pumps"]
    opening: Float[Any, " chokes"]
    lift_gas: Float[Any, " lifts"]


class Steps(NamedTuple):
    """By stage and branch, in the direction of flow."""

    kind: Int[Any, "stages branches"]
    item: Int[Any, "stages branches"]
    """Which pump, choke or table."""
    course: Pipes
    """One metre of the pipe."""
    length: Float[Any, "stages branches"]
    conductance: Float[Any, "stages branches"]
    """To the surroundings, W/K."""
    ambient: Float[Any, "stages branches"]
    drop: Float[Any, "stages branches"]
    free: Bool[Any, "stages branches"]
    """Whether it takes up what pressure a held branch has to spare, or lacks."""
    lift: Int[Any, "stages branches"]
    """Which lift gas comes in here, or -1."""
    table_lift: Float[Any, "stages branches"]
    """A table's lift quantity, to which that gas is added."""


class Branches(NamedTuple):
    """An end at a terminal, and a twin that is not there, are -1."""

    inlet: Int[Any, " branches"]
    outlet: Int[Any, " branches"]
    twin: Int[Any, " branches"]
    live: Bool[Any, " branches"]
    """Open, and with a way out."""
    onward: Bool[Any, " branches"]
    """Every junction with a way out has such a branch leaving it, and they form no cycle."""
    looped: Bool[Any, " branches"]
    """Whether there is a way around it."""
    group: Int[Any, " branches"]
    """Branches that junctions join have the same, which is less than their number."""
    typical: Float[Any, " branches"]
    """A high rate for its equipment, m3/day."""
    start: Terminal
    end: Terminal
    most: Float[Any, " branches"]
    """A cap on a well's rate."""
    held: Bool[Any, " branches"]
    """Whether the rate is `most`, whatever the pressures."""


class Islands(NamedTuple):
    """Which branches and junctions each has, filled up with -1; and where each of these is in its flattened table."""

    branches: Int[Any, "islands places"]
    branch_places: Int[Any, " branches"]
    junctions: Int[Any, "islands places"]
    junction_places: Int[Any, " junctions"]


class Circuit(NamedTuple):
    """Equipment of a kind that no step has is None, and costs nothing."""

    branches: Branches
    drained: Bool[Any, " junctions"]
    """Whether there is a way out."""
    stages: Int[Any, " stages"]
    """The `Kind.rule` of each."""
    steps: Steps
    fluid: Fluid
    settings: Settings
    pumps: Pumps | None
    chokes: Chokes | None
    tables: LiftTables | None
    islands: Islands | None = None
