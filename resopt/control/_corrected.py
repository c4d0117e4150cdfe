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

from resopt.control._reduced import Point, Reduced, RowDerivatives
from resopt.control._risk import RiskModel
from resopt.control._rows import RowLayout

_CONTROL_WEIGHT = 0.3
"""Moving a control over its whole range counts like changing a well's rate by this share of a typical rate."""


class Coordinates:
    """Places a plan by its wells' mean rates in each period, followed by its controls, which count for little."""

    def __init__(self, reduced: Reduced, typical_rate: float) -> None:
        """`typical_rate` is in m3/d."""
        days = reduced.problem.period_lengths
        self.typical_rate = typical_rate
        self._per_volume = (np.sqrt(days / days.sum()) / days / typical_rate)[:, None]
        self._shape = (len(days), len(reduced.problem.names_of("well")))
        self.size = int(np.prod(self._shape)) + len(reduced.upper)

    def of(self, point: Point) -> NDArray:
        """Return the coordinates of a point."""
        return np.concatenate([(self._per_volume * point.well_volumes).ravel(), _CONTROL_WEIGHT * point.variables])

    def derivative(self, jacobian: RowDerivatives) -> NDArray:
        """Return the derivatives of the coordinates in the variables."""
        count = jacobian.well_volumes.shape[-1]
        rates = (self._per_volume[..., None] * jacobian.well_volumes).reshape(-1, count)
        return np.vstack([rates, _CONTROL_WEIGHT * np.eye(count)])

    def split(self, slope: NDArray) -> tuple[NDArray, NDArray]:
        """Return a gradient in the coordinates as one in the wells' volumes and one in the variables."""
        by_rate, by_control = np.split(slope, [np.prod(self._shape)])
        return self._per_volume * by_rate.reshape(self._shape), _CONTROL_WEIGHT * by_control

    def in_controls(self, gradient: NDArray) -> NDArray:
        """Return the gradient in the coordinates that leaves the rates out."""
        return np.pad(gradient / _CONTROL_WEIGHT, (self.size - len(gradient), 0))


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
