"""Time resopt's elastic QP solver against PIQP and DAQP, on the first QP of an example."""

import sys
import time

import daqp
import numpy as np
import piqp
from scipy.linalg import block_diag
from threadpoolctl import threadpool_limits

import resopt
from resopt.api.wrapper import unwrap
from resopt.longterm.formulation import Shooting
from resopt.longterm.solvers import SqpIterate
from resopt.longterm.solvers.elastic_qp import ElasticQP, solve_elastic_qp

_NEARLY_ACTIVE_MARGIN = 0.02
"""The libraries get the scaled constraints that are this near to active at the solution. More would slow them."""


def build_first_qp(study: resopt.Study) -> ElasticQP:
    """Return the QP that the SQP method solves at a study's starting plan, with multipliers of zero."""
    problem = unwrap(study).problem
    shooting = Shooting(problem)
    point = shooting.evaluate(shooting.to_variables(problem.start))
    return SqpIterate(shooting, point, np.zeros_like(point.constraints)).build_subproblem()


def print_solution(solver: str, qp: ElasticQP, step: np.ndarray, started: float) -> None:
    """Print the time since `started`, and the value of the QP's objective at a solver's step."""
    violation = np.maximum(qp.offset + qp.matrix.times(step), 0)
    value = step @ (qp.gradient + qp.hessian @ step / 2) + qp.penalty @ violation**2 / 2
    print(f"{solver}: {time.perf_counter() - started:.2f} s, value {value:.6f}", flush=True)


def compare_solvers(qp: ElasticQP) -> None:
    """Solve an elastic QP with resopt, PIQP and DAQP, and print the time and the objective of each."""
    started = time.perf_counter()
    step = solve_elastic_qp(qp)
    print_solution("resopt", qp, step, started)

    # The libraries are told in advance which constraints are nearly active, which flatters them.
    kept = np.flatnonzero(qp.offset + qp.matrix.times(step) > -_NEARLY_ACTIVE_MARGIN)
    print(f"{len(step)} controls; {len(kept)} of {len(qp.offset)} constraints go to the libraries")
    # Each of those constraints gets a free slack variable, whose square is penalised.
    hessian = block_diag(qp.hessian, np.diag(qp.penalty[kept]))
    gradient = np.r_[qp.gradient, np.zeros(len(kept))]
    matrix = np.c_[qp.matrix.rows(kept), -np.eye(len(kept))]
    right_side = -qp.offset[kept]
    unbounded = np.full(len(kept), np.inf)
    lower = np.r_[qp.lower, -unbounded]

    started = time.perf_counter()
    solver = piqp.DenseSolver()
    solver.setup(hessian, gradient, G=matrix, h_u=right_side, x_l=lower, x_u=np.r_[qp.upper, unbounded])
    solver.solve()
    print_solution("PIQP", qp, solver.result.x[: len(step)], started)

    started = time.perf_counter()
    solution, *_ = daqp.solve(hessian, gradient, matrix, np.r_[qp.upper, right_side], lower)
    print_solution("DAQP", qp, solution[: len(step)], started)


if __name__ == "__main__":
    threadpool_limits(1, "blas")
    compare_solvers(build_first_qp(resopt.load_example(sys.argv[1] if sys.argv[1:] else "esp5")))
