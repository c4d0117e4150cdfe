"""The forward program: time stepping through report steps, with step cutting, one block of time steps at a time.

A report step is an interval of the schedule with constant controls. It takes one or more time steps. Compiled code
needs arrays of fixed shapes, so the time steps are recorded in blocks with a fixed number of rows.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from reservoir.arrays import PyTree, add_scaled, set_row, take_row
from reservoir.linear import STALE_AGE, BlockVector, CoarseSolver, make_stale_coarse_solver
from reservoir.model import DiscreteModel, NetworkResponse, WellControls, WellOutput, make_empty_response
from reservoir.properties import ReservoirState
from reservoir.solver.compilation import jit_program
from reservoir.solver.convergence import Numerics, find_worst_cell_and_well
from reservoir.solver.newton import NewtonIterate, solve_time_step
from reservoir.solver.residual import StepSetup, prepare_time_step, update_auxiliary_state
from reservoir.solver.timestep_control import TimeStepController, start_controller, update_controller
from reservoir.vectorisation import keep_unless, max_over_members

MAX_CUTS = 12
"""The cuts in a row after which a run fails. The time step is then about half a million times shorter."""
BELOW_BUBBLE_POINT = 1000
"""The number of failures that marks a run as ended by a cell below its bubble point, which no cut would change."""
_CUT_DIVISOR = 3
"""A time step that fails is tried again with its length divided by this number."""
_RECOVERY_FACTOR = 2
"""The growth of the limit from a cut with each converged time step. Faster growth risks another failure."""
_MAX_STRETCH = 1.05
"""A time step may be this much longer than allowed if it then ends its report step, so that no sliver is left."""
_HALVING_THRESHOLD = 1.5
"""A remainder of a report step that is shorter than this many allowed steps is taken in two equal halves."""
_MAX_EXTRAPOLATED_SATURATION_CHANGE = 0.1
"""The limit on the saturation change of a first guess, since a trend overshoots once a front has passed a cell."""


class Schedule(NamedTuple):
    """The report steps of a run, and the wells' controls in each."""

    lengths: Float[Any, " steps"]
    """The length of each report step, in days."""
    controls: WellControls

    def at(self, steps: Any) -> "Schedule":
        """Return the schedule of the report steps that an index, a slice or an array of indices selects."""
        return jax.tree.map(lambda values: values[steps], self)

    @property
    def uptime(self) -> Float[Any, "steps wells"]:
        """The share of each report step in which each well flows: its efficiency factor, or one by default."""
        efficiency = self.controls.efficiency
        return np.ones(self.controls.is_injector.shape) if efficiency is None else efficiency


class SimulationState(NamedTuple):
    """The restart state of a run between two time steps. A run that continues from it gives the same numbers."""

    state: ReservoirState
    auxiliary_state: Float[Array, " auxiliary"]
    """The packed `AuxiliaryState`."""
    imbalance: BlockVector
    """The reservoir m3 that Newton's method left unbalanced. The next step makes them good, so errors do not add up."""
    saturation_trends: tuple[Float[Array, " cells"], ...]
    """The change per day of the water saturation, and of any gas saturation, for the next first guess."""
    report_step: Array
    """The index of the report step that is under way."""
    elapsed: Array
    """The days of that report step that are done."""
    controller: TimeStepController
    max_dt_after_cut: Array
    """The longest time step, in days, that recent failures in this report step allow."""
    failures: Array
    """The number of failed attempts in a row."""
    coarse_solver: CoarseSolver
    work_counts: Int[Array, " 3"]
    """The numbers of Newton iterations, linear iterations and cut time steps so far."""
    worst_cell_and_well: Int[Array, " 2"]
    """The result of `find_worst_cell_and_well` for the last attempt that failed, or -1 for each before any has."""
    network_response: NetworkResponse | None


class StepBlock(NamedTuple):
    """The record of some consecutive converged time steps, with all that their derivatives need.

    The arrays have a fixed number of rows, one for each time step. Rows beyond the steps taken are padding.
    """

    step_count: Array
    """The number of time steps that were taken."""
    states: ReservoirState
    """The state before the first time step, and then the state after each."""
    auxiliary_states: Float[Array, "rows+1 auxiliary"]
    """The packed `AuxiliaryState` at the same times."""
    bhp: Float[Array, "rows wells"]
    mode: Int[Array, "rows wells"]
    """The `ControlMode` that each well ended the time step in."""
    outputs: Float[Array, "rows wells outputs"]
    """The wells' results, by `WellOutput`."""
    report_step: Int[Array, " rows"]
    """The report step that each time step belongs to."""
    dt: Float[Array, " rows"]
    """The length of each time step, in days."""
    ends_report_step: Bool[Array, " rows"]
    network_response: NetworkResponse | None
    """The surface network, linearised at each time step's solution."""


def _make_empty_response(model: DiscreteModel) -> NetworkResponse | None:
    """Return the response that stands for the model's network before it is solved, or None if there is no network."""
    return make_empty_response(model.surface_network, has_gas=model.fluid.has_gas)


def start_simulation(
    model: DiscreteModel, state: ReservoirState, auxiliary: Array, report_step: int, numerics: Numerics
) -> SimulationState:
    """Return the restart state of a run that begins with this state and auxiliary state at a report step's start."""
    zero = jnp.zeros_like(state.pressure)
    return SimulationState(
        state=state,
        auxiliary_state=auxiliary,
        imbalance=(zero,) * model.fluid.phase_count,
        saturation_trends=(zero,) * (model.fluid.phase_count - 1),
        report_step=jnp.int32(report_step),
        elapsed=jnp.zeros(()),
        controller=start_controller(numerics.first_step),
        max_dt_after_cut=jnp.float64(jnp.inf),
        failures=jnp.int32(0),
        coarse_solver=make_stale_coarse_solver(model.multigrid_levels),
        work_counts=jnp.zeros(3, jnp.int32),
        worst_cell_and_well=jnp.full(2, -1, jnp.int32),
        network_response=_make_empty_response(model),
    )


def _choose_dt(simulation: SimulationState, report_length: Array, numerics: Numerics) -> tuple[Array, Array]:
    """Return the length of the next time step in days, and whether that step reaches the end of its report step."""
    remaining = report_length - simulation.elapsed
    max_dt = jnp.minimum(numerics.max_step, numerics.max_step_fraction * report_length)
    allowed = jnp.minimum(jnp.minimum(simulation.controller.max_dt, simulation.max_dt_after_cut), max_dt)
    is_last = _MAX_STRETCH * allowed > remaining
    dt = jnp.where(is_last, remaining, jnp.where(_HALVING_THRESHOLD * allowed > remaining, remaining / 2, allowed))
    return dt, is_last


def _guess_state(
    simulation: SimulationState,
    expected_changes: ReservoirState | None,
    first_step: Array,
    dt: Array,
    report_length: Array,
) -> ReservoirState:
    """Return the state from which Newton's method starts a time step, which may lie outside the physical bounds.

    A step that covers its whole report step uses the expected change, where one is known. Otherwise the saturations
    follow their trends and the rest stays. The first row of `expected_changes` is for report step `first_step`.
    """
    limit = _MAX_EXTRAPOLATED_SATURATION_CHANGE
    state = simulation.state
    changes = [jnp.zeros(())] * len(state)
    for index, trend in enumerate(simulation.saturation_trends, 1):
        changes[index] = jnp.clip(trend * dt, -limit, limit)
    change = ReservoirState(*changes)
    if expected_changes is not None:
        expected = take_row(expected_changes, simulation.report_step - first_step)
        is_whole_step = dt == report_length
        change = jax.tree.map(lambda new, old: jnp.where(is_whole_step & ~jnp.isnan(new), new, old), expected, change)
    return add_scaled(state, change)


def _update_simulation_state(
    model: DiscreteModel,
    simulation: SimulationState,
    controls: WellControls,
    dt: Array,
    point: NewtonIterate,
    auxiliary: Array,
    numerics: Numerics,
    *,
    has_converged: Array,
    ends_report_step: Array,
    is_active: Array,
) -> SimulationState:
    """Return the restart state after an attempt at a time step: advanced if it converged, or else ready for a cut."""

    def if_converged(new: PyTree, old: PyTree) -> PyTree:
        return jax.tree.map(lambda a, b: jnp.where(has_converged, a, b), new, old)

    pressure, pressure_change = (
        model.active * values
        for values in (point.unknowns.state.pressure, point.unknowns.state.pressure - simulation.state.pressure)
    )
    change = jnp.vdot(pressure_change, pressure_change) / jnp.vdot(pressure, pressure)
    controller = update_controller(
        simulation.controller, dt, change, point.unknowns.iterations, simulation.failures, controls
    )
    trends = tuple((new - old) / dt for new, old in zip(point.unknowns.state, simulation.state, strict=True))
    trends = trends[1 : model.fluid.phase_count]
    updated = SimulationState(
        state=if_converged(point.unknowns.state, simulation.state),
        auxiliary_state=if_converged(auxiliary, simulation.auxiliary_state),
        imbalance=if_converged(jax.tree.map(lambda rate: rate * dt, point.imbalance), simulation.imbalance),
        saturation_trends=if_converged(trends, jax.tree.map(jnp.zeros_like, trends)),
        report_step=simulation.report_step + ends_report_step,
        elapsed=jnp.where(ends_report_step, 0.0, simulation.elapsed + has_converged * dt),
        controller=if_converged(controller, simulation.controller),
        max_dt_after_cut=jnp.where(
            ends_report_step, jnp.inf, if_converged(_RECOVERY_FACTOR * simulation.max_dt_after_cut, dt / _CUT_DIVISOR)
        ),
        failures=if_converged(jnp.int32(0), simulation.failures + 1),
        # A failed attempt may have built the coarse matrices from an unphysical iterate.
        coarse_solver=point.unknowns.coarse_solver._replace(
            age=if_converged(point.unknowns.coarse_solver.age, jnp.int32(STALE_AGE))
        ),
        work_counts=simulation.work_counts
        + jnp.stack([point.unknowns.iterations, point.unknowns.linear_iterations, (~has_converged).astype(jnp.int32)]),
        worst_cell_and_well=lax.cond(
            is_active & ~has_converged,
            lambda: find_worst_cell_and_well(model, point.imbalance, point.well_residual, numerics),
            lambda: simulation.worst_cell_and_well,
        ),
        network_response=if_converged(point.unknowns.network_response, _make_empty_response(model)),
    )
    # The coarse matrices of a member that waits have not changed, and are too large to copy.
    coarse_solver = updated.coarse_solver._replace(age=simulation.coarse_solver.age)
    return keep_unless(is_active, updated, simulation._replace(coarse_solver=coarse_solver))


def _set_up_step(model: DiscreteModel, simulation: SimulationState, controls: WellControls, dt: Array) -> StepSetup:
    """Return the set-up of the next time step, which also has to make good the previous step's imbalance."""
    step = prepare_time_step(model, simulation.state, simulation.auxiliary_state, controls, dt)
    step = step._replace(accumulation=add_scaled(step.accumulation, simulation.imbalance, -1))
    return step.with_network_response(simulation.network_response)


def _spread_producing_bhp(model: DiscreteModel, point: NewtonIterate) -> Float[Array, " cells"]:
    """Return the lowest BHP, in bar, of the wells that produce oil and pass through each cell, or else infinity."""
    bhp = jnp.where(point.outputs[:, WellOutput.OIL] > 0, point.unknowns.bhp, jnp.inf)
    connections = model.connections
    by_connection = jnp.where(connections.well_index > 0, connections.spread(bhp), jnp.inf)
    return jnp.full(len(model.active), jnp.inf).at[connections.cell].min(by_connection)


def _attempt_time_step(
    model: DiscreteModel,
    schedule: Schedule,
    expected_changes: ReservoirState | None,
    first_step: Array,
    numerics: Numerics,
    carry: tuple[SimulationState, StepBlock],
    is_active: Array,
) -> tuple[SimulationState, StepBlock]:
    """Try one time step and record it in the block. The schedule's first row is for report step `first_step`."""
    simulation, block = carry
    report_length, controls = take_row(schedule, simulation.report_step - first_step)
    dt, is_last = _choose_dt(simulation, report_length, numerics)
    step = _set_up_step(model, simulation, controls, dt)
    guess = _guess_state(simulation, expected_changes, first_step, dt, report_length)
    guess = model.fluid.make_physical(guess, step.max_solution_gas)
    point = solve_time_step(model, step, guess, simulation.coarse_solver, numerics, is_active)
    has_converged = point.error == 0
    margin = model.fluid.compute_bubble_point_margin(point.unknowns.state, _spread_producing_bhp(model, point))
    if margin is not None:
        margin = jnp.where(model.active & has_converged, margin, jnp.inf)
        has_converged &= margin.min() >= 0
    ends_report_step = has_converged & is_last

    def record(rows: PyTree, index: Array, values: PyTree) -> PyTree:
        return set_row(rows, index, keep_unless(is_active, values, take_row(rows, index)))

    # A failed attempt writes its row too, and the next attempt overwrites it.
    row = block.step_count
    auxiliary = update_auxiliary_state(model, step, point.unknowns.state, point.unknowns.bhp)
    block = StepBlock(
        step_count=row + has_converged,
        states=record(block.states, row + 1, point.unknowns.state),
        auxiliary_states=record(block.auxiliary_states, row + 1, auxiliary),
        bhp=record(block.bhp, row, point.unknowns.bhp),
        mode=record(block.mode, row, point.tightest_mode),
        outputs=record(block.outputs, row, point.outputs),
        report_step=record(block.report_step, row, simulation.report_step),
        dt=record(block.dt, row, dt),
        ends_report_step=record(block.ends_report_step, row, is_last),
        network_response=record(block.network_response, row, point.unknowns.network_response),
    )
    simulation = _update_simulation_state(
        model,
        simulation,
        controls,
        dt,
        point,
        auxiliary,
        numerics,
        has_converged=has_converged,
        ends_report_step=ends_report_step,
        is_active=is_active,
    )
    if margin is not None:
        releases_gas = margin.min() < 0
        cell_without_well = jnp.stack([margin.argmin(), -1]).astype(jnp.int32)
        simulation = simulation._replace(
            failures=jnp.where(releases_gas, BELOW_BUBBLE_POINT, simulation.failures),
            worst_cell_and_well=jnp.where(releases_gas, cell_without_well, simulation.worst_cell_and_well),
        )
    return simulation, block


@jit_program
def advance(
    model: DiscreteModel,
    schedule: Schedule,
    expected_changes: ReservoirState | None,
    simulation: SimulationState,
    stop: int,
    numerics: Numerics,
    *,
    max_steps: int,
    max_cuts: int | None = None,
) -> tuple[SimulationState, StepBlock]:
    """Take time steps until `max_steps` have converged, report step `stop` is reached, or the run fails.

    Args:
        model: The discrete model.
        schedule: The report steps from the one that is under way, so that the program does not depend on the run's
            length.
        expected_changes: For first guesses, the change of state that is expected in each of those report steps, or
            NaN where none is known.
        simulation: The restart state to continue from.
        stop: The report step before which the run ends.
        numerics: The solver's settings.
        max_steps: The number of rows in the block.
        max_cuts: The number of cut time steps after which the call returns early, perhaps with an empty block, so that
            the caller can tell the user.

    Returns:
        The new restart state and the block of time steps. The run has failed if `failures` exceeds `MAX_CUTS`.
    """
    well_count = model.connections.well_count

    def repeat_for_all_times(values: Array) -> Array:
        return jnp.broadcast_to(values, (max_steps + 1, len(values)))

    def make_zero_rows(values: Array) -> Array:
        return jnp.zeros((max_steps, *values.shape), values.dtype)

    empty = StepBlock(
        step_count=jnp.int32(0),
        states=jax.tree.map(repeat_for_all_times, simulation.state),
        auxiliary_states=repeat_for_all_times(simulation.auxiliary_state),
        bhp=jnp.zeros((max_steps, well_count)),
        mode=jnp.zeros((max_steps, well_count), jnp.int32),
        outputs=jnp.zeros((max_steps, well_count, schedule.controls.output_count)),
        report_step=jnp.zeros(max_steps, jnp.int32),
        dt=jnp.zeros(max_steps),
        ends_report_step=jnp.zeros(max_steps, bool),
        network_response=jax.tree.map(make_zero_rows, simulation.network_response),
    )

    def is_unfinished(carry: tuple[SimulationState, StepBlock]) -> Array:
        current, block = carry
        goes_on = (block.step_count < max_steps) & (current.report_step < stop) & (current.failures <= MAX_CUTS)
        return (
            goes_on if max_cuts is None else goes_on & (current.work_counts[-1] < simulation.work_counts[-1] + max_cuts)
        )

    attempt = partial(_attempt_time_step, model, schedule, expected_changes, simulation.report_step, numerics)
    return lax.while_loop(
        lambda carry: max_over_members(is_unfinished(carry)),
        lambda carry: attempt(carry, is_unfinished(carry)),
        (simulation, empty),
    )
