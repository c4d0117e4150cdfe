"""The tangent and adjoint programs: derivatives through a block of time steps, by implicit differentiation.

Only the converged equations of each time step are differentiated, never the Newton or Krylov loops. Each well keeps
the control mode, and each cell the phases, that it ended the time step with. Cut steps are followed as they were taken.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from reservoir.arrays import add_scaled, set_row, take_row
from reservoir.linear import (
    BlockVector,
    CoarseSolver,
    LinearSolution,
    build_cpr_preconditioner,
    make_stale_coarse_solver,
    refresh_coarse_solver,
    solve_with_refinement,
)
from reservoir.model import ControlMode, DiscreteModel, WellControls
from reservoir.properties import ReservoirState
from reservoir.solver.compilation import jit_program
from reservoir.solver.convergence import Numerics
from reservoir.solver.flux import compute_outflow
from reservoir.solver.jacobian import ReducedJacobian, differentiate_cells, linearise
from reservoir.solver.residual import (
    StepSetup,
    compute_cell_properties,
    compute_residual,
    compute_well_residual,
    prepare_time_step,
    update_auxiliary_state,
)
from reservoir.solver.time_stepping import StepBlock
from reservoir.vectorisation import keep_unless, map_vectorised, max_over_members
from reservoir.wells import compute_connection_phases

_BAR_PER_SATURATION = 1e4
"""The adjoint's equations are per bar and per unit of saturation. This weight makes their residuals comparable."""
_TOLERANCE_ALLOWANCE = 10
"""A solve that misses its tolerance by less than this factor still counts as converged, rather than fail a run."""

ModelParameters = list[Array | None]
"""A tangent or cotangent for each leaf of `DiscreteModel` that is differentiated, and None for the other leaves."""


class SensitivityState(NamedTuple):
    """What a tangent or adjoint computation carries from one block of time steps to the next."""

    state: ReservoirState
    """The tangent of the cells' state when going forward, and its cotangent when going back."""
    auxiliary_state: Array
    """The tangent or cotangent of the packed `AuxiliaryState`."""
    last_solution: BlockVector
    """The last linear solution, from which the next adjoint solve starts."""
    coarse_solver: CoarseSolver
    converged: Array
    """Whether every linear solve so far has converged."""
    iterations: Array
    """The number of linear iterations so far."""


class _StepResults(NamedTuple):
    """What a time step passes on, or the tangents or cotangents of that."""

    outputs: Float[Array, "wells outputs"]
    auxiliary_state: Array
    state: ReservoirState


class BlockTangents(NamedTuple):
    """The tangents of a block's results, with a row for each time step."""

    outputs: Float[Array, "rows *directions wells outputs"]
    states: ReservoirState
    """The tangents of the state after each time step, in the cells that were asked for."""


def start_sensitivities(model: DiscreteModel, state: ReservoirState, auxiliary: Array) -> SensitivityState:
    """Return the sensitivity state that starts from a tangent or cotangent of the state and the auxiliary state."""
    zero = jnp.zeros_like(state.pressure)
    return SensitivityState(
        state=state,
        auxiliary_state=auxiliary,
        last_solution=(zero,) * model.fluid.phase_count,
        coarse_solver=make_stale_coarse_solver(model.multigrid_levels),
        converged=jnp.bool_(True),
        iterations=jnp.int32(0),
    )


def _replace_parameters(model: DiscreteModel, parameters: ModelParameters | None) -> DiscreteModel:
    """Return the model with each leaf replaced by the matching entry of `parameters`, unless that entry is None."""
    if parameters is None:
        return model
    leaves, structure = jax.tree.flatten(model)
    return jax.tree.unflatten(
        structure, [old if new is None else new for old, new in zip(leaves, parameters, strict=True)]
    )


class _RecordedTimeStep:
    """One converged time step of a block, with its equations and results as functions that JAX can differentiate.

    Attributes:
        inputs: The values at which `evaluate_by_inputs` is differentiated.
        unknowns: The converged unknowns of the cells.
        bhp: The converged BHPs.
    """

    def __init__(
        self,
        model: DiscreteModel,
        controls: WellControls,
        block: StepBlock,
        row: Array,
        differentiated: ModelParameters | None,
    ) -> None:
        """Read row `row` of a block. The leaves of the model for which `differentiated` is not None count as inputs."""
        self._model = model
        start_state = take_row(block.states, row)
        self._end_state = take_row(block.states, row + 1)
        self.bhp = take_row(block.bhp, row)
        self._mode = take_row(block.mode, row)
        self._dt = take_row(block.dt, row)
        self._controls = take_row(controls, row)
        parameters = None
        if differentiated is not None:
            pairs = zip(jax.tree.leaves(model), differentiated, strict=True)
            parameters = [None if given is None else leaf for leaf, given in pairs]
        auxiliary = take_row(block.auxiliary_states, row) if block.auxiliary_states.size else jnp.zeros(0)
        self.inputs = (start_state, auxiliary, self._controls.limits, parameters)
        step = self._set_up(model, start_state, auxiliary, self._controls)
        self._step = step.with_network_response(take_row(block.network_response, row))
        self._is_saturated = model.fluid.find_saturated_cells(self._end_state, step.max_solution_gas)
        self.unknowns = self.select_unknowns(self._end_state)

    def select_unknowns(self, state: ReservoirState) -> BlockVector:
        """Return the parts of a state, or of its tangent, that are the unknowns at the end of this time step."""
        return self._model.fluid.select_unknowns(state, self._is_saturated)

    def _set_up(
        self, model: DiscreteModel, start_state: ReservoirState, auxiliary: Array, controls: WellControls
    ) -> StepSetup:
        """Return the set-up of the time step, in which the wells that ended it stopped count as dead."""
        step = prepare_time_step(model, start_state, auxiliary, controls, self._dt)
        return step if step.wells.is_dead is None else step.with_dead_wells(self._mode == ControlMode.STOPPED)

    def evaluate_by_inputs(
        self, start_state: ReservoirState, auxiliary: Array, limits: Array, parameters: ModelParameters | None
    ) -> tuple[BlockVector, Array, _StepResults]:
        """Return the cells' residuals, the wells' residuals and the results for other inputs, at the fixed solution."""
        model = _replace_parameters(self._model, parameters).apply_multipliers(self._controls.transmissibility_version)
        step = self._set_up(model, start_state, auxiliary, self._controls._replace(limits=limits))
        step = step.with_network_response(self._step.wells.network_response)
        state = model.fluid.assemble_state(self.unknowns, self._is_saturated, step.max_solution_gas)
        cells = compute_cell_properties(model, state)
        outflow = compute_outflow(model, cells.phases, [], float).total
        equations = compute_residual(model, step, state, cells, outflow, self.bhp, self._mode)
        results = _StepResults(equations.outputs, update_auxiliary_state(model, step, state, self.bhp), state)
        return equations.cells, equations.wells, results

    def evaluate_by_solution(self, unknowns: BlockVector, bhp: Array) -> _StepResults:
        """Return the results for another solution."""
        state = self._model.fluid.assemble_state(unknowns, self._is_saturated, self._step.max_solution_gas)
        phases = compute_connection_phases(self._model, state)
        outputs = compute_well_residual(self._model, self._step.wells, phases, bhp, self._mode).outputs
        return _StepResults(outputs, update_auxiliary_state(self._model, self._step, state, bhp), state)

    def compute_jacobian(self) -> ReducedJacobian:
        """Compute the Jacobian of the time step's equations at their solution, in double precision."""
        terms = differentiate_cells(self._model, self._step, self._end_state, jnp.float64)
        return linearise(self._model, self._step, self._end_state, terms, self.bhp, self._mode)


def _build_linear_solver(
    model: DiscreteModel,
    jacobian: ReducedJacobian,
    coarse_solver: CoarseSolver,
    numerics: Numerics,
    is_active: Array,
) -> tuple[Callable[..., tuple[LinearSolution, Array]], CoarseSolver]:
    """Return a function that solves with a Jacobian for the cells' and wells' unknowns, and the coarse solver it uses.

    The function takes the right-hand sides of the cells and of the wells, a guess, and optionally a trend.
    """
    matrix = jacobian.matrix
    weight = _BAR_PER_SATURATION if matrix.is_transposed else 1.0
    coarse_solver = refresh_coarse_solver(model.multigrid_levels, matrix, coarse_solver, is_active)
    precondition = build_cpr_preconditioner(model.multigrid_levels, matrix, coarse_solver)

    def solve(
        cell_part: BlockVector, well_part: Array, guess: BlockVector, trend: BlockVector | None = None
    ) -> tuple[LinearSolution, Array]:
        b = jacobian.eliminate_wells(cell_part, well_part)
        tolerance = keep_unless(is_active, jnp.asarray(numerics.sensitivity_tolerance), jnp.full((), jnp.inf))
        solution = solve_with_refinement(
            matrix, precondition, b, guess, trend, tolerance, weight, model.iterations_per_test
        )
        return solution, jacobian.solve_for_wells(solution.x, well_part)

    return solve, coarse_solver


def _update_sensitivity_state(
    previous: SensitivityState,
    state: ReservoirState,
    auxiliary: Array,
    solution: LinearSolution,
    coarse_solver: CoarseSolver,
    numerics: Numerics,
    is_active: Array,
) -> SensitivityState:
    """Return the sensitivity state after one more time step, given its new derivatives and its linear solution."""
    iterations = jnp.max(solution.iterations)
    has_converged = jnp.all(solution.reduction <= _TOLERANCE_ALLOWANCE * numerics.sensitivity_tolerance)
    updated = SensitivityState(
        state=state,
        auxiliary_state=auxiliary,
        last_solution=solution.x,
        converged=previous.converged & has_converged,
        coarse_solver=coarse_solver.record_solve(iterations),
        iterations=previous.iterations + iterations,
    )
    # The coarse solver of a member that waits has not changed, and is too large to copy.
    return keep_unless(is_active, updated, previous._replace(coarse_solver=updated.coarse_solver))


@jit_program
def propagate_tangents(
    model: DiscreteModel,
    controls: WellControls,
    block: StepBlock,
    sensitivities: SensitivityState,
    limit_tangents: Float[Array, "*directions rows_or_1 wells limits"],
    parameter_tangents: ModelParameters | None,
    cells: Array | None,
    row_range: tuple[Array, Array],
    numerics: Numerics,
) -> tuple[SensitivityState, BlockTangents]:
    """Propagate tangents forward through time steps of a block, for many directions if they have a leading axis.

    Args:
        model: The discrete model.
        controls: The wells' controls, with a row for each row of the block.
        block: The recorded time steps.
        sensitivities: The tangents before the first of the time steps.
        limit_tangents: The tangents of the wells' limits in each row of the block, or a single row for all.
        parameter_tangents: The tangents of the model's coefficients, or None.
        cells: For each row, the cells whose tangents are returned. None returns all cells.
        row_range: The first row to go through, and the row before which to stop.
        numerics: The solver's settings.

    Returns:
        The tangents after the last of the time steps, and the tangents of each time step's results.
    """
    has_many_directions = sensitivities.state.pressure.ndim == 2
    first_row, stop_row = row_range

    def go_through_step(
        row: Array, carry: tuple[SensitivityState, BlockTangents]
    ) -> tuple[SensitivityState, BlockTangents]:
        previous, results = carry
        step = _RecordedTimeStep(model, controls, block, row, parameter_tangents)
        is_active = (first_row <= row) & (row < stop_row)
        jacobian = step.compute_jacobian()
        solve, coarse_solver = _build_linear_solver(model, jacobian, previous.coarse_solver, numerics, is_active)

        def propagate(seeds: tuple[ReservoirState, Array, Array]) -> tuple[LinearSolution, _StepResults]:
            start_state, auxiliary, limits = seeds
            # Row indices clamp, so a single row of limits serves every time step.
            inputs = (start_state, auxiliary, take_row(limits, row), parameter_tangents)
            _, (cell_part, well_part, direct) = jax.jvp(step.evaluate_by_inputs, step.inputs, inputs)
            solution, bhp = solve(jax.tree.map(jnp.negative, cell_part), -well_part, step.select_unknowns(start_state))
            _, indirect = jax.jvp(step.evaluate_by_solution, (step.unknowns, step.bhp), (solution.x, bhp))
            return solution, add_scaled(direct, indirect)

        # On a CPU, one direction at a time stays in the cache, and each solve stops when it has converged.
        map_directions = map_vectorised if model.is_on_accelerator else lax.map
        seeds = (previous.state, previous.auxiliary_state, limit_tangents)
        solution, (outputs, auxiliary, state) = (
            map_directions(propagate, seeds) if has_many_directions else propagate(seeds)
        )
        selected = state if cells is None else ReservoirState(*(values[..., take_row(cells, row)] for values in state))
        updated = _update_sensitivity_state(previous, state, auxiliary, solution, coarse_solver, numerics, is_active)
        return updated, set_row(results, row, BlockTangents(outputs, selected))

    row_count, *output_shape = block.outputs.shape
    *directions, cell_count = sensitivities.state.pressure.shape
    zero_state = jnp.zeros((row_count, *directions, cell_count if cells is None else cells.shape[1]))
    empty = BlockTangents(
        outputs=jnp.zeros((row_count, *directions, *output_shape)),
        states=jax.tree.map(lambda _: zero_state, sensitivities.state),
    )
    rows_of_any_member = (-max_over_members(-first_row), max_over_members(stop_row))
    return lax.fori_loop(*rows_of_any_member, go_through_step, (sensitivities, empty))


@jit_program
def propagate_adjoint(
    model: DiscreteModel,
    controls: WellControls,
    block: StepBlock,
    sensitivities: SensitivityState,
    output_cotangents: Float[Array, "rows wells outputs"],
    state_cotangents: ReservoirState | None,
    parameter_gradient: ModelParameters | None,
    numerics: Numerics,
) -> tuple[SensitivityState, Float[Array, "rows wells limits"], ModelParameters | None]:
    """Solve the adjoint equations backwards through all time steps of a block.

    Args:
        model: The discrete model.
        controls: The wells' controls, with a row for each row of the block.
        block: The recorded time steps.
        sensitivities: The cotangents after the block's last time step.
        output_cotangents: The objective's derivatives by the wells' results in each time step.
        state_cotangents: The objective's derivatives by the state after each time step, or None if they are zero.
        parameter_gradient: The gradient by the model's coefficients from later blocks, or None if it is not wanted.
        numerics: The solver's settings.

    Returns:
        The cotangents before the block, the gradient by the wells' limits in each time step, and
        `parameter_gradient` with this block's contribution added.
    """
    row_count = max_over_members(block.step_count)

    def go_back_through_step(
        steps_done: Array, carry: tuple[SensitivityState, Array, ModelParameters | None, BlockVector]
    ) -> tuple[SensitivityState, Array, ModelParameters | None, BlockVector]:
        later, limit_gradient, parameter_gradient, trend = carry
        row = row_count - 1 - steps_done
        is_active = row < block.step_count
        step = _RecordedTimeStep(model, controls, block, row, parameter_gradient)
        solve, coarse_solver = _build_linear_solver(
            model, step.compute_jacobian().transpose(), later.coarse_solver, numerics, is_active
        )
        by_state = later.state
        if state_cotangents is not None:
            by_state = add_scaled(by_state, take_row(state_cotangents, row))
        result_cotangents = _StepResults(take_row(output_cotangents, row), later.auxiliary_state, by_state)
        _, pull_back_to_solution = jax.vjp(step.evaluate_by_solution, step.unknowns, step.bhp)
        by_unknowns, by_bhp = pull_back_to_solution(result_cotangents)
        cell_part = jax.tree.map(jnp.negative, by_unknowns)
        solution, well_multipliers = solve(cell_part, -by_bhp, later.last_solution, trend)
        trend = keep_unless(is_active, add_scaled(solution.x, later.last_solution, -1), trend)
        _, pull_back_to_inputs = jax.vjp(step.evaluate_by_inputs, *step.inputs)
        by_start_state, by_auxiliary, by_limits, by_parameters = pull_back_to_inputs(
            (solution.x, well_multipliers, result_cotangents)
        )
        earlier = _update_sensitivity_state(
            later, by_start_state, by_auxiliary, solution, coarse_solver, numerics, is_active
        )
        parameter_gradient = keep_unless(is_active, add_scaled(parameter_gradient, by_parameters), parameter_gradient)
        by_limits = keep_unless(is_active, by_limits, jnp.zeros_like(by_limits))
        return earlier, set_row(limit_gradient, row, by_limits), parameter_gradient, trend

    limit_gradient, trend = jax.tree.map(jnp.zeros_like, (controls.limits, sensitivities.last_solution))
    sensitivities, limit_gradient, parameter_gradient, _ = lax.fori_loop(
        0, row_count, go_back_through_step, (sensitivities, limit_gradient, parameter_gradient, trend)
    )
    return sensitivities, limit_gradient, parameter_gradient
