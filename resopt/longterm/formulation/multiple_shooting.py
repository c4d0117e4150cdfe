"""Multiple shooting: the horizon in intervals, each simulated from a state of its own.

The interval states are variables, and the gaps between one interval's end and the next one's start are
equality constraints. They are condensed away: every point's results include the first-order effect
of closing its gaps, so a solver sees the controls alone. One interval is single shooting.
"""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

import jax
import numpy as np
from numpy.typing import NDArray

import reservoir
from reservoir import LIMITS, ConvergenceError, Mode, Numerics, Output, Results, Schedule, State, Tape, Trajectory
from resopt.core.memory import state_budget
from resopt.longterm.formulation.constraint_jacobian import Jacobian
from resopt.longterm.formulation.reduced_problem import Point, Reduced
from resopt.problem import Measure, Problem, RowLayout

_WAKE_MARGIN = 2e-3
"""As a fraction of a control's range."""


@dataclass(frozen=True, eq=False)
class Shot(Point):
    """With the run that gave it."""

    trajectory: Trajectory
    results: Results


def shooting_intervals(problem: Problem, count: int) -> list[range]:
    """Divide the report steps into at most `count` intervals."""
    steps = len(problem.time)
    if problem.schedule.controls.economic is not None:
        # That a well has been closed is no state to be moved by degrees.
        count = 1
    edges = np.linspace(0, steps, min(count, steps) + 1).round().astype(int).tolist()
    return [range(first, stop) for first, stop in pairwise(edges)]


class Shooting(Reduced):
    """The problem of one reservoir."""

    avoids_cuts = False
    """Whether a run that cuts more time steps than the run near it is repeated from a better first guess."""
    _usual_cuts: float = np.inf
    """The cuts that pass without a repetition in a run that has no other near it."""

    def __init__(
        self,
        problem: Problem,
        intervals: int = 1,
        numerics: Numerics | None = None,
        measure: Measure | None = None,
        budget: int | None = None,
    ) -> None:
        """`budget` is the bytes of states that a run may store, by default a share of the free memory."""
        super().__init__(problem)
        self.numerics = numerics or Numerics()
        self.measure = measure or Measure(problem)
        self.runs: Counter[str] = Counter()
        """The "simulations" and "adjoint_runs" so far."""
        self._budget = budget or state_budget()
        if problem.limits or problem.constraints:
            # The imbalance that one step leaves shows in the next one's rates, the more the shorter that is.
            shortest = float(problem.schedule.lengths.min() / problem.schedule.lengths.mean())
            self.numerics = self.numerics._replace(field_share=Numerics().field_share * max(shortest, 0.01))
        self.model = reservoir.discretise(problem.reservoir)
        self.intervals = shooting_intervals(problem, intervals)
        data = problem.reservoir
        self._active, self._cells = np.asarray(data.grid.active), len(data.grid.active)
        self._pressure_scale = float(np.asarray(data.initial.pressure).mean())
        memory = reservoir.first_memory(self.model, problem.schedule.controls, data.memory)
        self._initial = np.concatenate([*data.initial, memory])

    def _parts(self, states: NDArray) -> list[NDArray]:
        """Pressures, saturations and memory."""
        return np.split(states, [self._cells, 2 * self._cells], axis=-1)

    @property
    def row_layouts(self) -> list[RowLayout]:
        """See `Reduced`."""
        return [self.measure.layout]

    def schedule_of(self, plan: NDArray) -> Schedule:
        """Return the time steps that the simulator takes, with their controls under a plan."""
        return self.problem.schedule_of(plan)

    def time_steps(self, steps: range) -> range:
        """Return the simulator's time steps that make up some report steps."""
        return steps

    def trajectory(self, schedule: Schedule, tapes: Sequence[Tape]) -> Trajectory:
        """Join the runs of all intervals."""
        return Trajectory(self.model, schedule, self.numerics, tapes)

    def _run(self, schedule: Schedule, states: NDArray | None, hints: State | None) -> tuple[Trajectory, NDArray]:
        """Return the run of all intervals, and the state at the end of each but the last. See `evaluate`."""
        self.runs["simulations"] += 1

        def run(steps: range, start: NDArray) -> Tape:
            *cells, memory = self._parts(start)
            state, budget = jax.device_put(State(*cells)), self._budget // len(self.intervals)
            return Tape(self.model, schedule, state, self.time_steps(steps), self.numerics, memory, hints, budget)

        def end(tape: Tape) -> NDArray:
            return np.concatenate([*tape.end.state, tape.end.memory])

        if states is None:
            tapes = [run(self.intervals[0], self._initial)]
            for steps in self.intervals[1:]:
                tapes.append(run(steps, end(tapes[-1])))
        else:
            tapes = reservoir.side_by_side(run, self.intervals, [self._initial, *states])
        return self.trajectory(schedule, tapes), np.array([end(tape) for tape in tapes])[:-1]

    def evaluate(self, variables: NDArray, states: NDArray | None = None, near: Shot | None = None) -> Shot:
        """Simulate the intervals side by side from `states`, or without them one after another, with no gaps.

        A point that is `near` speeds it up. Raises `ConvergenceError` if it fails or gives no finite results.
        """
        plan = self.plan(variables)
        schedule = self.schedule_of(plan)
        states = states if states is not None and len(states) else None
        trajectory, ends = self._run(schedule, states, near.trajectory.changes if near else None)
        # A step that is cut by chance changes the objective by a jump, which a search would take for a gain.
        usual_cuts = near.trajectory.cuts if near else self._usual_cuts
        if self.avoids_cuts and trajectory.cuts > usual_cuts and (hints := trajectory.changes_across_cuts()):
            with suppress(ConvergenceError):
                trajectory, ends = self._run(schedule, states, hints)
        states = ends if states is None else states
        results = trajectory.wells._replace(states=trajectory.states if self.measure.cell_limits else None)
        gaps = closing = ends - states
        if gaps.any():
            closing, change = self._sweep(trajectory, np.zeros(plan.shape), gaps, self.intervals[1:])
            results = _shifted(results, change)
        objective, rows = self.measure.values(results, plan)
        if not (np.isfinite(objective) and np.isfinite(rows).all()):
            raise ConvergenceError("the objective or a constraint is not a finite number")
        pressure, saturation, memory = self._parts(gaps)
        cells = np.stack([pressure / self._pressure_scale, saturation])[..., self._active]
        gap = max(
            np.sqrt(np.mean(cells**2, -1)).max(initial=0.0), np.abs(memory).max(initial=0.0) / self._pressure_scale
        )
        volumes = np.add.reduceat(results.volumes.sum(-1), [steps.start for steps in self.problem.period_steps])
        return Shot(variables, plan, states, objective, rows, closing, float(gap), volumes, trajectory, results)

    def state_changes(self, point: Shot) -> State | None:
        """See `Reduced`."""
        return point.trajectory.changes

    def _sweep(
        self, trajectory: Trajectory, plan: NDArray, gaps: NDArray, over: list[range]
    ) -> tuple[NDArray, list[Results]]:
        """The linearised continuity conditions, solved from the start: changes of the states and of the results."""
        limits = self.problem.scatter(plan, np.zeros(self.problem.schedule.controls.limits.shape))
        sweep, states, results = trajectory.sweep(), [], []
        for index, steps in enumerate(self.intervals):
            if index:
                states.append(np.concatenate([*sweep.state, sweep.memory]) + gaps[index - 1])
                *cells, memory = jax.device_put(self._parts(states[-1]))
                sweep = sweep._replace(state=State(*cells), memory=memory)
            if steps in over:
                sweep, change = trajectory.push(sweep, steps, limits, None)
                results.append(change)
        return np.array(states), results

    def expand(self, point: Shot, step: NDArray) -> NDArray:
        """The change of the interval states that goes with a step in the variables."""
        if len(self.intervals) == 1:
            return point.closing
        plan = step.reshape(self.unit.shape) * self.unit
        return point.closing + self._sweep(point.trajectory, plan, 0 * point.closing, self.intervals[:-1])[0]

    def moved_states(self, point: Point, change: NDArray) -> NDArray:
        """The interval states after a change, kept physical."""
        (pressure, saturation, memory), before = self._parts(point.states + change), self._parts(point.states)
        least, most = map(np.asarray, self.problem.reservoir.fluid.table.ends())
        saturation = np.clip(saturation, np.clip(before[1], 0, least * 0.98), np.clip(before[1], most, 1) + 0.01)
        return np.concatenate([np.maximum(pressure, before[0] / 2), np.minimum(saturation, 1), memory], axis=1)

    def smooth(self, point: Shot) -> NDArray:
        """By period and control: whether the well keeps to that control throughout, well clear of stopping."""
        problem, rates = self.problem, point.results.rates[..., : Output.BHP].sum(-1)
        wells = problem.column("well")
        clear = rates[:, wells] > 0.01 * rates.mean()
        modes = np.where(problem.column("mode") < LIMITS, problem.column("mode"), point.trajectory.modes[:, wells])
        steady = (clear & (point.trajectory.modes[:, wells] == modes)) | ~problem.acts | (problem.column("shared") > 0)
        return np.logical_and.reduceat(steady, [steps.start for steps in problem.period_steps])

    def awakened(self, point: Shot) -> NDArray:
        """The plan with every control that had no effect in a period moved to where it just begins to act.

        Another limit of the well, or its failure to flow, leaves such a control without a gradient.
        """
        problem, plan = self.problem, point.plan.copy()
        wells, modes = problem.column("well"), problem.column("mode")
        idle = ((point.trajectory.modes[:, wells] != modes) | ~problem.acts) & (modes < LIMITS)
        rates = point.results.rates[:, wells]
        injects = problem.schedule.controls.injector[:, wells]
        oil, water = rates[..., Output.OIL], rates[..., Output.WATER] + rates[..., Output.INJECTION]
        reached = np.choose(modes, [rates[..., Output.BHP], oil, water, oil + water], mode="clip")
        # A stopped well needs a pressure on the flowing side; a limited one, on the side of less flow.
        towards_less = np.where(modes == Mode.BHP, np.where(injects, -1, 1), -1)
        stopped = (point.trajectory.modes[:, wells] == Mode.STOPPED) & (modes == Mode.BHP)
        acting = reached + np.where(stopped, -1, 1) * towards_less * _WAKE_MARGIN * (self._upper - self._lower)
        for period, steps in enumerate(problem.period_steps):
            for control in np.flatnonzero(idle[steps].all(0) & problem.acts[steps].any(0)):
                choices = acting[steps, control][problem.acts[steps, control]]
                choices = choices[(choices >= self._lower[control]) & (choices <= self._upper[control])]
                if len(choices):
                    plan[period, control] = choices[np.argmin(np.abs(choices - plan[period, control]))]
        return plan

    def gradient(self, point: Shot, objective: float, rows: NDArray, well_volumes: NDArray | None = None) -> NDArray:
        """See `Reduced`. It takes one adjoint run."""
        self.runs["adjoint_runs"] += 1
        seeds, direct = self.measure.seeds(point.results, point.plan, objective, rows)
        if well_volumes is not None:
            seeds = seeds._replace(volumes=seeds.volumes + well_volumes[self.problem.period, :, None])
        return ((self.problem.collect(point.trajectory.pull(seeds)) + direct) * self.unit).ravel()

    def jacobian(self, point: Shot, closeness: NDArray, *, exact: bool = False, volumes: bool = False) -> Jacobian:
        """See `Reduced`."""
        jacobian = Jacobian(self.measure.layout, self.unit, closeness)
        if self.measure.layout.edges[3]:
            jacobian.differentiate(self, point, exact=exact, volumes=volumes)
        elif volumes:
            jacobian.differentiate_volumes(self, point, exact=exact)
        return jacobian


def _shifted(results: Results, changes: list[Results]) -> Results:
    """Results with the changes of all intervals but the first added."""

    def add(values: NDArray, *parts: NDArray) -> NDArray:
        change = np.concatenate(parts)
        return np.concatenate([values[: len(values) - len(change)], values[len(values) - len(change) :] + change])

    if results.states is None:
        changes = [change._replace(states=None) for change in changes]
    return jax.tree.map(add, results, *changes)
