"""The report on a plan's limits: when each is active, how far it is violated, and its shadow price."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from resopt.problem.control_problem import FEASIBILITY_TOLERANCE, ControlProblem, Limit
from resopt.problem.objective_and_constraints import ObjectiveAndConstraints
from resopt.problem.objective_terms import list_bounds
from resopt.problem.quantities import QUANTITIES
from resopt.problem.records import SolverResult

_SIDE_BY_SIGN = {-1: "min", 1: "max"}


class ConstraintReport(NamedTuple):
    """The state of one limit under a plan, in the model's units: its violation, activity and shadow price."""

    quantity: str
    """The limited quantity. It is "<quantity> control" for a control's bound, and "constraint" for a user's."""
    element: str
    """The name of the well, equipment or user's constraint, or else "field" or "cells"."""
    side: str
    """The kind of bound: "min", "max" or "max_change"."""
    bound: float
    """The value of the bound, in `unit`."""
    unit: str
    """The model's unit of the quantity. It is empty for a user's constraint."""
    shadow_price: float
    """The shadow price: the first-order gain in the objective for each `unit` of relaxation, or NaN if unknown."""
    violation: float
    """The largest violation, as a fraction of the bound. It is negative if the limit has slack at all times."""
    is_active: NDArray
    """For each report step, whether the limit is active (or violated)."""
    description: str
    """A sentence that says where and when the limit is tightest. It is empty for a control's min and max."""


def _name_element(problem: ControlProblem, limit: Limit) -> tuple[str, str]:
    """Return the name of the element that a limit is on, and the words for it in a sentence. Cells are not covered."""
    axis = QUANTITIES[limit.quantity].axis
    if axis is None:
        return "field", "the field"
    element = problem.get_names(axis)[limit.element]
    subject = f'{axis} "{element}"'
    if axis in ("pump", "choke") and limit.well is not None:
        subject += f' of well "{problem.get_names("well")[limit.well]}"'
    return element, subject


def _report_limit(
    problem: ControlProblem,
    limit: Limit,
    violations: NDArray,
    multiplier_sum: float,
    active_cells: NDArray | None = None,
) -> ConstraintReport:
    """Return the report on one limit on a well, a piece of equipment, the field or the cells.

    Args:
        problem: The problem that has the limit.
        limit: The limit to report on.
        violations: The limit's constraint values by report step and, for a limit on cells, by active cell.
        multiplier_sum: The sum of the Lagrange multipliers of those constraints.
        active_cells: For a limit on cells, the grid index of each active cell.
    """
    quantity = QUANTITIES[limit.quantity]
    dimension = quantity.dimension
    side = _SIDE_BY_SIGN[limit.sign]
    step, *cell = np.unravel_index(np.argmax(violations), violations.shape)
    if active_cells is None:
        element, subject = _name_element(problem, limit)
    else:
        k, j, i = np.unravel_index(active_cells[cell[0]], problem.reservoir.grid.shape[::-1])
        element = "cells"
        subject = f"cell ({i + 1}, {j + 1}, {k + 1})"
    value = dimension.format_value(limit.bound + limit.sign * violations.max() * limit.scale, problem.system)
    bound = dimension.format_value(limit.bound, problem.system)
    day = problem.time[step]
    return ConstraintReport(
        quantity=limit.quantity,
        element=element,
        side=side,
        bound=dimension.from_internal(limit.bound, problem.system),
        unit=dimension.unit(problem.system),
        shadow_price=multiplier_sum * dimension.unit_size(problem.system) / limit.scale,
        violation=violations.max(),
        is_active=violations.reshape(len(violations), -1).max(1) > -FEASIBILITY_TOLERANCE,
        description=f"{subject}: {quantity.description} is {value} at day {day:g}, against a {side} of {bound}",
    )


def _report_control_bounds(
    problem: ControlProblem, solver_result: SolverResult, index: int
) -> Iterator[ConstraintReport]:
    """Yield the reports on the min and the max of one control.

    The shadow price of a bound is the reduced gradient that points out of the range, summed over the control periods
    in which the bound is active.
    """
    control = problem.controls[index]
    dimension = QUANTITIES[control.quantity].dimension
    unit_size = dimension.unit_size(problem.system)
    values = solver_result.plan[:, index]
    gradient = (
        np.full(len(values), np.nan)
        if solver_result.reduced_gradient is None
        else solver_result.reduced_gradient[:, index]
    )
    for sign, bound in ((-1, control.lower), (1, control.upper)):
        violations = sign * (values - bound) / max(abs(bound), dimension.min_scale)
        is_active = violations > -FEASIBILITY_TOLERANCE
        yield ConstraintReport(
            quantity=f"{control.quantity} control",
            element=problem.get_names("control")[index],
            side=_SIDE_BY_SIGN[sign],
            bound=bound / unit_size,
            unit=dimension.unit(problem.system),
            # The product keeps the NaN of an unknown gradient where the bound is not active.
            shadow_price=np.sum(np.maximum(sign * gradient, 0) * is_active) * unit_size,
            violation=violations.max(),
            is_active=is_active[problem.period],
            description="",
        )


def _report_max_change(
    functions: ObjectiveAndConstraints, plan: NDArray, index: int, change_block: NDArray, change_multipliers: NDArray
) -> ConstraintReport:
    """Return the report on the `max_change` of one control, from the last block of constraints and its multipliers."""
    problem = functions.problem
    control = problem.controls[index]
    name = problem.get_names("control")[index]
    quantity = QUANTITIES[control.quantity]
    dimension = quantity.dimension
    unit_size = dimension.unit_size(problem.system)
    column = int(np.searchsorted(functions.layout.change_limited_controls, index))
    violations = change_block[..., column].max(1)
    period = int(np.argmax(violations))
    change = dimension.format_value(np.ptp(plan[period : period + 2, index]), problem.system)
    allowed = dimension.format_value(control.max_change, problem.system)
    day = problem.time[problem.period_steps[period][-1]]
    subject = f'{quantity.axis} "{name}"'
    return ConstraintReport(
        quantity=f"{control.quantity} control",
        element=name,
        side="max_change",
        bound=control.max_change / unit_size,
        unit=dimension.unit(problem.system),
        shadow_price=change_multipliers[..., column].sum() * unit_size / functions.layout.change_scale[column],
        violation=violations.max(),
        # A change is counted in the control period that it leads to, so the first period has none.
        is_active=np.r_[False, violations > -FEASIBILITY_TOLERANCE][problem.period],
        description=f"{subject}: the control changes by {change} at day {day:g}, against a max_change of {allowed}",
    )


def _report_user_constraints(
    functions: ObjectiveAndConstraints, user_block: NDArray, user_multipliers: NDArray
) -> Iterator[ConstraintReport]:
    """Yield a report for each bound of the user's own constraints, from their block and its multipliers."""
    problem = functions.problem
    steps = len(problem.time)
    bounds = [(constraint.name, bound) for constraint in problem.constraints for bound in list_bounds(constraint)]
    violations_by_bound = functions.layout.split_user_block(user_block)
    multipliers_by_bound = functions.layout.split_user_block(user_multipliers)
    for (name, bound), violations, multipliers in zip(bounds, violations_by_bound, multipliers_by_bound, strict=True):
        side = _SIDE_BY_SIGN[bound.sign]
        value = bound.value + bound.sign * violations.max() * bound.scale
        entry = np.argmax(violations)
        # A constraint with as many entries as there are report steps is taken to have one for each step.
        by_step = violations if len(violations) == steps else np.full(steps, violations.max())
        yield ConstraintReport(
            quantity="constraint",
            element=name,
            side=side,
            bound=bound.value,
            unit="",
            shadow_price=multipliers.sum() / bound.scale,
            violation=violations.max(),
            is_active=by_step > -FEASIBILITY_TOLERANCE,
            description=f'constraint "{name}": entry {entry} is {value:g}, against a {side} of {bound.value:g}',
        )


def report_constraints(
    functions: ObjectiveAndConstraints, constraints: NDArray, solver_result: SolverResult
) -> list[ConstraintReport]:
    """Return a report for every limit, user's constraint and control bound of a long-term problem.

    Args:
        functions: The objective and constraints of the problem.
        constraints: The values of all constraints under the plan.
        solver_result: The plan, with the multipliers and the reduced gradient from which shadow prices are computed.
            Where it has none, the shadow prices are NaN.
    """
    problem = functions.problem
    layout = functions.layout
    values = layout.split(constraints)
    if solver_result.multipliers is None:
        multipliers = layout.split(np.full(constraints.shape, np.nan))
    else:
        multipliers = layout.split(solver_result.multipliers)
    reports = []
    for index, limit in enumerate(functions.step_limits):
        reports.append(_report_limit(problem, limit, values.step[:, index], multipliers.step[:, index].sum()))
    for index, limit in enumerate(functions.cell_limits):
        multiplier_sum = multipliers.cell[:, index].sum()
        reports.append(_report_limit(problem, limit, values.cell[:, index], multiplier_sum, functions.active_cells))
    reports.extend(_report_user_constraints(functions, values.user, multipliers.user))
    for index in range(len(problem.controls)):
        reports.extend(_report_control_bounds(problem, solver_result, index))
        if index in layout.change_limited_controls and len(values.change):
            reports.append(_report_max_change(functions, solver_result.plan, index, values.change, multipliers.change))
    return reports
