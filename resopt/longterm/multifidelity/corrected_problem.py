"""A coarse problem whose objective carries the first-order correction and the trust region's penalty.

Both are functions of the volumes that the wells produce and inject, far more than of the controls. The reservoir
responds to those volumes alone, so the coarse model's error is smooth in them. In the controls it is not: a fraction of
a bar may double a well's rate, and once the well has stopped, a still higher BHP changes nothing.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from reservoir import WellOutput
from resopt.longterm.formulation import ConstraintJacobian, ReducedPoint, ReducedProblem
from resopt.problem import ConstraintLayout, ControlProblem, LinearisedRisk

_CONTROL_WEIGHT = 0.3
"""Moving a control over its whole range counts like changing a well's rate by this share of a typical rate."""
_CONTROL_CURVATURE = 10.0
"""In the SQP's metric the controls count this much more, since a control may begin to act after it has moved."""
_MIN_PERIOD_WEIGHT = 0.05
"""A late period counts at least this much beside the mean, since its limits hold however little it earns."""


def _compute_period_weights(problem: ControlProblem) -> NDArray:
    """Return each control period's discounted oil price over the mean, or ones if the study has no such price."""
    days = problem.schedule.lengths
    price_days = np.bincount(problem.period, days * np.abs(problem.economics.volumes[:, WellOutput.OIL]))
    if not price_days.any():
        return np.ones_like(price_days)
    return np.maximum(price_days / problem.period_lengths / (price_days.sum() / days.sum()), _MIN_PERIOD_WEIGHT)


class RateCoordinates:
    """The coordinates in which the multi-fidelity search measures a plan: mainly the wells' mean rates in each period.

    The first coordinates are the rates over a typical rate, by period and well. The scaled controls follow, and count
    for little. A period counts in proportion to its length and to its discounted oil price, as the objective's
    curvature does.

    Args:
        problem: The problem, which gives the wells, the control periods and the prices.
        typical_rate: A well's typical liquid rate, in m3/d.
    """

    def __init__(self, problem: ControlProblem, typical_rate: float) -> None:
        days = problem.period_lengths
        well_count = len(problem.get_names("well"))
        control_count = len(problem.controls)
        root_weights = np.sqrt(_compute_period_weights(problem))
        self.typical_rate = typical_rate
        self.period_count = len(days)
        self._days = days
        self._per_volume = (root_weights * np.sqrt(days / days.sum()) / days / typical_rate)[:, None]
        """By period: the coordinate's change per m3 of a well's volume."""
        self._per_variable = _CONTROL_WEIGHT * np.repeat(root_weights, control_count)
        """By variable: the coordinate's change per unit of the scaled control."""
        self._rates_shape = (self.period_count, well_count)
        periods = np.arange(self.period_count)
        self.period = np.concatenate([periods.repeat(well_count), periods.repeat(control_count)])
        """The control period of each coordinate."""
        self.size = len(self.period)

    def locate(self, point: ReducedPoint) -> NDArray:
        """Return the coordinates of a point."""
        return np.concatenate([(self._per_volume * point.well_volumes).ravel(), self._per_variable * point.variables])

    def measure_rates(self, point: ReducedPoint) -> tuple[NDArray, NDArray]:
        """Return the magnitudes of a point's rate coordinates, and those that the typical rate would have."""
        typical = np.broadcast_to(self._per_volume * self._days[:, None] * self.typical_rate, self._rates_shape)
        return np.abs(self._per_volume * point.well_volumes).ravel(), typical.ravel()

    def compute_jacobian(self, jacobian: ConstraintJacobian) -> NDArray:
        """Return the derivatives of the coordinates in the scaled controls, from a Jacobian with the wells' volumes."""
        variable_count = jacobian.well_volumes.shape[-1]
        rate_rows = (self._per_volume[..., None] * jacobian.well_volumes).reshape(-1, variable_count)
        return np.vstack([rate_rows, np.diag(self._per_variable)])

    def compute_metric(self, coordinate_jacobian: NDArray) -> NDArray:
        """Return the matrix M for which `s . M . s` is about the squared length, in the coordinates, of a step s."""
        return coordinate_jacobian.T @ coordinate_jacobian + np.diag(_CONTROL_CURVATURE * self._per_variable**2)

    def average_over_periods(self, values: NDArray) -> NDArray:
        """Return, for each coordinate, the mean of `values` over all periods of the same well or control."""
        means = [part.reshape(self.period_count, -1).mean(0) for part in self._split(values)]
        return np.concatenate([np.tile(mean, self.period_count) for mean in means])

    def split_gradient(self, gradient: NDArray) -> tuple[NDArray, NDArray]:
        """Convert a gradient in the coordinates to one in the wells' volumes and one in the scaled controls."""
        by_rate, by_control = self._split(gradient)
        return self._per_volume * by_rate.reshape(self._rates_shape), self._per_variable * by_control

    def assign_to_controls(self, gradient: NDArray) -> NDArray:
        """Convert a gradient in the scaled controls to the gradient in the coordinates that is zero in the rates."""
        return np.pad(gradient / self._per_variable, (self.size - len(gradient), 0))

    def _split(self, values: NDArray) -> list[NDArray]:
        """Split a vector by coordinate into the part for the rates and the part for the controls."""
        return np.split(values, [np.prod(self._rates_shape)])


def lift_gradient(coordinate_jacobian: NDArray, gradient: NDArray) -> NDArray:
    """Return the smallest gradient in the rate coordinates whose chain rule gives `gradient` in the scaled controls.

    With the Jacobian D of the coordinates, that minimum-norm solution is `D (D' D)^-1 gradient`.
    """
    normal_matrix = coordinate_jacobian.T @ coordinate_jacobian
    return coordinate_jacobian @ scipy.linalg.solve(normal_matrix, gradient, assume_a="pos")


class CorrectedProblem(ReducedProblem):
    """A coarse problem with `linear_term . s - s . penalty_matrix . s / 2` added to its objective.

    The step s is measured from the centre, in the rate coordinates. The constraints are those of the coarse problem.

    Args:
        coarse: The calibrated coarse problem.
        coordinates: The rate coordinates.
        centre: The coarse problem's point at which the correction is zero.
        coordinate_jacobian: The derivatives of the coordinates in the scaled controls, near the centre.
        linear_term: The first-order correction, in the objective's own unit.
        penalty_matrix: The trust region's matrix, in the objective's own unit.
    """

    def __init__(
        self,
        coarse: ReducedProblem,
        coordinates: RateCoordinates,
        centre: ReducedPoint,
        coordinate_jacobian: NDArray,
        linear_term: NDArray,
        penalty_matrix: NDArray,
    ) -> None:
        super().__init__(coarse.problem)
        self._coarse = coarse
        self._coordinates = coordinates
        self._centre_position = coordinates.locate(centre)
        self._coordinate_jacobian = coordinate_jacobian
        self._linear_term = linear_term
        self._penalty_matrix = penalty_matrix
        self.known_hessian = coordinate_jacobian.T @ penalty_matrix @ coordinate_jacobian

    @property
    def constraint_layouts(self) -> list[ConstraintLayout]:
        """The layouts of the coarse problem's constraints."""
        return self._coarse.constraint_layouts

    def correct_point(self, point: ReducedPoint) -> ReducedPoint:
        """Return a point of the coarse problem as a point of this one, by adding the correction to its objective."""
        correction, _ = self._compute_correction(point)
        return replace(point, objective=point.objective + correction)

    def evaluate(self, variables: NDArray, states: NDArray | None = None, near: Any = None) -> ReducedPoint:
        """Simulate a plan on the coarse model, and return its point with the corrected objective."""
        return self.correct_point(self._coarse.evaluate(variables, states, near))

    def gradient(
        self,
        point: ReducedPoint,
        objective_weight: float,
        constraint_weights: NDArray,
        volume_weights: NDArray | None = None,
    ) -> NDArray:
        """Return the gradient of a weighted sum with the corrected objective, by one coarse adjoint run."""
        _, correction_gradient = self._compute_correction(point)
        by_volume, by_variable = self._coordinates.split_gradient(objective_weight * correction_gradient)
        if volume_weights is not None:
            by_volume += volume_weights
        return self._coarse.gradient(point, objective_weight, constraint_weights, by_volume) + by_variable

    def jacobian(
        self, point: ReducedPoint, closeness: NDArray, *, exact: bool = False, with_volumes: bool = False
    ) -> ConstraintJacobian:
        """Return the coarse problem's constraint Jacobian, which the correction does not change."""
        return self._coarse.jacobian(point, closeness, exact=exact, with_volumes=with_volumes)

    def find_smooth_controls(self, point: ReducedPoint) -> NDArray:
        """Return, by period and control, whether the control is clear of kinks in the coarse model."""
        return self._coarse.find_smooth_controls(point)

    def reactivate_controls(self, point: ReducedPoint) -> NDArray:
        """Return the plan with the coarse model's inactive controls moved to where they begin to act."""
        return self._coarse.reactivate_controls(point)

    def expand_step(self, point: ReducedPoint, step: NDArray) -> NDArray:
        """Return the change of the coarse model's interval states that goes with a step in the controls."""
        return self._coarse.expand_step(point, step)

    def move_states(self, point: ReducedPoint, change: NDArray) -> NDArray:
        """Return the coarse model's interval states with `change` added, but kept physical."""
        return self._coarse.move_states(point, change)

    def build_risk_model(self, point: ReducedPoint, scale: float) -> LinearisedRisk | None:
        """Return the coarse ensemble's risk model with the correction, or None if the objective needs no such model.

        Adding the correction to every realisation's objective adds it once to any risk measure.
        """
        model = self._coarse.build_risk_model(point, scale)
        if model is None:
            return None
        correction, correction_gradient = self._compute_correction(point)
        gradient = correction_gradient @ self._coordinate_jacobian
        return model._replace(values=model.values + correction / scale, gradients=model.gradients + gradient / scale)

    def _compute_correction(self, point: ReducedPoint) -> tuple[float, NDArray]:
        """Return the amount that is added to a point's objective, and its gradient in the rate coordinates."""
        step = self._coordinates.locate(point) - self._centre_position
        penalty_gradient = self._penalty_matrix @ step
        return float((self._linear_term - penalty_gradient / 2) @ step), self._linear_term - penalty_gradient
