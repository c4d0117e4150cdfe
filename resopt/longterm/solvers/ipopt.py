"""Ipopt, through CasADi, on the problem in the controls alone, with exact first derivatives."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import casadi
import numpy as np
from numpy.typing import NDArray

from reservoir import ConvergenceError
from resopt.longterm.formulation import Point, Reduced
from resopt.problem import TOLERANCE, Answer, Memory, Monitor

_WINDOW = 8
_MAX_ROUNDS = 3
_SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level")


class _Function(casadi.Callback):
    """A Python function with the given input and output patterns."""

    def __init__(
        self, name: str, inputs: list, outputs: list, function: Callable, failures: list[BaseException]
    ) -> None:
        super().__init__()
        self.inputs, self.outputs, self.function, self.failures = inputs, outputs, function, failures
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self.inputs)

    def get_n_out(self) -> int:
        return len(self.outputs)

    def get_sparsity_in(self, index: int) -> casadi.Sparsity:
        return self.inputs[index]

    def get_sparsity_out(self, index: int) -> casadi.Sparsity:
        return self.outputs[index]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: tuple, results: tuple) -> int:
        """A failed simulation gives NaN, from which Ipopt backs off; anything else is raised after it has stopped."""
        values: Any = [np.nan] * len(results)
        try:
            if not self.failures:
                values = self.function(*(None if a is None else np.frombuffer(a).copy() for a in arguments))
        except ConvergenceError:
            pass
        except BaseException as failure:
            self.failures.append(failure)
        for result, value in zip(results, values, strict=True):
            if result is not None:
                np.frombuffer(result)[:] = value
        return 0


class _Model:
    """The functions that Ipopt calls. Of the cells' rows it sees, for each step, the few that are largest."""

    def __init__(self, shooting: Reduced, point: Point, monitor: Monitor, tolerance: float) -> None:
        self.shooting, self.point, self.monitor, self.tolerance = shooting, point, monitor, tolerance
        self.no_rows = np.zeros_like(point.rows)
        self.scale, _ = shooting.objective_scale(point)
        self.objectives: list[float] = []
        self.best: Point | None = None
        self.stop: tuple[bool, str] | None = None

    def at(self, variables: NDArray) -> Point:
        if not np.array_equal(variables, self.point.variables):
            self.point = self.shooting.evaluate(variables)
        return self.point

    def covered(self, point: Point) -> NDArray:
        first, parts = 0, []
        for layout in self.shooting.row_layouts:
            parts.append(first + layout.covered(point.rows[first : first + layout.edges[-1]])[0])
            first += layout.edges[-1]
        return np.concatenate(parts)

    @cached_property
    def pattern(self) -> NDArray:
        """By variable and row: no step depends on a later period."""
        problem, last = self.shooting.problem, []
        for layout in self.shooting.row_layouts:
            rows, by_step, _ = layout.covered(np.zeros(layout.edges[-1]))
            last += [np.repeat(problem.period, by_step.shape[1]), np.full(len(rows) - by_step.size, len(problem.start))]
        return np.repeat(np.arange(len(problem.start)), len(problem.controls))[:, None] <= np.concatenate(last)

    def values(self, variables: NDArray, *_: Any) -> tuple[float, NDArray]:
        point = self.at(variables)
        return -point.objective / self.scale, point.rows[self.covered(point)]

    def gradient(self, variables: NDArray, _: Any) -> tuple[float, NDArray]:
        point = self.at(variables)
        return -point.objective / self.scale, self.shooting.gradient(point, -1 / self.scale, self.no_rows)

    def jacobian(self, variables: NDArray, _: Any) -> tuple[NDArray, NDArray]:
        point = self.at(variables)
        jacobian = self.shooting.jacobian(point, point.rows, exact=True)
        return point.rows[jacobian.covered], jacobian.rows(np.arange(len(jacobian.covered))).T[self.pattern]

    def multipliers(self, point: Point, of_covered: NDArray | None) -> NDArray:
        multipliers = self.no_rows.copy()
        multipliers[self.covered(point)] = 0 if of_covered is None else np.maximum(of_covered, 0) * self.scale
        return multipliers

    def iteration(
        self, variables: NDArray, _f: Any, _g: Any, of_bounds: NDArray, of_rows: NDArray | None, _p: Any
    ) -> list[bool]:
        """Tables and upwinding make the problem slightly rough, so Ipopt seldom ends by itself: stop at a stall."""
        point = self.at(variables)
        self.monitor.record(point.objective, point.violation, point.plan, self.multipliers(point, of_rows))
        self.objectives.append(point.objective / self.scale)
        if point.violation <= TOLERANCE / 2:
            if self.best is None or point.objective > self.best.objective:
                self.best = point
            room = np.where(of_bounds > 0, self.shooting.upper - variables, variables)
            barrier = np.abs(of_bounds) @ room + self.multipliers(point, of_rows) @ np.abs(point.rows) / self.scale
            if len(self.objectives) > _WINDOW and max(np.ptp(self.objectives[-_WINDOW:]), barrier) < self.tolerance:
                self.stop = True, "no further gain was found"
        if self.stop is None and (reason := self.monitor.exhausted()):
            self.stop = False, reason
        return [self.stop is not None]


def solve(
    shooting: Reduced, point: Point, multipliers: NDArray, monitor: Monitor, tolerance: float, memory: Memory | None
) -> Answer:
    """Improve a point, and again while waking idle controls pays. Ipopt starts from the point alone."""
    best = None
    for _ in range(_MAX_ROUNDS):
        awake = shooting.awakened(point)
        if best is not None and (np.array_equal(awake, point.plan) or monitor.exhausted()):
            break
        before = point.objective
        point = point if np.array_equal(awake, point.plan) else shooting.evaluate(shooting.variables(awake))
        answer, point = _run(_Model(shooting, point, monitor, tolerance))
        if best is not None and (point.violation > TOLERANCE or point.objective < before + tolerance * abs(before)):
            break
        best = answer
        if not answer.converged:
            break
    assert best is not None
    return best


def _run(model: _Model) -> tuple[Answer, Point]:
    shooting = model.shooting
    size, count = model.pattern.shape
    dense, failures = casadi.Sparsity.dense, []  # type: ignore[var-annotated]
    columns, rows = np.nonzero(model.pattern)
    pattern = casadi.Sparsity.triplet(count, size, rows.tolist(), columns.tolist())
    x, f, g, p = dense(size), dense(1), dense(count), dense(0)
    # The solver holds no reference to these, so they must live as long as it does.
    values = _Function("values", [x, p], [f, g], model.values, failures)
    derivatives = {
        "grad_f": _Function("gradient", [x, p], [f, x], model.gradient, failures),
        "jac_g": _Function("jacobian", [x, p], [g, pattern], model.jacobian, failures),
        "iteration_callback": _Function("iteration", [x, f, g, x, g, p], [f], model.iteration, failures),
    }
    settings = {
        "hessian_approximation": "limited-memory",
        "limited_memory_max_history": 30,
        "mu_strategy": "adaptive",
        "nlp_scaling_method": "none",
        "tol": model.tolerance / 1000,
        "acceptable_iter": 0,
        "constr_viol_tol": TOLERANCE / 10,
        "bound_push": 1e-3,
        "bound_mult_init_val": 1e-2,
        "bound_relax_factor": 0.0,
        "max_iter": 10**6,
        "print_level": 0,
        "sb": "yes",
    }
    symbol = casadi.MX.sym("controls", size)
    objective, constraints = values(symbol, casadi.MX(0, 1))
    quiet = {"print_time": False, "show_eval_warnings": False, "no_nlp_grad": True, "calc_lam_p": False}
    solver = casadi.nlpsol(
        "ipopt", "ipopt", {"x": symbol, "f": objective, "g": constraints}, derivatives | quiet | {"ipopt": settings}
    )
    found = solver(x0=model.point.variables, lbx=0, ubx=shooting.upper, lbg=-np.inf, ubg=0)
    if failures:
        raise failures[0]

    status = solver.stats()["return_status"]
    if status == "NonIpopt_Exception_Thrown":
        # The functions above let nothing through, so this is CasADi's own answer to Ctrl-C.
        raise KeyboardInterrupt
    converged, reason = model.stop or (status in _SOLVED, f"Ipopt ended with {status}")
    point = model.at(found["x"].full().ravel())
    if not converged:
        point = model.best or point
        return Answer(point.plan, False, reason), point
    slopes = model.scale * found["lam_x"].full().reshape(point.plan.shape) / shooting.unit
    return Answer(point.plan, True, reason, model.multipliers(point, found["lam_g"].full().ravel()), slopes), point
