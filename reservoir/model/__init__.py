"""The simulator's input data, and the discrete model that is derived from it.

- `reservoir`: the reservoir as a pytree.
- `discretisation`: `discretise`, which computes the coefficients of the equations for the active cells.
- `residency`: discrete models that stay on the device, and share what they have in common.
- `well_controls`: the controls and limits of wells and groups, and the columns of the wells' results.
- `aquifers`: Fetkovich and Carter-Tracy aquifers.
- `network_coupling`: the `SurfaceNetwork` protocol, and the linearised response of a network.
- `auxiliary_state`: the time, aquifer depletion, last BHPs and economic closures that a run carries along.
- `equilibration`: the initial state in hydrostatic and capillary equilibrium.
"""

from reservoir.model.aquifers import AquiferInflux, Aquifers, linearise_influx, update_depletion
from reservoir.model.auxiliary_state import (
    AuxiliaryState,
    count_closure_values,
    make_initial_auxiliary_state,
    unpack_auxiliary_state,
)
from reservoir.model.discretisation import DiscreteModel, Faces, discretise
from reservoir.model.equilibration import EquilibrationDatum, GasContact, equilibrate, equilibrate_with_saturation
from reservoir.model.network_coupling import (
    IPR_PRESSURE_COLUMN,
    LinearIPR,
    NetworkResponse,
    compute_productivity_factor,
    find_dying_wells,
    linearise_network,
    make_empty_response,
)
from reservoir.model.reservoir import Reservoir, ThresholdPressures, VfpGasAxes, WellVfpTables
from reservoir.model.residency import get_resident_model
from reservoir.model.well_controls import (
    LIMIT_COLUMN_COUNT,
    RATE_COLUMN_COUNT,
    RATE_COLUMNS,
    TOTAL_RATE_WEIGHTS,
    ControlMode,
    DissolutionLimit,
    GasControls,
    GasEconomicLimits,
    GroupTargets,
    ThpLimits,
    VoidageLimits,
    WellControls,
    WellEconomicLimits,
    WellOutput,
    WellRetests,
    Workover,
)

__all__ = [
    "IPR_PRESSURE_COLUMN",
    "LIMIT_COLUMN_COUNT",
    "RATE_COLUMNS",
    "RATE_COLUMN_COUNT",
    "TOTAL_RATE_WEIGHTS",
    "AquiferInflux",
    "Aquifers",
    "AuxiliaryState",
    "ControlMode",
    "DiscreteModel",
    "DissolutionLimit",
    "EquilibrationDatum",
    "Faces",
    "GasContact",
    "GasControls",
    "GasEconomicLimits",
    "GroupTargets",
    "LinearIPR",
    "NetworkResponse",
    "Reservoir",
    "ThpLimits",
    "ThresholdPressures",
    "VfpGasAxes",
    "VoidageLimits",
    "WellControls",
    "WellEconomicLimits",
    "WellOutput",
    "WellRetests",
    "WellVfpTables",
    "Workover",
    "compute_productivity_factor",
    "count_closure_values",
    "discretise",
    "equilibrate",
    "equilibrate_with_saturation",
    "find_dying_wells",
    "get_resident_model",
    "linearise_influx",
    "linearise_network",
    "make_empty_response",
    "make_initial_auxiliary_state",
    "unpack_auxiliary_state",
    "update_depletion",
]
