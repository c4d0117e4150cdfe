"""The objective and the constraint rows as functions of the simulator's results."""

import jax
import numpy as np
from numpy.typing import NDArray

from reservoir import Output, Results, State, empty_results
from resopt.problem import objective_terms
from resopt.problem.constraint_layout import RowLayout
from resopt.problem.control_problem import Problem
from resopt.problem.quantities import CELL_QUANTITIES, QUANTITIES

_COLUMN_BLOCK = 16
"""Limits are differentiated in multiples of this, so that adding one seldom compiles anything."""


class Measure:
    """Values and derivatives of the rows.

    If `guided`, the lower limits on a stopped well's rate see it continue below zero, which gives them a gradient.
    """

    def __init__(self, problem: Problem, *, guided: bool = True) -> None:
        self.problem = problem
        self.step_limits = limits = [limit for limit in problem.limits if limit.quantity not in CELL_QUANTITIES]
        self.cell_limits = [limit for limit in problem.limits if limit.quantity in CELL_QUANTITIES]
        self.cells = np.flatnonzero(problem.reservoir.grid.active)
        self.changing = np.flatnonzero(np.isfinite(problem.column("max_change")))
        scales = [max(c.max_change, QUANTITIES[c.quantity].dimension.small) for c in problem.controls]
        self.change_scale = np.array(scales)[self.changing]
        self._field = jax.device_put(
            objective_terms.Field(problem.facilities, problem.totals_before + np.zeros(3), problem.schedule.uptime)
        )
        self._solved: tuple[NDArray | None, objective_terms.Field] = None, self._field
        self._clock = jax.device_put(objective_terms.Clock(problem.time, problem.economics))
        self._goal = objective_terms.Goal(problem.objective, problem.constraints, problem.names, problem.system)

        steps, wells = problem.schedule.controls.injector.shape
        blank = empty_results(problem.schedule, steps)
        values = objective_terms.quantities.eval_shape(self._field, blank.rates, blank.volumes)
        self._ends = np.cumsum([values[name].size // steps for name in sorted(values)])
        first = dict(zip(sorted(values), [0, *self._ends], strict=False))
        self._columns = np.array([first[limit.quantity] + limit.element for limit in limits], int)
        self._bounds = np.array([limit.bound for limit in limits])
        self._factors = np.array([limit.applies * limit.sign / limit.scale for limit in limits]).reshape(-1, steps).T
        self._guides = np.array(
            [[guided and limit.needs_flow and limit.well == well for limit in limits] for well in range(wells)]
        )

        arguments = (self._clock, values, blank.volumes, self._plan(problem.start))
        objective, own = objective_terms.goals.eval_shape(self._goal, *arguments)
        self.objective_shape, sizes = objective.shape, tuple(part.size for part in own)
        shapes = (
            (steps, len(limits)),
            (steps, len(self.cell_limits), len(self.cells)),
            (sum(sizes),),
            (len(problem.start) - 1, 2, len(self.changing)),
        )
        shares = problem.schedule.lengths / problem.time[-1]
        self.layout = RowLayout(shapes, sizes, shares, self.changing, self.change_scale)

    def _field_at(self, results: Results) -> objective_terms.Field:
        if self._field.facilities is not None and self._solved[0] is not results.rates:
            self._solved = results.rates, self._field._replace(facilities=self._field.facilities.solved(results.rates))
        return self._solved[1]

    def _plan(self, plan: NDArray) -> NDArray:
        # Only users' functions read the plan; without them, regrouping the periods compiles nothing.
        read = self.problem.objective or self.problem.constraints
        return plan / self.problem.control_sizes if read else np.zeros((1, 1))

    def quantities(self, results: Results) -> dict[str, NDArray]:
        """All quantities but the cells'."""
        return jax.device_get(objective_terms.quantities(self._field_at(results), results.rates, results.volumes))

    def values(self, results: Results, plan: NDArray) -> tuple[float, NDArray]:
        """The objective and all rows."""
        rows, values = np.empty(self.layout.edges[-1]), self.quantities(results)
        by_step, by_cell, own, change = self.layout.split(rows)
        reached = (
            objective_terms.table(values, np)[:, self._columns] + results.rates[..., Output.SHORTFALL] @ self._guides
        )
        by_step[:] = np.where(self._factors != 0, (reached - self._bounds) * self._factors, -1.0)
        objective, parts = objective_terms.goals(self._goal, self._clock, values, results.volumes, self._plan(plan))
        own[:] = np.concatenate([np.zeros(0), *parts])
        for index, limit in enumerate(self.cell_limits):
            assert results.states is not None
            state = results.states[CELL_QUANTITIES.index(limit.quantity)]
            by_cell[:, index] = limit.sign * (state[:, self.cells] - limit.bound) / limit.scale
        moves = np.diff(plan[:, self.changing], axis=0)
        allowed = self.problem.column("max_change")[self.changing]
        change[:] = (np.stack([-moves, moves], axis=1) - allowed) / self.change_scale
        return float(objective), rows

    def seeds(self, results: Results, plan: NDArray, objective: float, rows: NDArray) -> tuple[Results, NDArray]:
        """The derivatives, in the results and directly in the plan, of the objective and rows with these weights."""
        by_step, by_cell, own, change = self.layout.split(rows)
        arguments = (self.quantities(results), results.volumes, self._plan(plan))
        pulled = objective_terms.pull_goals(
            self._goal, self._clock, arguments, (np.float64(objective), self.layout.by_side(own))
        )
        by_name, by_volume, direct = jax.device_get(pulled)
        by_column, by_limit = objective_terms.table(by_name, np), by_step * self._factors
        np.add.at(by_column.T, self._columns, by_limit.T)
        parts = zip(sorted(by_name), np.split(by_column, self._ends[:-1], axis=1), strict=True)
        weights = {name: part.reshape(by_name[name].shape) for name, part in parts}
        rates, volumes = map(
            np.array, objective_terms.pull_quantities(self._field_at(results), results.rates, results.volumes, weights)
        )
        rates[..., Output.SHORTFALL] += by_limit @ self._guides.T

        direct = np.zeros(plan.shape) + direct / self.problem.control_sizes
        moves = (change[:, 1] - change[:, 0]) / self.change_scale
        direct[1:, self.changing] += moves
        direct[:-1, self.changing] -= moves
        states = None
        if self.cell_limits:
            states = State(*np.zeros((2, len(by_step), len(self.problem.reservoir.grid.active))))
            for index, limit in enumerate(self.cell_limits):
                seed = states[CELL_QUANTITIES.index(limit.quantity)]
                seed[:, self.cells] += by_cell[:, index] * (limit.sign / limit.scale)
        return Results(rates, volumes + by_volume, states), direct

    def step_jacobian(self, results: Results) -> tuple[NDArray, NDArray]:
        """By step and limit: the derivatives in that step's well outputs, and in the field's volumes so far."""
        count = len(self._columns)
        columns = np.pad(self._columns, (0, -count % _COLUMN_BLOCK))
        jacobians = objective_terms.step_jacobian(self._field_at(results), results.rates, results.volumes, columns)
        by_rate, by_total = (np.array(part)[:, :count] for part in jacobians)
        by_rate[..., Output.SHORTFALL] += self._guides.T
        by_rate *= self._factors[..., None, None]
        return by_rate, by_total * self._factors[..., None]

    def own_jacobian(self, results: Results, plan: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """The derivatives of the user's rows in all rates, all volumes and the plan."""
        arguments = (results.rates, results.volumes, self._plan(plan))
        rates, volumes, direct = jax.device_get(
            objective_terms.own_jacobian(self._goal, self._clock, self._field_at(results), arguments)
        )
        return rates, volumes, direct / self.problem.control_sizes
