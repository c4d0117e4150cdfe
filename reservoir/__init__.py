"""A differentiable, fully implicit oil-water simulator in JAX. Internal: users import `resopt`.

Units are bar, metre, day, kilogram, centipoise and millidarcy; rates are surface m3/day.
"""

from reservoir._aquifers import Aquifers
from reservoir._completions import Completions, connection_factors
from reservoir._constants import DARCY, GRAVITY
from reservoir._controls import LIMITS, Controls, Economic, Groups, Mode, Output, Tubing, Voidage, Workover
from reservoir._equations import in_place, oil_in_place
from reservoir._equilibrium import Datum, equilibrate, hold_saturation
from reservoir._fluid import Compaction, CompressibleLiquid, Fluid, Liquid, TabulatedLiquid, in_region, phases
from reservoir._grid import Grid, Links, Rock, Shape, in_series
from reservoir._hierarchy import coarsen
from reservoir._memory import first_memory
from reservoir._model import Coefficients, LiftTables, Reservoir, State, discretise
from reservoir._newton import Numerics
from reservoir._partition import Partition, choose_partition
from reservoir._programs import use_store
from reservoir._reports import Report, report
from reservoir._saturation import SaturationTable, Scaling, Stretch, Tail
from reservoir._sensitivity import Sweep
from reservoir._simulate import Run, simulate
from reservoir._stepping import Schedule, Segment
from reservoir._tape import BUDGET, ConvergenceError, Tape, segments
from reservoir._together import Layout, in_background, side_by_side, together
from reservoir._trajectory import LANES, Results, Trajectory, add_by_step, empty_results, step_ends
from reservoir._upscaling import upscale

__all__ = [
    "BUDGET",
    "DARCY",
    "GRAVITY",
    "LANES",
    "LIMITS",
    "Aquifers",
    "Coefficients",
    "Compaction",
    "Completions",
    "CompressibleLiquid",
    "Controls",
    "ConvergenceError",
    "Datum",
    "Economic",
    "Fluid",
    "Grid",
    "Groups",
    "Layout",
    "LiftTables",
    "Links",
    "Liquid",
    "Mode",
    "Numerics",
    "Output",
    "Partition",
    "Report",
    "Reservoir",
    "Results",
    "Rock",
    "Run",
    "SaturationTable",
    "Scaling",
    "Schedule",
    "Segment",
    "Shape",
    "State",
    "Stretch",
    "Sweep",
    "TabulatedLiquid",
    "Tail",
    "Tape",
    "Trajectory",
    "Tubing",
    "Voidage",
    "Workover",
    "add_by_step",
    "choose_partition",
    "coarsen",
    "connection_factors",
    "discretise",
    "empty_results",
    "equilibrate",
    "first_memory",
    "hold_saturation",
    "in_background",
    "in_place",
    "in_region",
    "in_series",
    "oil_in_place",
    "phases",
    "report",
    "segments",
    "side_by_side",
    "simulate",
    "step_ends",
    "together",
    "upscale",
    "use_store",
]
