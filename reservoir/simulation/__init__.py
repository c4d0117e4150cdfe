"""Whole simulation runs and their derivatives.

- `differentiable`: `simulate`, a run as one JAX function, which holds every time step in memory.
- `checkpointing`: a run driven from Python, and the `Tape` that records it within a budget of memory.
- `trajectory`: a recorded run's results, adjoint gradient and forward sensitivities by report step.
- `summary`: the mean pressure, the wells' IPRs and THPs, and the aquifer influx of recorded time steps.
- `batching`: many runs at once, on threads or batched over devices.
"""

from reservoir.simulation.batching import Layout, in_background, side_by_side, together
from reservoir.simulation.checkpointing import BUDGET, ConvergenceError, Tape, segments
from reservoir.simulation.differentiable import simulate
from reservoir.simulation.summary import Report, report
from reservoir.simulation.trajectory import LANES, Results, Trajectory, add_by_step, empty_results, step_ends

__all__ = [
    "BUDGET",
    "LANES",
    "ConvergenceError",
    "Layout",
    "Report",
    "Results",
    "Tape",
    "Trajectory",
    "add_by_step",
    "empty_results",
    "in_background",
    "report",
    "segments",
    "side_by_side",
    "simulate",
    "step_ends",
    "together",
]
