"""One iterate of the condensed, stabilised reduced SQP, and the step that leaves it.

The merit function is the augmented Lagrangian, and each QP is its piecewise-quadratic model. One adjoint
run gives the merit's exact gradient, and the QP is corrected to match it. So every step descends
even though the constraints' Jacobian is compressed, and kept over several iterations.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from reservoir import ConvergenceError
from resopt.longterm.formulation import MemberError, Point, Reduced, RowDerivatives, transposed_times
from resopt.longterm.solvers import elastic_qp
from resopt.longterm.solvers.lbfgs import Hessian
from resopt.longterm.solvers.multipliers import Stationarity, fit_multipliers
from resopt.problem import Memory

FIRST_STRENGTH = 20.0
_RESTORING_PENALTY = 1e4
_RESTORING_PENALTY_ON_RATES = 200.0
"""Where a step is measured by the change in the wells' rates, this already removes 99 % of a violation."""
_RESTORING_PULL = 0.3
"""This share of the objective's gradient acts during those steps, which is too little to move the plan far."""
_FIRST_STEP = 0.1
"""Root mean square, as a fraction of the controls' ranges."""
_JACOBIAN_LIFE = 10
_SUFFICIENT_GAIN = 1e-3
_MAX_TRIALS = 6
_MAX_RESTORING_STEPS = 10


def augmented_lagrangian(point: Point, scale: float, multipliers: NDArray, penalty: NDArray) -> float:
    """Return the merit function that the solvers minimise, but for a constant. `penalty` is by row."""
    estimate = np.maximum(multipliers + penalty * point.rows, 0)
    return -point.objective / scale + float(np.sum(estimate**2 / penalty)) / 2


def with_idle_controls_acting(reduced: Reduced, point: Point, near: Point | None = None) -> Point:
    """Move the controls that have no effect, and so no gradient, to where they just begin to act.

    The point stays as it is if that plan cannot be simulated. A point that is `near` may speed the simulation up.
    """
    if not np.array_equal(awake := reduced.awakened(point), point.plan):
        with suppress(ConvergenceError):
            return reduced.evaluate(reduced.variables(awake), None, near)
    return point


class Iterate:
    """A point with multipliers and derivatives. The objective is negated and divided by `scale`."""

    def __init__(
        self,
        shooting: Reduced,
        point: Point,
        multipliers: NDArray,
        memory: Memory | None = None,
        *,
        first_jacobian: Callable[[], RowDerivatives] | None = None,
    ) -> None:
        """`memory` is that of an earlier iterate at the same point. `first_jacobian` awaits one under way."""
        self.shooting = shooting
        self.renews_jacobian = True
        """Whether `move` renews an old Jacobian, or leaves that to the caller."""
        slope = None
        if memory:
            self.scale, self.strength, curvature = memory["scales"].tolist()
        else:
            self.scale, slope = shooting.objective_scale(point)
            self.strength = FIRST_STRENGTH
            curvature = (
                max(float(np.linalg.norm(slope)) / self.scale, 1e-3) / _FIRST_STEP / np.sqrt(point.plan.shape[1])
            )
        self.multipliers = multipliers / self.scale
        self.point = point
        self.hessian = Hessian(len(point.variables), curvature)
        self.hessian.pairs.extend(memory["pairs"] if memory else ())
        self.differentiate(slope)
        self.linearise(first_jacobian and first_jacobian())

    @property
    def memory(self) -> Memory:
        """What has been learnt, for a checkpoint."""
        return {
            "scales": np.array([self.scale, self.strength, self.hessian.scale]),
            "pairs": np.array(self.hessian.pairs),
        }

    def restart(self, point: Point, curvature: float) -> None:
        """Go on from a point with nothing learnt about the derivatives."""
        self.point = point
        self.hessian.forget(curvature)
        self.linearise()
        self.differentiate()

    def rebase(self, shooting: Reduced, point: Point, jacobian: RowDerivatives) -> None:
        """Go on in a slightly different problem, and keep the multipliers and the Hessian."""
        self.shooting = shooting
        self.point = point
        self.linearise(jacobian)
        self.differentiate()

    def estimate_multipliers(self) -> None:
        """Take the least-squares multipliers, which hold a plan near the optimum on its active limits."""
        if (fitted := self.stationarity.multipliers).any():
            self.multipliers = fitted
            self.differentiate()

    @property
    def penalty(self) -> NDArray:
        """By row."""
        return self.strength * self.shooting.row_weights

    def forces(self, point: Point) -> NDArray:
        """The multipliers that a point's rows imply."""
        return np.maximum(self.multipliers + self.penalty * point.rows, 0)

    def merit(self, point: Point) -> float:
        """The augmented Lagrangian, but for a constant."""
        return augmented_lagrangian(point, self.scale, self.multipliers, self.penalty)

    def linearise(self, jacobian: RowDerivatives | None = None) -> None:
        """Renew the Jacobian, or take one that has been computed at this point."""
        closeness = self.point.rows + self.multipliers / self.penalty
        self.jacobian = jacobian or self.shooting.jacobian(self.point, closeness)
        self.age = 0

    def differentiate(self, slope: NDArray | None = None) -> None:
        """Renew the merit's gradient, which is the Lagrangian's. `slope` is the objective's gradient, if known."""
        self.__dict__.pop("stationarity", None)
        self.force = self.forces(self.point)
        if slope is None or self.force.any():
            self.gradient = self.shooting.gradient(self.point, -1 / self.scale, self.force)
        else:
            self.gradient = -slope / self.scale
        self.risk = self.shooting.risk_model(self.point, self.scale)

    @property
    def _risk_gradient(self) -> NDArray | float:
        """The part of the gradient that the QP has in its model of the risk."""
        return 0.0 if self.risk is None else self.risk.gradient(0 * self.gradient)

    def slope(self, step: NDArray) -> float:
        """The merit's change along a step, with everything linear but the measure of risk."""
        of_risk = 0.0 if self.risk is None else self.risk.at(0 * step).value - self.risk.at(step).value
        return float((self.gradient - self._risk_gradient) @ step + of_risk)

    def subproblem(self) -> elastic_qp.ElasticQP:
        """The merit's model in the controls."""
        covered, variables = self.jacobian.covered, self.point.variables
        return elastic_qp.ElasticQP(
            self.gradient - transposed_times(self.jacobian, self.force[covered]) - self._risk_gradient,
            self.hessian.dense() + self.shooting.known_curvature / self.scale,
            self.jacobian,
            (self.point.rows + self.multipliers / self.penalty)[covered],
            self.penalty[covered],
            -variables,
            self.shooting.upper - variables,
            self.risk,
        )

    def line_search(self, qp: elastic_qp.ElasticQP, step: NDArray) -> Point | None:
        """A better point on an arc that bends to follow the constraints' curvature, if there is one.

        A trial whose simulation fails only shortens the step.
        """
        shooting, here, covered = self.shooting, self.point, self.jacobian.covered
        merit, slope, length = self.merit(here), self.slope(step), 1.0
        if not slope < 0:
            return None
        states = shooting.expand(here, step)
        bend, states_bend = np.zeros_like(step), np.zeros_like(states)
        for attempt in range(_MAX_TRIALS):
            moved = shooting.moved_states(here, length * states + length**2 * states_bend)
            try:
                trial = shooting.evaluate(
                    np.clip(here.variables + length * step + length**2 * bend, 0, shooting.upper), moved, here
                )
            except ConvergenceError:
                length /= 4
                continue
            gain = merit - self.merit(trial)
            if gain >= -_SUFFICIENT_GAIN * length * slope:
                return trial
            if attempt == 0:
                actual, linear = qp.offset + (trial.rows - here.rows)[covered], qp.offset + self.jacobian.times(step)
                spoilt, risk = qp.penalty @ (np.maximum(actual, 0) - np.maximum(linear, 0)) ** 2 / 2, self.risk
                if risk is not None and (reached := shooting.risk_model(trial, self.scale)) is not None:
                    spoilt += risk.at(step).shares @ reached.values - trial.objective / self.scale
                    risk = risk._replace(values=reached.values - risk.slopes @ step)
                if gain + spoilt > 0:
                    # The linear models' error alone spoilt the step: solve again with that error allowed for.
                    bend = elastic_qp.solve(qp._replace(offset=qp.offset + actual - linear, risk=risk), step) - step
                    states_bend = shooting.expand(here, bend) - here.closing
                    continue
            length *= float(np.clip(slope * length / (2 * (gain + slope * length)), 0.15, 0.6))
        return None

    def restored(
        self,
        point: Point,
        aim: float,
        margin: NDArray | float = 0.0,
        model: Reduced | None = None,
        jacobian: RowDerivatives | None = None,
    ) -> Point:
        """Return a point near `point` that breaks the limits less, if possible by no more than `aim`.

        These Gauss-Newton steps converge where a stiff penalty would only magnify the Jacobian's error. `margin`
        tightens the limits by that share of their bounds. `model` and `jacobian` are by default the iterate's own.
        """
        model, jacobian = model or self.shooting, jacobian or self.jacobian
        covered, size = jacobian.covered, len(point.variables)
        penalty, length = np.full(len(covered), _RESTORING_PENALTY), 1.0
        metric, gradient = self.hessian.metric, np.zeros(size)
        if metric is None:
            metric = np.eye(size)
        else:
            penalty[:] = _RESTORING_PENALTY_ON_RATES
            # The objective presses the plan against the limits that bind. Without it the steps would leave them slack.
            is_held = np.where(self.gradient > 0, point.variables <= 0, point.variables >= model.upper)
            gradient = _RESTORING_PULL * (is_held * self.gradient - transposed_times(jacobian, self.force[covered]))

        def excess(point: Point) -> NDArray:
            return np.maximum(point.rows + margin, 0)

        for _ in range(_MAX_RESTORING_STEPS):
            if excess(point).max(initial=0.0) <= aim or length < 0.2:
                break
            room = (-point.variables, model.upper - point.variables)
            step = elastic_qp.solve(
                elastic_qp.ElasticQP(gradient, metric, jacobian, (point.rows + margin)[covered], penalty, *room)
            )
            try:
                trial = model.evaluate(np.clip(point.variables + length * step, 0, model.upper), None, point)
            except ConvergenceError:
                trial = point
            is_better = np.linalg.norm(excess(trial)) < 0.95 * np.linalg.norm(excess(point))
            point, length = (trial, 1.0) if is_better else (point, length / 2)
        return point

    def move(self, point: Point, qp: elastic_qp.ElasticQP, solution: NDArray) -> None:
        """Go to a point, and learn the curvature that the QP, which had that solution, does not explain."""
        step, gradient, force = point.variables - self.point.variables, self.gradient - self._risk_gradient, self.force
        self.point, self.age = point, self.age + 1
        self.differentiate()
        explained = transposed_times(self.jacobian, (self.force - force)[self.jacobian.covered])
        if qp.risk is not None and self.risk is not None:
            explained += self._risk_gradient + qp.risk.at(solution).shares @ (self.risk.slopes - qp.risk.slopes)
        known = np.dot(self.shooting.known_curvature, step) / self.scale
        self.hessian.learn(step, self.gradient - gradient - explained - known, qp.hessian @ step - known)
        if self.renews_jacobian and self.age >= _JACOBIAN_LIFE:
            self._renew_jacobian()

    def _renew_jacobian(self) -> None:
        """The steps descend with any Jacobian, so the old one serves on if the tangents' linear solver fails."""
        try:
            self.linearise()
        except MemberError:
            raise
        except ConvergenceError:
            self.age = _JACOBIAN_LIFE // 2

    @cached_property
    def stationarity(self) -> Stationarity:
        """The least-squares multipliers at this point, and the gradient that they leave unbalanced."""
        return fit_multipliers(self.shooting, self.point, self.jacobian, self.scale, self.force, self.gradient)
