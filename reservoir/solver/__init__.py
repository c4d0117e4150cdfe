"""TODO."""

from reservoir.solver.compilation import Call, program, use_store
from reservoir.solver.newton import Numerics
from reservoir.solver.residual import begin, in_place, mean_pressure, oil_in_place
from reservoir.solver.sensitivities import Sweep, Tangents, adjoint, start_sweep, tangent
from reservoir.solver.time_stepping import MAX_CUTS, Cursor, Schedule, Segment, advance, start

__all__ = [
    "MAX_CUTS",
    "Call",
    "Cursor",
    "Numerics",
    "Schedule",
    "Segment",
    "Sweep",
    "Tangents",
    "adjoint",
    "advance",
    "begin",
    "in_place",
    "mean_pressure",
    "oil_in_place",
    "program",
    "start",
    "start_sweep",
    "tangent",
    "use_store",
]
