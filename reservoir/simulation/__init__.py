"""Whole simulation runs and their derivatives.

- `differentiable`: `simulate`, a run as one JAX function, which holds every time step in memory.
- `checkpointing`: a run driven from Python, and the `Tape` that records it within a budget of memory.
- `trouble`: the warnings of such a run, and the limits at which it gives up.
- `trajectory`: a recorded run's results, adjoint gradient and forward sensitivities by report step.
- `summary`: the mean pressure, the wells' IPRs and THPs, and the aquifer influx of recorded time steps.
- `batching`: many runs at once, on threads or batched over devices.
"""

from reservoir.simulation.batching import BatchLayout, run_batched, run_in_background, thread_map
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
from reservoir.simulation.trouble import ConvergenceError, TroubleReporter

__all__ = [
    "DEFAULT_TAPE_BUDGET",
    "TANGENT_THREAD_COUNT",
    "BatchLayout",
    "ConvergenceError",
    "ReportStepResults",
    "Tape",
    "TimeStepSummary",
    "Trajectory",
    "TroubleReporter",
    "accumulate_well_results",
    "find_report_step_ends",
    "make_empty_results",
    "run_batched",
    "run_in_background",
    "simulate",
    "simulate_blocks",
    "summarise_time_steps",
    "thread_map",
]
