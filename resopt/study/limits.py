"""The `[[limits]]` of a study, merged with the equipment's own limits, as one-sided limits on single elements."""

import math
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from resopt.core.errors import suggest_name
from resopt.problem import GAS_QUANTITIES, QUANTITIES, RESERVOIR_GAS_QUANTITIES, STEADY_STATE_QUANTITIES, Limit
from resopt.schema import InputContext, LimitTable
from resopt.study.network import QuantityBounds
from resopt.study.well_controls import StudySchedule, mark_steps_with_quantity


class LimitScope(NamedTuple):
    """The wells, equipment and quantities that one study has, and on which its limits may therefore be put."""

    names: dict[str, tuple[str, ...]]
    """The names of the elements along each axis, such as "well", "pump" or "node"."""
    find_active_steps: Callable[[str, int], NDArray]
    """Given a quantity and an element's index, returns by report step whether the element has the quantity."""
    find_served_wells: Callable[[str, int], NDArray]
    """Given an axis and an element's index, returns the indices of the wells whose streams may pass the element."""
    missing_quantities: Collection[str]
    """The quantities that this study does not compute."""


def build_longterm_scope(
    study_schedule: StudySchedule,
    names: dict[str, tuple[str, ...]],
    served_wells: dict[str, NDArray],
    quantities_with_gas: Collection[str],
) -> LimitScope:
    """Return the scope of a long-term study's limits, in which a limit applies while a well that it concerns is open.

    Args:
        study_schedule: The schedule, which says when each well is open and whether it injects.
        names: The names of the elements along each axis.
        served_wells: For each axis, by element and well: whether the well's stream may pass the element. A quantity
            that only some elements of its axis have has an entry of its own, under the quantity's name.
        quantities_with_gas: Those of the quantities that need gas which the study has.
    """

    def find_active_steps(quantity: str, element: int) -> NDArray:
        axis = QUANTITIES[quantity].axis
        if axis not in served_wells:
            return np.ones(len(study_schedule.is_open), bool)
        is_flowing = study_schedule.is_open
        if axis == "well" and quantity != "bhp":
            is_flowing = is_flowing & mark_steps_with_quantity(study_schedule.schedule.controls, quantity)
        return (is_flowing & served_wells.get(quantity, served_wells[axis])[element]).any(-1)

    def find_served_wells(axis: str, element: int) -> NDArray:
        return np.flatnonzero(served_wells[axis][element] if axis in served_wells else [])

    missing_quantities = (
        STEADY_STATE_QUANTITIES | GAS_QUANTITIES | RESERVOIR_GAS_QUANTITIES
    ).keys() - quantities_with_gas
    return LimitScope(names, find_active_steps, find_served_wells, missing_quantities)


def _check_quantity(context: InputContext, quantity: str, scope: LimitScope) -> None:
    """Raise `InputError` if a limit's quantity is unknown, or is one that this study does not compute."""
    if quantity not in QUANTITIES:
        raise context.error(f'there is no quantity "{quantity}"; {suggest_name(quantity, QUANTITIES)}')
    if quantity not in scope.missing_quantities:
        return
    if quantity in STEADY_STATE_QUANTITIES:
        raise context.error(f"{quantity} is for studies of a network alone; limit another quantity")
    requirement = "a deck with gas" if quantity in RESERVOIR_GAS_QUANTITIES else "a reservoir"
    if quantity in GAS_QUANTITIES:
        requirement = "a [network.fluid] table"
    raise context.error(f"{quantity} needs {requirement}, and the study has none; add one, or remove the limit")


def _select_elements(context: InputContext, table: LimitTable, axis: str, scope: LimitScope) -> list[int]:
    """Return the indices of the elements that a limit names and that have its quantity in some report step.

    A pattern passes over elements that never have the quantity. To name one outright, or only such, is an error.
    """
    names = scope.names[axis]
    matched = context.select(table.on or ["*"], names, axis)
    usable = [element for element in matched if scope.find_active_steps(table.quantity, element).any()]
    named_outright = [element for element in matched if names[element] in (table.on or ())]
    for element in named_outright if usable else matched:
        if element not in usable:
            raise context.error(
                f'{axis} "{names[element]}" never has any {table.quantity}; name another {axis}, or another quantity'
            )
    return usable


def _read_limit_table(context: InputContext, table: LimitTable, scope: LimitScope) -> list[QuantityBounds]:
    """Return the bounds that one `[[limits]]` table states, in internal units, for each element that it applies to."""
    quantity = table.quantity
    _check_quantity(context, quantity, scope)
    axis = QUANTITIES[quantity].axis
    lower, upper = context.read_bounds(table, "", QUANTITIES[quantity].dimension)
    if table.min is None and table.max is None:
        raise context.error("has neither min nor max; add one")
    required_axis = "pump" if quantity == "field_power" else axis
    if required_axis is not None and required_axis != "cell" and not scope.names.get(required_axis):
        raise context.error(
            f"{quantity} needs a {required_axis}, and the network has none; add one, or remove the limit"
        )
    if axis is None or axis == "cell":
        if table.on:
            raise context.error(f"{quantity} is limited for the whole field; remove the key on")
        return [QuantityBounds(quantity, 0, lower, upper)]
    return [
        QuantityBounds(quantity, element, lower, upper) for element in _select_elements(context, table, axis, scope)
    ]


def _split_into_sides(quantity: str, element: int, lower: float, upper: float, scope: LimitScope) -> list[Limit]:
    """Return a one-sided limit for each finite end of the allowed range of one element's quantity, lower end first."""
    axis = QUANTITIES[quantity].axis or ""
    active_steps = scope.find_active_steps(quantity, element)
    served_wells = scope.find_served_wells(axis, element)
    well = int(served_wells[0]) if len(served_wells) == 1 else None
    limits = []
    if math.isfinite(lower):
        is_liquid_rate = axis in ("well", "pump") and quantity.endswith("_rate") and "gas" not in quantity
        needs_flow = is_liquid_rate and lower > 0
        limits.append(
            Limit(quantity, element, sign=-1, bound=lower, applies=active_steps, well=well, needs_flow=needs_flow)
        )
    if math.isfinite(upper):
        limits.append(Limit(quantity, element, sign=1, bound=upper, applies=active_steps, well=well))
    return limits


def read_limits(
    context: InputContext, tables: Sequence[LimitTable], scope: LimitScope, equipment_bounds: list[QuantityBounds]
) -> tuple[Limit, ...]:
    """Return a study's one-sided limits: the equipment's own bounds and those of the `[[limits]]` tables.

    Where several bounds are on the same quantity of the same element, the tightest holds.
    """
    ranges = {(bounds.quantity, bounds.element): (bounds.low, bounds.high) for bounds in equipment_bounds}
    for number, table in enumerate(tables, 1):
        table_context = context.at(f"limits[{number}]")
        for bounds in _read_limit_table(table_context, table, scope):
            key = (bounds.quantity, bounds.element)
            previous_lower, previous_upper = ranges.get(key, (bounds.low, bounds.high))
            lower = max(bounds.low, previous_lower)
            upper = min(bounds.high, previous_upper)
            if lower > upper:
                dimension = QUANTITIES[bounds.quantity].dimension
                raise table_context.error(
                    f"with the other bounds on {bounds.quantity}, "
                    f"min ({dimension.format_value(lower, context.system)}) is "
                    f"above max ({dimension.format_value(upper, context.system)}); widen one of the bounds"
                )
            ranges[key] = (lower, upper)
    limits = []
    for (quantity, element), (lower, upper) in ranges.items():
        limits += _split_into_sides(quantity, element, lower, upper, scope)
    return tuple(limits)
