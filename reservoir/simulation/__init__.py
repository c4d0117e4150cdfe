"""TODO."""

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
