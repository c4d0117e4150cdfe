"""Which limits bind and when, which are broken, and what relaxing each would be worth."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from resopt.problem.control_problem import TOLERANCE, Limit, Problem
from resopt.problem.objective_and_constraints import Measure
from resopt.problem.objective_terms import sides
from resopt.problem.quantities import QUANTITIES
from resopt.problem.records import Answer

_SIDES = {-1: "min", 1: "max"}


class Finding(NamedTuple):
    """One limit under a plan, in the model's units."""

    quantity: str
    element: str
    side: str
    """"min", "max" or "max_change"."""
    bound: float
    unit: str
    worth: float
    """What the objective gains, to first order, for each unit by which the bound is relaxed; NaN if unknown."""
    violation: float
    """The largest, as a fraction of the bound; negative if there is always room."""
    binds: NDArray
    """By step."""
    worst: str
    """Where and when it is tightest, as a sentence."""


def _of_limit(problem: Problem, limit: Limit, rows: NDArray, worth: float, cells: NDArray | None) -> Finding:
    axis, dimension, description = QUANTITIES[limit.quantity]
    step, *cell = np.unravel_index(np.argmax(rows), rows.shape)
    element = "field" if axis is None else "cells" if cells is not None else problem.names_of(axis)[limit.element]
    subject = "the field" if axis is None else f'{axis} "{element}"'
    if cells is not None:
        k, j, i = np.unravel_index(cells[cell[0]], problem.reservoir.grid.shape[::-1])
        subject = f"cell ({i + 1}, {j + 1}, {k + 1})"
    elif axis in ("pump", "choke") and limit.well is not None:
        subject += f' of well "{problem.names_of("well")[limit.well]}"'
    value, bound = (
        dimension.show(x, problem.system) for x in (limit.bound + limit.sign * rows.max() * limit.scale, limit.bound)
    )
    worst = (
        f"{subject}: {description} is {value} at day {problem.time[step]:g}, against a {_SIDES[limit.sign]} of {bound}"
    )
    size, binds = dimension.size(problem.system), rows.reshape(len(rows), -1).max(1) > -TOLERANCE
    unit = dimension.unit(problem.system)
    return Finding(
        limit.quantity,
        element,
        _SIDES[limit.sign],
        dimension.shown(limit.bound, problem.system),
        unit,
        worth * size / limit.scale,
        rows.max(),
        binds,
        worst,
    )


def _of_controls(measure: Measure, answer: Answer, rows: NDArray, multipliers: NDArray) -> Iterator[Finding]:
    problem = measure.problem
    slopes = np.full(answer.plan.shape, np.nan) if answer.slopes is None else answer.slopes
    for index, (control, name) in enumerate(zip(problem.controls, problem.names_of("control"), strict=True)):
        dimension = QUANTITIES[control.quantity].dimension
        size, unit = dimension.size(problem.system), dimension.unit(problem.system)
        for sign, bound in ((-1, control.lower), (1, control.upper)):
            excess = sign * (answer.plan[:, index] - bound) / max(abs(bound), dimension.small)
            binds = excess > -TOLERANCE
            worth = np.sum(np.maximum(sign * slopes[:, index], 0) * binds) * size
            yield Finding(
                f"{control.quantity} control",
                name,
                _SIDES[sign],
                bound / size,
                unit,
                worth,
                excess.max(),
                binds[problem.period],
                "",
            )
        if index in measure.changing and len(rows):
            column = int(np.searchsorted(measure.changing, index))
            excess = rows[..., column].max(1)
            worth = multipliers[..., column].sum() * size / measure.change_scale[column]
            period = int(np.argmax(excess))
            change, allowed = (
                dimension.show(x, problem.system)
                for x in (np.ptp(answer.plan[period : period + 2, index]), control.max_change)
            )
            day = problem.time[problem.period_steps[period][-1]]
            subject = f'{QUANTITIES[control.quantity].axis} "{name}"'
            worst = f"{subject}: the control changes by {change} at day {day:g}, against a max_change of {allowed}"
            binds = np.r_[False, excess > -TOLERANCE][problem.period]
            yield Finding(
                f"{control.quantity} control",
                name,
                "max_change",
                control.max_change / size,
                unit,
                worth,
                excess.max(),
                binds,
                worst,
            )


def explain(measure: Measure, rows: NDArray, answer: Answer) -> list[Finding]:
    """A finding for every limit, constraint and control bound."""
    problem = measure.problem
    by_step, by_cell, own, change = measure.layout.split(rows)
    prices = measure.layout.split(np.full(rows.shape, np.nan) if answer.multipliers is None else answer.multipliers)
    findings = [
        _of_limit(problem, limit, block[:, index], price[:, index].sum(), cells)
        for limits, block, price, cells in (
            (measure.step_limits, by_step, prices[0], None),
            (measure.cell_limits, by_cell, prices[1], measure.cells),
        )
        for index, limit in enumerate(limits)
    ]
    stated = [(constraint.name, *side) for constraint in problem.constraints for side in sides(constraint)]
    parts = map(measure.layout.by_side, (own, prices[2]))
    for (name, sign, bound, scale), part, price in zip(stated, *parts, strict=True):
        value = bound + sign * part.max() * scale
        worst = f'constraint "{name}": entry {np.argmax(part)} is {value:g}, against a {_SIDES[sign]} of {bound:g}'
        by_time = part if len(part) == len(problem.time) else np.full(len(problem.time), part.max())
        findings.append(
            Finding(
                "constraint",
                name,
                _SIDES[sign],
                bound,
                "",
                price.sum() / scale,
                part.max(),
                by_time > -TOLERANCE,
                worst,
            )
        )
    return findings + list(_of_controls(measure, answer, change, prices[3]))
