"""Multi-fidelity optimisation: a coarse model proposes each step, and the full model accepts or refuses it.

The coarse model is calibrated to give the full model's objective and limits at the present plan. A linear term then
makes the gradients of the two Lagrangians equal, so a plan is stationary for one model if it is for the other. The SQP
improves this corrected model inside a trust region. The trust region is a quadratic penalty on the step, whose matrix
learns how the gradient's error grows. Each step costs one simulation and one adjoint of the full model.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import reservoir
from reservoir import ConvergenceError
from resopt.longterm.formulation import Point, Reduced
from resopt.longterm.multifidelity.coarse_search import RESTORABLE, CoarseSearch
from resopt.longterm.multifidelity.coarsening import Coarsening
from resopt.longterm.multifidelity.gradient_bundle import GradientBundle
from resopt.longterm.solvers import AIM, FIRST_STRENGTH, LAST_STRENGTH, augmented_lagrangian, fit_multipliers, sqp
from resopt.problem import FEASIBLE, TOLERANCE, Answer, Memory, Monitor

_log = logging.getLogger(__name__)

_SMALL_GAIN = 5
"""Optimality is tested after a step that gains less than this multiple of the solver's tolerance."""
_IDLE_GAIN = 2
"""It is tested before the simulation if a step promises less than this multiple."""
_WARM_GAIN = 3e-3
"""A search from an earlier result leaves its limits only for a step that gains this share of the objective."""
_POOR_AGREEMENT = 0.25
_GOOD_AGREEMENT = 0.75
"""The usual ratios of actual to predicted gain at which a trust region shrinks and grows."""
_TIMID = 1.25
"""A step that gains more than this multiple of its prediction has been held back by too high a penalty."""
_VIOLATION_PER_GAIN = 2
"""The trust region also shrinks if a step breaks a limit unexpectedly by more than this multiple of its gain,
unless the step has halved the violation."""
_MOST_SHRINKAGE = 1 / 25
"""It then shrinks in proportion to the violation, but by no more than this."""
_SHARE_OF_WORST = 0.6
"""That holds for the periods whose violation is at least this share of the worst, and less so for those before them."""
_MAX_REFUSALS = 4
"""So many refused steps in a row show that the coarse model misleads, unless the last one promised little."""
_MAX_STEPS = 40
"""So does a search that needs more steps than this on one coarse model."""
_STALLS_AT_KINK = 2
"""After this many steps in a row that gain less than the tolerance, the plan is tested as one that lies at a kink."""
_MAX_STALLS = 6
"""After this many, the search ends even if the plan fails that test."""
_VIOLATION_LEFT = 0.9
_STRENGTH_GROWTH = 30
"""The penalty parameter grows by this factor after a step that has left more than that share of the violation."""
_MAX_CORRECTIONS = 3
"""The most simulations of the full model that are spent on bringing one plan inside its limits."""
_BACK_OFF = 0.1
"""A correction aims inside all limits by this share of the worst violation, which is about the coarse model's error."""
_OWN_BACK_OFF = 2
"""A broken limit has been misjudged once already, so this multiple of its own violation counts as well."""
_MOST_CORRECTED = 0.08
"""From further outside the limits, the search's next step gets inside them more cheaply than corrections do."""
_NEARER_BEFORE_RETRY = 5
"""After corrections that have failed, the next ones wait for a plan that is so many times nearer to its limits."""
_WORTH_CORRECTING = 0.05
"""A plan is brought inside its limits at once if it beats the best feasible one by this share of the objective."""


class _MisleadsError(Exception):
    """The coarse model cannot take the search further."""


class _NoGradientError(Exception):
    """The full model's adjoint has failed, which no other coarse model would change."""


class _Step(NamedTuple):
    """A plan that the coarse model has proposed. Gains are in the augmented Lagrangian, over the objective's scale."""

    proposal: Point
    multipliers: NDArray
    predicted: float
    trial: Point | None = None
    """The same plan in the full model, unless that could not be simulated."""
    actual: float = 0.0


class _TrustRegionSearch:
    """The search with one coarse model. Gradients and multipliers are of the negated objective over its scale."""

    def __init__(self, full: Reduced, coarsening: Coarsening, start: Point, monitor: Monitor, tolerance: float) -> None:
        self._full = full
        self._monitor = monitor
        self._is_serial = not coarsening.shares_cores
        self._coarse = CoarseSearch(coarsening, monitor, tolerance)
        self._strength = FIRST_STRENGTH
        """The penalty parameter of the merit function that judges the steps."""
        self._bundle = GradientBundle(full)
        self._most_corrected = _MOST_CORRECTED
        self._refusals = 0
        self._stalls = 0
        """The steps in a row that were refused, and those that gained less than the tolerance."""
        self.centre = start
        """The last plan that the full model accepted."""
        self.multipliers = np.zeros_like(start.rows)
        self.scale = 1.0

    def _full_gradient(self, scale: float, multipliers: NDArray, point: Point | None = None) -> NDArray:
        """Return the gradient of the full model's Lagrangian at a point, by default the centre."""
        try:
            gradient = self._full.gradient(point or self.centre, -1 / scale, multipliers)
        except ConvergenceError as error:
            raise _NoGradientError(str(error)) from None
        self._bundle.add(point or self.centre, scale * multipliers, scale * gradient)
        return gradient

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
        self._monitor.keep_first_guesses(point.plan, self._full.state_changes(point))

    def _simulate(self, variables: NDArray) -> Point | None:
        """Run the full model, and return None if it fails."""
        self._monitor.announce("simulating the full model")
        try:
            return self._full.evaluate(variables, None, self.centre)
        except ConvergenceError:
            return None

    def _inside_limits(self, point: Point, *, records: bool = True) -> Point:
        """Return a plan nearby that breaks the limits less. That takes full simulations, but no adjoint."""
        for _ in range(_MAX_CORRECTIONS):
            if point.violation <= FEASIBLE or self._monitor.out_of_iterations():
                break
            margin = _BACK_OFF * (point.violation + _OWN_BACK_OFF * np.maximum(point.rows, 0))
            nearby = self._coarse.restored(point, margin)
            is_costly = self._coarse.is_costly(point, nearby)
            if nearby.violation > point.violation / 2 or (is_costly and not self._monitor.out_of_time()):
                break
            trial = self._simulate(nearby.variables)
            if trial is None or trial.violation > _VIOLATION_LEFT * point.violation:
                break
            point = trial
            if records:
                self._record(point)
        return point

    def _is_worth_correcting(self, point: Point) -> bool:
        least = self._monitor.best_feasible_objective() + _WORTH_CORRECTING * self.scale
        return point.objective > least and point.violation < self._most_corrected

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
        """Return the centre as the answer if it is feasible, and stationary by the full model's gradients."""
        if self.centre.violation > 2 * AIM:
            return None
        jacobian, tolerance = self._coarse.jacobian, self._coarse.tolerance
        is_at_kink = self._stalls >= _STALLS_AT_KINK or self._monitor.is_warm_start
        given = (self._full, self.centre, jacobian, self.scale, self.multipliers, self._gradient)
        # The first fit rests on the coarse Jacobian, so one more adjoint of the full model must confirm it.
        for is_confirmed in (False, True):
            if is_confirmed:
                self._monitor.announce("computing the shadow prices")
            stationarity = fit_multipliers(*given, refine=is_confirmed)
            _log.debug("A small move could gain %.2e of the objective.", stationarity.first_order_gain)
            if is_at_kink and not stationarity.holds(tolerance):
                fitted = (self.scale * stationarity.multipliers, self.scale * stationarity.gradient)
                bundle = self._bundle.with_gradient(self.centre, *fitted)
                gain = bundle.first_order_gain(self.centre, jacobian.well_volumes, self.scale)
                _log.debug("A small move could gain %.2e of the objective, by all gradients nearby.", gain)
                stationarity = stationarity._replace(first_order_gain=gain)
            if not stationarity.holds(tolerance):
                return None
        return stationarity.answer(self._full, self.centre, self.scale, reason)

    def _gain(self, point: Point, multipliers: NDArray) -> float:
        """Return how much a point improves on the centre, by the augmented Lagrangian."""
        given = (self.scale, multipliers, self._strength * self._full.row_weights)
        return augmented_lagrangian(self.centre, *given) - augmented_lagrangian(point, *given)

    def _is_small(self, step: _Step) -> bool:
        return max(step.predicted, step.actual) < _SMALL_GAIN * self._coarse.tolerance

    def _proposed(self, *, wakes: bool, polishes: bool) -> _Step:
        proposal, multipliers = self._coarse.propose(self._strength, wakes=wakes, polishes=polishes)
        step = _Step(proposal, multipliers, self._gain(proposal, multipliers))
        if step.predicted > -_SMALL_GAIN * self._coarse.tolerance or self._monitor.out_of_time():
            return step
        # The SQP has ended worse than it began, by the multipliers that it found on the way. It starts again with them.
        self._coarse.resize_trust_region(1 / 2)
        proposal, multipliers = self._coarse.propose(self._strength, wakes=False, polishes=polishes)
        return _Step(proposal, multipliers, self._gain(proposal, multipliers))

    def _tried(self, step: _Step) -> _Step:
        trial = self._simulate(step.proposal.variables)
        actual = -abs(step.predicted) if trial is None else self._gain(trial, step.multipliers)
        _log.debug("The step was to gain %.2e of the objective, and gained %.2e.", step.predicted, actual)
        return step._replace(trial=trial, actual=actual)

    def _resize_trust_region(self, step: _Step) -> None:
        """Lengthen or shorten the next step by how well the coarse model has foreseen this one."""
        if step.trial is None:
            self._coarse.resize_trust_region(1 / 4)
            return
        is_poor = step.actual <= _POOR_AGREEMENT * step.predicted
        factor = 1 / 2 if is_poor else 2 if step.actual > _GOOD_AGREEMENT * step.predicted else 1
        # What a step gains is lost again in restoring the limits that the coarse model has misjudged.
        surprise = self._full.worst_by_period(step.trial.rows - np.maximum(step.proposal.rows, 0))
        allowed = max(FEASIBLE, _VIOLATION_PER_GAIN * step.actual, self.centre.violation / 2)
        is_misjudged = surprise > max(allowed, _SHARE_OF_WORST * surprise.max())
        precedes_one = np.logical_or.accumulate(is_misjudged[::-1])[::-1]
        shrinkage = np.clip(allowed / max(surprise.max(), allowed), _MOST_SHRINKAGE, 1 / 2)
        factors = np.where(is_misjudged, shrinkage, np.where(precedes_one, np.sqrt(shrinkage), factor))
        self._coarse.resize_trust_region(factors)
        if step.actual > _TIMID * step.predicted > 0:
            self._coarse.loosen_trust_region()

    def _keeps_feasible(self, step: _Step) -> bool:
        """Return whether a step gains too little to give up a feasible plan for, even for one iteration."""
        least_gain = _WARM_GAIN if self._monitor.is_warm_start else _SMALL_GAIN * self._coarse.tolerance
        return self.centre.violation <= 2 * AIM and max(step.predicted, step.actual) < least_gain

    def _is_acceptable(self, step: _Step, trial: Point) -> bool:
        """A step must gain, but one that halves the violation may lose a little."""
        restores = self.centre.violation > max(FEASIBLE, 2 * trial.violation)
        return step.actual > (-_SMALL_GAIN * self._coarse.tolerance if restores else 0)

    def _accept(self, step: _Step, trial: Point) -> None:
        self.multipliers = step.multipliers
        self._refusals = 0
        self._record(trial)
        if self._is_small(step) or self._monitor.out_of_time():
            trial = self._inside_limits(trial)
        elif step.proposal.violation <= RESTORABLE and self._is_worth_correcting(trial):
            # The monitor keeps the feasible plan, whichever of the two the search goes on from.
            nearby = self._inside_limits(trial)
            if nearby.violation > FEASIBLE:
                self._most_corrected = trial.violation / _NEARER_BEFORE_RETRY
            trial = max(trial, nearby, key=lambda point: self._gain(point, step.multipliers))
        if self._monitor.exhausted():
            self.centre = trial
        else:
            self._move(trial)

    def _refuse(self, step: _Step) -> None:
        self._refusals += 1
        self._record(self.centre)
        if step.trial is not None and not self._monitor.exhausted():
            self._monitor.announce("computing the full model's gradient at the refused plan")
            # The trust region has shrunk already, so the search can do without this gradient.
            with suppress(_NoGradientError, ConvergenceError):
                gradient = self._full_gradient(self.scale, step.multipliers, step.trial)
                self._coarse.avoid(step.trial, gradient, step.multipliers, step.predicted - step.actual)
        if self._is_small(step) or self._monitor.out_of_time():
            nearby = self._inside_limits(self.centre)
            if nearby is not self.centre:
                self._move(nearby)

    def _take(self, step: _Step) -> Answer | None:
        """Accept or refuse a step that has been simulated, and return an answer if the search ends there."""
        violation = self.centre.violation
        self._resize_trust_region(step)
        if step.trial is not None and step.actual > 0 and self._keeps_feasible(step):
            nearby = self._inside_limits(step.trial, records=False)
            gain = self._gain(nearby, step.multipliers)
            step = step._replace(trial=nearby, actual=gain if nearby.violation <= 2 * AIM else min(gain, 0.0))
        if step.trial is not None and self._is_acceptable(step, step.trial):
            self._accept(step, step.trial)
        else:
            self._refuse(step)
        is_stall = self._is_small(step) and step.actual < self._coarse.tolerance
        self._stalls = self._stalls + 1 if is_stall else 0
        if reason := self._monitor.exhausted():
            return Answer(self.centre.plan, False, reason)
        if self._is_small(step) and (answer := self._optimum(sqp.NO_FURTHER_GAIN)):
            return answer
        least_violation = min(step.proposal.violation, self.centre.violation, violation)
        if least_violation > max(TOLERANCE, _VIOLATION_LEFT * violation):
            if self._strength == LAST_STRENGTH:
                return Answer(self.centre.plan, False, sqp.LEAST_VIOLATION)
            self._strength = min(_STRENGTH_GROWTH * self._strength, LAST_STRENGTH)
            self._stalls = 0
        has_stalled = self._stalls >= _MAX_STALLS
        if self._refusals >= _MAX_REFUSALS and not self._is_small(step):
            raise _MisleadsError
        if has_stalled and self.centre.violation > TOLERANCE:
            raise _MisleadsError
        return Answer(self.centre.plan, False, sqp.AT_KINK) if has_stalled else None

    def run(self) -> Answer:
        """Search until the plan is optimal or the run must stop. Raises `_MisleadsError` or `ConvergenceError`."""
        is_small = False
        for number in range(_MAX_STEPS):
            if reason := self._monitor.exhausted():
                return Answer(self.centre.plan, False, reason)
            is_first_warm_step = number == 0 and self._monitor.is_warm_start
            step = self._proposed(wakes=not (is_small or self._refusals or is_first_warm_step), polishes=is_small)
            # A step that promises next to nothing is not worth a full simulation.
            is_idle = number > 0 and not is_small and step.predicted < _IDLE_GAIN * self._coarse.tolerance
            if is_idle and (answer := self._optimum(sqp.NO_FURTHER_GAIN)):
                return answer
            step = self._tried(step)
            stays = is_first_warm_step and step.actual < 2 * _SMALL_GAIN * self._coarse.tolerance
            if stays and (answer := self._optimum(sqp.ALREADY_OPTIMAL)):
                self._record(self.centre)
                return answer
            if answer := self._take(step):
                return answer
            is_small = self._is_small(step)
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
            return sqp.solve(full, start, multipliers, monitor, tolerance)
