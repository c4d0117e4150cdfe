"""The controls and limits of wells and groups, and the columns of the wells' results.

A kind of control that no well uses is None, and then adds nothing to the compiled programs. A checkpoint's fingerprint
hashes the leaves of these pytrees, so the order of their fields must not change.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from reservoir.properties import GAS_WEIGHT


class ControlMode(IntEnum):
    """The control mode of a well: the limit that it is held to. The first four also index `WellControls.limits`."""

    BHP = 0
    OIL = 1
    WATER = 2
    """The water rate of a producer, or an injector's rate of water or of gas."""
    LIQUID = 3
    STOPPED = 4
    """The well cannot flow at its pressure limits, so it is closed at the surface. Crossflow goes on."""
    VOIDAGE = 5
    """A rate in reservoir volumes at the field's mean pressure (RESV)."""
    THP = 6
    """The BHP that a VFP table or a surface network requires."""
    GROUP = 7
    """The well's share of a group's target."""
    GAS = 8
    """The gas rate of a producer."""


LIMIT_COLUMN_COUNT = 4
"""The number of leading columns of `WellControls.limits` that are limits. Further columns are network settings."""


class WellOutput(IntEnum):
    """The columns of a well's results. Rates are in surface m3/day, and the BHP is in bar."""

    OIL = 0
    WATER = 1
    """The water production rate."""
    INJECTION = 2
    """The water injection rate."""
    GAS = 3
    """The production rate of free and dissolved gas."""
    GAS_INJECTION = 4
    BHP = 5
    SHORTFALL = 6
    """For a stopped well, the negative rate that it would have at its pressure limit. For other wells it is zero."""


RATE_COLUMN_COUNT = int(WellOutput.BHP)
"""The number of leading columns of a well's results that are rates, which add up to volumes over time."""
RATE_COLUMNS = slice(RATE_COLUMN_COUNT)
"""The columns of a well's results that are rates of production and injection."""
TOTAL_RATE_WEIGHTS = np.array([1, 1, 1, GAS_WEIGHT, GAS_WEIGHT])
"""The weight of each of those columns in a well's total rate, in which gas counts for about its reservoir volume."""


class VoidageLimits(NamedTuple):
    """Limits on the wells' rates in reservoir volumes (RESV)."""

    limit: Float[Any, "*steps wells"]
    """The maximum rate in reservoir m3/day, or infinity for none."""
    observed_water_share: Float[Any, "*steps wells"]
    """NaN, or the water's share of a total rate from history. `limit` is then that total rate at the surface."""
    observed_gas_share: Float[Any, "*steps wells"] | None = None
    """The gas's share of that total rate, or None for dead oil."""


class GasControls(NamedTuple):
    """The controls that wells have only in a deck with gas."""

    max_rate: Float[Any, "*steps wells"]
    """A producer's maximum gas rate in m3/day, or infinity."""
    is_injected: Bool[Any, "*steps wells"]
    """Whether the well is an injector of gas."""


class DissolutionLimit(NamedTuple):
    """A limit on how fast gas dissolves in the oil of the reservoir (DRSDT)."""

    max_rate: Float[Any, "*steps"]
    """The greatest rise of a cell's Rs, in m3/m3 per day."""
    needs_free_gas: Bool[Any, "*steps"]
    """Whether the limit holds only in the cells that have free gas."""


class ThpLimits(NamedTuple):
    """Limits on the wells' tubing head pressures (THP), with the VFP tables that relate them to the BHP."""

    table: Int[Any, "*steps wells"]
    """The index of the well's table among the reservoir's VFP tables, or -1 for none."""
    lift: Float[Any, "*steps wells"]
    """The artificial lift quantity at which the table is read."""
    limit: Float[Any, "*steps wells"]
    """The THP limit in bar, or NaN for none."""


class GroupTargets(NamedTuple):
    """Rate targets that several wells share, in the order in which they are met: inner groups first, injection last.

    A target is divided level by level: among the members of its group, then among the members of each of those. A
    member is a well, or a subgroup that has a guide rate. A measure is the `ControlMode` of a kind of rate: oil,
    water, gas, liquid or voidage.
    """

    target: Float[Any, "*steps targets"]
    """The target rate in m3/day, or infinity while there is none."""
    measure: Int[Any, "*steps targets"]
    """The kind of rate that the target applies to."""
    weight: Float[Any, "*steps targets wells"]
    """The share of a well's rate that counts towards the target. It is zero outside the group."""
    guide_factor: Float[Any, "*steps targets wells"]
    """A factor on the well's default guide rate: the efficiency of the groups between the well and the target."""
    reinjection_share: Float[Any, "*steps targets wells"]
    """The share of a well's rate that is added to the target, for reinjection or voidage replacement.

    The share is negative for an injector of the other fluid, which replaces a part of the voidage.
    """
    member: Int[Any, "*steps targets levels wells"]
    """The member that each well belongs to on each level, identified by the index of the member's first well."""
    guide: Float[Any, "*steps targets levels wells"]
    """That member's guide rate: NaN to use its potential, or infinity if the group may not cut it back."""
    guide_measure: Int[Any, "*steps targets levels wells"]
    """The kind of rate in which that guide rate is stated."""
    formula: Float[Any, "*steps constants"]
    """GUIDERAT's measure, A, B, C, D, and with gas E and F, or NaN.

    A producer's guide rate is potential^A / (B + C water_ratio^D + E gas_ratio^F).
    """


class Workover(IntEnum):
    """What is closed when a producer's water cut, or a ratio with gas, exceeds its economic limit."""

    NOTHING = 0
    WELL = 1
    WORST = 2
    """The completion with the highest ratio."""
    WORST_AND_BELOW = 3
    """The completion with the highest ratio, and all connections after it along the well."""


class GasEconomicLimits(NamedTuple):
    """The economic limits that producers have only in a deck with gas. Ratios are in m3/m3, or infinity for none."""

    min_rate: Float[Any, "*steps wells"]
    """The minimum gas rate, in m3/day."""
    max_gas_oil_ratio: Float[Any, "*steps wells"]
    max_water_gas_ratio: Float[Any, "*steps wells"]
    max_gas_liquid_ratio: Float[Any, "*steps wells"]


class WellEconomicLimits(NamedTuple):
    """Economic limits (WECON), past which a producer or a part of it is closed until the schedule opens it again."""

    min_rates: Float[Any, "*steps wells 3"]
    """The minimum oil, liquid and voidage rates, in m3/day."""
    uses_potential: Bool[Any, "*steps wells"]
    """Whether the minimum rates apply to the well's potential, and not to its actual rates."""
    max_water_cut: Float[Any, "*steps wells"]
    workover: Int[Any, "*steps wells"]
    """The `Workover` that follows too high a ratio."""
    stops_at_surface: Bool[Any, "*steps wells"]
    """Whether a closed well is stopped at the surface, which allows crossflow, and not shut in at its connections."""
    completion: Int[Any, "*steps wells connections"]
    """The completion number of each connection. Connections with the same number close together."""
    opening_days: Float[Any, "*steps wells connections+1"]
    """The day on which the schedule last opened each connection, and in the last column the well."""
    gas: GasEconomicLimits | None = None


class WellRetests(NamedTuple):
    """The rules by which a well is opened again after it has been closed because it could not flow."""

    control_day: Float[Any, "*steps wells"]
    """The day on which the schedule last opened the well or changed its control, which ends any closure."""
    stops_at_surface: Bool[Any, "*steps wells"]
    """Whether a closed well is stopped at the surface, which allows crossflow, and not shut in at its connections."""
    interval: Float[Any, "*steps wells"]
    """The days between two tests of a closed well (WTEST), or infinity for no tests."""
    count: Float[Any, "*steps wells"]
    """The greatest number of tests, or infinity."""
    request_day: Float[Any, "*steps wells"]
    """The day from which the tests are counted."""


class WellControls(NamedTuple):
    """The controls of all wells, for one report step or with a leading axis of report steps."""

    limits: Float[Any, "*steps wells 4+settings"]
    """By `ControlMode`, the BHP limit in bar and the maximum oil, water and liquid rates in m3/day, or infinity.

    The BHP limit is a minimum for a producer and a maximum for an injector. Any further columns are the equipment
    settings of a `SurfaceNetwork`, which come out again as further columns of the wells' results.
    """
    is_injector: Bool[Any, "*steps wells"]
    """True for an injector, and False for a producer."""
    is_connected: Bool[Any, "*steps wells connections"]
    """Whether each connection is open. A shut well has no open connection."""
    multiplier: Float[Any, "*steps wells connections"] | None = None
    """A factor on each connection's well index."""
    efficiency: Float[Any, "*steps wells"] | None = None
    """The share of the time in which a well flows. Its rates and limits are those while it flows."""
    crossflow: Bool[Any, "*steps wells"] | None = None
    """Whether connections may flow against the well's direction. None allows that in every well."""
    voidage: VoidageLimits | None = None
    tubing: ThpLimits | None = None
    groups: GroupTargets | None = None
    economic: WellEconomicLimits | None = None
    pressure_offset: Float[Any, "*steps wells"] | None = None
    """A pressure, in bar, that is added in the wellbore at every connection to calibrate a coarse model's wells."""
    gas: GasControls | None = None
    """None for dead oil."""
    dissolution: DissolutionLimit | None = None
    transmissibility_version: Int[Any, "*steps"] | None = None
    """The row of the reservoir's `transmissibility_multipliers` that is in force."""
    retests: WellRetests | None = None
    """None if a well that cannot flow is never closed, and so flows again as soon as it can."""

    @property
    def closes_wells(self) -> bool:
        """Whether a run may close wells by itself, so that its state includes which wells are closed."""
        return self.economic is not None or self.retests is not None

    @property
    def injects_gas(self) -> Bool[Any, "*steps wells"]:
        """Whether each well is an injector of gas."""
        return np.zeros(self.is_injector.shape, bool) if self.gas is None else self.gas.is_injected

    @property
    def output_count(self) -> int:
        """The number of columns of each well's results: the `WellOutput` columns, then any network settings."""
        return len(WellOutput) + self.limits.shape[-1] - LIMIT_COLUMN_COUNT

    @property
    def flow_sign(self) -> Array:
        """The sign of each well's intended flow out of the reservoir: 1 for a producer, and -1 for an injector."""
        return jnp.where(self.is_injector, -1.0, 1.0)
