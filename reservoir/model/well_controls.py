"""What the wells are told. A part that no well uses is None, and costs nothing."""

from enum import IntEnum
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int


class Mode(IntEnum):
    """What a well is held to. The first four also index `Controls.limits`."""

    BHP = 0
    OIL = 1
    WATER = 2
    LIQUID = 3
    STOPPED = 4
    """It cannot flow at its pressure limits, so it is closed at the surface."""
    VOIDAGE = 5
    """A rate in reservoir volumes, at the field's mean pressure."""
    THP = 6
    """What a lift table or a network needs."""
    GROUP = 7


LIMITS = 4
"""The columns of `Controls.limits` that are limits."""


class Output(IntEnum):
    """Columns of a well's results."""

    OIL = 0
    WATER = 1
    INJECTION = 2
    BHP = 3
    SHORTFALL = 4
    """The rate, below zero, that a stopped well would have at its pressure limit; else zero."""


class Voidage(NamedTuple):
    """Limits on the rate in reservoir volumes."""

    limit: Float[Any, "*steps wells"]
    observed_cut: Float[Any, "*steps wells"]
    """If not NaN, the limit is the reservoir volume of the liquid rate `limit` at this water cut."""


class Tubing(NamedTuple):
    """Limits on the tubing head pressure."""

    table: Int[Any, "*steps wells"]
    """Which of the reservoir's lift tables, or -1."""
    lift: Float[Any, "*steps wells"]
    """The artificial lift quantity."""
    limit: Float[Any, "*steps wells"]
    """NaN for none."""


class Groups(NamedTuple):
    """Targets that several wells share, in the order in which they are met: inner groups first, injection last.

    A target is divided in levels: among the members of its group, then among the members of each of those. A member
    is a well, or a subgroup that has a guide rate. A measure is one of the rate `Mode`s.
    """

    target: Float[Any, "*steps targets"]
    """Infinite while there is none."""
    measure: Int[Any, "*steps targets"]
    weight: Float[Any, "*steps targets wells"]
    """The share of a well's rate that counts; zero outside the group."""
    pull: Float[Any, "*steps targets wells"]
    """A factor on the well's guide rate: the efficiency of the groups between."""
    source: Float[Any, "*steps targets wells"]
    """The share of a producer's rate that is added to the target, to be injected again."""
    member: Int[Any, "*steps targets levels wells"]
    """The first well of the member that each well belongs to."""
    guide: Float[Any, "*steps targets levels wells"]
    """That member's guide rate: NaN for its potential, infinite if it does not give way."""
    guide_measure: Int[Any, "*steps targets levels wells"]
    formula: Float[Any, "*steps 5"]
    """A measure, A, B, C and D: a producer's guide rate is potential ** A / (B + C * water ratio ** D). Or NaN."""


class Workover(IntEnum):
    """What is closed when a well's water cut is too high."""

    NOTHING = 0
    WELL = 1
    WORST = 2
    WORST_AND_BELOW = 3


class Economic(NamedTuple):
    """Limits past which a producer, or a part of it, is closed until it is opened again."""

    least: Float[Any, "*steps wells 3"]
    """Rates of oil, liquid and voidage."""
    by_potential: Bool[Any, "*steps wells"]
    most_cut: Float[Any, "*steps wells"]
    workover: Int[Any, "*steps wells"]
    stops: Bool[Any, "*steps wells"]
    """Whether it is closed at the surface only."""
    completion: Int[Any, "*steps wells connections"]
    """Connections of one number close together."""
    opened: Float[Any, "*steps wells connections+1"]
    """The day on which each connection, and last the well, was last told to open."""


class Controls(NamedTuple):
    """For one step, or with a leading axis of steps."""

    limits: Float[Any, "*steps wells 4+settings"]
    """By `Mode`: the BHP (least for a producer, most for an injector), then greatest rates or infinity.

    Any further columns are the settings of a `Surface`, which come out again as further `Output` columns.
    """
    injector: Bool[Any, "*steps wells"]
    connected: Bool[Any, "*steps wells connections"]
    """A shut well has no open connection."""
    multiplier: Float[Any, "*steps wells connections"] | None = None
    efficiency: Float[Any, "*steps wells"] | None = None
    """The share of the time in which a well flows. Its rates are those while it does."""
    crossflow: Bool[Any, "*steps wells"] | None = None
    voidage: Voidage | None = None
    tubing: Tubing | None = None
    groups: Groups | None = None
    economic: Economic | None = None
    pressure_offset: Float[Any, "*steps wells"] | None = None
    """Added to the wellbore pressure at every connection, in bar. It calibrates the wells of a coarse model."""

    @property
    def outputs(self) -> int:
        """The number of each well's results."""
        return len(Output) + self.limits.shape[-1] - LIMITS

    @property
    def direction(self) -> Array:
        """1 for a producer, -1 for an injector."""
        return jnp.where(self.injector, -1.0, 1.0)
