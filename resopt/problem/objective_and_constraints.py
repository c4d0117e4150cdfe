"""The objective and the constraints of a long-term problem, as functions of the simulator's results."""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from reservoir import ReportStepResults, ReservoirState, WellOutput, fetch, make_empty_results, send, send_and_call
from resopt.problem import objective_terms
from resopt.problem.constraint_layout import ConstraintLayout
from resopt.problem.control_problem import ControlProblem
from resopt.problem.objective_terms import QuantityInputs, QuantityValues, StepPrices, UserFunctions
from resopt.problem.quantities import CELL_QUANTITIES, FIELD_TOTALS, QUANTITIES, BubblePointCurves

_COLUMN_BLOCK = 16
"""The limits are padded to a multiple of this number, so that one more seldom needs compiling."""
_LAPSED = -1.0
"""The value of a constraint in a report step where its limit does not apply, which is far from being active."""


class _ResultsOnDevice(NamedTuple):
    """The wells' results of one simulation on the device, with what follows from them alone."""

    inputs: QuantityInputs
    """The inputs of the quantities, with the surface network solved for these rates."""
    rates: jax.Array
    volumes: jax.Array
    quantities: QuantityValues


class ObjectiveAndConstraints:
    """The objective and the constraint vector of a problem, with their derivatives, given a simulation's results.

    The class runs no simulation. Its derivatives are with respect to the simulator's results and directly to the plan,
    and the caller chains them with the simulator's adjoint or forward sensitivities.

    Args:
        problem: The long-term problem.
        uses_shortfall: Whether a minimum rate sees the rate of a stopped well continue below zero, by the simulator's
            `WellOutput.SHORTFALL`. That gives the optimiser a gradient towards restarting the well. Reports turn
            the option off.

    Attributes:
        problem: The long-term problem.
        step_limits: The limits on wells, equipment and the field, in the order of the first block of constraints.
        cell_limits: The limits on cells, in the order of the second block.
        cells: The grid index of each active cell.
        objective_shape: The shape that the objective function returns, which is () for a valid objective.
        layout: The position of each constraint in the constraint vector.
    """

    def __init__(self, problem: ControlProblem, *, uses_shortfall: bool = True) -> None:
        self.problem = problem
        self.step_limits = [limit for limit in problem.limits if limit.quantity not in CELL_QUANTITIES]
        self.cell_limits = [limit for limit in problem.limits if limit.quantity in CELL_QUANTITIES]
        self.active_cells = np.flatnonzero(problem.reservoir.grid.active)
        totals_before = problem.totals_before + np.zeros(len(FIELD_TOTALS))
        bubble_points = BubblePointCurves.from_reservoir(problem.reservoir)
        self._inputs = send(QuantityInputs(problem.facilities, totals_before, problem.schedule.uptime, bubble_points))
        self._last_sent: tuple[ReportStepResults, _ResultsOnDevice] | None = None
        self._prices = send(StepPrices(problem.time, problem.economics))
        self._user_functions = UserFunctions(problem.objective, problem.constraints, problem.names, problem.system)

        steps, wells = problem.schedule.controls.is_injector.shape
        blank = make_empty_results(problem.schedule, steps)
        quantity_shapes = objective_terms.trace_quantities.eval_shape(self._inputs, blank.rates, blank.volumes)
        self._index_step_limits(quantity_shapes, steps)
        # By well and limit: whether the well's shortfall is added to the limited quantity.
        self._shortfall_map = np.array(
            [
                [uses_shortfall and limit.needs_flow and limit.well == well for limit in self.step_limits]
                for well in range(wells)
            ]
        )

        objective, user_constraints = objective_terms.evaluate_user_functions.eval_shape(
            self._user_functions, self._prices, quantity_shapes, blank.volumes, self._convert_plan(problem.start)
        )
        self.objective_shape = objective.shape
        self.layout = self._build_layout(steps, user_sizes=tuple(part.size for part in user_constraints))

    def _index_step_limits(self, quantity_shapes: QuantityValues, steps: int) -> None:
        """Store each step limit's column in the stacked quantities, its bound, and its factor in each report step.

        A constraint's value is `(quantity - bound) * factor`. The factor is zero where the limit does not apply.
        """
        limits = self.step_limits
        names = sorted(quantity_shapes)
        column_ends = np.cumsum([quantity_shapes[name].size // steps for name in names])
        first_column = dict(zip(names, [0, *column_ends], strict=False))
        columns = np.array([first_column[limit.quantity] + limit.element for limit in limits], int)
        self._columns = np.pad(columns, (0, -len(limits) % _COLUMN_BLOCK))
        self._bounds = np.array([limit.bound for limit in limits])
        self._factors = np.array([limit.applies * limit.sign / limit.scale for limit in limits]).reshape(-1, steps).T

    def _build_layout(self, steps: int, user_sizes: tuple[int, ...]) -> ConstraintLayout:
        """Return the layout of the constraint vector, given the size of each bound of the user's constraints."""
        problem = self.problem
        change_limited = np.flatnonzero(np.isfinite(problem.get_control_field("max_change")))
        scales = [
            max(control.max_change, QUANTITIES[control.quantity].dimension.min_scale) for control in problem.controls
        ]
        step_shape = (steps, len(self.step_limits))
        cell_shape = (steps, len(self.cell_limits), len(self.active_cells))
        user_shape = (sum(user_sizes),)
        change_shape = (len(problem.start) - 1, 2, len(change_limited))
        return ConstraintLayout(
            shapes=(step_shape, cell_shape, user_shape, change_shape),
            user_sizes=user_sizes,
            step_shares=problem.schedule.lengths / problem.time[-1],
            change_limited_controls=change_limited,
            change_scale=np.array(scales)[change_limited],
        )

    def _send_results(self, results: ReportStepResults) -> _ResultsOnDevice:
        """Send the wells' results to the device, solve the surface network for them, and compute the quantities.

        The last results are kept, since values and derivatives are asked for in turn on the same ones.
        """
        last = self._last_sent
        if last is None or last[0].rates is not results.rates or last[0].volumes is not results.volumes:
            rates, volumes = send((results.rates, results.volumes))
            inputs = self._inputs
            if inputs.facilities is not None:
                inputs = inputs._replace(facilities=inputs.facilities.with_solutions(rates))
            sent = _ResultsOnDevice(inputs, rates, volumes, objective_terms.evaluate_quantities(inputs, rates, volumes))
            last = self._last_sent = (results._replace(states=None), sent)
        return last[1]

    def _convert_plan(self, plan: NDArray) -> NDArray:
        """Return the plan in the model's units for the user's functions, or a placeholder if there are none.

        The placeholder has a fixed shape, so that merging control periods compiles nothing.
        """
        if self.problem.objective or self.problem.constraints:
            return plan / self.problem.control_unit_sizes
        return np.zeros((1, 1))

    def evaluate_quantities(self, results: ReportStepResults) -> dict[str, NDArray]:
        """Compute all quantities but those of cells, by report step and in internal units."""
        return fetch(self._send_results(results).quantities)

    def evaluate(self, results: ReportStepResults, plan: NDArray) -> tuple[float, NDArray]:
        """Return the objective and the vector of all constraints, for a plan and the results of simulating it."""
        constraints = np.empty(self.layout.size)
        blocks = self.layout.split(constraints)
        sent = self._send_results(results)
        arguments = (self._prices, sent.quantities, sent.volumes, self._convert_plan(plan))
        evaluate_user_functions = partial(objective_terms.evaluate_user_functions, self._user_functions)
        by_column = send_and_call(objective_terms.select_columns, sent.quantities, self._columns)
        by_column, (objective, user_constraints) = fetch(
            (by_column, send_and_call(evaluate_user_functions, *arguments))
        )

        shortfall = results.rates[..., WellOutput.SHORTFALL] @ self._shortfall_map
        limited = by_column[:, : len(self.step_limits)] + shortfall
        blocks.step[:] = np.where(self._factors != 0, (limited - self._bounds) * self._factors, _LAPSED)

        blocks.user[:] = np.concatenate([np.zeros(0), *user_constraints])

        for index, limit in enumerate(self.cell_limits):
            assert results.states is not None
            state = results.states[CELL_QUANTITIES.index(limit.quantity)]
            blocks.cell[:, index] = limit.sign * (state[:, self.active_cells] - limit.bound) / limit.scale

        changes = np.diff(plan[:, self.layout.change_limited_controls], axis=0)
        allowed = self.problem.get_control_field("max_change")[self.layout.change_limited_controls]
        blocks.change[:] = (np.stack([-changes, changes], axis=1) - allowed) / self.layout.change_scale
        return float(objective), constraints

    def compute_adjoint_seeds(
        self, results: ReportStepResults, plan: NDArray, objective_weight: float, constraint_weights: NDArray
    ) -> tuple[ReportStepResults, NDArray]:
        """Differentiate `objective_weight * objective + constraint_weights @ constraints`, to seed an adjoint run.

        Returns:
            The gradient with respect to the simulator's results, which is the adjoint's right-hand side; and the
            partial derivatives with respect to the plan at fixed results, by control period and control.
        """
        weights = self.layout.split(constraint_weights)
        sent = self._send_results(results)
        arguments = (sent.quantities, sent.volumes, self._convert_plan(plan))
        user_weights = (np.float64(objective_weight), self.layout.split_user_block(weights.user))
        quantity_gradient, direct_volume_gradient, user_plan_gradient = send_and_call(
            partial(objective_terms.user_functions_vjp, self._user_functions), self._prices, arguments, user_weights
        )

        limit_weights = weights.step * self._factors
        by_column = np.pad(limit_weights, ((0, 0), (0, len(self._columns) - len(self.step_limits))))
        quantity_weights = send_and_call(objective_terms.add_to_columns, quantity_gradient, self._columns, by_column)
        gradients = objective_terms.quantities_vjp(sent.inputs, sent.rates, sent.volumes, quantity_weights)
        rate_gradient, volume_gradient, direct_volume_gradient, user_plan_gradient = map(
            np.array, fetch((*gradients, direct_volume_gradient, user_plan_gradient))
        )
        rate_gradient[..., WellOutput.SHORTFALL] += limit_weights @ self._shortfall_map.T

        plan_gradient = np.zeros(plan.shape) + user_plan_gradient / self.problem.control_unit_sizes
        down_weights, up_weights = weights.change.swapaxes(0, 1)
        change_gradient = (up_weights - down_weights) / self.layout.change_scale
        plan_gradient[1:, self.layout.change_limited_controls] += change_gradient
        plan_gradient[:-1, self.layout.change_limited_controls] -= change_gradient

        state_gradient = self._differentiate_cell_limits(weights.cell)
        return ReportStepResults(rate_gradient, volume_gradient + direct_volume_gradient, state_gradient), plan_gradient

    def _differentiate_cell_limits(self, cell_weights: NDArray) -> ReservoirState | None:
        """Return the gradient of the weighted cell constraints with respect to the states, or None without any."""
        if not self.cell_limits:
            return None
        shape = (len(self.problem.reservoir.initial), len(cell_weights), len(self.problem.reservoir.grid.active))
        gradient = ReservoirState(*np.zeros(shape))
        for index, limit in enumerate(self.cell_limits):
            by_step_and_cell = gradient[CELL_QUANTITIES.index(limit.quantity)]
            by_step_and_cell[:, self.active_cells] += cell_weights[:, index] * (limit.sign / limit.scale)
        return gradient

    def step_jacobian(self, results: ReportStepResults) -> tuple[NDArray, NDArray]:
        """Differentiate the constraints on wells, equipment and the field with respect to their own step's results.

        Returns:
            The derivatives with respect to the wells' outputs, by report step, limit, well and output; and those with
            respect to the field's cumulative volumes, by report step, limit and kind of volume.
        """
        sent = self._send_results(results)
        jacobians = send_and_call(objective_terms.step_jacobian, sent.inputs, sent.rates, sent.volumes, self._columns)
        by_rate, by_total = (np.array(part[:, : len(self.step_limits)]) for part in fetch(jacobians))
        by_rate[..., WellOutput.SHORTFALL] += self._shortfall_map.T
        by_rate *= self._factors[..., None, None]
        return by_rate, by_total * self._factors[..., None]

    def user_constraint_jacobian(self, results: ReportStepResults, plan: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """Return the Jacobians of the user's constraints with respect to all rates, all volumes and the plan."""
        sent = self._send_results(results)
        arguments = (sent.rates, sent.volumes, self._convert_plan(plan))
        differentiate = partial(objective_terms.user_constraint_jacobian, self._user_functions)
        by_rate, by_volume, by_plan = fetch(send_and_call(differentiate, self._prices, sent.inputs, arguments))
        return by_rate, by_volume, by_plan / self.problem.control_unit_sizes
