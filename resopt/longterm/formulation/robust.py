"""Robust optimisation: one plan for many realisations, with a risk measure as objective and the constraints of all.

Runs are kept only within a fixed budget, so memory grows with the realisations' data alone, and any worker can take any
task. A realisation whose run has not been kept is simulated again for its gradient.

A realisation's *position* is its index among the realisations that the plan is optimised for.
"""

import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from reservoir import DEFAULT_TAPE_BUDGET, Numerics, ReportStepResults
from resopt.longterm.formulation.constraint_jacobian import FactoredJacobian
from resopt.longterm.formulation.multiple_shooting import Shooting
from resopt.longterm.formulation.realisations import EnsembleRunner, RealisationError, RealisationsDroppedError
from resopt.longterm.formulation.reduced_problem import ConstraintJacobian, ReducedPoint, ReducedProblem, ShootingPoint
from resopt.longterm.formulation.resident_runs import get_resident
from resopt.problem import ConstraintLayout, ControlProblem, LinearisedRisk, RiskMeasure

_CLEARLY_INACTIVE = -2e-3
"""A constraint whose value is below this is unlikely to have a multiplier."""
_REALISATIONS_FOR_VOLUMES = 2
"""Where no constraint needs forward sensitivities, this many realisations give the derivatives of the wells' volumes.

Those derivatives need only be approximate, and each realisation costs a simulation and a pass of tangents.
"""


class RealisationJob(NamedTuple):
    """What a task is sent in order to work on one realisation at one point."""

    step_periods: NDArray
    """The control period of each report step, which may be coarser than the study's own."""
    start_plan: NDArray
    """The starting plan on those periods."""
    numerics: Numerics
    variables: NDArray
    """The scaled controls."""
    argument: Any
    """Whatever else the particular task needs."""
    shooting_factory: Callable[[ControlProblem, Numerics], Shooting]
    """Builds the realisation's reduced problem, on its full model or on a coarse one."""
    problem_key: uuid.UUID
    """Identifies that reduced problem, so that a process builds it only once."""

    def build_problem(self, realisation: Any) -> ControlProblem:
        """Return the realisation's problem on the job's control periods."""
        problem: ControlProblem = realisation.problem
        return replace(problem, period=self.step_periods, start=self.start_plan)

    def build_shooting(self, realisation: Any) -> Shooting:
        """Return the realisation's reduced problem on the job's control periods."""
        return get_resident(realisation.problem).get_problem(
            self.problem_key, lambda: self.shooting_factory(self.build_problem(realisation), self.numerics)
        )

    def simulate(self, realisation: Any) -> tuple[Shooting, ShootingPoint]:
        """Return the realisation's reduced problem and its point at the job's controls, simulated unless it is kept."""
        shooting = self.build_shooting(realisation)
        return shooting, get_resident(realisation.problem).evaluate(shooting, self.variables)


class _TaskOutcome(NamedTuple):
    """A task's result, with the work that the task took."""

    result: Any
    simulation_count: int
    linear_iterations: int
    """The linear iterations of the realisation's latest simulation."""


def _run_and_count(task: Callable, realisation: Any, job: RealisationJob) -> _TaskOutcome:
    """Run a task on one realisation, and count its simulations."""
    resident = get_resident(realisation.problem)
    earlier_count = resident.simulation_count
    result = task(realisation, job)
    return _TaskOutcome(result, resident.simulation_count - earlier_count, resident.linear_iterations)


class RealisationRun(NamedTuple):
    """What is kept of one realisation's simulation, in place of its trajectory."""

    objective: float
    constraints: NDArray
    """The constraint values. They are emptied once the ensemble's point holds them."""
    objective_gradient: NDArray | None
    """The gradient of the objective alone, if it was computed along with the run."""
    is_smooth: NDArray
    """By period and control: whether the control is clear of kinks."""
    reactivated_plan: NDArray
    """The plan with this realisation's inactive controls moved to where they begin to act."""
    results: ReportStepResults
    well_modes: NDArray
    """By report step and well: the well's control mode."""
    well_volumes: NDArray
    """By period and well: the liquid that is produced or injected, in m3."""


class GradientWeights(NamedTuple):
    """The weights of the sum whose gradient one realisation is to compute. See `ReducedProblem.gradient`."""

    objective: float
    constraints: NDArray
    well_volumes: NDArray | None = None


@dataclass(frozen=True, eq=False)
class RobustPoint(ReducedPoint):
    """A plan that has been simulated on every optimised realisation. Its objective is the smoothed risk measure."""

    runs: list[RealisationRun]
    """The results of each realisation, by position."""

    @property
    def realisation_objectives(self) -> NDArray:
        """The objective of each realisation, by position."""
        return np.array([run.objective for run in self.runs])


def _build_single_shooting(problem: ControlProblem, numerics: Numerics) -> Shooting:
    """Return a single-shooting problem with the memory budget that the executor has allowed for each parallel run."""
    return Shooting(problem, 1, numerics, budget=DEFAULT_TAPE_BUDGET)


def _simulate_realisation(realisation: Any, job: RealisationJob) -> RealisationRun:
    """Simulate one realisation, and add its objective's gradient if all constraints are below the job's argument."""
    shooting, point = job.simulate(realisation)
    objective_gradient = None
    if point.constraints.max(initial=-np.inf) < job.argument:
        objective_gradient = shooting.gradient(point, 1.0, np.zeros_like(point.constraints))
    return RealisationRun(
        objective=point.objective,
        constraints=point.constraints,
        objective_gradient=objective_gradient,
        is_smooth=shooting.find_smooth_controls(point),
        reactivated_plan=shooting.reactivate_controls(point),
        results=point.results,
        well_modes=point.trajectory.modes,
        well_volumes=point.well_volumes,
    )


def compute_realisation_gradient(realisation: Any, job: RealisationJob) -> NDArray:
    """Return an adjoint gradient of one realisation with respect to the scaled controls.

    The gradient is that of a weighted sum of the objective, the constraints and the wells' volumes. The weights are
    `job.argument`.
    """
    shooting, point = job.simulate(realisation)
    weights: GradientWeights = job.argument
    return shooting.gradient(point, weights.objective, weights.constraints, weights.well_volumes)


def _compute_realisation_jacobian(realisation: Any, job: RealisationJob) -> ConstraintJacobian:
    """Return the Jacobian of one realisation's constraints, with the options in the job's argument."""
    shooting, point = job.simulate(realisation)
    closeness, exact, with_volumes = job.argument
    return shooting.jacobian(point, closeness, exact=exact, with_volumes=with_volumes)


def _build_constraint_layout(realisation: Any, job: RealisationJob) -> ConstraintLayout:
    """Return the layout of one realisation's constraints, which takes no simulation."""
    return job.build_shooting(realisation).functions.layout


class StackedJacobian:
    """The constraint Jacobian of an ensemble: the realisations' Jacobians, one below another.

    Args:
        parts: The Jacobian of each realisation.
        first_constraints: The index of each realisation's first constraint among those of the ensemble.
        well_volumes: The derivatives of the wells' mean volumes.
    """

    def __init__(self, parts: Sequence[ConstraintJacobian], first_constraints: NDArray, well_volumes: NDArray) -> None:
        self.well_volumes = well_volumes
        self._parts = parts
        self._first_rows = np.cumsum([0, *(len(part.covered) for part in parts)])[:-1]
        self.covered = np.concatenate(
            [part.covered + first for part, first in zip(parts, first_constraints, strict=True)]
        )

    def rows(self, indices: NDArray) -> NDArray:
        """Return the rows at these ascending positions in `covered`, as a dense array."""
        by_part = np.split(indices, np.searchsorted(indices, self._first_rows[1:]))
        parts = zip(self._parts, by_part, self._first_rows, strict=True)
        return np.vstack([part.rows(wanted - first_row) for part, wanted, first_row in parts])

    def times(self, step: NDArray) -> NDArray:
        """Return the first-order change of every covered constraint along a step in the variables."""
        return np.concatenate([part.times(step) for part in self._parts])


class RobustProblem(ReducedProblem):
    """The reduced problem of an ensemble: a risk measure of the realisations' objectives, under all their constraints.

    Each realisation is simulated by single shooting.

    Args:
        problem: The study's own problem, which gives the controls and the control periods.
        realisations: The ensemble. The realisations that are held out or dropped at this time take no part.
        numerics: The simulator's settings.
    """

    _eager_gradient_threshold = _CLEARLY_INACTIVE
    """Under the mean, a realisation's gradient is computed along with its run if all its constraints are below this."""

    def __init__(self, problem: ControlProblem, realisations: EnsembleRunner, numerics: Numerics) -> None:
        super().__init__(problem)
        self.realisations = realisations
        self.numerics = numerics
        self._indices = realisations.optimised_indices
        self.risk: RiskMeasure = realisations.risk.restrict_to(self._indices)
        """The risk measure over the optimised realisations."""
        self._shooting_factories: Sequence[Callable[[ControlProblem, Numerics], Shooting]] = [
            _build_single_shooting for _ in self._indices
        ]
        self._key = uuid.uuid4()
        self._linear_iterations: dict[int, int] = {}
        """By position: the work of the realisation's latest simulation."""

    def run_tasks(self, task: Callable, variables: NDArray, arguments: dict[int, Any]) -> list:
        """Return `task(realisation, job)` for each position in `arguments`, whose value becomes the job's argument.

        The hardest realisations go first, and so share their batches with each other.

        Raises:
            RealisationError: Some of the realisations failed.
        """
        positions = sorted(arguments, key=lambda position: -self._linear_iterations.get(position, 0))
        jobs = [
            RealisationJob(
                step_periods=self.problem.period,
                start_plan=self.problem.start,
                numerics=self.numerics,
                variables=variables,
                argument=arguments[position],
                shooting_factory=self._shooting_factories[position],
                problem_key=self._key,
            )
            for position in positions
        ]
        if not jobs:
            return []
        outcomes = self.realisations.run_all(partial(_run_and_count, task), self._indices[positions], jobs)
        by_position: dict[int, _TaskOutcome] = dict(zip(positions, outcomes, strict=True))
        self.realisations.simulation_count += sum(outcome.simulation_count for outcome in outcomes)
        self._linear_iterations |= {position: outcome.linear_iterations for position, outcome in by_position.items()}
        return [by_position[position].result for position in arguments]

    @cached_property
    def constraint_layouts(self) -> list[ConstraintLayout]:
        """The layout of each realisation's constraints. Layouts of the same shapes are one object, to save memory."""
        every_position = dict.fromkeys(range(len(self._indices)))
        layouts: list[ConstraintLayout] = self.run_tasks(_build_constraint_layout, self.upper_bounds, every_position)
        by_shapes: dict[tuple, ConstraintLayout] = {}
        return [by_shapes.setdefault(layout.shapes, layout) for layout in layouts]

    def evaluate(self, variables: NDArray, states: NDArray | None = None, near: Any = None) -> RobustPoint:
        """Simulate a plan on every optimised realisation. `states` and `near` are not used.

        A realisation's objective gradient is computed at once if the risk model will need it, or if the realisation is
        so far inside its limits that no other gradient is likely to be needed.

        Raises:
            RealisationError: Some of the realisations failed.
        """
        runs = self._simulate_all(variables)
        objectives = np.array([run.objective for run in runs])
        empty = np.zeros(0)
        return RobustPoint(
            variables=variables,
            plan=self.to_plan(variables),
            interval_states=empty,
            objective=self.risk.evaluate_smoothed(objectives, np.abs(objectives).max()).value,
            constraints=np.concatenate([run.constraints for run in runs]),
            gap_correction=empty,
            gap=0.0,
            well_volumes=np.tensordot(self.risk.weights, [run.well_volumes for run in runs], 1),
            runs=[run._replace(constraints=empty) for run in runs],
        )

    def gradient(
        self,
        point: RobustPoint,
        objective_weight: float,
        constraint_weights: NDArray,
        volume_weights: NDArray | None = None,
    ) -> NDArray:
        """Return the gradient of a weighted sum of the risk measure, the constraints and the wells' mean volumes.

        Only the realisations whose stored objective gradient does not suffice need an adjoint run.
        """
        shares = (
            objective_weight
            * self.risk.evaluate_smoothed(
                point.realisation_objectives, np.abs(point.realisation_objectives).max()
            ).shares
        )
        from_stored = np.zeros_like(point.variables)
        wanted: dict[int, GradientWeights] = {}
        by_realisation = zip(point.runs, self._split_by_realisation(constraint_weights), strict=True)
        for position, (run, weights) in enumerate(by_realisation):
            share = shares[position]
            if volume_weights is not None:
                wanted[position] = GradientWeights(share, weights, self.risk.weights[position] * volume_weights)
            elif run.objective_gradient is None or weights.any():
                wanted[position] = GradientWeights(share, weights)
            else:
                from_stored += share * run.objective_gradient
        return sum(self._compute_gradients(point, wanted), from_stored)

    def jacobian(
        self, point: RobustPoint, closeness: NDArray, *, exact: bool = False, with_volumes: bool = False
    ) -> ConstraintJacobian:
        """Return the stacked Jacobians of all realisations. `ReducedProblem` describes the arguments."""
        by_realisation = self._split_by_realisation(closeness)
        layout = self.constraint_layouts[0]
        needs_simulation = layout.change_start > 0
        if needs_simulation:
            simulated = by_realisation
        elif with_volumes:
            simulated = by_realisation[:_REALISATIONS_FOR_VOLUMES]
        else:
            simulated = []
        arguments = {position: (values, exact, with_volumes) for position, values in enumerate(simulated)}
        parts: list[ConstraintJacobian] = self._differentiate(_compute_realisation_jacobian, point, arguments)
        mean_volumes = np.mean([part.well_volumes for part in parts], axis=0) if with_volumes else np.zeros(0)
        for part in parts:
            part.well_volumes = mean_volumes  # One shared array frees the memory of the others.
        if not needs_simulation:
            parts = [FactoredJacobian(layout, self.control_scale, by_realisation[0])] * len(by_realisation)
        return StackedJacobian(parts, self._first_constraints, mean_volumes)

    def find_smooth_controls(self, point: RobustPoint) -> NDArray:
        """Return, by period and control, whether the control is clear of kinks in most realisations, by weight.

        The kink of a minority is small in the ensemble's objective.
        """
        return np.tensordot(self.risk.weights, [run.is_smooth for run in point.runs], 1) > 0.5

    def reactivate_controls(self, point: RobustPoint) -> NDArray:
        """Return the plan with the smallest of the realisations' moves, so a control that acts in any one stays."""
        plans = np.array([run.reactivated_plan for run in point.runs])
        nearest = np.abs(plans - point.plan).argmin(0)
        return np.take_along_axis(plans, nearest[None], 0)[0]

    def build_risk_model(self, point: RobustPoint, scale: float) -> LinearisedRisk | None:
        """Return the risk measure of the linearised objectives over `scale`, or None if the measure is the mean."""
        if self.risk.is_mean:
            return None
        gradients = np.array([run.objective_gradient for run in point.runs])
        return LinearisedRisk(self.risk, point.realisation_objectives / scale, gradients / scale)

    @cached_property
    def _first_constraints(self) -> NDArray:
        """The index of each realisation's first constraint among those of the ensemble."""
        return np.cumsum([0, *(layout.size for layout in self.constraint_layouts)])[:-1]

    def _split_by_realisation(self, values: NDArray) -> list[NDArray]:
        """Split a vector by constraint into one part for each realisation."""
        return np.split(values, self._first_constraints[1:])

    def _simulate_all(self, variables: NDArray) -> list[RealisationRun]:
        """Simulate a plan on every optimised realisation, and count the failure of each realisation that fails."""
        threshold = self._eager_gradient_threshold if self.risk.is_mean else np.inf
        arguments = dict.fromkeys(range(len(self._indices)), threshold)
        try:
            return self.run_tasks(_simulate_realisation, variables, arguments)
        except RealisationError as error:
            for name in error.causes:
                self.realisations.failure_counts[name] = self.realisations.failure_counts.get(name, 0) + 1
            raise

    def _differentiate(self, task: Callable, point: ReducedPoint, arguments: dict[int, Any]) -> list:
        """Run tasks that compute derivatives at a point, and drop the realisations that fail.

        The search has accepted the point already, so a shorter step cannot avoid such a failure.

        Raises:
            RealisationsDroppedError: Realisations have failed and been dropped.
            RealisationError: Realisations have failed and may not be dropped.
        """
        try:
            return self.run_tasks(task, point.variables, arguments)
        except RealisationError as error:
            self.realisations.drop(error)
            raise RealisationsDroppedError from None

    def _compute_gradients(self, point: RobustPoint, weights: dict[int, GradientWeights]) -> list[NDArray]:
        """Return the gradient of each realisation whose position is a key of `weights`."""
        return self._differentiate(compute_realisation_gradient, point, weights)
