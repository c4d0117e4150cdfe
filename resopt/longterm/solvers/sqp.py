"""The outer logic of the reduced SQP: when to update the multipliers, raise the penalty, restart and stop.

The SQP is an augmented Lagrangian method whose subproblems are never solved to the end. Each iteration takes one step
on the merit function, and then decides whether the multipliers or the penalty parameter should change.
"""

from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reservoir import ConvergenceError
from resopt.longterm.formulation import ReducedPoint, ReducedProblem
from resopt.longterm.solvers.elastic_qp import solve_elastic_qp
from resopt.longterm.solvers.restart_keys import GAINS_KEY, RESTARTS_KEY, VIOLATIONS_KEY
from resopt.longterm.solvers.sqp_iterate import SqpIterate, evaluate_reactivated
from resopt.problem import FEASIBILITY_TOLERANCE, SolverMonitor, SolverResult, SolverState

# The reasons for stopping, which become a result's message.
NO_FURTHER_GAIN = "no further gain was found"
ALREADY_OPTIMAL = "the starting plan is optimal already"
AT_KINK = "progress stalled at a kink, where the gradient does not vanish"
LOCALLY_INFEASIBLE = "the violation could not be made smaller"

TARGET_VIOLATION = 0.4 * FEASIBILITY_TOLERANCE
"""The violation that the solvers aim for, which leaves room for the final simulation to differ."""
ACCEPTED_VIOLATION = 2 * TARGET_VIOLATION
"""A plan may be returned as feasible up to this violation, which is still inside the tolerance on limits."""
_RESTORABLE_VIOLATION = 0.02
"""Below this violation the constraints are nearly linear, so Gauss-Newton steps can restore feasibility directly."""
_NEGLIGIBLE_GAP = 1e-5
"""A smaller gap between shooting intervals no longer matters."""

MAX_PENALTY_PARAMETER = 1e6
"""At this ceiling the penalty outweighs the objective, so a violation that remains cannot be removed locally."""
_STIFF_PENALTY_PARAMETER = 500.0
"""Above this the penalty mostly magnifies the Jacobian's error, so restoration is tried before a further rise."""
_PENALTY_GROWTH = 3
"""The factor by which the penalty parameter rises. A greater one reaches feasibility sooner, with shorter steps."""
_UPDATES_TO_HALVE_VIOLATION = 3
"""The penalty parameter rises unless the violation has halved over this many updates of the multipliers."""
_INFEASIBLE_PROGRESS = 0.95
"""At the penalty's ceiling, the search goes on while the violation falls below this share of the least so far."""

_STALL_WINDOW = 8
"""The search has stalled if this many iterations together gain less than the tolerance. Fewer may be a mere pause."""
_UNCONSTRAINED_WINDOW = 3
"""While no constraint is active, this many iterations at that pace suffice, if the point is stationary."""
_NEGLIGIBLE_STEP_SHARE = 1e-4
"""A step that promises less than this share of the tolerance is not worth a simulation."""
_MIN_TOLERANCE_FACTOR = 0.02
"""The tolerance shrinks with the objective down to this factor. Less would ask for digits that the simulator lacks."""
_FAILED_STEP_CURVATURE_FACTOR = 10
"""If the line search fails even with a new Jacobian, the Hessian's scale rises by this factor to shorten the step."""
_MAX_RESTARTS = 4
"""The search restarts after a stall at most this often. Each restart costs a Jacobian and several iterations."""
_MAX_FINAL_RESTORATIONS = 3
"""At the end, feasibility is restored with at most this many new Jacobians."""
_FINAL_RESTORATION_PROGRESS = 0.9
"""Another of those restorations follows only if the last has left at most this share of the violation."""
_MIN_SCORE_MARGIN = 1e-4
"""An earlier point replaces the last only if it is better by this share of the objective, and by the tolerance."""
_CONFIRMING_ITERATIONS = 2
"""A small change in prices may leave an earlier optimum nearly stationary, so the gradient alone is not trusted."""


class _Candidate(NamedTuple):
    """A point that may become the search's result, with the multipliers that the search had there."""

    point: ReducedPoint
    multipliers: NDArray
    score: float
    """The scaled objective, less what the point has gained by breaking limits within their tolerance."""

    @property
    def is_feasible(self) -> bool:
        """Whether the point holds its limits and has no gaps between shooting intervals, both within tolerances."""
        return self.point.violation <= ACCEPTED_VIOLATION and self.point.gap <= _NEGLIGIBLE_GAP


class SqpSearch:
    """One run of the SQP, which drives an iterate and keeps the history that its decisions rest on.

    Args:
        iterate: The iterate, which the search changes in place.
        monitor: Records the iterations, and says when the iterations or the time are spent.
        tolerance: The gain, as a share of the objective, below which progress counts as none.
    """

    def __init__(self, iterate: SqpIterate, monitor: SolverMonitor, tolerance: float) -> None:
        self.iterate = iterate
        self._monitor = monitor
        self._relative_tolerance = tolerance
        self.gains: list[float] = []
        """The fall of the merit function in each iteration since the last restart after a stall."""
        self.violations: list[float] = []
        """The violation at each update of the multipliers, since the penalty parameter was last reviewed."""
        self._restart_count = 0
        self._lagrangian_at_restart = np.inf
        self._best: _Candidate | None = None
        self.keep_if_best(iterate.point)

    @property
    def tolerance(self) -> float:
        """The tolerance as a share of the objective's scale.

        After a start at a heavy loss, that scale is far larger than the objective has become, so the tolerance shrinks.
        """
        history = self._monitor.history
        if not history or history[0].objective >= 0:
            return self._relative_tolerance
        objective_share = abs(self.iterate.point.objective) / self.iterate.scale
        return self._relative_tolerance * float(np.clip(objective_share, _MIN_TOLERANCE_FACTOR, 1))

    @property
    def restart_state(self) -> SolverState:
        """The named arrays that another run needs in order to go on as this one would, for a checkpoint."""
        return self.iterate.restart_state | {
            GAINS_KEY: np.array(self.gains[-_STALL_WINDOW:], float),
            VIOLATIONS_KEY: np.array(self.violations, float),
            RESTARTS_KEY: np.array([self._restart_count, self._lagrangian_at_restart], float),
        }

    def resume(self, restart_state: SolverState) -> None:
        """Take over the history in another run's restart state, and the best plan that the monitor has from it."""
        self.gains = restart_state[GAINS_KEY].tolist()
        self.violations = restart_state[VIOLATIONS_KEY].tolist()
        self._restart_count, self._lagrangian_at_restart = restart_state[RESTARTS_KEY].tolist()
        reduced = self.iterate.reduced
        plan = self.iterate.point.plan
        best_plan = self._monitor.best_plan
        if best_plan is not None and best_plan.shape == plan.shape and (best_plan != plan).any():
            with suppress(ConvergenceError):
                self.keep_if_best(reduced.evaluate(reduced.to_variables(best_plan)))

    def keep_if_best(self, point: ReducedPoint) -> None:
        """Remember a point if it is feasible and better than every feasible point so far."""
        candidate = self._score_point(point)
        if candidate.is_feasible and (self._best is None or candidate.score > self._best.score):
            self._best = candidate

    def take_step(self) -> bool:
        """Do one SQP iteration, with any update of the multipliers and the penalty, and return whether it stalled."""
        iterate = self.iterate
        qp = iterate.build_subproblem()
        step = solve_elastic_qp(qp)
        is_negligible = -iterate.predict_merit_change(step) < _NEGLIGIBLE_STEP_SHARE * self.tolerance
        trial = None if is_negligible else iterate.search_line(qp, step)
        reached = trial or iterate.point
        self.gains.append(iterate.compute_merit(iterate.point) - iterate.compute_merit(reached))
        is_stuck = trial is None and (is_negligible or iterate.jacobian_age == 0)
        is_slow = len(self.gains) >= _STALL_WINDOW and sum(self.gains[-_STALL_WINDOW:]) < self.tolerance
        has_stalled = is_stuck or is_slow

        self._update_multipliers(reached)
        if self._is_violation_lagging(reached, has_stalled=has_stalled):
            trial = self._restore_or_raise_penalty(reached, has_stalled=has_stalled) or trial

        if trial is not None:
            iterate.accept_step(trial, qp, step)
        elif is_negligible:
            iterate.update_gradient()
        else:
            factor = 1 if iterate.jacobian_age else _FAILED_STEP_CURVATURE_FACTOR
            iterate.restart(self._evaluate_without_gaps(), iterate.hessian.scale * factor)
        self.keep_if_best(iterate.point)
        return has_stalled or self._has_converged_unconstrained()

    def run(self) -> tuple[bool, str]:
        """Iterate until the search converges or must stop, and return whether it converged and why it stopped."""
        iterate = self.iterate
        min_violation = np.inf
        while not (reason := self._monitor.find_stop_reason()):
            has_stalled = self.take_step()
            self._record_iteration()
            if iterate.point.violation <= TARGET_VIOLATION:
                if not has_stalled:
                    continue
                if iterate.point.gap > _NEGLIGIBLE_GAP:
                    iterate.restart(self._evaluate_without_gaps(), iterate.hessian.scale)
                elif not self._try_restart():
                    return (True, NO_FURTHER_GAIN) if self._is_stationary() else (False, AT_KINK)
            elif iterate.penalty_parameter == MAX_PENALTY_PARAMETER and (has_stalled or not self.violations):
                # The penalty outweighs the objective, so this is the least violation nearby.
                if iterate.point.violation > _INFEASIBLE_PROGRESS * min_violation and not self._try_restart():
                    return False, LOCALLY_INFEASIBLE
                min_violation = min(min_violation, iterate.point.violation)
        return False, reason

    def confirm_start(self) -> SolverResult | None:
        """Return the start as the result if it is feasible and stationary, and a few iterations gain nothing."""
        iterate = self.iterate
        start = iterate.point
        if start.violation > FEASIBILITY_TOLERANCE or not self._is_stationary():
            return None
        result = iterate.stationarity.build_converged_result(iterate.reduced, start, iterate.scale, ALREADY_OPTIMAL)
        # Near the optimum the steps are short, so a stiff penalty costs nothing and keeps the plan feasible.
        iterate.penalty_parameter = _STIFF_PENALTY_PARAMETER
        iterate.update_gradient()
        for _ in range(_CONFIRMING_ITERATIONS):
            if self._monitor.find_stop_reason():
                return None
            self.take_step()
            self._record_iteration()
        return result if sum(self.gains) < _CONFIRMING_ITERATIONS * self.tolerance else None

    def make_last_point_feasible(self) -> None:
        """Close the last point's gaps, and remove what violation is left by Gauss-Newton steps.

        A stage on coarser control periods that has spent its iterations leaves the violation to the next stage.
        """
        iterate = self.iterate
        if iterate.point.gap > _NEGLIGIBLE_GAP:
            iterate.point = self._evaluate_without_gaps()
        if len(self._monitor.history) >= self._monitor.stage_end:
            return
        for _ in range(_MAX_FINAL_RESTORATIONS):
            violation = iterate.point.violation
            if violation <= TARGET_VIOLATION:
                break
            iterate.update_jacobian()
            iterate.point = iterate.restore_feasibility(iterate.point, TARGET_VIOLATION)
            if iterate.point.violation > _FINAL_RESTORATION_PROGRESS * violation:
                break

    def build_result(self, reason: str, *, has_converged: bool) -> SolverResult:
        """Return the last point, or the best feasible one if the last is infeasible or clearly worse.

        The result of a search that has converged has the shadow prices at the chosen point.
        """
        iterate = self.iterate
        chosen = self._score_point(iterate.point)
        if self._best is not None:
            margin = max(self._relative_tolerance, _MIN_SCORE_MARGIN)
            if not (chosen.is_feasible and chosen.score > self._best.score - margin):
                chosen = self._best
        if not has_converged:
            return SolverResult(chosen.point.plan, False, reason)
        if chosen.point is not iterate.point:
            iterate.multipliers = chosen.multipliers
            iterate.restart(chosen.point, iterate.hessian.scale)
        return iterate.stationarity.build_converged_result(iterate.reduced, iterate.point, iterate.scale, reason)

    def _score_point(self, point: ReducedPoint) -> _Candidate:
        """Return a point as a candidate, with its violations charged at the present multiplier estimate."""
        iterate = self.iterate
        score = point.objective / iterate.scale - iterate.multiplier_estimate @ np.maximum(point.constraints, 0)
        return _Candidate(point, iterate.multipliers, score)

    def _update_multipliers(self, point: ReducedPoint) -> None:
        """Take the first-order multiplier estimate at a point, if the last step gained less than that dual step would.

        The dual step from lambda to the estimate is worth `sum((estimate - lambda)^2 / rho) / 2`.
        """
        iterate = self.iterate
        estimate = iterate.estimate_multipliers(point)
        dual_gain = np.sum((estimate - iterate.multipliers) ** 2 / iterate.penalties) / 2
        if self.gains[-1] < dual_gain:
            iterate.multipliers = estimate
            self.violations.append(point.violation)

    def _is_violation_lagging(self, point: ReducedPoint, *, has_stalled: bool) -> bool:
        """Return whether a point is infeasible, and the search has stalled or is slow to reduce the violation."""
        if point.violation <= TARGET_VIOLATION:
            return False
        if has_stalled:
            return True
        if len(self.violations) <= _UPDATES_TO_HALVE_VIOLATION:
            return False
        return point.violation > self.violations[-1 - _UPDATES_TO_HALVE_VIOLATION] / 2

    def _restore_or_raise_penalty(self, point: ReducedPoint, *, has_stalled: bool) -> ReducedPoint | None:
        """Return a feasible point near an infeasible one, or else raise the penalty parameter and return None.

        Restoration is tried only from a small violation, and only once the penalty has stopped helping.
        """
        iterate = self.iterate
        self.violations.clear()
        is_penalty_spent = has_stalled or iterate.penalty_parameter > _STIFF_PENALTY_PARAMETER
        if point.violation < _RESTORABLE_VIOLATION and is_penalty_spent:
            restored = iterate.restore_feasibility(point, TARGET_VIOLATION)
            if restored.violation <= TARGET_VIOLATION:
                return restored
        iterate.penalty_parameter = min(_PENALTY_GROWTH * iterate.penalty_parameter, MAX_PENALTY_PARAMETER)
        return None

    def _has_converged_unconstrained(self) -> bool:
        """Return whether no constraint is active, the last few gains were small, and the point is stationary.

        Without multipliers to update, small gains at a stationary point are no mere pause.
        """
        recent = self.gains[-_UNCONSTRAINED_WINDOW:]
        is_slow = len(recent) == _UNCONSTRAINED_WINDOW and np.mean(recent) < self.tolerance / _STALL_WINDOW
        return bool(is_slow) and not self.iterate.multiplier_estimate.any() and self._is_stationary()

    def _is_stationary(self) -> bool:
        """Return whether moving every control by a hundredth of its range could gain little, to first order."""
        return self.iterate.stationarity.is_within(self.tolerance)

    def _evaluate_without_gaps(self) -> ReducedPoint:
        """Return the present point, simulated again in one piece if its shooting intervals have gaps."""
        point = self.iterate.point
        return self.iterate.reduced.evaluate(point.variables) if point.gap else point

    def _try_restart(self) -> bool:
        """Restart after a stall if controls are inactive or the point is not stationary, and return whether it did.

        There is no restart if the last one has not changed the Lagrangian, or if there have been too many.
        """
        iterate = self.iterate
        reduced = iterate.reduced
        lagrangian = iterate.multiplier_estimate @ iterate.point.constraints - iterate.point.objective / iterate.scale
        was_futile = self._restart_count > 0 and abs(lagrangian - self._lagrangian_at_restart) < self.tolerance
        if was_futile or self._restart_count >= _MAX_RESTARTS:
            return False
        plan = reduced.reactivate_controls(iterate.point)
        if np.array_equal(plan, iterate.point.plan) and self._is_stationary():
            return False
        self._restart_count += 1
        self._lagrangian_at_restart = lagrangian
        with suppress(ConvergenceError):
            iterate.restart(reduced.evaluate(reduced.to_variables(plan)), iterate.hessian.scale)
        self.gains.clear()
        return True

    def _record_iteration(self) -> None:
        """Give the monitor the present point, its multipliers in the objective's own unit, and the restart state."""
        point = self.iterate.point
        multipliers = self.iterate.multipliers * self.iterate.scale
        self._monitor.record(point.objective, point.violation, point.plan, multipliers, solver_state=self.restart_state)


def solve_sqp(
    reduced: ReducedProblem,
    start: ReducedPoint,
    multipliers: NDArray,
    monitor: SolverMonitor,
    tolerance: float,
    restart_state: SolverState | None = None,
) -> SolverResult:
    """Find a local optimum by the reduced SQP, from a start that may break the limits. This is an `NlpSolver`.

    A cold start first reactivates the controls that have no effect. A warm start from an earlier result fits the
    multipliers instead, and returns its plan unchanged if that proves to be optimal.
    """
    is_warm = monitor.is_warm_start and not restart_state and not multipliers.any()
    point = start if restart_state or is_warm else evaluate_reactivated(reduced, start)
    if restart_state or multipliers.any():
        iterate = SqpIterate(reduced, point, multipliers, restart_state)
    else:
        # Without multipliers the Jacobian need not wait for the gradient.
        compute_jacobian = partial(reduced.jacobian, point, point.constraints)
        iterate = SqpIterate(reduced, point, multipliers, first_jacobian=compute_jacobian)
    if is_warm:
        iterate.use_least_squares_multipliers()
    search = SqpSearch(iterate, monitor, tolerance)
    if restart_state:
        search.resume(restart_state)
    search.keep_if_best(start)
    try:
        confirmed = search.confirm_start() if is_warm else None
        if confirmed is not None:
            return confirmed
        has_converged, reason = search.run()
        search.make_last_point_feasible()
    except ConvergenceError as error:
        has_converged = False
        reason = str(error)
    return search.build_result(reason, has_converged=has_converged)
