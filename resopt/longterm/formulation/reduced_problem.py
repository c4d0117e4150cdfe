"""The interface between a long-term problem and its solvers: an objective and constraints in the scaled controls."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from reservoir import ReportStepResults, ReservoirState, Trajectory
from resopt.problem import ConstraintLayout, ControlProblem, LinearisedRisk

_SCALING_MOVE = 0.1
"""The objective's scale is at least the first-order effect of moving every control by this share of its range.

An objective near zero, such as an NPV at break-even, would otherwise make the relative tolerances unreachable.
"""


class ImplicitMatrix(Protocol):
    """A matrix that gives chosen rows and matrix-vector products, and so need not be stored densely."""

    def rows(self, indices: NDArray) -> NDArray:
        """Return the rows with these indices, which must be ascending, as a dense array."""

    def times(self, step: NDArray) -> NDArray:
        """Return the product of the matrix with the vector `step`."""


class ConstraintJacobian(ImplicitMatrix, Protocol):
    """The derivatives of some of the constraints with respect to the scaled controls.

    Row i of the matrix belongs to the constraint `covered[i]`.
    """

    covered: NDArray
    """The indices of the constraints that have a row. Of the limits on cells, only the tightest few do."""
    well_volumes: NDArray
    """By period, well and variable: the derivatives of the wells' liquid volumes in m3. Empty unless requested."""


def multiply_transposed(jacobian: ImplicitMatrix, weights: NDArray) -> NDArray:
    """Return `jacobian.T @ weights`, forming only the rows whose weight is not zero."""
    indices = np.flatnonzero(weights)
    return weights[indices] @ jacobian.rows(indices)


@dataclass(frozen=True, eq=False)
class ReducedPoint:
    """A plan that has been simulated, with its objective and its constraint values.

    In multiple shooting, the objective and the constraints include the first-order effect of closing the gaps between
    the intervals.
    """

    variables: NDArray
    """The scaled controls, period after period, in one vector."""
    plan: NDArray
    """By period and control: the same controls in internal units."""
    interval_states: NDArray
    """For each shooting interval but the first: the pressures, saturations and auxiliary state at its start."""
    objective: float
    """The value to maximise, in its own unit, which is usually money."""
    constraints: NDArray
    """The constraint values. Each is a relative violation, at most zero where its limit holds."""
    gap_correction: NDArray
    """The change of the interval states that closes the gaps between the intervals to first order."""
    gap: float
    """The largest root-mean-square gap between intervals, in saturation or as a share of the mean pressure."""
    well_volumes: NDArray
    """By period and well: the liquid that is produced or injected, in m3. An ensemble has the weighted mean."""

    @property
    def violation(self) -> float:
        """The largest relative violation of any constraint, or zero if the plan is feasible."""
        return float(self.constraints.max(initial=0.0))


@dataclass(frozen=True, eq=False)
class ShootingPoint(ReducedPoint):
    """A simulated plan of one reservoir, which keeps the run so that derivatives need no further simulation."""

    trajectory: Trajectory
    """The recorded run of all shooting intervals."""
    results: ReportStepResults
    """The wells' results by report step, and the cells' states if the problem limits cells."""


class ReducedProblem(ABC):
    """An optimal control problem whose only unknowns are the scaled controls, since a simulation gives the states.

    The variable for a control u in a period is `(u - min) / (max - min) * sqrt(period length / horizon)`. The Euclidean
    norm of a step is then a root mean square over time, which does not depend on how finely the periods divide the
    horizon.

    A method that takes a `point` needs one from the same object's `evaluate`.
    """

    can_run_concurrently = False
    """Whether the problem may be worked on in two threads at once."""
    known_hessian: NDArray | float = 0.0
    """The part of the negated objective's Hessian that is known exactly, so that the SQP need not learn it."""

    def __init__(self, problem: ControlProblem) -> None:
        self.problem = problem
        self._control_min = problem.get_control_field("lower")
        self._control_max = problem.get_control_field("upper")
        is_free = self._control_max > self._control_min
        period_weight = np.sqrt(problem.period_lengths / problem.time[-1])[:, None]
        self.upper_bounds = (period_weight * is_free).ravel()
        """The upper bound of each variable, which is zero for a fixed control. The lower bounds are all zero."""
        self.control_scale = np.where(is_free, self._control_max - self._control_min, 1.0) / period_weight
        """By period and control: the change of the control, in internal units, per unit of its variable."""

    def to_variables(self, plan: NDArray) -> NDArray:
        """Convert a plan, by period and control, to the vector of scaled variables, clipped to the bounds."""
        return np.clip(((plan - self._control_min) / self.control_scale).ravel(), 0, self.upper_bounds)

    def to_plan(self, variables: NDArray) -> NDArray:
        """Convert scaled variables to a plan by period and control, in internal units and within the bounds."""
        above_min = variables.reshape(self.control_scale.shape) * self.control_scale
        return np.clip(self._control_min + above_min, self._control_min, self._control_max)

    def estimate_objective_scale(self, point: ReducedPoint) -> tuple[float, NDArray]:
        """Return a positive size by which to divide the objective, and the objective's gradient at a point.

        The size is the objective's magnitude, or follows from the gradient where the objective is near zero.
        """
        gradient = self.gradient(point, 1.0, np.zeros_like(point.constraints))
        scale = float(max(abs(point.objective), _SCALING_MOVE * np.abs(gradient) @ self.upper_bounds))
        return scale or 1.0, gradient

    @cached_property
    def penalty_weights(self) -> NDArray:
        """Each constraint's weight in the quadratic penalty, such as its report step's share of the horizon."""
        return np.concatenate([layout.compute_weights() for layout in self.constraint_layouts])

    def find_max_by_period(self, values: NDArray) -> NDArray:
        """Return for each control period the largest of `values`, which are by constraint, or zero if that is more."""
        periods = np.concatenate([layout.find_last_periods(self.problem.period) for layout in self.constraint_layouts])
        largest = np.zeros(len(self.control_scale))
        is_positive = values > 0
        np.maximum.at(largest, periods[is_positive], values[is_positive])
        return largest

    def transfer_multipliers(self, multipliers: NDArray) -> NDArray:
        """Return Lagrange multipliers for this problem, given those of the same study on other control periods.

        The limits on wells, equipment and cells are the same constraints on any periods, and keep their multipliers.
        If the number of constraints differs, the other multipliers start from zero. An empty array gives all zeros.
        """
        kept_sizes = np.array([layout.user_start for layout in self.constraint_layouts])
        sizes = np.array([layout.size for layout in self.constraint_layouts])
        if len(multipliers) == sizes.sum():
            return multipliers
        if not len(multipliers):
            return np.zeros(sizes.sum())
        # Every realisation has the same number of user's constraints and limits on change.
        discarded_size = (len(multipliers) - kept_sizes.sum()) // len(kept_sizes)
        parts = np.split(multipliers, np.cumsum(kept_sizes + discarded_size)[:-1])
        return np.concatenate(
            [np.pad(part[:kept], (0, size - kept)) for part, kept, size in zip(parts, kept_sizes, sizes, strict=True)]
        )

    @property
    @abstractmethod
    def constraint_layouts(self) -> list[ConstraintLayout]:
        """The layout of each realisation's constraints. The vector of constraints joins these in order."""

    @abstractmethod
    def evaluate(self, variables: NDArray, states: NDArray | None = None, near: Any = None) -> ReducedPoint:
        """Simulate a plan, and return its objective and constraints.

        Args:
            variables: The scaled controls.
            states: The start of each shooting interval but the first. None simulates the horizon without gaps.
            near: A nearby point, whose run may give Newton's method better first guesses.

        Raises:
            ConvergenceError: The simulation failed.
        """

    @abstractmethod
    def gradient(
        self, point: Any, objective_weight: float, constraint_weights: NDArray, volume_weights: NDArray | None = None
    ) -> NDArray:
        """Return the exact gradient, in the scaled controls, of a weighted sum such as the Lagrangian.

        Args:
            point: The point at which to differentiate.
            objective_weight: The factor on the objective.
            constraint_weights: The factor on each constraint.
            volume_weights: By period and well: the factor on the well's liquid volume in m3. None stands for zeros.
        """

    @abstractmethod
    def jacobian(
        self, point: Any, closeness: NDArray, *, exact: bool = False, with_volumes: bool = False
    ) -> ConstraintJacobian:
        """Return the Jacobian of the constraints in the scaled controls.

        Args:
            point: The point at which to differentiate.
            closeness: By constraint: how near it is to being active. Of the limits on cells, only those with the
                highest values in each report step get a row.
            exact: Whether to do without the compression of earlier periods' effects, at a higher cost.
            with_volumes: Whether to differentiate the wells' liquid volumes as well.
        """

    @abstractmethod
    def find_smooth_controls(self, point: Any) -> NDArray:
        """Return, by period and control, whether the control is clear of kinks, so that its gradient is two-sided."""

    @abstractmethod
    def reactivate_controls(self, point: Any) -> NDArray:
        """Return the point's plan with each control that had no effect in a period moved to where it begins to act."""

    def get_state_changes(self, point: Any) -> ReservoirState | None:
        """Return how the cells' state changes in each step of a point's simulation, if that has been kept."""
        return None

    def expand_step(self, point: Any, step: NDArray) -> NDArray:
        """Return the change of the interval states that goes with a step in the controls and closes the gaps."""
        return point.gap_correction

    def move_states(self, point: ReducedPoint, change: NDArray) -> NDArray:
        """Return the point's interval states with `change` added."""
        return point.interval_states + change

    def build_risk_model(self, point: Any, scale: float) -> LinearisedRisk | None:
        """Return a local model of an ensemble's risk measure over `scale`, or None if the objective needs none.

        The model has the kinks of a measure such as the worst case, which a single gradient cannot show.
        """
        return None
