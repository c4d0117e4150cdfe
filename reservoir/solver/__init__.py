"""The solution of time steps, and the derivatives through them.

- `flux`: the flow between cells, and its derivatives.
- `residual`: the fully implicit equations of one time step.
- `jacobian`: the Jacobian of those equations, with the wells eliminated.
- `well_jacobian`: the wells' part of that Jacobian.
- `convergence`: the settings `Numerics`, and the convergence test.
- `newton`: Newton's method.
- `timestep_control`: the adaptive length of time steps.
- `time_stepping`: the forward program, which records a block of time steps and cuts those that fail.
- `sensitivities`: the tangent and adjoint programs for such a block.
- `compilation`: the JIT wrapper of those programs, with hooks for a disk cache and for batching.

The Jacobian is assembled term by term, so a new term in the cells' residual needs its block in `linearise` too.
"""

from reservoir.solver.compilation import (
    ProgramCall,
    are_calls_intercepted,
    choose_cpu_options,
    intercept_calls,
    jit_program,
    use_program_store,
)
from reservoir.solver.convergence import Numerics
from reservoir.solver.residual import (
    compute_field_averages,
    compute_fluids_in_place,
    compute_oil_in_place,
    prepare_time_step,
)
from reservoir.solver.sensitivities import (
    BlockTangents,
    SensitivityState,
    propagate_adjoint,
    propagate_tangents,
    start_sensitivities,
)
from reservoir.solver.time_stepping import (
    BELOW_BUBBLE_POINT,
    MAX_CUTS,
    Schedule,
    SimulationState,
    StepBlock,
    advance,
    start_simulation,
)

__all__ = [
    "BELOW_BUBBLE_POINT",
    "MAX_CUTS",
    "BlockTangents",
    "Numerics",
    "ProgramCall",
    "Schedule",
    "SensitivityState",
    "SimulationState",
    "StepBlock",
    "advance",
    "are_calls_intercepted",
    "choose_cpu_options",
    "compute_field_averages",
    "compute_fluids_in_place",
    "compute_oil_in_place",
    "intercept_calls",
    "jit_program",
    "prepare_time_step",
    "propagate_adjoint",
    "propagate_tangents",
    "start_sensitivities",
    "start_simulation",
    "use_program_store",
]
