"""Multiple shooting: the horizon is cut into intervals, and each interval is simulated from a state of its own.

The interval states are variables, and the gaps between one interval's end and the next one's start are equality
constraints. Condensing eliminates both: every point's results include the first-order effect of closing its gaps, so a
solver sees the controls alone. With one interval, the method is single shooting.
"""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

import jax
import numpy as np
from numpy.typing import NDArray

import reservoir
from reservoir import (
    SOLUTION_GAS_PER_SATURATION,
    TOTAL_RATE_WEIGHTS,
    BubblePointError,
    ConvergenceError,
    Numerics,
    ReportStepResults,
    ReservoirState,
    Schedule,
    Tape,
    Trajectory,
    TroubleReporter,
)
from resopt.core.memory import state_budget
from resopt.longterm.formulation.constraint_jacobian import FactoredJacobian
from resopt.longterm.formulation.inactive_controls import mark_smooth_controls, move_inactive_controls
from resopt.longterm.formulation.reduced_problem import ReducedPoint, ReducedProblem, ShootingPoint
from resopt.problem import ConstraintLayout, ControlProblem, ObjectiveAndConstraints

_MIN_BALANCE_FACTOR = 0.01
"""Short report steps tighten the tolerance on the field's mass balance by no more than this, to bound Newton's work."""
_MIN_SATURATION_FACTOR = 0.98
"""An interval's water saturation may fall to this multiple of the lowest saturation in the table."""
_SATURATION_OVERSHOOT = 0.01
"""An interval's water saturation may rise this far above both the table's highest saturation and its present value.

Compression takes real states slightly outside the table, so closing a gap needs a little room at both ends.
"""


def split_into_intervals(problem: ControlProblem, count: int) -> list[range]:
    """Divide the report steps evenly into at most `count` shooting intervals. Closures of wells allow only one."""
    step_count = len(problem.time)
    if problem.schedule.controls.closes_wells:
        # The closure of a well is a discrete state, so a gap in it could not be closed by degrees.
        count = 1
    edges = np.linspace(0, step_count, min(count, step_count) + 1).round().astype(int).tolist()
    return [range(first, stop) for first, stop in pairwise(edges)]


class Shooting(ReducedProblem):
    """The reduced problem of one reservoir, by single or multiple shooting, with adjoint gradients.

    Args:
        problem: The problem to reduce.
        intervals: The greatest number of shooting intervals.
        numerics: The simulator's settings.
        measure: The objective and constraint functions, by default those of `problem`.
        budget: The bytes of states that a run may store, by default a share of the free memory.
    """

    can_run_concurrently = True
    avoids_cuts = False
    """Whether a run that cuts more time steps than the nearby run is repeated from better first guesses."""
    _cuts_allowed_alone: float = np.inf
    """The number of cut time steps that pass without a repetition when there is no nearby run to compare with."""

    def __init__(
        self,
        problem: ControlProblem,
        intervals: int = 1,
        numerics: Numerics | None = None,
        functions: ObjectiveAndConstraints | None = None,
        budget: int | None = None,
    ) -> None:
        super().__init__(problem)
        self.numerics = numerics or Numerics()
        self.functions = functions or ObjectiveAndConstraints(problem)
        """The objective and the constraints as functions of the simulator's results."""
        self.run_counts: Counter[str] = Counter()
        """The numbers of "simulations" and "adjoint_runs" so far, and of the simulations "below_bubble_point"."""
        self._budget = budget or state_budget()
        if problem.limits or problem.constraints:
            # The imbalance that one step leaves shows in the next step's rates, the more so the shorter that step is.
            shortest = float(problem.schedule.lengths.min() / problem.schedule.lengths.mean())
            balance_tolerance = Numerics().field_tolerance_factor * max(shortest, _MIN_BALANCE_FACTOR)
            self.numerics = self.numerics._replace(field_tolerance_factor=balance_tolerance)
        self.model = reservoir.get_resident_model(problem.reservoir)
        self.intervals = split_into_intervals(problem, intervals)
        """The report steps of each shooting interval."""
        data = problem.reservoir
        self._is_active_cell = np.asarray(data.grid.active)
        self._pressure_scale = float(np.asarray(data.initial.pressure).mean())
        self._state_scales = np.array([self._pressure_scale, 1, 1, SOLUTION_GAS_PER_SATURATION][: len(data.initial)])
        self.start_state: ReservoirState = reservoir.send(data.initial)
        """The cells' state at the start of the horizon, on the device."""

    @property
    def constraint_layouts(self) -> list[ConstraintLayout]:
        """The layout of this reservoir's constraints, as a list of one."""
        return [self.functions.layout]

    def build_schedule(self, plan: NDArray) -> Schedule:
        """Return the time steps that the simulator takes, with their controls under a plan."""
        return self.problem.apply_plan(plan)

    def find_time_steps(self, report_steps: range) -> range:
        """Return the simulator's time steps that make up some report steps. Only a coarse model has other steps."""
        return report_steps

    def join_tapes(self, schedule: Schedule, tapes: Sequence[Tape]) -> Trajectory:
        """Join the recorded runs of all shooting intervals into one trajectory."""
        return Trajectory(self.model, schedule, self.numerics, tapes)

    def evaluate(
        self, variables: NDArray, states: NDArray | None = None, near: ShootingPoint | None = None
    ) -> ShootingPoint:
        """Simulate the intervals in parallel from `states`, or without those one after another and with no gaps.

        The run of the point `near` gives Newton's method its first guesses.

        Raises:
            ConvergenceError: The simulation failed, or its objective or a constraint is not finite.
        """
        plan = self.to_plan(variables)
        if states is not None and not len(states):
            states = None
        try:
            trajectory, end_states = self._simulate_avoiding_cuts(self.build_schedule(plan), states, near)
        except BubblePointError:
            self.run_counts["below_bubble_point"] += 1
            raise
        if states is None:
            states = end_states
        results = trajectory.wells._replace(states=trajectory.states if self.functions.cell_limits else None)
        gaps = end_states - states
        correction = gaps
        if gaps.any():
            correction, changes = self._propagate_changes(trajectory, np.zeros(plan.shape), gaps, self.intervals[1:])
            results = _add_interval_changes(results, changes)
        objective, constraint_values = self.functions.evaluate(results, plan)
        if not (np.isfinite(objective) and np.isfinite(constraint_values).all()):
            raise ConvergenceError("the objective or a constraint is not a finite number")
        period_starts = [steps.start for steps in self.problem.period_steps]
        return ShootingPoint(
            variables=variables,
            plan=plan,
            interval_states=states,
            objective=objective,
            constraints=constraint_values,
            gap_correction=correction,
            gap=self._measure_gaps(gaps),
            well_volumes=np.add.reduceat(results.volumes @ TOTAL_RATE_WEIGHTS, period_starts),
            trajectory=trajectory,
            results=results,
        )

    def gradient(
        self,
        point: ShootingPoint,
        objective_weight: float,
        constraint_weights: NDArray,
        volume_weights: NDArray | None = None,
    ) -> NDArray:
        """Return the gradient of a weighted sum of the objective, constraints and well volumes, by one adjoint run."""
        self.run_counts["adjoint_runs"] += 1
        seeds, direct = self.functions.compute_adjoint_seeds(
            point.results, point.plan, objective_weight, constraint_weights
        )
        if volume_weights is not None:
            seeds = seeds._replace(
                volumes=seeds.volumes + volume_weights[self.problem.period, :, None] * TOTAL_RATE_WEIGHTS
            )
        through_simulation = self.problem.gather_gradient(point.trajectory.adjoint_gradient(seeds))
        return ((through_simulation + direct) * self.control_scale).ravel()

    def jacobian(
        self, point: ShootingPoint, closeness: NDArray, *, exact: bool = False, with_volumes: bool = False
    ) -> FactoredJacobian:
        """Return the constraints' Jacobian by forward sensitivities. `ReducedProblem` describes the arguments."""
        jacobian = FactoredJacobian(self.functions.layout, self.control_scale, closeness)
        if self.functions.layout.change_start:
            jacobian.differentiate(self.problem, self.functions, point, exact=exact, with_volumes=with_volumes)
        elif with_volumes:
            jacobian.differentiate_volumes(self.problem, self.functions, point, exact=exact)
        return jacobian

    def find_smooth_controls(self, point: ShootingPoint) -> NDArray:
        """Return, by period and control, whether the well keeps to that control throughout, well clear of stopping."""
        return mark_smooth_controls(self.problem, point)

    def reactivate_controls(self, point: ShootingPoint) -> NDArray:
        """Return the point's plan with each control that had no effect in a period moved to where it begins to act."""
        return move_inactive_controls(self.problem, point)

    def get_state_changes(self, point: ShootingPoint) -> ReservoirState | None:
        """Return how the cells' state changes in each step of a point's run, or None if that is too much to hold."""
        return point.trajectory.state_changes

    def expand_step(self, point: ShootingPoint, step: NDArray) -> NDArray:
        """Return the change of the interval states that goes with a step in the controls and closes the gaps."""
        if len(self.intervals) == 1:
            return point.gap_correction
        plan_change = step.reshape(self.control_scale.shape) * self.control_scale
        state_changes, _ = self._propagate_changes(
            point.trajectory, plan_change, 0 * point.gap_correction, self.intervals[:-1]
        )
        return point.gap_correction + state_changes

    def move_states(self, point: ReducedPoint, change: NDArray) -> NDArray:
        """Return the point's interval states with `change` added, but kept physical.

        No pressure falls by more than half, and the saturations stay near the range of the saturation table.
        """
        (pressure, saturation, *gas), auxiliary = self._split_states(point.interval_states + change)
        (old_pressure, old_saturation, *_), _ = self._split_states(point.interval_states)
        table_min, table_max = map(np.asarray, self.problem.reservoir.fluid.saturation_table.saturation_range())
        min_saturation = np.clip(old_saturation, 0, table_min * _MIN_SATURATION_FACTOR)
        max_saturation = np.clip(old_saturation, table_max, 1) + _SATURATION_OVERSHOOT
        saturation = np.minimum(np.clip(saturation, min_saturation, max_saturation), 1)
        if gas:
            gas_saturation, solution_gas = gas
            gas = [np.clip(gas_saturation, 0, 1 - saturation), np.maximum(solution_gas, 0)]
        return np.concatenate([np.maximum(pressure, old_pressure / 2), saturation, *gas, auxiliary], axis=1)

    def _split_states(self, states: NDArray) -> tuple[ReservoirState, NDArray]:
        """Split interval states along their last axis into the cells' state and the auxiliary state."""
        field_ends = len(self._is_active_cell) * np.arange(1, len(self.start_state) + 1)
        *fields, auxiliary = np.split(states, field_ends, axis=-1)
        return ReservoirState(*fields), auxiliary

    def _measure_gaps(self, gaps: NDArray) -> float:
        """Return the largest of the gaps' root mean squares over the cells and of the gaps in the auxiliary state.

        Gaps in pressure and in the auxiliary state count as shares of the mean initial pressure.
        """
        cells, auxiliary = self._split_states(gaps)
        by_cell = (np.stack(cells) / self._state_scales[:, None, None])[..., self._is_active_cell]
        cell_gap = np.sqrt(np.mean(by_cell**2, -1)).max(initial=0.0)
        auxiliary_gap = np.abs(auxiliary).max(initial=0.0) / self._pressure_scale
        return float(max(cell_gap, auxiliary_gap))

    def _simulate_avoiding_cuts(
        self, schedule: Schedule, states: NDArray | None, near: ShootingPoint | None
    ) -> tuple[Trajectory, NDArray]:
        """Simulate the intervals, and with `avoids_cuts` once more if that run cuts more time steps than `near` did.

        A step that is cut by chance changes the objective by a jump, which a search would take for a gain. The
        repetition starts Newton's method from the first run's own result.
        """
        trajectory, end_states = self._simulate_intervals(
            schedule, states, near.trajectory.state_changes if near else None
        )
        allowed_cuts = near.trajectory.cut_count if near else self._cuts_allowed_alone
        if self.avoids_cuts and trajectory.cut_count > allowed_cuts:
            first_guesses = trajectory.sum_changes_across_cuts()
            if first_guesses is not None:
                with suppress(ConvergenceError):
                    return self._simulate_intervals(schedule, states, first_guesses)
        return trajectory, end_states

    def _simulate_intervals(
        self, schedule: Schedule, states: NDArray | None, first_guesses: ReservoirState | None
    ) -> tuple[Trajectory, NDArray]:
        """Return the run of all intervals, and the state at the end of each interval but the last.

        Without `states`, each interval starts where the one before it ended.
        """
        self.run_counts["simulations"] += 1
        budget = self._budget // len(self.intervals)
        reporter = TroubleReporter(self.problem.reservoir.grid.shape, self.problem.get_names("well"))

        def simulate_interval(interval: int, start: NDArray | None) -> Tape:
            state = self.start_state
            auxiliary = self.problem.reservoir.auxiliary_state
            if start is not None:
                state, auxiliary = self._split_states(start)
            time_steps = self.find_time_steps(self.intervals[interval])
            return Tape(
                self.model, schedule, state, time_steps, self.numerics, auxiliary, first_guesses, budget, reporter
            )

        def get_end_state(tape: Tape) -> NDArray:
            cells = self.model.unpack(tape.end.state, self.problem.reservoir.initial)
            return np.concatenate([*cells, reservoir.fetch(tape.end.auxiliary_state)])

        if states is None:
            tapes = [simulate_interval(0, None)]
            for interval in range(1, len(self.intervals)):
                tapes.append(simulate_interval(interval, get_end_state(tapes[-1])))
        else:
            tapes = reservoir.run_side_by_side(lambda each: simulate_interval(*each), list(enumerate([None, *states])))
        state_size = sum(values.size for values in self.start_state) + tapes[0].end.auxiliary_state.shape[0]
        end_states = np.array([get_end_state(tape) for tape in tapes[:-1]]).reshape(-1, state_size)
        return self.join_tapes(schedule, tapes), end_states

    def _propagate_changes(
        self, trajectory: Trajectory, plan_change: NDArray, gaps: NDArray, intervals: list[range]
    ) -> tuple[NDArray, list[ReportStepResults]]:
        """Solve the linearised continuity conditions forward in time, for a change of the plan and for some gaps.

        The change of each interval's starting state is the tangent at the end of the interval before it, plus the gap
        between the two.

        Args:
            trajectory: The run about which to linearise.
            plan_change: By period and control, in internal units.
            gaps: For each interval but the last: its end state less the next interval's starting state.
            intervals: The intervals whose tangents are computed. The others must have no effect on what is wanted.

        Returns:
            The changes of the interval states, and the changes of the results in each of `intervals`.
        """
        limit_changes = self.problem.scatter_plan(plan_change, np.zeros(self.problem.schedule.controls.limits.shape))
        tangent_state = trajectory.make_zero_sensitivities()
        state_changes = []
        result_changes = []
        for index, report_steps in enumerate(self.intervals):
            if index:
                end_change = [
                    *trajectory.unpack_tangents(tangent_state.state),
                    reservoir.fetch(tangent_state.auxiliary_state),
                ]
                state_changes.append(np.concatenate(end_change) + gaps[index - 1])
                cells, auxiliary = self._split_states(state_changes[-1])
                state, auxiliary = reservoir.send((self.model.pack(cells), auxiliary))
                tangent_state = tangent_state._replace(state=state, auxiliary_state=auxiliary)
            if report_steps in intervals:
                tangent_state, change = trajectory.forward_sensitivities(
                    tangent_state, report_steps, limit_changes, None
                )
                result_changes.append(change)
        return np.array(state_changes), result_changes


def _add_interval_changes(results: ReportStepResults, changes: list[ReportStepResults]) -> ReportStepResults:
    """Return the results with `changes` added, which hold one entry for each shooting interval but the first."""

    def add_to_last_steps(values: NDArray, *parts: NDArray) -> NDArray:
        change = np.concatenate(parts)
        first_changed = len(values) - len(change)
        return np.concatenate([values[:first_changed], values[first_changed:] + change])

    if results.states is None:
        changes = [change._replace(states=None) for change in changes]
    return jax.tree.map(add_to_last_steps, results, *changes)
