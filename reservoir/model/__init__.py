"""TODO."""

from reservoir.model.aquifers import Aquifers
from reservoir.model.auxiliary_state import Memory, first_memory, unpacked
from reservoir.model.equilibration import Datum, equilibrate, hold_saturation
from reservoir.model.network_coupling import Demand, Supply, demand, dying, no_demand, steepening
from reservoir.model.reservoir import Coefficients, Faces, LiftTables, Reservoir, State, discretise
from reservoir.model.well_controls import LIMITS, Controls, Economic, Groups, Mode, Output, Tubing, Voidage, Workover

__all__ = [
    "LIMITS",
    "Aquifers",
    "Coefficients",
    "Controls",
    "Datum",
    "Demand",
    "Economic",
    "Faces",
    "Groups",
    "LiftTables",
    "Memory",
    "Mode",
    "Output",
    "Reservoir",
    "State",
    "Supply",
    "Tubing",
    "Voidage",
    "Workover",
    "demand",
    "discretise",
    "dying",
    "equilibrate",
    "first_memory",
    "hold_saturation",
    "no_demand",
    "steepening",
    "unpacked",
]
