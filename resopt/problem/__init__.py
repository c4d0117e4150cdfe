"""TODO."""

from resopt.problem.constraint_layout import RowLayout
from resopt.problem.constraint_report import Finding, explain
from resopt.problem.control_problem import TOLERANCE, Control, Limit, Problem
from resopt.problem.facilities import Coupled, Facilities, Mesh, Tree, Values
from resopt.problem.model import HISTORY_KEYWORDS, ModelData, Reading
from resopt.problem.objective_and_constraints import Measure
from resopt.problem.outcome import Constraint, Outcome, outcome_of
from resopt.problem.plant_problem import (
    LIQUID_PHASES,
    Bank,
    ConnectedPlants,
    Link,
    Loading,
    Plants,
    build_transfer_matrix,
    compute_bank_powers,
    compute_inlet_rates,
    compute_operating_costs,
    merge_loadings,
    split_into_connected_plants,
)
from resopt.problem.quantities import (
    CELL_QUANTITIES,
    GAS_QUANTITIES,
    QUANTITIES,
    STEADY_QUANTITIES,
    Economics,
    cash_flow,
    compute,
)
from resopt.problem.records import FEASIBLE, Answer, Checkpoint, Iteration, Memory, Monitor, Options
from resopt.problem.risk_measures import Risk, RiskModel
from resopt.problem.solver_specs import SOLVER_SPECS

__all__ = [
    "CELL_QUANTITIES",
    "FEASIBLE",
    "GAS_QUANTITIES",
    "HISTORY_KEYWORDS",
    "LIQUID_PHASES",
    "QUANTITIES",
    "SOLVER_SPECS",
    "STEADY_QUANTITIES",
    "TOLERANCE",
    "Answer",
    "Bank",
    "Checkpoint",
    "ConnectedPlants",
    "Constraint",
    "Control",
    "Coupled",
    "Economics",
    "Facilities",
    "Finding",
    "Iteration",
    "Limit",
    "Link",
    "Loading",
    "Measure",
    "Memory",
    "Mesh",
    "ModelData",
    "Monitor",
    "Options",
    "Outcome",
    "Plants",
    "Problem",
    "Reading",
    "Risk",
    "RiskModel",
    "RowLayout",
    "Tree",
    "Values",
    "build_transfer_matrix",
    "cash_flow",
    "compute",
    "compute_bank_powers",
    "compute_inlet_rates",
    "compute_operating_costs",
    "explain",
    "merge_loadings",
    "outcome_of",
    "split_into_connected_plants",
]
