"""The optimisers of long-term studies.

Modules:
    protocols: `LongTermSolver` and `NlpSolver`, the two forms that a solver can have.
    sqp: `solve_sqp`, the reduced SQP: the updates of the multipliers and the penalty, the restarts and the stopping.
    sqp_iterate: One iterate of that SQP, with its QP subproblem, its line search and its restoration of feasibility.
    elastic_qp: The solver of the QP subproblem.
    lbfgs: The limited-memory BFGS approximation of the Hessian.
    multipliers: Least-squares Lagrange multipliers, and the first-order test of optimality.
    restart_keys: The names under which a checkpoint stores the SQP's restart state.
    ipopt: `solve_ipopt`, which imports the next module, and with it CasADi, only when it is called.
    ipopt_interface: The reduced problem as Ipopt's callbacks. It is the model for wrapping another library's solver.
    greedy: `solve_greedy`, which optimises each control period alone.

Adding a solver takes three things:

1. A file here, with a function `solve_<name>` that is an `NlpSolver` or a `LongTermSolver`, offered by this package.
2. An entry in `SOLVERS` in `resopt/longterm/solver_registry.py`.
3. An entry of the same name in `SOLVER_SPECS` in `resopt/problem/solver_specs.py`, which says what the solver can take.

Then name the solver in the description of `solver.name` (`resopt/schema/study.py` and `resopt/api/study_keys.py`), in
docs/study.md and in docs/methods.md, run `resopt schema > docs/study.schema.json`, and add the solver to
tests/integration/longterm/test_solver_registry.py.
"""

from resopt.longterm.solvers.elastic_qp import ElasticQP, solve_elastic_qp
from resopt.longterm.solvers.greedy import solve_greedy
from resopt.longterm.solvers.ipopt import solve_ipopt
from resopt.longterm.solvers.lbfgs import MAX_BFGS_PAIRS, apply_powell_damping, build_bfgs_matrix
from resopt.longterm.solvers.multipliers import OPTIMALITY_TEST_MOVE, Stationarity, fit_multipliers
from resopt.longterm.solvers.protocols import LongTermSolver, NlpSolver
from resopt.longterm.solvers.sqp import (
    ACCEPTED_VIOLATION,
    ALREADY_OPTIMAL,
    AT_KINK,
    LOCALLY_INFEASIBLE,
    MAX_PENALTY_PARAMETER,
    NO_FURTHER_GAIN,
    TARGET_VIOLATION,
    SqpSearch,
    solve_sqp,
)
from resopt.longterm.solvers.sqp_iterate import (
    INITIAL_PENALTY_PARAMETER,
    SqpIterate,
    compute_augmented_lagrangian,
    evaluate_reactivated,
)

__all__ = [
    "ACCEPTED_VIOLATION",
    "ALREADY_OPTIMAL",
    "AT_KINK",
    "INITIAL_PENALTY_PARAMETER",
    "LOCALLY_INFEASIBLE",
    "MAX_BFGS_PAIRS",
    "MAX_PENALTY_PARAMETER",
    "NO_FURTHER_GAIN",
    "OPTIMALITY_TEST_MOVE",
    "TARGET_VIOLATION",
    "ElasticQP",
    "LongTermSolver",
    "NlpSolver",
    "SqpIterate",
    "SqpSearch",
    "Stationarity",
    "apply_powell_damping",
    "build_bfgs_matrix",
    "compute_augmented_lagrangian",
    "evaluate_reactivated",
    "fit_multipliers",
    "solve_elastic_qp",
    "solve_greedy",
    "solve_ipopt",
    "solve_sqp",
]
