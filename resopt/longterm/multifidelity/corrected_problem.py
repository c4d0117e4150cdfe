"""A coarse problem whose objective carries the first-order correction and the trust region's penalty.

Both are functions of the volumes that the wells produce and inject, far more than of the controls. The reservoir
answers to those volumes alone, so the coarse model's error is smooth in them. In the controls it is not: a fraction of
a bar may double a well's rate, and once the well has stopped, a still higher BHP changes nothing.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve

from reservoir import Output
from resopt.longterm.formulation import Point, Reduced, RowDerivatives
from resopt.problem import Problem, RiskModel, RowLayout

_CONTROL_WEIGHT = 0.3
"""Moving a control over its whole range counts like changing a well's rate by this share of a typical rate."""
_CONTROL_CURVATURE = 10.0
"""In the SQP's metric the controls count this much more, since a control may begin to act after it has moved."""
_LEAST_WORTH = 0.05
"""A late period counts at least this much beside the mean, since its limits hold however little it earns."""


def _relative_worth(problem: Problem) -> NDArray:
    """Return each period's discounted oil price over the mean, or ones if the study has no such price."""
    days = problem.schedule.lengths
    worth = np.bincount(problem.period, days * np.abs(problem.economics.volumes[:, Output.OIL]))
    if not worth.any():
        return np.ones_like(worth)
    return np.maximum(worth / problem.period_lengths / (worth.sum() / days.sum()), _LEAST_WORTH)


class Coordinates:
    """Places a plan by its wells' mean rates in each period, followed by its controls, which count for little.

    A period counts in proportion to its discounted oil price, as the objective's curvature does.
    """

    def __init__(self, reduced: Reduced, typical_rate: float) -> None:
        """`typical_rate` is in m3/d."""
        days = reduced.problem.period_lengths
        self._days = days
        self.typical_rate = typical_rate
        worth = np.sqrt(_relative_worth(reduced.problem))
        self._per_volume = (worth * np.sqrt(days / days.sum()) / days / typical_rate)[:, None]
        self._per_control = _CONTROL_WEIGHT * np.repeat(worth, len(reduced.problem.controls))
        self._shape = (len(days), len(reduced.problem.names_of("well")))
        self.periods = len(days)
        self.period = np.concatenate([np.arange(len(days)).repeat(n) for n in (self._shape[1], reduced.unit.shape[1])])
        """The period of each coordinate."""
        self.size = len(self.period)

    def of(self, point: Point) -> NDArray:
        """Return the coordinates of a point."""
        return np.concatenate([(self._per_volume * point.well_volumes).ravel(), self._per_control * point.variables])

    def rates(self, point: Point) -> tuple[NDArray, NDArray]:
        """Return the coordinates that stand for a point's rates, and those that the typical rate would have."""
        typical = np.broadcast_to(self._per_volume * self._days[:, None] * self.typical_rate, self._shape)
        return np.abs(self._per_volume * point.well_volumes).ravel(), typical.ravel()

    def derivative(self, jacobian: RowDerivatives) -> NDArray:
        """Return the derivatives of the coordinates in the variables."""
        count = jacobian.well_volumes.shape[-1]
        rates = (self._per_volume[..., None] * jacobian.well_volumes).reshape(-1, count)
        return np.vstack([rates, np.diag(self._per_control)])

    def mean_over_periods(self, values: NDArray) -> NDArray:
        """Replace the value of each coordinate by the mean over all periods of the same well or control."""
        parts = np.split(values, [np.prod(self._shape)])
        return np.concatenate([np.tile(part.reshape(self.periods, -1).mean(0), self.periods) for part in parts])

    def metric(self, derivative: NDArray) -> NDArray:
        """Return the matrix that measures a step in the variables by its length in the coordinates."""
        return derivative.T @ derivative + np.diag(_CONTROL_CURVATURE * self._per_control**2)

    def split(self, slope: NDArray) -> tuple[NDArray, NDArray]:
        """Return a gradient in the coordinates as one in the wells' volumes and one in the variables."""
        by_rate, by_control = np.split(slope, [np.prod(self._shape)])
        return self._per_volume * by_rate.reshape(self._shape), self._per_control * by_control

    def in_controls(self, gradient: NDArray) -> NDArray:
        """Return the gradient in the coordinates that leaves the rates out."""
        return np.pad(gradient / self._per_control, (self.size - len(gradient), 0))


def least_slope(derivative: NDArray, gradient: NDArray) -> NDArray:
    """Return the smallest gradient in the coordinates that gives this gradient in the variables."""
    return derivative @ solve(derivative.T @ derivative, gradient, assume_a="pos")


class Corrected(Reduced):
    """The objective of `coarse` plus `slope . s - s . curvature . s / 2`, where s is the step in the coordinates.

    The limits are those of the coarse problem, unchanged. `derivative` is that of the coordinates near `centre`.
    """

    def __init__(
        self,
        coarse: Reduced,
        coordinates: Coordinates,
        centre: Point,
        derivative: NDArray,
        slope: NDArray,
        curvature: NDArray,
    ) -> None:
        super().__init__(coarse.problem)
        self.coarse = coarse
        self._coordinates = coordinates
        self._centre = coordinates.of(centre)
        self._derivative = derivative
        self._slope = slope
        self._curvature = curvature
        self.known_curvature = derivative.T @ curvature @ derivative

    def _correction(self, point: Point) -> tuple[float, NDArray]:
        """Return what is added to the objective, and its gradient in the coordinates."""
        step = self._coordinates.of(point) - self._centre
        resistance = self._curvature @ step
        return float((self._slope - resistance / 2) @ step), self._slope - resistance

    def corrected(self, point: Point) -> Point:
        """Return a point of the coarse problem as a point of this one."""
        return replace(point, objective=point.objective + self._correction(point)[0])

    @property
    def row_layouts(self) -> list[RowLayout]:
        """See `Reduced`."""
        return self.coarse.row_layouts

    def evaluate(self, variables: NDArray, states: NDArray | None = None, near: Any = None) -> Point:
        """See `Reduced`."""
        return self.corrected(self.coarse.evaluate(variables, states, near))

    def gradient(self, point: Any, objective: float, rows: NDArray, well_volumes: NDArray | None = None) -> NDArray:
        """See `Reduced`."""
        by_volume, direct = self._coordinates.split(objective * self._correction(point)[1])
        if well_volumes is not None:
            by_volume += well_volumes
        return self.coarse.gradient(point, objective, rows, by_volume) + direct

    def jacobian(self, point: Any, closeness: NDArray, *, exact: bool = False, volumes: bool = False) -> RowDerivatives:
        """See `Reduced`."""
        return self.coarse.jacobian(point, closeness, exact=exact, volumes=volumes)

    def smooth(self, point: Any) -> NDArray:
        """See `Reduced`."""
        return self.coarse.smooth(point)

    def awakened(self, point: Any) -> NDArray:
        """See `Reduced`."""
        return self.coarse.awakened(point)

    def expand(self, point: Any, step: NDArray) -> NDArray:
        """See `Reduced`."""
        return self.coarse.expand(point, step)

    def moved_states(self, point: Point, change: NDArray) -> NDArray:
        """See `Reduced`."""
        return self.coarse.moved_states(point, change)

    def risk_model(self, point: Any, scale: float) -> RiskModel | None:
        """Adding the correction to every realisation's objective adds it once to any measure of risk."""
        if (model := self.coarse.risk_model(point, scale)) is None:
            return None
        value, slope = self._correction(point)
        gradient = slope @ self._derivative
        return model._replace(values=model.values + value / scale, slopes=model.slopes + gradient / scale)
