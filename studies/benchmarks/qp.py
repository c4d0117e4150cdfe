"""Our elastic QP solver against PIQP and DAQP, on the first QP of an example."""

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
from resopt.longterm.solvers import SqpIterate, elastic_qp

if __name__ == "__main__":
    threadpool_limits(1, "blas")
    shooting = Shooting(unwrap(resopt.load_example(sys.argv[1] if sys.argv[1:] else "esp5")).problem)
    point = shooting.evaluate(shooting.to_variables(shooting.problem.start))
    qp = SqpIterate(shooting, point, np.zeros_like(point.constraints)).build_subproblem()

    def report(name: str, step: np.ndarray) -> None:
        """Print the time since `started`, and the value reached."""
        excess = np.maximum(qp.offset + qp.matrix.times(step), 0)
        value = step @ (qp.gradient + qp.hessian @ step / 2) + qp.penalty @ excess**2 / 2
        print(f"{name}: {time.perf_counter() - started:.2f} s, value {value:.6f}", flush=True)

    started = time.perf_counter()
    report("resopt", ours := elastic_qp.solve_elastic_qp(qp))
    # The libraries are told in advance which rows come near to pressing, which flatters them.
    near = np.flatnonzero(qp.offset + qp.matrix.times(ours) > -0.02)
    print(f"{len(ours)} controls; {len(near)} of {len(qp.offset)} rows go to the libraries")
    hessian, gradient = block_diag(qp.hessian, np.diag(qp.penalty[near])), np.r_[qp.gradient, np.zeros(len(near))]
    rows, free = np.c_[qp.matrix.rows(near), -np.eye(len(near))], np.full(len(near), np.inf)

    started = time.perf_counter()
    solver = piqp.DenseSolver()
    solver.setup(hessian, gradient, G=rows, h_u=-qp.offset[near], x_l=np.r_[qp.lower, -free], x_u=np.r_[qp.upper, free])
    solver.solve()
    report("PIQP", solver.result.x[: len(ours)])
    started = time.perf_counter()
    report(
        "DAQP",
        daqp.solve(hessian, gradient, rows, np.r_[qp.upper, -qp.offset[near]], np.r_[qp.lower, -free])[0][: len(ours)],
    )
