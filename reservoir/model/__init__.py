"""The simulator's input data, and the discrete model that is derived from it.

- `reservoir`: the reservoir as a pytree, and `discretise`, which computes the coefficients of its equations.
- `well_controls`: the controls and limits of wells and groups, and the columns of the wells' results.
- `aquifers`: Fetkovich and Carter-Tracy aquifers.
- `network_coupling`: the `SurfaceNetwork` protocol, and the linearised response of a network.
- `auxiliary_state`: the time, aquifer depletion and economic closures that a run carries along.
- `equilibration`: the initial state in hydrostatic and capillary equilibrium.
"""

from reservoir.model.aquifers import AquiferInflux, Aquifers, linearise_influx, update_depletion
from reservoir.model.auxiliary_state import AuxiliaryState, first_memory, unpack_auxiliary_state
from reservoir.model.equilibration import Datum, equilibrate, hold_saturation
from reservoir.model.network_coupling import (
    IPR_PRESSURE_COLUMN,
    LinearIPR,
    NetworkResponse,
    SurfaceNetwork,
    compute_productivity_factor,
    find_dying_wells,
    linearise_network,
    make_empty_response,
)
from reservoir.model.reservoir import DiscreteModel, Faces, LiftTables, Reservoir, discretise
from reservoir.model.well_controls import (
    LIMITS,
    RATE_COLUMN_COUNT,
    RATE_COLUMNS,
    Controls,
    Economic,
    Groups,
    Mode,
    Output,
    Tubing,
    Voidage,
    Workover,
)

__all__ = [
    "IPR_PRESSURE_COLUMN",
    "LIMITS",
    "RATE_COLUMNS",
    "RATE_COLUMN_COUNT",
    "AquiferInflux",
    "Aquifers",
    "AuxiliaryState",
    "Controls",
    "Datum",
    "DiscreteModel",
    "Economic",
    "Faces",
    "Groups",
    "LiftTables",
    "LinearIPR",
    "Mode",
    "NetworkResponse",
    "Output",
    "Reservoir",
    "SurfaceNetwork",
    "Tubing",
    "Voidage",
    "Workover",
    "compute_productivity_factor",
    "discretise",
    "equilibrate",
    "find_dying_wells",
    "first_memory",
    "hold_saturation",
    "linearise_influx",
    "linearise_network",
    "make_empty_response",
    "unpack_auxiliary_state",
    "update_depletion",
]
