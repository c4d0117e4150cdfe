"""A problem as the solvers see it: an objective and rows in the scaled controls alone."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from reservoir import State
from resopt.problem import Problem, RiskModel, RowLayout


class Rows(Protocol):
    """A matrix that need not be stored whole."""

    def rows(self, which: NDArray) -> NDArray:
        """Some rows, for rising indices."""

    def times(self, step: NDArray) -> NDArray:
        """The product with a vector."""


@dataclass(frozen=True, eq=False)
class Point:
    """A plan and the states at the start of its shooting intervals, with what follows from them."""

    variables: NDArray
    plan: NDArray
    states: NDArray
    """By later interval: the pressures, the saturations and the memory at its start, in one row."""
    objective: float
    rows: NDArray
    closing: NDArray
    """The change of `states` that closes the gaps to first order."""
    gap: float
    """The largest root-mean-square gap, relative to the mean pressure and in saturation."""
    well_volumes: NDArray
    """By period and well: the liquid that is produced or injected, in m3. An ensemble has the mean."""

    @property
    def violation(self) -> float:
        """The worst row, or zero."""
        return float(self.rows.max(initial=0.0))


class RowDerivatives(Rows, Protocol):
    """The derivatives of the rows in `covered`, by their positions there."""

    covered: NDArray
    well_volumes: NDArray
    """By period, well and variable: the derivatives of the wells' volumes, if they were asked for."""


def transposed_times(jacobian: RowDerivatives, weights: NDArray) -> NDArray:
    """The gradient of a weighted sum of the covered rows."""
    which = np.flatnonzero(weights)
    return weights[which] @ jacobian.rows(which)


class Reduced(ABC):
    """Each variable is a control over its range, times the root of its period's share."""

    known_curvature: NDArray | float = 0.0
    """The part of the negated objective's Hessian that is known exactly, so that the SQP need not learn it."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._lower, self._upper = problem.column("lower"), problem.column("upper")
        root = np.sqrt(problem.period_lengths / problem.time[-1])[:, None]
        self.upper = (root * (self._upper > self._lower)).ravel()
        """Variables run from zero to this."""
        self.unit = np.where(self._upper > self._lower, self._upper - self._lower, 1.0) / root
        """The change of the plan per unit of each variable."""

    def variables(self, plan: NDArray) -> NDArray:
        """A plan in scaled variables."""
        return np.clip(((plan - self._lower) / self.unit).ravel(), 0, self.upper)

    def plan(self, variables: NDArray) -> NDArray:
        """The plan of some scaled variables."""
        return np.clip(self._lower + variables.reshape(self.unit.shape) * self.unit, self._lower, self._upper)

    def objective_scale(self, point: Point) -> tuple[float, NDArray]:
        """Return the objective's size, which its slope gives where its value is near zero, and its gradient."""
        slope = self.gradient(point, 1.0, np.zeros_like(point.rows))
        return float(max(abs(point.objective), 0.1 * np.abs(slope) @ self.upper)) or 1.0, slope

    @cached_property
    def row_weights(self) -> NDArray:
        """Each row's share of its limit, by which its penalty is weighted."""
        return np.concatenate([layout.weights() for layout in self.row_layouts])

    def worst_by_period(self, values: NDArray) -> NDArray:
        """Return the greatest of the rows' `values` in each period, or zero if that is more."""
        periods = np.concatenate([layout.periods(self.problem.period) for layout in self.row_layouts])
        worst, positive = np.zeros(len(self.unit)), values > 0
        np.maximum.at(worst, periods[positive], values[positive])
        return worst

    def adopted(self, multipliers: NDArray) -> NDArray:
        """Multipliers from those for other periods, whose limits on wells and cells are the same rows."""
        heads, sizes = np.array([layout.edges[[2, -1]] for layout in self.row_layouts]).T
        if len(multipliers) == sizes.sum():
            return multipliers
        if not len(multipliers):
            return np.zeros(sizes.sum())
        parts = np.split(multipliers, np.cumsum(heads + (len(multipliers) - heads.sum()) // len(heads))[:-1])
        return np.concatenate(
            [np.pad(part[:head], (0, size - head)) for part, head, size in zip(parts, heads, sizes, strict=True)]
        )

    @property
    @abstractmethod
    def row_layouts(self) -> list[RowLayout]:
        """For each realisation. Their rows follow one another."""

    @abstractmethod
    def evaluate(self, variables: NDArray, states: NDArray | None = None, near: Any = None) -> Point:
        """Simulate. A point that is `near` may speed it up. Raises `ConvergenceError`."""

    @abstractmethod
    def gradient(self, point: Any, objective: float, rows: NDArray, well_volumes: NDArray | None = None) -> NDArray:
        """The gradient of a weighted sum of the objective, the rows and the wells' volumes."""

    @abstractmethod
    def jacobian(self, point: Any, closeness: NDArray, *, exact: bool = False, volumes: bool = False) -> RowDerivatives:
        """`closeness` ranks the rows: the cells with the highest are covered. `volumes` adds the wells' volumes."""

    @abstractmethod
    def smooth(self, point: Any) -> NDArray:
        """By period and control: whether the well keeps to that control throughout, well clear of stopping."""

    @abstractmethod
    def awakened(self, point: Any) -> NDArray:
        """The plan with every control that had no effect in a period moved to where it just begins to act."""

    def state_changes(self, point: Any) -> State | None:
        """Return how the cells' state changes in each step of a point's simulation, if that has been kept."""
        return None

    def expand(self, point: Any, step: NDArray) -> NDArray:
        """The change of the interval states that goes with a step in the variables."""
        return point.closing

    def moved_states(self, point: Point, change: NDArray) -> NDArray:
        """The interval states after a change."""
        return point.states + change

    def risk_model(self, point: Any, scale: float) -> RiskModel | None:
        """The objective over `scale`, if it has kinks that are known."""
        return None
