"""Long-term studies: simulating and optimising a reservoir's controls over its life, for one model or an ensemble.

An optimisation passes through `history`, a solver from `solver_registry`, `final_simulation`, `time_step_error` and
`export`. `optimize` drives these steps.

Modules:
    optimize: Checking, simulating and optimising one study, and assembling its result.
    search: The state of one optimisation, from its start or its checkpoint to its result.
    multi_start: Searching from many starting plans, and keeping the best.
    sweep: Running every case of a parameter sweep.
    history: Simulating the deck's steps before a study that starts later.
    warm_start: Taking the starting plan from an earlier result.
    solver_registry: The solvers by name, and the refinement of control periods that they share.
    final_simulation: The plain simulation of a plan from which every reported figure comes.
    ensemble_final_simulation: The same for every realisation of an ensemble.
    time_step_error: The estimate of what shorter time steps would change.
    dataset, ensemble_dataset: The variables of a result.
    checkpoint: The checkpoint file.
    fingerprints: The digests by which a checkpoint recognises its study.

Packages:
    formulation: The objective and constraints as functions of the controls alone, with their derivatives.
    solvers: The SQP, Ipopt and greedy solvers.
    multifidelity: Searching on a coarse model that is corrected by the full model.
    export: Writing a plan as an Eclipse SCHEDULE section.

To add a solver, write its file in `solvers`, add its function to `SOLVERS` in `solver_registry`, and state its
abilities in `SOLVER_SPECS` in `resopt.problem.solver_specs`.
"""

from resopt.longterm.checkpoint import CheckpointFile
from resopt.longterm.dataset import build_well_and_network_dataset
from resopt.longterm.ensemble_final_simulation import select_realisation
from resopt.longterm.final_simulation import STUDY_NUMERICS, PlanSimulation, simulate_plan
from resopt.longterm.fingerprints import compute_fingerprint
from resopt.longterm.formulation import IncompleteRunError
from resopt.longterm.history import simulate_history, simulate_history_with_progress
from resopt.longterm.optimize import (
    build_incomplete_result,
    check_solvable,
    describe_simulation_failure,
    optimize_study,
    simulate_study,
)
from resopt.longterm.search import SolveRequest
from resopt.longterm.sweep import SweepRunner
from resopt.longterm.warm_start import EarlierPlan, read_earlier_plan

__all__ = [
    "STUDY_NUMERICS",
    "CheckpointFile",
    "EarlierPlan",
    "IncompleteRunError",
    "PlanSimulation",
    "SolveRequest",
    "SweepRunner",
    "build_incomplete_result",
    "build_well_and_network_dataset",
    "check_solvable",
    "compute_fingerprint",
    "describe_simulation_failure",
    "optimize_study",
    "read_earlier_plan",
    "select_realisation",
    "simulate_history",
    "simulate_history_with_progress",
    "simulate_plan",
    "simulate_study",
]
