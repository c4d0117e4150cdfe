"""The inner SQP on the corrected coarse model, which proposes the steps of the multi-fidelity search.

The SQP keeps its multipliers, its penalty parameter and its Hessian from one proposal to the next.
"""

import logging
import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reservoir import ConvergenceError
from resopt.longterm.formulation import ConstraintJacobian, ReducedPoint, ReducedProblem
from resopt.longterm.multifidelity.coarsening import Coarsening
from resopt.longterm.multifidelity.corrected_problem import CorrectedProblem, RateCoordinates, lift_gradient
from resopt.longterm.multifidelity.restart_keys import COARSE_MODEL_KEY
from resopt.longterm.multifidelity.trust_region import TrustRegion
from resopt.longterm.solvers import TARGET_VIOLATION, SqpIterate, SqpSearch, evaluate_reactivated
from resopt.problem import SolverMonitor, SolverState

_log = logging.getLogger(__name__)

_MIN_ITERATIONS = 16
_MAX_ITERATIONS = 48
"""The SQP's iteration limit for one proposal grows between these numbers while the full model confirms the steps."""
_FIRST_ITERATIONS = 24.0
"""The limit for the first proposal. More iterations are wasted if the full model then refuses the step."""
_ITERATION_LIMIT_EXPONENT = 0.75
"""The limit follows this power of the trust region's size."""
_TAIL_ITERATIONS = 5
_TAIL_SHARE = 0.005
"""The SQP stops sooner once its last few iterations have brought less than this share of its gain."""
_MIN_TAIL_GAIN = 0.1
"""The SQP also stops once those iterations have brought less than this share of the solver's tolerance."""
_INNER_TOLERANCE = 0.1
"""The SQP has this share of the solver's tolerance, so that the coarse optimum passes the full model's test."""

_MAX_JACOBIAN_AGE = 30
"""Every proposal starts with a new Jacobian, so only a run of this many iterations needs another."""
_JACOBIAN_REACH = 0.8
_MIN_JACOBIAN_AGE = 6
"""So does a run that has changed the rates by this share of a typical rate, over at least so many iterations."""

_MIN_TYPICAL_RATE = 1.0
"""The typical rate is at least this, in m3/d, so that a start at which every well is dead still has a scale."""
_FIRST_CURVATURE = 0.01
"""The trust region's first penalty. Changing every rate by a typical rate then costs 0.5 % of the objective."""
_WARM_START_CURVATURE = 0.1
"""The first penalty after a start near the optimum, which needs shorter steps."""
_FIRST_INNER_CURVATURE = 0.3
"""The SQP's first guess at the curvature of the objective itself, in the same measure."""
_MAX_INNER_CURVATURE = 0.6
"""Smooth water floods show less than this. What the SQP finds beyond it comes from kinks, which its pairs describe."""
_NEARLY_FEASIBLE = 0.01
"""With a greater violation, the Jacobian's error under the penalty adds curvature that the SQP must respect."""
_MAX_INNER_PENALTY_FACTOR = 5
"""The SQP starts each proposal with at most this multiple of the outer penalty parameter, since a stiff one is slow."""

_MAX_RESTORATION_JACOBIANS = 2
"""The most Jacobians that are computed to bring one plan inside the limits."""
_LOSS_PER_VIOLATION = 1.0
"""Tightening all limits by some share seldom costs more than the same share of the objective."""
_SHARE_OF_VIOLATION = 0.25
"""A proposal may break its limits by this share of the present plan's violation."""
RESTORABLE_VIOLATION = 0.005
"""A violation below this is removed by a few Gauss-Newton steps, at little cost to the objective."""


class _Prediction(NamedTuple):
    """A step from the current plan, with the gradient of the Lagrangian that the coarse model predicts at its end."""

    step: NDArray
    """In the rate coordinates."""
    gradient: NDArray
    """In the scaled controls, and without the trust region's penalty."""


class CoarseSearch:
    """A calibrated coarse model with its correction, its trust region and its SQP, centred on the full model's plan.

    Call `initialise` once, and `move_centre` after each accepted step. Each of those must be followed by
    `correct_gradient` before the next proposal. Gradients and multipliers are those of the negated objective over its
    scale. The methods raise `ConvergenceError` if the coarse model fails.
    """

    def __init__(self, coarsening: Coarsening, monitor: SolverMonitor, tolerance: float) -> None:
        self.coarsening = coarsening
        self._monitor = monitor
        self._relative_tolerance = tolerance
        self._prediction: _Prediction | None = None
        """The last accepted step, until the full model's gradient shows the error of the prediction."""
        self._iteration_limit = _FIRST_ITERATIONS
        self._iterations = 0
        """The SQP's iterations for the present proposal."""
        self._jacobian_position = np.zeros(0)
        """The rate coordinates of the plan at which the SQP's Jacobian was computed."""

    @property
    def scale(self) -> float:
        """The size of the objective, in its own unit."""
        return self._iterate.scale

    @property
    def tolerance(self) -> float:
        """The outer solver's tolerance, as a share of `scale`."""
        return self._sqp.tolerance / _INNER_TOLERANCE

    @property
    def restart_state(self) -> SolverState:
        """The state of the SQP, the trust region and the coarse grid, as the named arrays that a checkpoint stores."""
        coarse_model = np.array([self._coordinates.typical_rate, self.coarsening.blocks])
        return self._sqp.restart_state | self._trust_region.restart_state | {COARSE_MODEL_KEY: coarse_model}

    def initialise(self, start: ReducedPoint, multipliers: NDArray, restart_state: SolverState | None) -> None:
        """Build the coarse model at the full model's point `start`. `multipliers` are in the objective's own unit."""
        horizon = self.coarsening.problem.time[-1]
        typical_rate = max(float(start.well_volumes.sum(0).mean() / horizon), _MIN_TYPICAL_RATE)
        own_state = restart_state if restart_state and COARSE_MODEL_KEY in restart_state else None
        if own_state is not None:
            typical_rate, blocks = own_state[COARSE_MODEL_KEY].tolist()
            self.coarsening.blocks = int(blocks)
        self._calibrate(start)
        self._coordinates = RateCoordinates(self._coarse.problem, typical_rate)
        curvature = _WARM_START_CURVATURE if self._monitor.is_warm_start else _FIRST_CURVATURE
        self._trust_region = TrustRegion(self._coordinates, curvature)

        def compute_first_jacobian() -> ConstraintJacobian:
            return self._coarse.jacobian(self._reactivated, self._centre.constraints, with_volumes=True)

        self._iterate = SqpIterate(
            self._coarse, self._centre, multipliers, restart_state, first_jacobian=compute_first_jacobian
        )
        self._iterate.renews_jacobian = False
        if own_state is not None:
            self._trust_region.resume(own_state)
        else:
            self._iterate.hessian.reset(_FIRST_INNER_CURVATURE)
        inner_monitor = SolverMonitor(history=self._monitor.history)
        self._sqp = SqpSearch(self._iterate, inner_monitor, _INNER_TOLERANCE * self._relative_tolerance)
        self.jacobian = self._iterate.jacobian
        """The coarse model's Jacobian at the centre, with the inactive controls moved to where they act."""

    def move_centre(self, centre: ReducedPoint, multipliers: NDArray) -> None:
        """Calibrate and linearise the coarse model at another point of the full model."""
        with suppress(ConvergenceError):
            self._prediction = self._predict_gradient(centre, multipliers)
        self._calibrate(centre)
        # The Jacobian need only be approximate, so the old one serves on if the tangents' linear solver fails.
        with suppress(ConvergenceError):
            closeness = self._centre.constraints + multipliers / self._iterate.penalties
            self.jacobian = self._coarse.jacobian(self._reactivated, closeness, with_volumes=True)

    def correct_gradient(self, full_gradient: NDArray, multipliers: NDArray) -> None:
        """Fit the linear term that makes the coarse Lagrangian's gradient at the centre equal to the full model's.

        The trust region also learns by how much the last correction has missed this gradient.
        """
        coordinates = self._coordinates
        self._coordinate_jacobian = coordinates.compute_jacobian(self.jacobian)
        self._iterate.hessian.use_metric(coordinates.compute_metric(self._coordinate_jacobian))
        coarse_gradient = self._coarse.gradient(self._centre, -1 / self.scale, multipliers)
        correction = lift_gradient(self._coordinate_jacobian, full_gradient - coarse_gradient)
        # The Jacobian is approximate, so an adjoint run finds what is still missing, and the controls take that up.
        by_volume, by_variable = coordinates.split_gradient(correction)
        corrected_gradient = self._coarse.gradient(self._centre, -1 / self.scale, multipliers, by_volume)
        remainder = full_gradient - corrected_gradient - by_variable
        self._correction = correction + coordinates.assign_to_controls(remainder)
        self._trust_region.limit_correction(self._centre, self._correction)
        if self._prediction is not None:
            error = lift_gradient(self._coordinate_jacobian, full_gradient - self._prediction.gradient)
            self._trust_region.learn_error(self._prediction.step, error)
            self._prediction = None

    def use_least_squares_multipliers(self) -> NDArray:
        """Start the SQP from the least-squares multipliers at the centre, and return those multipliers."""
        corrected = self._build_corrected_problem(self._trust_region.compute_matrix())
        self._iterate.switch_problem(corrected, self._centre, self.jacobian)
        self._iterate.use_least_squares_multipliers()
        return self._iterate.multipliers

    def propose_point(self, min_penalty: float, *, reactivate: bool, polish: bool) -> tuple[ReducedPoint, NDArray]:
        """Return a better point of the corrected model, inside its limits if possible, and the multipliers there.

        Args:
            min_penalty: The smallest penalty parameter that the SQP may use.
            reactivate: Whether to start with the inactive controls moved to where they begin to act.
            polish: Whether to go on despite small gains, and to meet the limits precisely, as befits the last steps.
        """
        iterate = self._iterate
        corrected = self._build_corrected_problem(self._trust_region.compute_matrix())
        max_penalty = _MAX_INNER_PENALTY_FACTOR * min_penalty
        iterate.penalty_parameter = float(np.clip(iterate.penalty_parameter, min_penalty, max_penalty))
        start = corrected.correct_point(self._reactivated) if reactivate else self._centre
        iterate.switch_problem(corrected, start, self.jacobian)
        self._jacobian_position = self._coordinates.locate(start)
        self._sqp.gains.clear()
        self._sqp.violations.clear()
        self._iterations = 0
        target = TARGET_VIOLATION
        if not polish:
            # The full model will find violations of its own, so precision here pays only near the end.
            target = float(np.clip(_SHARE_OF_VIOLATION * self._centre.violation, target, RESTORABLE_VIOLATION))
        self._iterate_until_slow(RESTORABLE_VIOLATION, polish=polish)
        proposal = self._restore_feasibility(corrected, iterate.point, target, 0.0)
        if self.is_restoration_costly(iterate.point, proposal):
            self._iterations = min(self._iterations, int(self._iteration_limit) - _MIN_ITERATIONS)
            self._iterate_until_slow(target, polish=False)
            proposal = iterate.point
        _log.debug(
            "The SQP ended after %d iterations with a violation of %.2e, under a penalty of %.2g.",
            self._iterations,
            proposal.violation,
            np.median(self._trust_region.compute_diagonal()),
        )
        return proposal, iterate.multiplier_estimate.copy()

    def propose_feasible_point(self, point: ReducedPoint, margin: NDArray) -> ReducedPoint:
        """Return a coarse point near the full model's `point`, if possible inside each limit by its `margin`.

        A coarse model is calibrated at `point` for this purpose alone, so the centre does not move.
        """
        self._monitor.announce(f"restoring the limits on {self.coarsening.description}")
        coarse = self.coarsening.calibrate_at(point)
        target = max(TARGET_VIOLATION, margin.min())
        return self._restore_feasibility(coarse, coarse.evaluate(point.variables), target, margin)

    def is_restoration_costly(self, point: ReducedPoint, restored: ReducedPoint) -> bool:
        """Return whether restoring a point's limits has lost more of the objective than their shadow prices explain.

        That happens where limits are nearly parallel. The SQP, which sees the objective, then finds a cheaper way in.
        """
        return point.objective - restored.objective > _LOSS_PER_VIOLATION * point.violation * self.scale

    def resize_trust_region(self, factor: NDArray | float) -> None:
        """Allow steps that are `factor` times as long, in all periods or in each, and adapt the iteration limit."""
        self._trust_region.resize(factor)
        limit = np.median(factor) ** _ITERATION_LIMIT_EXPONENT * self._iteration_limit
        self._iteration_limit = float(np.clip(limit, _MIN_ITERATIONS, _MAX_ITERATIONS))

    def loosen_trust_region(self) -> None:
        """Halve all gradient errors that the trust region has learnt, after a step that shows them to be too large."""
        self._trust_region.halve_errors()

    def learn_from_refusal(
        self, trial: ReducedPoint, full_gradient: NDArray, multipliers: NDArray, shortfall: float
    ) -> None:
        """Learn from the full model's gradient at a refused plan which wells the coarse model has misjudged.

        `shortfall` is the predicted less the actual gain. The penalty on the same step rises by at least that much.
        """
        step, predicted_gradient = self._predict_gradient(trial, multipliers)
        penalty = step @ self._trust_region.compute_matrix() @ step / 2
        error = lift_gradient(self._coordinate_jacobian, full_gradient - predicted_gradient)
        self._trust_region.learn_error(step, error, penalty + shortfall)

    def _calibrate(self, centre: ReducedPoint) -> None:
        """Calibrate the coarse model at a point of the full model, and simulate that plan on the coarse model."""
        self._coarse = self.coarsening.calibrate_at(centre)
        self._centre = self._coarse.evaluate(centre.variables)
        self._reactivated = evaluate_reactivated(self._coarse, self._centre, self._centre)
        """The Jacobian is taken here, since the SQP would move a control without derivatives through any limit."""

    def _build_corrected_problem(self, penalty_matrix: NDArray) -> CorrectedProblem:
        """Return the coarse problem with the present correction, and with this trust-region penalty on the step."""
        return CorrectedProblem(
            coarse=self._coarse,
            coordinates=self._coordinates,
            centre=self._centre,
            coordinate_jacobian=self._coordinate_jacobian,
            linear_term=-self.scale * self._correction,
            penalty_matrix=self.scale * penalty_matrix,
        )

    def _predict_gradient(self, point: ReducedPoint, multipliers: NDArray) -> _Prediction:
        """Return the step to a point, and the gradient there by the corrected model without its trust region."""
        corrected = self._build_corrected_problem(np.zeros((self._coordinates.size, self._coordinates.size)))
        end = corrected.evaluate(point.variables, None, self._centre)
        step = self._coordinates.locate(end) - self._coordinates.locate(self._centre)
        return _Prediction(step, corrected.gradient(end, -1 / self.scale, multipliers))

    def _iterate_until_slow(self, max_violation: float, *, polish: bool) -> None:
        """Run the SQP until it gains little with a violation below `max_violation`, or until its iterations are spent.

        With `polish`, only the SQP's own test for a stall counts as gaining little.
        """
        first_iteration = self._iterations
        while self._iterations < self._iteration_limit:
            self._iterations += 1
            self._monitor.announce(f"SQP iteration {self._iterations} on {self.coarsening.description}")
            is_nearly_feasible = self._iterate.point.violation < _NEARLY_FEASIBLE
            self._iterate.hessian.max_scale = _MAX_INNER_CURVATURE if is_nearly_feasible else math.inf
            self._renew_stale_jacobian()
            has_stalled = self._sqp.take_step()
            gains = self._sqp.gains
            min_tail_gain = max(_TAIL_SHARE * sum(gains), _MIN_TAIL_GAIN * self.tolerance)
            has_tail = self._iterations - first_iteration > _TAIL_ITERATIONS
            is_slow = has_tail and sum(gains[-_TAIL_ITERATIONS:]) < min_tail_gain
            is_done = has_stalled or (is_slow and not polish)
            if (is_done and self._iterate.point.violation < max_violation) or self._monitor.is_out_of_time():
                return

    def _renew_stale_jacobian(self) -> None:
        """Renew the SQP's Jacobian and metric if they are old, or if the wells' rates have changed much since."""
        iterate = self._iterate
        position = self._coordinates.locate(iterate.point)
        is_far = np.linalg.norm(position - self._jacobian_position) > _JACOBIAN_REACH
        if iterate.jacobian_age < (_MIN_JACOBIAN_AGE if is_far else _MAX_JACOBIAN_AGE):
            return
        self._jacobian_position = position
        reactivated = evaluate_reactivated(self._coarse, iterate.point, iterate.point)
        # The steps descend with any Jacobian, so the old one serves on if the tangents' linear solver fails.
        jacobian = iterate.jacobian
        with suppress(ConvergenceError):
            jacobian = self._coarse.jacobian(reactivated, iterate.shift_constraints(reactivated), with_volumes=True)
            iterate.hessian.use_metric(self._coordinates.compute_metric(self._coordinates.compute_jacobian(jacobian)))
        iterate.update_jacobian(jacobian)

    def _restore_feasibility(
        self, reduced: ReducedProblem, point: ReducedPoint, target: float, margin: NDArray | float
    ) -> ReducedPoint:
        """Bring a coarse point inside its limits, with new Jacobians if the SQP's last one does not get it there.

        The limits are tightened by `margin`, and `target` is the violation of those tighter limits that may be left.
        """
        point = self._iterate.restore_feasibility(point, target / 2, margin, reduced)
        with suppress(ConvergenceError):
            for _ in range(_MAX_RESTORATION_JACOBIANS):
                violation = point.violation
                if violation <= max(TARGET_VIOLATION, target - np.min(margin)):
                    break
                jacobian = reduced.jacobian(point, point.constraints)
                point = self._iterate.restore_feasibility(point, target / 2, margin, reduced, jacobian)
                if point.violation > violation / 2:
                    break
        return point
