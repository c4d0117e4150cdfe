"""The outer iteration of the multi-fidelity search: a coarse model proposes each step, and the full model judges it.

The coarse model is calibrated to give the full model's objective and constraints at the present plan, the *centre*. A
linear term then makes the gradients of the two Lagrangians equal, so a plan is stationary for one model if it is for
the other (first-order consistency). The SQP improves this corrected model inside a trust region. The trust region is a
quadratic penalty on the step, whose matrix learns how the gradient's error grows. Each step costs one simulation and
one adjoint run of the full model.
"""

import logging
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

import reservoir
from reservoir import ConvergenceError
from resopt.longterm.formulation import ReducedPoint, ReducedProblem
from resopt.longterm.multifidelity.coarse_search import RESTORABLE_VIOLATION, CoarseSearch
from resopt.longterm.multifidelity.coarsening import Coarsening
from resopt.longterm.multifidelity.gradient_bundle import GradientBundle
from resopt.longterm.multifidelity.restart_keys import OUTER_PENALTY_KEY
from resopt.longterm.multifidelity.step_assessment import ProposedStep, choose_resize_factors
from resopt.longterm.solvers import (
    ACCEPTED_VIOLATION,
    ALREADY_OPTIMAL,
    AT_KINK,
    INITIAL_PENALTY_PARAMETER,
    LOCALLY_INFEASIBLE,
    MAX_PENALTY_PARAMETER,
    NO_FURTHER_GAIN,
    compute_augmented_lagrangian,
    fit_multipliers,
)
from resopt.problem import FEASIBILITY_TOLERANCE, SEARCH_FEASIBILITY_TOLERANCE, SolverMonitor, SolverResult, SolverState

_log = logging.getLogger(__name__)

_SMALL_GAIN = 5
"""Optimality is tested after a step that gains less than this multiple of the solver's tolerance."""
_NEGLIGIBLE_GAIN = 2
"""Optimality is tested before the simulation if a step promises less than this multiple, which may save that run."""
_WARM_START_GAIN = 10
"""The plan of an earlier result is tested for optimality if the first step gains less than this multiple."""
_MIN_GAIN_TO_LEAVE_LIMITS = 3e-3
"""A search from an earlier result leaves its limits only for a step that gains this share of the objective."""
_OVERCAUTIOUS_RATIO = 1.25
"""A step that gains more than this multiple of its prediction has been held back by too high a penalty."""
_RESIZE_AFTER_FAILURE = 1 / 4
"""A step whose full simulation fails shrinks the trust region by this factor, twice as much as a poor step does."""

_MAX_REFUSALS = 4
"""So many refused steps in a row show that the coarse model misleads, unless the last one promised little."""
_REFUSALS_FOR_DISTRUST = 6
"""After so many refused steps in all, steps are small because the coarse model errs, and not for an optimum's sake."""
_CLEAR_PASS = 0.5
"""A plan from such a model counts as optimal only within this share of the optimality test's limit."""
_MAX_STEPS = 40
"""A search that needs more steps than this on one coarse model also shows that the model misleads."""
_STALLS_AT_KINK = 2
"""After this many steps in a row that gain less than the tolerance, the plan is tested as one that lies at a kink."""
_MAX_STALLS = 6
"""After this many such steps, the search ends even if the plan fails that test."""
_VIOLATION_PROGRESS = 0.9
"""A step or a restoration that leaves more than this share of the violation has made no progress on the limits."""
_PENALTY_GROWTH = 30
"""The penalty parameter grows by this factor after such a step. It grows fast, because each step is costly."""

_MAX_RESTORATIONS = 3
"""The most simulations of the full model that are spent on bringing one plan inside its limits."""
_BACK_OFF = 0.1
"""A restoration aims inside all limits by this share of the worst violation, about the coarse model's error."""
_BROKEN_LIMIT_BACK_OFF = 2
"""A broken limit has been misjudged once already, so this multiple of its own violation counts as well."""
_MAX_RESTORED_VIOLATION = 0.08
"""From further outside the limits, the search's next step gets inside them more cheaply than a restoration does."""
_NEARER_BEFORE_RETRY = 5
"""After a restoration that has failed, the next one waits for a plan that is so many times nearer to its limits."""
_GAIN_WORTH_RESTORING = 0.05
"""A plan is brought inside its limits at once if it beats the best feasible one by this share of the objective."""


class MisleadingModelError(Exception):
    """The signal that the present coarse model cannot take the search further, so that a finer one is needed."""


class FullAdjointError(Exception):
    """The signal that the full model's adjoint run has failed, which no other coarse model would change."""


class TrustRegionSearch:
    """The multi-fidelity search with one coarse grid. Call `initialise`, and then `run`.

    Gradients and multipliers are those of the negated objective over its scale.

    Args:
        full: The reduced problem of the full model.
        coarsening: Gives the calibrated coarse model at each centre.
        start: The full model's starting point, which may break the limits.
        monitor: Records the iterations, and says when the iterations or the time are spent.
        tolerance: The gain, as a share of the objective, below which progress counts as none.
    """

    def __init__(
        self,
        full: ReducedProblem,
        coarsening: Coarsening,
        start: ReducedPoint,
        monitor: SolverMonitor,
        tolerance: float,
    ) -> None:
        self._full = full
        self._monitor = monitor
        self._is_serial = not self._full.can_run_concurrently
        self._coarse = CoarseSearch(coarsening, monitor, tolerance)
        self._penalty_parameter = INITIAL_PENALTY_PARAMETER
        """The penalty parameter of the merit function that judges the steps."""
        self._bundle = GradientBundle(full)
        self._refusals_in_all = 0
        self._max_restored_violation = _MAX_RESTORED_VIOLATION
        self._refusals = 0
        """The number of steps in a row that were refused."""
        self._stalls = 0
        """The number of steps in a row that gained less than the tolerance."""
        self.centre = start
        """The last point that the full model accepted."""
        self.multipliers = np.zeros_like(start.constraints)
        self.scale = 1.0
        """The size of the objective, in its own unit."""

    def initialise(self, multipliers: NDArray, restart_state: SolverState | None) -> None:
        """Build the coarse model and correct it at the start. `multipliers` are in the objective's own unit."""
        self._monitor.announce("building a coarse model, and compiling its simulator and the adjoints")
        with reservoir.run_in_background(
            lambda: self._compute_full_gradient(self.centre, 1.0, multipliers), at_once=self._is_serial
        ) as job:
            self._coarse.initialise(self.centre, multipliers, restart_state)
            gradient = job.result()
        self.scale = self._coarse.scale
        self.multipliers = multipliers / self.scale
        self._gradient = gradient / self.scale
        if restart_state and OUTER_PENALTY_KEY in restart_state:
            self._penalty_parameter = restart_state[OUTER_PENALTY_KEY].item()
        self._coarse.correct_gradient(self._gradient, self.multipliers)
        if self._monitor.is_warm_start and not restart_state and not multipliers.any():
            fitted = self._coarse.use_least_squares_multipliers()
            if fitted.any():
                self.multipliers = fitted
                self._gradient = self._compute_full_gradient(self.centre, self.scale, fitted)
                self._coarse.correct_gradient(self._gradient, fitted)

    def run(self) -> SolverResult:
        """Take steps until the plan is optimal or the search must stop.

        Raises:
            MisleadingModelError: The coarse model cannot take the search further.
            FullAdjointError: The full model's gradient could not be computed.
            ConvergenceError: The coarse model failed.
        """
        was_small = False
        for number in range(_MAX_STEPS):
            if reason := self._monitor.find_stop_reason():
                return SolverResult(self.centre.plan, False, reason)
            is_first_warm_step = number == 0 and self._monitor.is_warm_start
            reactivate = not (was_small or self._refusals or is_first_warm_step)
            step = self._propose_step(reactivate=reactivate, polish=was_small)
            is_negligible = step.predicted_gain < _NEGLIGIBLE_GAIN * self._coarse.tolerance
            if is_negligible and number > 0 and not was_small and (result := self._test_optimality(NO_FURTHER_GAIN)):
                return result
            step = self._simulate_step(step)
            may_keep_start = is_first_warm_step and step.actual_gain < _WARM_START_GAIN * self._coarse.tolerance
            if may_keep_start and (result := self._test_optimality(ALREADY_OPTIMAL)):
                self._record_iteration(self.centre)
                return result
            old_violation = self.centre.violation
            judged = self._accept_or_refuse(step)
            if result := self._check_termination(judged, old_violation):
                return result
            was_small = self._is_small(step)
        raise MisleadingModelError

    def _propose_step(self, *, reactivate: bool, polish: bool) -> ProposedStep:
        """Return a step from the inner SQP. `CoarseSearch.propose_point` describes the arguments."""
        proposal, multipliers = self._coarse.propose_point(
            self._penalty_parameter, reactivate=reactivate, polish=polish
        )
        step = ProposedStep(proposal, multipliers, self._compute_gain(proposal, multipliers))
        if step.predicted_gain > -_SMALL_GAIN * self._coarse.tolerance or self._monitor.is_out_of_time():
            return step
        # The SQP has ended worse than it began, by the multipliers that it found on the way. It starts again with them.
        self._coarse.resize_trust_region(1 / 2)
        proposal, multipliers = self._coarse.propose_point(self._penalty_parameter, reactivate=False, polish=polish)
        return ProposedStep(proposal, multipliers, self._compute_gain(proposal, multipliers))

    def _simulate_step(self, step: ProposedStep) -> ProposedStep:
        """Return the step with the full model's point and gain. A simulation that fails counts as a loss."""
        trial = self._simulate_full_model(step.proposal.variables)
        gain = -abs(step.predicted_gain) if trial is None else self._compute_gain(trial, step.multipliers)
        _log.debug("The step was to gain %.2e of the objective, and gained %.2e.", step.predicted_gain, gain)
        return step._replace(trial=trial, actual_gain=gain)

    def _accept_or_refuse(self, step: ProposedStep) -> ProposedStep:
        """Resize the trust region, accept or refuse a simulated step, and return the step as it was judged.

        A small step from a feasible centre is first brought inside the limits, and judged by what is left of its gain.
        """
        self._resize_trust_region(step)
        if step.trial is not None and step.actual_gain > 0 and self._must_stay_feasible(step):
            restored = self._restore_feasibility(step.trial, record=False)
            gain = self._compute_gain(restored, step.multipliers)
            if restored.violation > ACCEPTED_VIOLATION:
                gain = min(gain, 0.0)
            step = step._replace(trial=restored, actual_gain=gain)
        if step.trial is not None and self._is_acceptable(step, step.trial):
            self._accept(step, step.trial)
        else:
            self._refuse(step)
        is_stall = self._is_small(step) and step.actual_gain < self._coarse.tolerance
        self._stalls = self._stalls + 1 if is_stall else 0
        return step

    def _check_termination(self, step: ProposedStep, old_violation: float) -> SolverResult | None:
        """Return the result if the search ends after a step, and raise the penalty parameter if the violation lags.

        Raises:
            MisleadingModelError: Too many steps were refused, or the search has stalled outside the limits.
        """
        if reason := self._monitor.find_stop_reason():
            return SolverResult(self.centre.plan, False, reason)
        if self._is_small(step) and (result := self._test_optimality(NO_FURTHER_GAIN)):
            return result
        min_violation = min(step.proposal.violation, self.centre.violation, old_violation)
        if min_violation > max(FEASIBILITY_TOLERANCE, _VIOLATION_PROGRESS * old_violation):
            if self._penalty_parameter == MAX_PENALTY_PARAMETER:
                return SolverResult(self.centre.plan, False, LOCALLY_INFEASIBLE)
            self._penalty_parameter = min(_PENALTY_GROWTH * self._penalty_parameter, MAX_PENALTY_PARAMETER)
            self._stalls = 0
        if self._refusals >= _MAX_REFUSALS and not self._is_small(step):
            raise MisleadingModelError
        if self._stalls < _MAX_STALLS:
            return None
        if self.centre.violation > FEASIBILITY_TOLERANCE:
            raise MisleadingModelError
        return SolverResult(self.centre.plan, False, AT_KINK)

    def _resize_trust_region(self, step: ProposedStep) -> None:
        """Lengthen or shorten the next step by how well the coarse model has predicted this one."""
        if step.trial is None:
            self._coarse.resize_trust_region(_RESIZE_AFTER_FAILURE)
            return
        unexpected = self._full.find_max_by_period(step.trial.constraints - np.maximum(step.proposal.constraints, 0))
        factors = choose_resize_factors(step.predicted_gain, step.actual_gain, unexpected, self.centre.violation)
        self._coarse.resize_trust_region(factors)
        if step.actual_gain > _OVERCAUTIOUS_RATIO * step.predicted_gain > 0:
            self._coarse.loosen_trust_region()

    def _accept(self, step: ProposedStep, trial: ReducedPoint) -> None:
        """Make a step's point the centre, after restoring its limits if the end is near or the gain is large."""
        self.multipliers = step.multipliers
        self._refusals = 0
        self._record_iteration(trial)
        if self._is_small(step) or self._monitor.is_out_of_time():
            trial = self._restore_feasibility(trial)
        elif step.proposal.violation <= RESTORABLE_VIOLATION and self._is_worth_restoring(trial):
            # The monitor keeps the feasible plan, whichever of the two the search goes on from.
            restored = self._restore_feasibility(trial)
            if restored.violation > SEARCH_FEASIBILITY_TOLERANCE:
                self._max_restored_violation = trial.violation / _NEARER_BEFORE_RETRY
            trial = max(trial, restored, key=lambda point: self._compute_gain(point, step.multipliers))
        if self._monitor.find_stop_reason():
            self.centre = trial
        else:
            self._move_centre(trial)

    def _refuse(self, step: ProposedStep) -> None:
        """Keep the centre, learn from the gradient at the refused plan, and restore the limits if the end is near."""
        self._refusals += 1
        self._refusals_in_all += 1
        self._record_iteration(self.centre)
        if step.trial is not None and not self._monitor.find_stop_reason():
            self._monitor.announce("computing the full model's gradient at the refused plan")
            # The trust region has shrunk already, so the search can do without this gradient.
            with suppress(FullAdjointError, ConvergenceError):
                gradient = self._compute_full_gradient(step.trial, self.scale, step.multipliers)
                shortfall = step.predicted_gain - step.actual_gain
                self._coarse.learn_from_refusal(step.trial, gradient, step.multipliers, shortfall)
        if self._is_small(step) or self._monitor.is_out_of_time():
            restored = self._restore_feasibility(self.centre)
            if restored is not self.centre:
                self._move_centre(restored)

    def _move_centre(self, point: ReducedPoint) -> None:
        """Make a point the centre, and calibrate and correct the coarse model there."""
        self._monitor.announce("computing the full model's gradient")
        self.centre = point
        with reservoir.run_in_background(
            lambda: self._coarse.move_centre(point, self.multipliers), at_once=self._is_serial
        ) as job:
            self._gradient = self._compute_full_gradient(point, self.scale, self.multipliers)
            job.result()
        self._coarse.correct_gradient(self._gradient, self.multipliers)

    def _restore_feasibility(self, point: ReducedPoint, *, record: bool = True) -> ReducedPoint:
        """Return a nearby point that breaks the limits less, or else the same point.

        The coarse model finds each move and a full simulation checks it, with no adjoint run. With `record`, each move
        that succeeds counts as an iteration.
        """
        for _ in range(_MAX_RESTORATIONS):
            if point.violation <= SEARCH_FEASIBILITY_TOLERANCE or self._monitor.is_out_of_iterations():
                break
            margin = _BACK_OFF * (point.violation + _BROKEN_LIMIT_BACK_OFF * np.maximum(point.constraints, 0))
            proposal = self._coarse.propose_feasible_point(point, margin)
            is_costly = self._coarse.is_restoration_costly(point, proposal)
            if proposal.violation > point.violation / 2 or (is_costly and not self._monitor.is_out_of_time()):
                break
            trial = self._simulate_full_model(proposal.variables)
            if trial is None or trial.violation > _VIOLATION_PROGRESS * point.violation:
                break
            point = trial
            if record:
                self._record_iteration(point)
        return point

    def _test_optimality(self, reason: str) -> SolverResult | None:
        """Return the centre as the result if it is feasible, and stationary by the full model's gradients.

        After stalls, and after a warm start, the plan may lie at a kink, so the bundle's test is accepted as well.

        Raises:
            MisleadingModelError: The plan passes narrowly, and the coarse model has erred too often to be trusted.
        """
        centre = self.centre
        if centre.violation > ACCEPTED_VIOLATION:
            return None
        jacobian = self._coarse.jacobian
        tolerance = self._coarse.tolerance
        may_be_at_kink = self._stalls >= _STALLS_AT_KINK or self._monitor.is_warm_start
        # The first fit rests on the coarse Jacobian, so one more adjoint run of the full model must confirm it.
        for is_confirmation in (False, True):
            if is_confirmation:
                self._monitor.announce("computing the shadow prices")
            stationarity = fit_multipliers(
                self._full, centre, jacobian, self.scale, self.multipliers, self._gradient, refine=is_confirmation
            )
            _log.debug("A small move could gain %.2e of the objective.", stationarity.first_order_gain)
            if may_be_at_kink and not stationarity.is_within(tolerance):
                bundle = self._bundle.copy_with_gradient(
                    centre, self.scale * stationarity.multipliers, self.scale * stationarity.gradient
                )
                gain = bundle.compute_first_order_gain(centre, jacobian.well_volumes, self.scale)
                _log.debug("A small move could gain %.2e of the objective, by all gradients nearby.", gain)
                stationarity = stationarity._replace(first_order_gain=gain)
            if not stationarity.is_within(tolerance):
                return None
        if self._refusals_in_all >= _REFUSALS_FOR_DISTRUST and not stationarity.is_within(tolerance, _CLEAR_PASS):
            raise MisleadingModelError
        return stationarity.build_converged_result(self._full, centre, self.scale, reason)

    def _simulate_full_model(self, variables: NDArray) -> ReducedPoint | None:
        """Return the full model's point for some scaled controls, or None if the simulation fails."""
        self._monitor.announce("simulating the full model")
        try:
            return self._full.evaluate(variables, None, self.centre)
        except ConvergenceError:
            return None

    def _compute_full_gradient(self, point: ReducedPoint, scale: float, multipliers: NDArray) -> NDArray:
        """Return the gradient of the full model's Lagrangian at a point, and add that gradient to the bundle."""
        try:
            gradient = self._full.gradient(point, -1 / scale, multipliers)
        except ConvergenceError as error:
            raise FullAdjointError(str(error)) from None
        self._bundle.add(point, scale * multipliers, scale * gradient)
        return gradient

    def _compute_gain(self, point: ReducedPoint, multipliers: NDArray) -> float:
        """Return how much a point improves on the centre, by the augmented Lagrangian with these multipliers."""
        penalties = self._penalty_parameter * self._full.penalty_weights
        centre_merit = compute_augmented_lagrangian(self.centre, self.scale, multipliers, penalties)
        return centre_merit - compute_augmented_lagrangian(point, self.scale, multipliers, penalties)

    def _is_small(self, step: ProposedStep) -> bool:
        """Return whether both a step's predicted and its actual gain are so small that the optimum may be near."""
        return max(step.predicted_gain, step.actual_gain) < _SMALL_GAIN * self._coarse.tolerance

    def _must_stay_feasible(self, step: ProposedStep) -> bool:
        """Return whether the centre is feasible, and a step gains too little to give that up even for one iteration."""
        min_gain = _MIN_GAIN_TO_LEAVE_LIMITS if self._monitor.is_warm_start else _SMALL_GAIN * self._coarse.tolerance
        return self.centre.violation <= ACCEPTED_VIOLATION and max(step.predicted_gain, step.actual_gain) < min_gain

    def _is_acceptable(self, step: ProposedStep, trial: ReducedPoint) -> bool:
        """Return whether a step gains in the full model. A step that halves the violation may lose a little."""
        halves_violation = self.centre.violation > max(SEARCH_FEASIBILITY_TOLERANCE, 2 * trial.violation)
        min_gain = -_SMALL_GAIN * self._coarse.tolerance if halves_violation else 0
        return step.actual_gain > min_gain

    def _is_worth_restoring(self, point: ReducedPoint) -> bool:
        """Return whether a point is near its limits, and much better than the best feasible plan so far."""
        min_objective = self._monitor.best_feasible_objective() + _GAIN_WORTH_RESTORING * self.scale
        return point.objective > min_objective and point.violation < self._max_restored_violation

    def _record_iteration(self, point: ReducedPoint) -> None:
        """Give the monitor a point of the full model, the restart state, and first guesses for the final simulation."""
        _log.debug("The objective is %.8g, with a violation of %.2e.", point.objective, point.violation)
        restart_state = self._coarse.restart_state | {OUTER_PENALTY_KEY: np.array(self._penalty_parameter)}
        multipliers = self.multipliers * self.scale
        self._monitor.record(point.objective, point.violation, point.plan, multipliers, solver_state=restart_state)
        self._monitor.keep_first_guesses(point.plan, self._full.get_state_changes(point))
