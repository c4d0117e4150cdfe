"""Multi-fidelity optimisation: a coarse model proposes each step, and the full model accepts or refuses it.

The coarse model is calibrated to give the full model's objective and limits at the present plan. A linear term then
makes the gradients of the two Lagrangians equal, so a plan is stationary for one model if it is for the other. The SQP
improves this corrected model inside a trust region. The trust region is a quadratic penalty on the step, whose matrix
learns by BFGS updates how the gradient's error grows. Each step costs one simulation and one adjoint of the full model.
"""

import logging
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

import reservoir
from reservoir import ConvergenceError
from resopt.control import _sqp
from resopt.control._coarse_search import CoarseSearch
from resopt.control._coarsening import Coarsening
from resopt.control._iterate import FIRST_STRENGTH, augmented_lagrangian
from resopt.control._monitor import FEASIBLE, Answer, Memory, Monitor
from resopt.control._multipliers import fit_multipliers
from resopt.control._problem import TOLERANCE
from resopt.control._reduced import Point, Reduced
from resopt.control._sqp import AIM, LAST_STRENGTH

_log = logging.getLogger(__name__)

_SMALL_GAIN = 5
"""Optimality is tested after a step that gains less than this multiple of the solver's tolerance."""
_POOR_AGREEMENT = 0.25
_GOOD_AGREEMENT = 0.75
"""The usual ratios of actual to predicted gain at which a trust region shrinks and grows."""
_VIOLATION_PER_GAIN = 3
"""It also shrinks if a step breaks a limit unexpectedly by more than this multiple of its gain."""
_MAX_REFUSALS = 4
"""So many refused steps in a row show that the coarse model misleads."""
_MAX_STEPS = 40
"""So does a search that needs more steps than this on one coarse model."""
_MAX_STALLS = 4
"""After this many steps in a row that gain less than the tolerance, a plan that is not stationary lies at a kink."""
_VIOLATION_LEFT = 0.9
_STRENGTH_GROWTH = 30
"""The penalty parameter grows by this factor after a step that has left more than that share of the violation."""
_MAX_CORRECTIONS = 3
"""The most simulations of the full model that are spent on bringing one plan inside its limits."""
_BACK_OFF = 0.1
"""A correction aims inside the limits by this share of the violation, which is about the coarse model's error."""
_WORTH_CORRECTING = 0.05
"""A plan is brought inside its limits at once if it beats the best feasible one by this share of the objective."""


class _MisleadsError(Exception):
    """The coarse model cannot take the search further."""


class _NoGradientError(Exception):
    """The full model's adjoint has failed, which no other coarse model would change."""


class _TrustRegionSearch:
    """The search with one coarse model. Gradients and multipliers are of the negated objective over its scale."""

    def __init__(self, full: Reduced, coarsening: Coarsening, start: Point, monitor: Monitor, tolerance: float) -> None:
        self._full = full
        self._monitor = monitor
        self._is_serial = not coarsening.shares_cores
        self._coarse = CoarseSearch(coarsening, monitor, tolerance)
        self._strength = FIRST_STRENGTH
        """The penalty parameter of the merit function that judges the steps."""
        self.centre = start
        """The last plan that the full model accepted."""
        self.multipliers = np.zeros_like(start.rows)
        self.scale = 1.0

    def _full_gradient(self, scale: float, multipliers: NDArray, point: Point | None = None) -> NDArray:
        try:
            return self._full.gradient(point or self.centre, -1 / scale, multipliers)
        except ConvergenceError as error:
            raise _NoGradientError(str(error)) from None

    def begin(self, multipliers: NDArray, memory: Memory | None) -> None:
        """Build the coarse model and correct it at the start. `multipliers` are in the objective's own unit."""
        self._monitor.announce("building a coarse model, and compiling its simulator and the adjoints")
        with reservoir.in_background(lambda: self._full_gradient(1.0, multipliers), at_once=self._is_serial) as job:
            self._coarse.begin(self.centre, multipliers, memory)
            gradient = job.result()
        self.scale = self._coarse.scale
        self.multipliers = multipliers / self.scale
        self._gradient = gradient / self.scale
        if memory and "outer_strength" in memory:
            self._strength = memory["outer_strength"].item()
        self._coarse.correct(self._gradient, self.multipliers)
        if self._monitor.is_warm_start and not memory and not multipliers.any():
            fitted = self._coarse.estimate_multipliers()
            if fitted.any():
                self.multipliers = fitted
                self._gradient = self._full_gradient(self.scale, fitted)
                self._coarse.correct(self._gradient, fitted)

    def _record(self, point: Point) -> None:
        _log.debug("The objective is %.8g, with a violation of %.2e.", point.objective, point.violation)
        memory = self._coarse.memory | {"outer_strength": np.array(self._strength)}
        self._monitor.record(point.objective, point.violation, point.plan, self.multipliers * self.scale, memory=memory)

    def _simulate(self, variables: NDArray) -> Point | None:
        """Run the full model, and return None if it fails."""
        self._monitor.announce("simulating the full model")
        try:
            return self._full.evaluate(variables, None, self.centre)
        except ConvergenceError:
            return None

    def _inside_limits(self, point: Point, *, backs_off: bool) -> Point:
        """Return a plan nearby that breaks the limits less. That takes full simulations, but no adjoint."""
        for _ in range(_MAX_CORRECTIONS):
            if point.violation <= FEASIBLE or self._monitor.out_of_iterations():
                break
            nearby = self._coarse.restored(point, _BACK_OFF * point.violation if backs_off else 0.0)
            is_costly = self._coarse.is_costly(point, nearby)
            if nearby.violation > point.violation / 2 or (is_costly and not self._monitor.out_of_time()):
                break
            trial = self._simulate(nearby.variables)
            if trial is None or trial.violation > max(point.violation / 2, 2 * AIM):
                break
            point = trial
            self._record(point)
        return point

    def _is_worth_correcting(self, point: Point) -> bool:
        return point.objective > self._monitor.best_feasible_objective() + _WORTH_CORRECTING * self.scale

    def _move(self, point: Point) -> None:
        """Make a point the centre, and calibrate and correct the coarse model there."""
        self._monitor.announce("computing the full model's gradient")
        self.centre = point
        with reservoir.in_background(
            lambda: self._coarse.move(point, self.multipliers), at_once=self._is_serial
        ) as job:
            self._gradient = self._full_gradient(self.scale, self.multipliers)
            job.result()
        self._coarse.correct(self._gradient, self.multipliers)

    def _optimum(self, reason: str) -> Answer | None:
        """Return the centre as the answer if it is feasible, and stationary by the full model's gradient."""
        if self.centre.violation > 2 * AIM:
            return None
        given = (self._full, self.centre, self._coarse.jacobian, self.scale, self.multipliers, self._gradient)
        stationarity = fit_multipliers(*given, refine=False)
        if stationarity.holds(self._coarse.tolerance):
            # The fit has used the coarse Jacobian, so one more adjoint of the full model must confirm it.
            self._monitor.announce("computing the shadow prices")
            stationarity = fit_multipliers(*given)
        _log.debug("A small move could gain %.2e of the objective.", stationarity.first_order_gain)
        if not stationarity.holds(self._coarse.tolerance):
            return None
        return stationarity.answer(self._full, self.centre, self.scale, reason)

    def _gain(self, point: Point, multipliers: NDArray) -> float:
        """Return how much a point improves on the centre, by the augmented Lagrangian."""
        given = (self.scale, multipliers, self._strength * self._full.row_weights)
        return augmented_lagrangian(self.centre, *given) - augmented_lagrangian(point, *given)

    def _resize_trust_region(self, proposal: Point, trial: Point | None, predicted: float, actual: float) -> None:
        """Lengthen or shorten the next step by how well the coarse model has foreseen this one."""
        if trial is None:
            self._coarse.resize_trust_region(1 / 4)
            return
        factor = 1 / 2 if actual <= _POOR_AGREEMENT * predicted else 2 if actual > _GOOD_AGREEMENT * predicted else 1
        # What a step gains is lost again in restoring the limits that the coarse model has misjudged.
        surprise = self._full.worst_by_period(trial.rows - np.maximum(proposal.rows, 0))
        is_misjudged = surprise > max(FEASIBLE, _VIOLATION_PER_GAIN * actual, surprise.max() / 3)
        precedes_one = np.logical_or.accumulate(is_misjudged[::-1])[::-1]
        self._coarse.resize_trust_region(np.where(is_misjudged, 1 / 4, np.where(precedes_one, 1 / 2, factor)))

    def _accept(self, trial: Point, multipliers: NDArray, *, is_small: bool, is_restorable: bool) -> None:
        self.multipliers = multipliers
        self._record(trial)
        if is_small or self._monitor.out_of_time():
            trial = self._inside_limits(trial, backs_off=not is_small)
        elif is_restorable and self._is_worth_correcting(trial):
            # The monitor keeps the feasible plan, whichever of the two the search goes on from.
            nearby = self._inside_limits(trial, backs_off=True)
            trial = max(trial, nearby, key=lambda point: self._gain(point, multipliers))
        if self._monitor.exhausted():
            self.centre = trial
        else:
            self._move(trial)

    def _refuse(self, *, is_small: bool) -> None:
        self._record(self.centre)
        if is_small or self._monitor.out_of_time():
            nearby = self._inside_limits(self.centre, backs_off=not is_small)
            if nearby is not self.centre:
                self._move(nearby)

    def run(self) -> Answer:
        """Search until the plan is optimal or the run must stop. Raises `_MisleadsError` or `ConvergenceError`."""
        refusals = stalls = 0
        is_small = False
        for number in range(_MAX_STEPS):
            if reason := self._monitor.exhausted():
                return Answer(self.centre.plan, False, reason)
            before = self.centre
            is_first_warm_step = number == 0 and self._monitor.is_warm_start
            wakes = not (is_small or refusals or is_first_warm_step)
            proposal, multipliers = self._coarse.propose(self._strength, wakes=wakes, polishes=is_small)
            trial = self._simulate(proposal.variables)
            predicted = self._gain(proposal, multipliers)
            actual = -abs(predicted) if trial is None else self._gain(trial, multipliers)
            threshold = _SMALL_GAIN * self._coarse.tolerance
            is_small = max(predicted, actual) < threshold
            _log.debug("Step %d was to gain %.2e of the objective, and gained %.2e.", number + 1, predicted, actual)
            if is_first_warm_step and actual < 2 * threshold and (answer := self._optimum(_sqp.ALREADY_OPTIMAL)):
                self._record(before)
                return answer
            restores = trial is not None and before.violation > max(FEASIBLE, 2 * trial.violation)
            if trial is not None and actual > (-threshold if restores else 0):
                refusals = 0
                self._resize_trust_region(proposal, trial, predicted, actual)
                self._accept(trial, multipliers, is_small=is_small, is_restorable=proposal.violation <= AIM)
            else:
                refusals += 1
                self._resize_trust_region(proposal, trial, predicted, actual)
                if trial is not None and not self._monitor.exhausted():
                    self._monitor.announce("computing the full model's gradient at the refused plan")
                    gradient = self._full_gradient(self.scale, multipliers, trial)
                    self._coarse.avoid(trial, gradient, multipliers, predicted - actual)
                self._refuse(is_small=is_small)
            if reason := self._monitor.exhausted():
                return Answer(self.centre.plan, False, reason)
            if is_small and (answer := self._optimum(_sqp.NO_FURTHER_GAIN)):
                return answer
            stalls = stalls + 1 if max(predicted, actual) < self._coarse.tolerance else 0
            least_violation = min(proposal.violation, self.centre.violation, before.violation)
            if least_violation > max(TOLERANCE, _VIOLATION_LEFT * before.violation):
                if self._strength == LAST_STRENGTH:
                    return Answer(self.centre.plan, False, _sqp.LEAST_VIOLATION)
                self._strength = min(_STRENGTH_GROWTH * self._strength, LAST_STRENGTH)
                stalls = 0
            if refusals >= _MAX_REFUSALS:
                break
            if stalls >= _MAX_STALLS:
                if self.centre.violation > TOLERANCE:
                    break
                return Answer(self.centre.plan, False, _sqp.AT_KINK)
        raise _MisleadsError


def solve(
    coarsen: Callable[[Reduced], Coarsening],
    full: Reduced,
    start: Point,
    multipliers: NDArray,
    monitor: Monitor,
    tolerance: float,
    memory: Memory | None = None,
) -> Answer:
    """Improve a point, which may break the limits.

    A coarse model that misleads or fails gives way to a finer one, and the finest to the SQP on the full model.
    """
    coarsening = coarsen(full)
    while True:
        search = _TrustRegionSearch(full, coarsening, start, monitor, tolerance)
        try:
            search.begin(multipliers, memory)
            return search.run()
        except _NoGradientError as error:
            return Answer(search.centre.plan, False, str(error))
        except (_MisleadsError, ConvergenceError) as error:
            _log.debug("The search gives up %s: %r.", coarsening.description, error)
        if search.multipliers.any():
            multipliers = search.multipliers * search.scale
        start = search.centre
        memory = None
        if not coarsening.refine():
            monitor.announce("the coarse model misleads, so the search goes on with the full model alone")
            return _sqp.solve(full, start, multipliers, monitor, tolerance)
