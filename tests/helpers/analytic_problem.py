"""A reduced problem with a closed-form optimum, on which the long-term solvers run without a simulator."""

import numpy as np
from numpy.typing import NDArray

from reservoir import ControlMode, Schedule
from resopt.longterm.formulation import ReducedPoint, ReducedProblem
from resopt.problem import ConstraintLayout, Control, ControlProblem


def build_problem(days=(1.0,), bounds=((0.0, 1.0), (0.0, 1.0)), max_change=np.inf) -> ControlProblem:
    """Return a problem with no reservoir, one report step in each period, and one well for each pair of bounds."""
    count = len(days)
    controls = tuple(Control(well, "bhp", ControlMode.BHP, *pair, max_change) for well, pair in enumerate(bounds))
    schedule = Schedule(np.array(days), None)
    names = (("well", tuple(f"P{well}" for well in range(len(bounds)))),)
    acts = np.ones((count, len(bounds)), bool)
    start = np.tile([lower for lower, _ in bounds], (count, 1))
    return ControlProblem(None, schedule, np.arange(count), controls, acts, start, (), None, None, names, None)


def build_layout(steps: int, limits: int = 1, change_scale=()) -> ConstraintLayout:
    """Return a layout with some limits in each step, one step to a period, and limits on the first controls' change."""
    changing = np.arange(len(change_scale))
    shapes = ((steps, limits), (steps, 0, 1), (0,), (steps - 1, 2, len(changing)))
    return ConstraintLayout(shapes, (), np.full(steps, 1 / steps), changing, np.array(change_scale))


def build_point(variables, objective=0.0, constraints=(), well_volumes=((1.0, 1.0),)) -> ReducedPoint:
    """Return a point of one period with these values, and with no shooting intervals."""
    variables = np.array(variables, float)
    empty = np.zeros(0)
    return ReducedPoint(
        variables, variables[None], empty, objective, np.array(constraints), empty, 0.0, np.array(well_volumes)
    )


class DenseJacobian:
    """A constraint Jacobian that is stored whole, and covers every constraint."""

    def __init__(self, matrix) -> None:
        self.matrix = np.array(matrix, float)
        self.covered = np.arange(len(self.matrix))
        self.well_volumes = np.zeros(0)

    def rows(self, indices: NDArray) -> NDArray:
        return self.matrix[indices]

    def times(self, step: NDArray) -> NDArray:
        return self.matrix @ step


class Paraboloid(ReducedProblem):
    """Maximise 1 - |x - peak|^2 in the unit square, subject to x0 + x1 <= capacity.

    If the peak exceeds the capacity by e and no bound holds, the optimum is peak - e / 2, with the multiplier e.
    """

    def __init__(self, peak=(0.8, 0.6), capacity=1.0, problem: ControlProblem | None = None) -> None:
        super().__init__(problem or build_problem())
        self.peak = np.array(peak)
        self.capacity = capacity

    @property
    def constraint_layouts(self) -> list[ConstraintLayout]:
        return [build_layout(len(self.problem.start))]

    def evaluate(self, variables, states=None, near=None) -> ReducedPoint:
        variables = np.array(variables, float)
        objective = 1 - float(np.sum((variables - self.peak) ** 2))
        return build_point(variables, objective, [variables.sum() - self.capacity])

    def gradient(self, point: ReducedPoint, objective_weight, constraint_weights, volume_weights=None) -> NDArray:
        return -2 * objective_weight * (point.variables - self.peak) + constraint_weights[0]

    def jacobian(self, point, closeness, *, exact=False, with_volumes=False) -> DenseJacobian:
        return DenseJacobian([[1.0, 1.0]])

    def find_smooth_controls(self, point: ReducedPoint) -> NDArray:
        return np.ones(point.plan.shape, bool)

    def reactivate_controls(self, point: ReducedPoint) -> NDArray:
        return point.plan
