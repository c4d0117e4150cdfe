"""Optimisation problems as plain data and functions, in internal units, for all kinds of study.

Nothing here reads a file or runs a solver. `resopt.study` builds these objects, and the solvers consume them.

Modules:
    model: A reservoir model with its wells and schedule.
    quantities: The table of everything that can be reported or limited, and the cash flow.
    facilities: The surface network, as the source of the quantities of nodes and equipment.
    control_problem: The long-term problem: controls, limits, control periods and prices.
    outcome: The public `Outcome` and `Constraint`, for the user's own objective and constraints.
    constraint_layout: The position of each constraint in the vector of all constraints.
    objective_and_constraints: The values and derivatives of the objective and constraints, from a simulation.
    objective_terms: The JAX functions that `objective_and_constraints` compiles.
    constraint_report: The active and the violated limits of a plan, with their shadow prices.
    risk_measures: The mean, mean less deviations, CVaR and worst case over an ensemble.
    records: The options, iteration history, checkpoint and result that all long-term solvers share.
    solver_specs: The names of the long-term solvers, and the studies that each can solve.
    plant_problem: The problem of loading separation plants.

To add a quantity that a study can limit:

1. Add its name, axis, dimension and description to `QUANTITIES` in `quantities`.
2. For long-term studies, return its values from `compute_quantities`, or from the network in `facilities`.
3. For steady-state and daily studies, return its values from the general network in `facilities`, or from
   `resopt.steady_state.simulate`.
4. For the daily optimiser, give the surrogate the quantity in `resopt.daily.surrogate`.
5. Name it in docs/study.md.

The docstring of `quantities` gives each step in full. Limits, gradients, shadow prices and result variables then follow
from the table.

To add a long-term solver, see `solver_specs`.
"""

from resopt.problem.constraint_layout import ConstraintLayout
from resopt.problem.constraint_report import ConstraintReport, report_constraints
from resopt.problem.control_problem import FEASIBILITY_TOLERANCE, Control, ControlProblem, Limit
from resopt.problem.facilities import CoupledNetwork, Facilities, GeneralNetwork, LiquidTreeNetwork, QuantityValues
from resopt.problem.model import HISTORY_KEYWORDS, DeckReadOptions, ModelData
from resopt.problem.objective_and_constraints import ObjectiveAndConstraints
from resopt.problem.outcome import Constraint, Outcome, build_outcome
from resopt.problem.plant_problem import (
    LIQUID_PHASES,
    ConnectedPlants,
    MachineBank,
    PlantLoading,
    SeparationPlants,
    SwingPipeline,
    build_transfer_matrix,
    compute_bank_powers,
    compute_inlet_rates,
    compute_operating_costs,
    merge_loadings,
    split_into_connected_plants,
)
from resopt.problem.quantities import (
    CELL_QUANTITIES,
    FIELD_TOTALS,
    GAS_QUANTITIES,
    QUANTITIES,
    RESERVOIR_GAS_QUANTITIES,
    STEADY_STATE_QUANTITIES,
    VOLUME_KINDS,
    BubblePointCurves,
    DiscountedPrices,
    compute_cash_flow,
    compute_quantities,
)
from resopt.problem.records import (
    SEARCH_FEASIBILITY_TOLERANCE,
    Checkpoint,
    Iteration,
    LongTermSolverOptions,
    SolverMonitor,
    SolverResult,
    SolverState,
    rank_iteration,
)
from resopt.problem.risk_measures import LinearisedRisk, RiskMeasure
from resopt.problem.solver_specs import SOLVER_SPECS, SolverSpec

__all__ = [
    "CELL_QUANTITIES",
    "FEASIBILITY_TOLERANCE",
    "FIELD_TOTALS",
    "GAS_QUANTITIES",
    "HISTORY_KEYWORDS",
    "LIQUID_PHASES",
    "QUANTITIES",
    "RESERVOIR_GAS_QUANTITIES",
    "SEARCH_FEASIBILITY_TOLERANCE",
    "SOLVER_SPECS",
    "STEADY_STATE_QUANTITIES",
    "VOLUME_KINDS",
    "BubblePointCurves",
    "Checkpoint",
    "ConnectedPlants",
    "Constraint",
    "ConstraintLayout",
    "ConstraintReport",
    "Control",
    "ControlProblem",
    "CoupledNetwork",
    "DeckReadOptions",
    "DiscountedPrices",
    "Facilities",
    "GeneralNetwork",
    "Iteration",
    "Limit",
    "LinearisedRisk",
    "LiquidTreeNetwork",
    "LongTermSolverOptions",
    "MachineBank",
    "ModelData",
    "ObjectiveAndConstraints",
    "Outcome",
    "PlantLoading",
    "QuantityValues",
    "RiskMeasure",
    "SeparationPlants",
    "SolverMonitor",
    "SolverResult",
    "SolverSpec",
    "SolverState",
    "SwingPipeline",
    "build_outcome",
    "build_transfer_matrix",
    "compute_bank_powers",
    "compute_cash_flow",
    "compute_inlet_rates",
    "compute_operating_costs",
    "compute_quantities",
    "merge_loadings",
    "rank_iteration",
    "report_constraints",
    "split_into_connected_plants",
]
