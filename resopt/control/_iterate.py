"""One iterate of the condensed, stabilised reduced SQP, and the step that leaves it.

The merit function is the augmented Lagrangian, and each QP is its piecewise-quadratic model. One adjoint
run gives the merit's exact gradient, and the QP is corrected to match it. So every step descends
even though the constraints' Jacobian is compressed, and kept over several iterations.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from reservoir import ConvergenceError
from resopt.control import _qp
from resopt.control._hessian import Hessian
from resopt.control._monitor import Memory
from resopt.control._problem import TOLERANCE
from resopt.control._reduced import Point, Reduced, transposed_times

_FIRST_STRENGTH = 20.0
_SETTLING_STRENGTH = 1e4
_FIRST_STEP = 0.1
"""Root mean square, as a fraction of the controls' ranges."""
_JACOBIAN_LIFE = 10
_SUFFICIENT_GAIN = 1e-3
_MAX_TRIALS = 6
_MAX_RESTORING_STEPS = 10


class Iterate:
    """A point with multipliers and derivatives. The objective is negated and divided by `scale`."""

    def __init__(self, shooting: Reduced, point: Point, multipliers: NDArray, memory: Memory | None = None) -> None:
        """`memory` is that of an earlier iterate at the same point."""
        self.shooting, self.point = shooting, point
        self.weights = np.concatenate([layout.weights() for layout in shooting.row_layouts])
        if memory:
            self.scale, self.strength, curvature = memory["scales"].tolist()
        else:
            (self.scale, slope), self.strength = shooting.objective_scale(point), _FIRST_STRENGTH
            curvature = max(slope, 1e-3) / _FIRST_STEP / np.sqrt(point.plan.shape[1])
        self.multipliers = multipliers / self.scale
        self.restart(point, curvature)
        self.hessian.pairs.extend(memory["pairs"] if memory else ())

    @property
    def memory(self) -> Memory:
        """What has been learnt, for a checkpoint."""
        return {
            "scales": np.array([self.scale, self.strength, self.hessian.scale]),
            "pairs": np.array(self.hessian.pairs),
        }

    def restart(self, point: Point, curvature: float) -> None:
        """Go on from a point with nothing learnt about the derivatives."""
        self.point, self.hessian = point, Hessian(len(point.variables), curvature)
        self.linearise()
        self.differentiate()

    @property
    def penalty(self) -> NDArray:
        """By row."""
        return self.strength * self.weights

    def forces(self, point: Point) -> NDArray:
        """The multipliers that a point's rows imply."""
        return np.maximum(self.multipliers + self.penalty * point.rows, 0)

    def merit(self, point: Point) -> float:
        """The augmented Lagrangian, but for a constant."""
        return -point.objective / self.scale + float(np.sum(self.forces(point) ** 2 / self.penalty)) / 2

    def linearise(self) -> None:
        """Renew the Jacobian."""
        self.jacobian = self.shooting.jacobian(self.point, self.point.rows + self.multipliers / self.penalty)
        self.age = 0

    def differentiate(self) -> None:
        """Renew the merit's gradient, which is the Lagrangian's at the implied multipliers."""
        self.__dict__.pop("settled", None)
        self.force = self.forces(self.point)
        self.gradient = self.shooting.gradient(self.point, -1 / self.scale, self.force)
        self.risk = self.shooting.risk_model(self.point, self.scale)

    @property
    def _risk_gradient(self) -> NDArray | float:
        """The part of the gradient that the QP has in its model of the risk."""
        return 0.0 if self.risk is None else self.risk.gradient(0 * self.gradient)

    def slope(self, step: NDArray) -> float:
        """The merit's change along a step, with everything linear but the measure of risk."""
        of_risk = 0.0 if self.risk is None else self.risk.at(0 * step).value - self.risk.at(step).value
        return float((self.gradient - self._risk_gradient) @ step + of_risk)

    def subproblem(self) -> _qp.ElasticQP:
        """The merit's model in the controls."""
        covered, variables = self.jacobian.covered, self.point.variables
        return _qp.ElasticQP(
            self.gradient - transposed_times(self.jacobian, self.force[covered]) - self._risk_gradient,
            self.hessian.dense(),
            self.jacobian,
            (self.point.rows + self.multipliers / self.penalty)[covered],
            self.penalty[covered],
            -variables,
            self.shooting.upper - variables,
            self.risk,
        )

    def line_search(self, qp: _qp.ElasticQP, step: NDArray) -> Point | None:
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
                    bend = _qp.solve(qp._replace(offset=qp.offset + actual - linear, risk=risk), step) - step
                    states_bend = shooting.expand(here, bend) - here.closing
                    continue
            length *= float(np.clip(slope * length / (2 * (gain + slope * length)), 0.15, 0.6))
        return None

    def restored(self, point: Point, aim: float) -> Point:
        """A point nearby that breaks the limits less, if possible by no more than `aim`.

        These Gauss-Newton steps ignore the objective. They converge where a stiff penalty would only
        magnify the Jacobian's error.
        """
        shooting, covered, size = self.shooting, self.jacobian.covered, len(point.variables)
        penalty, length = np.full(len(covered), _SETTLING_STRENGTH), 1.0

        def excess(point: Point) -> float:
            return float(np.linalg.norm(np.maximum(point.rows, 0)))

        for _ in range(_MAX_RESTORING_STEPS):
            if point.violation <= aim or length < 0.2:
                break
            room = (-point.variables, shooting.upper - point.variables)
            qp = _qp.ElasticQP(np.zeros(size), np.eye(size), self.jacobian, point.rows[covered], penalty, *room)
            step = _qp.solve(qp)
            try:
                trial = shooting.evaluate(np.clip(point.variables + length * step, 0, shooting.upper), None, point)
            except ConvergenceError:
                trial = point
            point, length = (trial, 1.0) if excess(trial) < 0.95 * excess(point) else (point, length / 2)
        return point

    def move(self, point: Point, qp: _qp.ElasticQP, solution: NDArray) -> None:
        """Go to a point, and learn the curvature that the QP, which had that solution, does not explain."""
        step, gradient, force = point.variables - self.point.variables, self.gradient - self._risk_gradient, self.force
        self.point, self.age = point, self.age + 1
        self.differentiate()
        explained = transposed_times(self.jacobian, (self.force - force)[self.jacobian.covered])
        if qp.risk is not None and self.risk is not None:
            explained += self._risk_gradient + qp.risk.at(solution).shares @ (self.risk.slopes - qp.risk.slopes)
        self.hessian.learn(step, self.gradient - gradient - explained, qp.hessian @ step)
        if self.age >= _JACOBIAN_LIFE:
            self.linearise()

    @cached_property
    def settled(self) -> tuple[NDArray, NDArray]:
        """The multipliers of the binding rows that best balance the objective's gradient, and the gradient left over.

        The implied multipliers would not do: they magnify the rows' last digits by the penalty.
        """
        covered, variables, upper = self.jacobian.covered, self.point.variables, self.shooting.upper
        binds, penalty = self.point.rows[covered] > -TOLERANCE, _SETTLING_STRENGTH * self.weights[covered]
        force, gradient = self.force.copy(), self.gradient
        # A control at a kink has a one-sided gradient, which no multiplier has to balance.
        reach = 1e9 * self.shooting.smooth(self.point).ravel()
        for correction in range(2):
            # The second round corrects for the Jacobian's error in what the first has changed.
            gradient = self.shooting.gradient(self.point, -1 / self.scale, force) if correction else gradient
            qp = _qp.ElasticQP(
                gradient - transposed_times(self.jacobian, force[covered]) - self._risk_gradient,
                np.eye(len(variables)),
                self.jacobian,
                np.where(binds, force[covered] / penalty, -1e9),
                penalty,
                np.where(variables < TOLERANCE * upper, 0, -reach),
                np.where(variables >= (1 - TOLERANCE) * upper, 0, reach),
                self.risk,
            )
            step = _qp.solve(qp, tolerance=1e-6)
            force[covered] = penalty * np.maximum(qp.offset + self.jacobian.times(step), 0)
        of_risk = 0 if self.risk is None else self.risk.gradient(step)
        return force, qp.gradient + transposed_times(self.jacobian, force[covered]) + of_risk

    def first_order_gain(self, radius: float) -> float:
        """What that gradient promises within `radius` of each control's range."""
        variables, upper, (_, gradient) = self.point.variables, self.shooting.upper, self.settled
        room = np.minimum(np.where(gradient > 0, variables, upper - variables), radius * upper)
        return float(np.abs(gradient) @ room)
