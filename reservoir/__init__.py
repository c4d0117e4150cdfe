"""A differentiable, fully implicit oil-water reservoir simulator in JAX. It is internal: users import `resopt`.

Units are bar, metre, day, kilogram, centipoise and millidarcy. Rates are in surface m3/day. The package reads no files
and knows nothing of studies. Each subpackage imports only from those below it:

- `coarsening`: coarse models, upscaled from a fine one.
- `simulation`: whole runs, their derivatives, and many runs at once.
- `solver`: the equations of a time step, Newton's method, and the forward, tangent and adjoint programs.
- `wells`: well inflow, control modes, group control, VFP tables and economic limits.
- `model`: the input data, the wells' controls, aquifers, and the interface to a surface network.
- `linear`: the block matrix and its linear solver.
- `properties` and `grid`: the fluid system, and the geometry with its transmissibilities.
- `constants`: gravity and the unit factor of Darcy's law.
"""

from reservoir.coarsening import Partition, choose_partition, upscale
from reservoir.constants import DARCY, GRAVITY
from reservoir.grid import (
    Completions,
    GridShape,
    NonNeighbourConnections,
    ReservoirGrid,
    Rock,
    combine_in_series,
    compute_connection_factors,
)
from reservoir.linear import build_multigrid_hierarchy
from reservoir.model import (
    LIMIT_COLUMN_COUNT,
    RATE_COLUMNS,
    Aquifers,
    ControlMode,
    EquilibrationDatum,
    GroupTargets,
    Reservoir,
    ThpLimits,
    VoidageLimits,
    WellControls,
    WellEconomicLimits,
    WellOutput,
    WellVfpTables,
    Workover,
    discretise,
    equilibrate,
    equilibrate_with_saturation,
    make_initial_auxiliary_state,
)
from reservoir.properties import (
    Compaction,
    CompressibleLiquid,
    CurveScaling,
    EndPointScaling,
    Liquid,
    OilWater,
    RelpermTailScaling,
    ReservoirState,
    SaturationTable,
    TabulatedLiquid,
    compute_phase_properties,
    select_region,
)
from reservoir.simulation import (
    DEFAULT_TAPE_BUDGET,
    TANGENT_THREAD_COUNT,
    BatchLayout,
    ConvergenceError,
    ReportStepResults,
    Tape,
    TimeStepSummary,
    Trajectory,
    accumulate_well_results,
    find_report_step_ends,
    make_empty_results,
    run_batched,
    run_in_background,
    simulate,
    simulate_blocks,
    summarise_time_steps,
    thread_map,
)
from reservoir.solver import (
    Numerics,
    Schedule,
    SensitivityState,
    compute_fluids_in_place,
    compute_oil_in_place,
    use_program_store,
)

__all__ = [
    "DARCY",
    "DEFAULT_TAPE_BUDGET",
    "GRAVITY",
    "LIMIT_COLUMN_COUNT",
    "RATE_COLUMNS",
    "TANGENT_THREAD_COUNT",
    "Aquifers",
    "BatchLayout",
    "Compaction",
    "Completions",
    "CompressibleLiquid",
    "ControlMode",
    "ConvergenceError",
    "CurveScaling",
    "EndPointScaling",
    "EquilibrationDatum",
    "GridShape",
    "GroupTargets",
    "Liquid",
    "NonNeighbourConnections",
    "Numerics",
    "OilWater",
    "Partition",
    "RelpermTailScaling",
    "ReportStepResults",
    "Reservoir",
    "ReservoirGrid",
    "ReservoirState",
    "Rock",
    "SaturationTable",
    "Schedule",
    "SensitivityState",
    "TabulatedLiquid",
    "Tape",
    "ThpLimits",
    "TimeStepSummary",
    "Trajectory",
    "VoidageLimits",
    "WellControls",
    "WellEconomicLimits",
    "WellOutput",
    "WellVfpTables",
    "Workover",
    "accumulate_well_results",
    "build_multigrid_hierarchy",
    "choose_partition",
    "combine_in_series",
    "compute_connection_factors",
    "compute_fluids_in_place",
    "compute_oil_in_place",
    "compute_phase_properties",
    "discretise",
    "equilibrate",
    "equilibrate_with_saturation",
    "find_report_step_ends",
    "make_empty_results",
    "make_initial_auxiliary_state",
    "run_batched",
    "run_in_background",
    "select_region",
    "simulate",
    "simulate_blocks",
    "summarise_time_steps",
    "thread_map",
    "upscale",
    "use_program_store",
]
