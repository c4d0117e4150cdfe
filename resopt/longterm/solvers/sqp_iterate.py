"""One iterate of the condensed, stabilised reduced SQP, and the step that leaves it.

With the objective f, its scale, the constraints c <= 0, the multipliers lambda and the penalties rho, the merit
function is the augmented Lagrangian

    -f / scale + sum(max(0, lambda + rho c)^2 / rho) / 2,

and each QP is its piecewise-quadratic model. One adjoint run gives the merit function's exact gradient, and the QP is
corrected to match it. So every step descends, even though the constraints' Jacobian is compressed and is kept over
several iterations.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from reservoir import ConvergenceError, has_room_for_batch, run_in_background, run_side_by_side
from resopt.longterm.formulation import (
    ConstraintJacobian,
    RealisationError,
    ReducedPoint,
    ReducedProblem,
    multiply_transposed,
)
from resopt.longterm.solvers.elastic_qp import ElasticQP, solve_elastic_qp
from resopt.longterm.solvers.lbfgs import LbfgsHessian
from resopt.longterm.solvers.multipliers import Stationarity, fit_multipliers
from resopt.longterm.solvers.restart_keys import BFGS_PAIRS_KEY, SCALES_KEY
from resopt.problem import SolverState

INITIAL_PENALTY_PARAMETER = 20.0
"""At first, breaking a limit by 10 % throughout costs 10 % of the objective. More would shorten the steps."""
_FIRST_STEP = 0.1
"""The first Hessian makes the first step this long: a root mean square, as a share of the controls' ranges."""
_MIN_FIRST_GRADIENT = 1e-3
"""The first Hessian assumes at least this norm of the scaled gradient, which is zero if every well is dead."""
_MAX_JACOBIAN_AGE = 10
"""The Jacobian is renewed after this many steps. It costs many adjoint runs, and need only be approximate."""

_MAX_TRIALS = 6
"""The line search gives up after this many simulations, since a restart then does more good than a shorter step."""
_BATCHED_TRIAL_SHARES = (1.0, 0.5, 0.25, 0.1)
"""After a refused step, a GPU simulates these shares of the next length as one batch. The longest that gains wins."""
_ARMIJO_SHARE = 1e-3
"""A step must gain this share of what the slope promises (the Armijo condition)."""
_MIN_BACKTRACKING_FACTOR = 0.15
_MAX_BACKTRACKING_FACTOR = 0.6
"""Quadratic interpolation shortens a refused step by a factor between these, a safeguard against a poor fit."""
_FAILURE_BACKTRACKING_FACTOR = 0.25
"""A step whose simulation fails gives nothing to interpolate, and is shortened by this factor."""

_MAX_RESTORATION_STEPS = 10
"""One restoration of feasibility takes at most this many Gauss-Newton steps, each with one simulation."""
_RESTORATION_PENALTY = 1e4
"""In those steps a violation costs so much beside the step's length that the linearised constraints almost hold."""
_RESTORATION_PENALTY_ON_RATES = 200.0
"""Where a step is measured by the change in the wells' rates, this already removes 99 % of a violation."""
_RESTORATION_OBJECTIVE_SHARE = 0.3
"""This share of the objective's gradient acts during those steps, which is too little to move the plan far."""
_RESTORATION_PROGRESS = 0.95
"""A restoration step must bring the violations' norm below this share of what it was, or else it is halved."""
_MIN_RESTORATION_LENGTH = 0.2
"""The restoration ends at a shorter step, after three failures in a row, since its Jacobian must then be poor."""


def compute_augmented_lagrangian(point: ReducedPoint, scale: float, multipliers: NDArray, penalties: NDArray) -> float:
    """Return the merit function that the solvers minimise, `-f / scale + sum(max(0, lambda + rho c)^2 / rho) / 2`.

    The `multipliers` lambda and the `penalties` rho are by constraint. The term `-sum(lambda^2 / rho) / 2` of the usual
    formula is left out, since it does not depend on the point.
    """
    estimate = np.maximum(multipliers + penalties * point.constraints, 0)
    return -point.objective / scale + float(np.sum(estimate**2 / penalties)) / 2


def evaluate_reactivated(
    reduced: ReducedProblem, point: ReducedPoint, near: ReducedPoint | None = None
) -> ReducedPoint:
    """Move the controls that have no effect, and so no gradient, to where they begin to act, and simulate that plan.

    The same point is returned if no control is inactive, or if the new plan cannot be simulated. The run of the point
    `near` may speed the simulation up.
    """
    plan = reduced.reactivate_controls(point)
    if not np.array_equal(plan, point.plan):
        with suppress(ConvergenceError):
            return reduced.evaluate(reduced.to_variables(plan), None, near)
    return point


class SqpIterate:
    """The SQP's present point, with its multipliers, penalty parameter, derivatives and approximate Hessian.

    The objective is negated and divided by `scale`, and the multipliers and the gradient are in that unit.

    Args:
        reduced: The problem.
        point: The starting point.
        multipliers: The first Lagrange multipliers, in the objective's own unit.
        restart_state: The restart state of an earlier iterate at the same point.
        first_jacobian: Computes the first Jacobian. It runs beside the first adjoint, so that their programs compile
            side by side.
    """

    def __init__(
        self,
        reduced: ReducedProblem,
        point: ReducedPoint,
        multipliers: NDArray,
        restart_state: SolverState | None = None,
        *,
        first_jacobian: Callable[[], ConstraintJacobian] | None = None,
    ) -> None:
        self.reduced = reduced
        self.point = point
        self.renews_jacobian = True
        """Whether `accept_step` renews an old Jacobian, or leaves that to the caller."""
        self._stationarity: Stationarity | None = None
        is_serial = first_jacobian is None or not reduced.can_run_concurrently
        with run_in_background(first_jacobian or (lambda: None), at_once=is_serial) as job:
            self._initialise(multipliers, restart_state)
            self.update_jacobian(job.result())

    def _initialise(self, multipliers: NDArray, restart_state: SolverState | None) -> None:
        """Set the scale, the penalty parameter, the multipliers and the Hessian, and compute the first gradient."""
        reduced = self.reduced
        point = self.point
        objective_gradient = None
        if restart_state:
            self.scale, self.penalty_parameter, curvature = restart_state[SCALES_KEY].tolist()
        else:
            self.scale, objective_gradient = reduced.estimate_objective_scale(point)
            self.penalty_parameter = INITIAL_PENALTY_PARAMETER
            gradient_norm = max(float(np.linalg.norm(objective_gradient)) / self.scale, _MIN_FIRST_GRADIENT)
            control_count = point.plan.shape[1]
            curvature = gradient_norm / _FIRST_STEP / np.sqrt(control_count)
        self.multipliers = multipliers / self.scale
        self.hessian = LbfgsHessian(len(point.variables), curvature)
        if restart_state:
            self.hessian.pairs.extend(restart_state[BFGS_PAIRS_KEY])
        self.update_gradient(objective_gradient)

    @property
    def restart_state(self) -> SolverState:
        """The scales and the BFGS pairs, as the named arrays that a checkpoint stores."""
        return {
            SCALES_KEY: np.array([self.scale, self.penalty_parameter, self.hessian.scale]),
            BFGS_PAIRS_KEY: np.array(self.hessian.pairs),
        }

    @property
    def penalties(self) -> NDArray:
        """Each constraint's penalty rho, which is the penalty parameter times the constraint's weight."""
        return self.penalty_parameter * self.reduced.penalty_weights

    @property
    def stationarity(self) -> Stationarity:
        """The least-squares multipliers and the gradient that they leave unbalanced, fitted once for each gradient."""
        if self._stationarity is None:
            self._stationarity = fit_multipliers(
                self.reduced, self.point, self.jacobian, self.scale, self.multiplier_estimate, self.gradient
            )
        return self._stationarity

    def restart(self, point: ReducedPoint, curvature: float) -> None:
        """Go on from a point with a new Jacobian, and with a Hessian that is reset to the scale `curvature`."""
        self.point = point
        self.hessian.reset(curvature)
        self.update_jacobian()
        self.update_gradient()

    def switch_problem(self, reduced: ReducedProblem, point: ReducedPoint, jacobian: ConstraintJacobian) -> None:
        """Go on from a point of a slightly different problem, and keep the multipliers and the Hessian."""
        self.reduced = reduced
        self.point = point
        self.update_jacobian(jacobian)
        self.update_gradient()

    def use_least_squares_multipliers(self) -> None:
        """Take the least-squares multipliers, which hold a plan near the optimum on its active constraints."""
        fitted = self.stationarity.multipliers
        if fitted.any():
            self.multipliers = fitted
            self.update_gradient()

    def estimate_multipliers(self, point: ReducedPoint) -> NDArray:
        """Return the first-order multiplier estimate at a point, `max(0, lambda + rho c)`."""
        return np.maximum(self.multipliers + self.penalties * point.constraints, 0)

    def shift_constraints(self, point: ReducedPoint) -> NDArray:
        """Return `c + lambda / rho` at a point, which is positive for the constraints that the penalty acts on."""
        return point.constraints + self.multipliers / self.penalties

    def compute_merit(self, point: ReducedPoint) -> float:
        """Return the augmented Lagrangian at a point, under the present multipliers and penalties."""
        return compute_augmented_lagrangian(point, self.scale, self.multipliers, self.penalties)

    def update_jacobian(self, jacobian: ConstraintJacobian | None = None) -> None:
        """Compute the constraints' Jacobian at the present point, or take one that has been computed there."""
        if jacobian is None:
            jacobian = self.reduced.jacobian(self.point, self.shift_constraints(self.point))
        self.jacobian = jacobian
        self.jacobian_age = 0
        """The number of steps that have been taken since the Jacobian was computed."""

    def update_gradient(self, objective_gradient: NDArray | None = None) -> None:
        """Compute the merit function's gradient, which is the Lagrangian's at the first-order multiplier estimate.

        A known `objective_gradient`, in the objective's own unit, saves the adjoint run if no constraint is active.
        """
        self._stationarity = None
        self.multiplier_estimate = self.estimate_multipliers(self.point)
        """The first-order multiplier estimate that goes with `gradient`."""
        if objective_gradient is None or self.multiplier_estimate.any():
            self.gradient = self.reduced.gradient(self.point, -1 / self.scale, self.multiplier_estimate)
        else:
            self.gradient = -objective_gradient / self.scale
        self.risk = self.reduced.build_risk_model(self.point, self.scale)

    def predict_merit_change(self, step: NDArray) -> float:
        """Return the merit function's change along a step, with everything linearised but the risk measure."""
        risk_change = (
            0.0
            if self.risk is None
            else self.risk.evaluate_after(0 * step).value - self.risk.evaluate_after(step).value
        )
        return float((self.gradient - self._risk_gradient) @ step + risk_change)

    def build_subproblem(self) -> ElasticQP:
        """Return the QP that models the merit function in a step from the present point.

        The QP's linear term is whatever makes its gradient at a step of zero equal to the exact one.
        """
        covered = self.jacobian.covered
        penalty_gradient = multiply_transposed(self.jacobian, self.multiplier_estimate[covered])
        return ElasticQP(
            gradient=self.gradient - penalty_gradient - self._risk_gradient,
            hessian=self.hessian.to_dense() + self.reduced.known_hessian / self.scale,
            matrix=self.jacobian,
            offset=self.shift_constraints(self.point)[covered],
            penalty=self.penalties[covered],
            lower=-self.point.variables,
            upper=self.reduced.upper_bounds - self.point.variables,
            risk=self.risk,
        )

    def search_line(self, qp: ElasticQP, step: NDArray) -> ReducedPoint | None:
        """Return a point that meets the Armijo condition along the QP's solution `step`, or None if none is found.

        The search backtracks along the arc `x + t step + t^2 second_order_step`. The second-order correction is zero
        unless the constraints' curvature has spoilt the full step. A simulation that fails only shortens the step.
        """
        reduced = self.reduced
        start = self.point
        start_merit = self.compute_merit(start)
        slope = self.predict_merit_change(step)
        if not slope < 0:
            return None
        state_step = reduced.expand_step(start, step)
        second_order_step = np.zeros_like(step)
        second_order_state_step = np.zeros_like(state_step)

        def simulate_trial(length: float) -> ReducedPoint | None:
            states = reduced.move_states(start, length * state_step + length**2 * second_order_state_step)
            variables = start.variables + length * step + length**2 * second_order_step
            with suppress(ConvergenceError):
                return reduced.evaluate(np.clip(variables, 0, reduced.upper_bounds), states, start)
            return None

        length = 1.0
        for attempt in range(_MAX_TRIALS):
            is_batch = attempt > 0 and reduced.can_run_concurrently and has_room_for_batch()
            lengths = [length * share for share in (_BATCHED_TRIAL_SHARES if is_batch else (1.0,))]
            for length, trial in zip(lengths, run_side_by_side(simulate_trial, lengths), strict=True):
                gain = -np.inf if trial is None else start_merit - self.compute_merit(trial)
                if gain >= -_ARMIJO_SHARE * length * slope:
                    return trial
            if trial is None:
                length *= _FAILURE_BACKTRACKING_FACTOR
                continue
            correction = self._find_second_order_step(qp, step, trial, gain) if attempt == 0 else None
            if correction is None:
                interpolated = slope * length / (2 * (gain + slope * length))
                length *= float(np.clip(interpolated, _MIN_BACKTRACKING_FACTOR, _MAX_BACKTRACKING_FACTOR))
            else:
                second_order_step = correction
                second_order_state_step = reduced.expand_step(start, correction) - start.gap_correction
        return None

    def restore_feasibility(
        self,
        point: ReducedPoint,
        target: float,
        margin: NDArray | float = 0.0,
        reduced: ReducedProblem | None = None,
        jacobian: ConstraintJacobian | None = None,
    ) -> ReducedPoint:
        """Return a point near `point` that breaks the limits less, by Gauss-Newton steps. The iterate does not move.

        These steps converge where a stiff penalty would only magnify the Jacobian's error.

        Args:
            point: The point to start from, which is returned if no step improves on it.
            target: The violation at which to stop.
            margin: The share of its bound by which each limit is tightened.
            reduced: The problem, by default the iterate's own.
            jacobian: The constraints' Jacobian, by default the iterate's own.
        """
        reduced = reduced or self.reduced
        jacobian = jacobian or self.jacobian
        covered = jacobian.covered
        if self.hessian.metric is None:
            metric = np.eye(len(point.variables))
            penalty = np.full(len(covered), _RESTORATION_PENALTY)
            gradient = np.zeros(len(point.variables))
        else:
            metric = self.hessian.metric
            penalty = np.full(len(covered), _RESTORATION_PENALTY_ON_RATES)
            # The objective holds the plan against its active limits. Without it, the steps would leave them slack.
            is_at_bound = np.where(self.gradient > 0, point.variables <= 0, point.variables >= reduced.upper_bounds)
            penalty_gradient = multiply_transposed(jacobian, self.multiplier_estimate[covered])
            gradient = _RESTORATION_OBJECTIVE_SHARE * (np.where(is_at_bound, self.gradient, 0.0) - penalty_gradient)

        def find_violations(candidate: ReducedPoint) -> NDArray:
            return np.maximum(candidate.constraints + margin, 0)

        length = 1.0
        for _ in range(_MAX_RESTORATION_STEPS):
            if find_violations(point).max(initial=0.0) <= target or length < _MIN_RESTORATION_LENGTH:
                break
            qp = ElasticQP(
                gradient=gradient,
                hessian=metric,
                matrix=jacobian,
                offset=(point.constraints + margin)[covered],
                penalty=penalty,
                lower=-point.variables,
                upper=reduced.upper_bounds - point.variables,
            )
            variables = np.clip(point.variables + length * solve_elastic_qp(qp), 0, reduced.upper_bounds)
            try:
                trial = reduced.evaluate(variables, None, point)
            except ConvergenceError:
                trial = point
            if np.linalg.norm(find_violations(trial)) < _RESTORATION_PROGRESS * np.linalg.norm(find_violations(point)):
                point = trial
                length = 1.0
            else:
                length /= 2
        return point

    def accept_step(self, point: ReducedPoint, qp: ElasticQP, qp_solution: NDArray) -> None:
        """Move to a point, and update the BFGS Hessian with the part of the gradient's change that the QP lacks.

        The QP has the curvature of the penalty, of the risk measure and of the known Hessian already.
        """
        step = point.variables - self.point.variables
        old_gradient = self.gradient - self._risk_gradient
        old_estimate = self.multiplier_estimate
        self.point = point
        self.jacobian_age += 1
        self.update_gradient()
        explained = multiply_transposed(self.jacobian, (self.multiplier_estimate - old_estimate)[self.jacobian.covered])
        if qp.risk is not None and self.risk is not None:
            explained += self._risk_gradient + qp.risk.evaluate_after(qp_solution).shares @ (
                self.risk.gradients - qp.risk.gradients
            )
        known = np.dot(self.reduced.known_hessian, step) / self.scale
        self.hessian.update(step, self.gradient - old_gradient - explained - known, qp.hessian @ step - known)
        if self.renews_jacobian and self.jacobian_age >= _MAX_JACOBIAN_AGE:
            self._try_renewing_jacobian()

    @property
    def _risk_gradient(self) -> NDArray | float:
        """The part of the gradient that the QP has in its model of the risk measure, or zero without such a model."""
        return 0.0 if self.risk is None else self.risk.gradient(0 * self.gradient)

    def _find_second_order_step(self, qp: ElasticQP, step: NDArray, trial: ReducedPoint, gain: float) -> NDArray | None:
        """Return the second-order correction to a refused full step, or None if a correction would not save the step.

        The step would have gained with exact linear models if `gain` plus the cost of their error is positive. The QP
        is then solved again with that error added to its constraints, which counters the Maratos effect.
        """
        actual = qp.offset + (trial.constraints - self.point.constraints)[self.jacobian.covered]
        linear = qp.offset + self.jacobian.times(step)
        linearisation_error = qp.penalty @ (np.maximum(actual, 0) - np.maximum(linear, 0)) ** 2 / 2
        risk = self.risk
        if risk is not None:
            trial_risk = self.reduced.build_risk_model(trial, self.scale)
            assert trial_risk is not None
            linearisation_error += risk.evaluate_after(step).shares @ trial_risk.values - trial.objective / self.scale
            risk = risk._replace(values=trial_risk.values - risk.gradients @ step)
        if gain + linearisation_error > 0:
            return solve_elastic_qp(qp._replace(offset=qp.offset + actual - linear, risk=risk), step) - step
        return None

    def _try_renewing_jacobian(self) -> None:
        """Renew the Jacobian, or keep the old one for half its usual life if the tangents' linear solver fails.

        The steps descend with any Jacobian. The failure of a realisation is passed on, for the caller to deal with.
        """
        try:
            self.update_jacobian()
        except RealisationError:
            raise
        except ConvergenceError:
            self.jacobian_age = _MAX_JACOBIAN_AGE // 2
