"""Whole simulation runs and their derivatives.

- `differentiable`: `simulate`, a run as one JAX function, which holds every time step in memory.
- `checkpointing`: a run driven from Python, and the `Tape` that records it within a budget of memory.
- `trouble`: the warnings of such a run, and the limits at which it gives up.
- `trajectory`: a recorded run's results, adjoint gradient and forward sensitivities by report step.
- `summary`: the mean pressure, the wells' IPRs and THPs, and the aquifer influx of recorded time steps.
- `batching`: many runs at once, on threads or as batches on devices.
- `call_batcher`: the barrier at which the members of a batch share one call of a program.
"""

from reservoir.simulation.batching import (
    BatchLayout,
    cached_simulation,
    has_room_for_batch,
    run_batched,
    run_in_background,
    run_side_by_side,
    use_batches,
)
from reservoir.simulation.checkpointing import DEFAULT_TAPE_BUDGET, Tape, simulate_blocks
from reservoir.simulation.differentiable import simulate
from reservoir.simulation.summary import TimeStepSummary, summarise_time_steps
from reservoir.simulation.trajectory import (
    TANGENT_THREAD_COUNT,
    ReportStepResults,
    Trajectory,
    accumulate_well_results,
    find_report_step_ends,
    make_empty_results,
)
from reservoir.simulation.trouble import BubblePointError, ConvergenceError, GasPhaseNeededError, TroubleReporter

__all__ = [
    "DEFAULT_TAPE_BUDGET",
    "TANGENT_THREAD_COUNT",
    "BatchLayout",
    "BubblePointError",
    "ConvergenceError",
    "GasPhaseNeededError",
    "ReportStepResults",
    "Tape",
    "TimeStepSummary",
    "Trajectory",
    "TroubleReporter",
    "accumulate_well_results",
    "cached_simulation",
    "find_report_step_ends",
    "has_room_for_batch",
    "make_empty_results",
    "run_batched",
    "run_in_background",
    "run_side_by_side",
    "simulate",
    "simulate_blocks",
    "summarise_time_steps",
    "use_batches",
]
