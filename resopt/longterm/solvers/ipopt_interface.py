"""One run of Ipopt through CasADi, with exact first derivatives and Ipopt's own limited-memory Hessian.

CasADi is slow to import, so this module is imported only when Ipopt is about to run.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import casadi
import numpy as np
from numpy.typing import NDArray

from reservoir import ConvergenceError
from resopt.longterm.formulation import ReducedPoint, ReducedProblem
from resopt.longterm.solvers.sqp import NO_FURTHER_GAIN
from resopt.problem import FEASIBILITY_TOLERANCE, SEARCH_FEASIBILITY_TOLERANCE, SolverMonitor, SolverResult

_STALL_WINDOW = 8
"""Ipopt has stalled if the objective varies by less than the tolerance over this many iterations, as in the SQP."""
_KKT_TOLERANCE_DIVISOR = 1000
"""Ipopt's own tolerance is the solver's over this, so that Ipopt does not stop before the test for a stall does."""
_SUCCESS_STATUSES = ("Solve_Succeeded", "Solved_To_Acceptable_Level")
"""The return statuses with which Ipopt reports convergence."""

_IPOPT_OPTIONS = {
    # The simulator has no second derivatives.
    "hessian_approximation": "limited-memory",
    "limited_memory_max_history": 30,
    "mu_strategy": "adaptive",
    # The reduced problem is scaled already.
    "nlp_scaling_method": "none",
    # The iteration callback, and not Ipopt's heuristic or its count, ends a run that does not converge.
    "acceptable_iter": 0,
    "max_iter": 10**6,
    "constr_viol_tol": FEASIBILITY_TOLERANCE / 10,
    # Both are below Ipopt's defaults, which would push the start further from the bounds.
    "bound_push": 1e-3,
    "bound_mult_init_val": 1e-2,
    # A plan is clipped to its bounds, so the functions are flat outside them.
    "bound_relax_factor": 0.0,
    # Ipopt prints neither its iterations nor its banner.
    "print_level": 0,
    "sb": "yes",
}
"""The options of Ipopt that do not depend on the study."""
_CASADI_OPTIONS = {"print_time": False, "show_eval_warnings": False, "no_nlp_grad": True, "calc_lam_p": False}
"""CasADi prints nothing, and does not try to differentiate the Python functions itself."""


class _PythonCallback(casadi.Callback):
    """A Python function on NumPy vectors, wrapped as a CasADi function.

    Args:
        name: The function's name in CasADi.
        inputs: The sparsity pattern of each argument.
        outputs: The sparsity pattern of each result.
        function: Takes and returns the non-zero entries of those patterns.
        errors: Collects the exceptions that must be raised once Ipopt has stopped. All callbacks share the list.
    """

    def __init__(self, name: str, inputs: list, outputs: list, function: Callable, errors: list[BaseException]) -> None:
        super().__init__()
        self._inputs = inputs
        self._outputs = outputs
        self._function = function
        self._errors = errors
        self.construct(name, {})

    def get_n_in(self) -> int:
        """Return the number of the function's arguments."""
        return len(self._inputs)

    def get_n_out(self) -> int:
        """Return the number of the function's results."""
        return len(self._outputs)

    def get_sparsity_in(self, index: int) -> casadi.Sparsity:
        """Return the sparsity pattern of one argument."""
        return self._inputs[index]

    def get_sparsity_out(self, index: int) -> casadi.Sparsity:
        """Return the sparsity pattern of one result."""
        return self._outputs[index]

    def has_eval_buffer(self) -> bool:
        """Tell CasADi to call `eval_buffer`, which passes raw buffers in place of CasADi's matrices."""
        return True

    def eval_buffer(self, arguments: tuple, results: tuple) -> int:
        """Call the function, write its results into CasADi's buffers, and return CasADi's code for success.

        A failed simulation gives NaN, from which Ipopt backs off. Any other exception is stored, and makes every later
        call give NaN, so that Ipopt stops.
        """
        values: Any = [np.nan] * len(results)
        if not self._errors:
            try:
                with suppress(ConvergenceError):
                    arrays = [None if buffer is None else np.frombuffer(buffer).copy() for buffer in arguments]
                    values = self._function(*arrays)
            except BaseException as error:
                self._errors.append(error)
        for result, value in zip(results, values, strict=True):
            if result is not None:
                np.frombuffer(result)[:] = value
        return 0


class _IpoptProblem:
    """The functions that Ipopt calls, for the negated objective over its scale, with the last point cached.

    Of the limits on cells, Ipopt sees only the few largest in each report step, in descending order.
    """

    def __init__(self, reduced: ReducedProblem, point: ReducedPoint, monitor: SolverMonitor, tolerance: float) -> None:
        self._reduced = reduced
        self._point = point
        self._monitor = monitor
        self._tolerance = tolerance
        self._zero_weights = np.zeros_like(point.constraints)
        self._scaled_objectives: list[float] = []
        self.scale, _ = reduced.estimate_objective_scale(point)
        self.best: ReducedPoint | None = None
        """The feasible iterate with the greatest objective so far."""
        self.stop: tuple[bool, str] | None = None
        """Whether the run has converged, and the reason, once the iteration callback has stopped Ipopt."""

    @cached_property
    def jacobian_pattern(self) -> NDArray:
        """By variable and constraint: whether the derivative can be non-zero. No step depends on a later period."""
        problem = self._reduced.problem
        period_count = len(problem.start)
        last_periods = []
        for layout in self._reduced.constraint_layouts:
            covered, covered_by_step, _ = layout.select_jacobian_rows(np.zeros(layout.size))
            last_periods.append(np.repeat(problem.period, covered_by_step.shape[1]))
            last_periods.append(np.full(len(covered) - covered_by_step.size, period_count))
        variable_periods = np.repeat(np.arange(period_count), len(problem.controls))
        return variable_periods[:, None] <= np.concatenate(last_periods)

    def evaluate(self, variables: NDArray) -> ReducedPoint:
        """Return the point of these variables, which is simulated unless it is the last one."""
        if not np.array_equal(variables, self._point.variables):
            self._point = self._reduced.evaluate(variables)
        return self._point

    def compute_values(self, variables: NDArray, _parameters: Any) -> tuple[float, NDArray]:
        """Return Ipopt's objective and the constraints that Ipopt sees."""
        point = self.evaluate(variables)
        return -point.objective / self.scale, point.constraints[self._find_covered(point)]

    def compute_gradient(self, variables: NDArray, _parameters: Any) -> tuple[float, NDArray]:
        """Return Ipopt's objective and its gradient."""
        point = self.evaluate(variables)
        return -point.objective / self.scale, self._reduced.gradient(point, -1 / self.scale, self._zero_weights)

    def compute_jacobian(self, variables: NDArray, _parameters: Any) -> tuple[NDArray, NDArray]:
        """Return the constraints that Ipopt sees, and the entries of their exact Jacobian, column by column."""
        point = self.evaluate(variables)
        jacobian = self._reduced.jacobian(point, point.constraints, exact=True)
        dense = jacobian.rows(np.arange(len(jacobian.covered)))
        return point.constraints[jacobian.covered], dense.T[self.jacobian_pattern]

    def expand_multipliers(self, point: ReducedPoint, ipopt_multipliers: NDArray | None) -> NDArray:
        """Return a multiplier for every constraint, in the objective's own unit, from those that Ipopt has."""
        multipliers = self._zero_weights.copy()
        if ipopt_multipliers is not None:
            multipliers[self._find_covered(point)] = np.maximum(ipopt_multipliers, 0) * self.scale
        return multipliers

    def record_iteration(
        self,
        variables: NDArray,
        _objective: Any,
        _constraints: Any,
        bound_multipliers: NDArray,
        constraint_multipliers: NDArray | None,
        _parameter_multipliers: Any,
    ) -> list[bool]:
        """Record one of Ipopt's iterations, and return whether Ipopt is to stop.

        Tables and upwinding make the problem slightly rough, so Ipopt seldom ends by itself. A feasible iterate
        therefore counts as converged once both the objective's recent range and the complementarity gap are below the
        tolerance.
        """
        point = self.evaluate(variables)
        multipliers = self.expand_multipliers(point, constraint_multipliers)
        self._monitor.record(point.objective, point.violation, point.plan, multipliers)
        self._scaled_objectives.append(point.objective / self.scale)
        if point.violation <= SEARCH_FEASIBILITY_TOLERANCE:
            if self.best is None or point.objective > self.best.objective:
                self.best = point
            bound_slack = np.where(bound_multipliers > 0, self._reduced.upper_bounds - variables, variables)
            complementarity = (
                np.abs(bound_multipliers) @ bound_slack + multipliers @ np.abs(point.constraints) / self.scale
            )
            recent_range = np.ptp(self._scaled_objectives[-_STALL_WINDOW:])
            if len(self._scaled_objectives) > _STALL_WINDOW and max(recent_range, complementarity) < self._tolerance:
                self.stop = (True, NO_FURTHER_GAIN)
        if self.stop is None and (reason := self._monitor.find_stop_reason()):
            self.stop = (False, reason)
        return [self.stop is not None]

    def _find_covered(self, point: ReducedPoint) -> NDArray:
        """Return the indices of the constraints that Ipopt sees at a point, over all realisations."""
        first = 0
        parts = []
        for layout in self._reduced.constraint_layouts:
            stop = first + layout.size
            covered, _, _ = layout.select_jacobian_rows(point.constraints[first:stop])
            parts.append(first + covered)
            first = stop
        return np.concatenate(parts)


def _wrap_callbacks(nlp: _IpoptProblem, errors: list[BaseException]) -> tuple[_PythonCallback, dict[str, Any]]:
    """Return the CasADi function for the objective and the constraints, and the others by their names as options."""
    variable_count, constraint_count = nlp.jacobian_pattern.shape
    columns, rows = np.nonzero(nlp.jacobian_pattern)
    jacobian = casadi.Sparsity.triplet(constraint_count, variable_count, rows.tolist(), columns.tolist())
    variables = casadi.Sparsity.dense(variable_count)
    scalar = casadi.Sparsity.dense(1)
    constraints = casadi.Sparsity.dense(constraint_count)
    parameters = casadi.Sparsity.dense(0)
    inputs = [variables, parameters]
    iterate = [variables, scalar, constraints, variables, constraints, parameters]
    return _PythonCallback("values", inputs, [scalar, constraints], nlp.compute_values, errors), {
        "grad_f": _PythonCallback("gradient", inputs, [scalar, variables], nlp.compute_gradient, errors),
        "jac_g": _PythonCallback("jacobian", inputs, [constraints, jacobian], nlp.compute_jacobian, errors),
        "iteration_callback": _PythonCallback("iteration", iterate, [scalar], nlp.record_iteration, errors),
    }


def run_ipopt(
    reduced: ReducedProblem, start: ReducedPoint, monitor: SolverMonitor, tolerance: float
) -> tuple[SolverResult, ReducedPoint]:
    """Run Ipopt once, and return its result with the point of that result's plan.

    A run that does not converge gives its best feasible iterate, or its last iterate if none was feasible.
    """
    nlp = _IpoptProblem(reduced, start, monitor, tolerance)
    errors: list[BaseException] = []
    # CasADi's solver holds no reference to the callbacks, so these variables must live as long as it does.
    values, callbacks = _wrap_callbacks(nlp, errors)
    symbol = casadi.MX.sym("controls", len(start.variables))
    objective, constraints = values(symbol, casadi.MX(0, 1))
    options = callbacks | _CASADI_OPTIONS | {"ipopt": _IPOPT_OPTIONS | {"tol": tolerance / _KKT_TOLERANCE_DIVISOR}}
    solver = casadi.nlpsol("ipopt", "ipopt", {"x": symbol, "f": objective, "g": constraints}, options)
    solution = solver(x0=start.variables, lbx=0, ubx=reduced.upper_bounds, lbg=-np.inf, ubg=0)
    if errors:
        raise errors[0]

    status = solver.stats()["return_status"]
    if status == "NonIpopt_Exception_Thrown":
        # The callbacks let no exception through, so this is CasADi's own answer to Ctrl-C.
        raise KeyboardInterrupt
    has_converged, reason = nlp.stop or (status in _SUCCESS_STATUSES, f"Ipopt ended with {status}")
    point = nlp.evaluate(solution["x"].full().ravel())
    if not has_converged:
        point = nlp.best or point
        return SolverResult(point.plan, False, reason), point
    result = SolverResult(
        plan=point.plan,
        converged=True,
        reason=reason,
        multipliers=nlp.expand_multipliers(point, solution["lam_g"].full().ravel()),
        reduced_gradient=nlp.scale * solution["lam_x"].full().reshape(point.plan.shape) / reduced.control_scale,
    )
    return result, point
