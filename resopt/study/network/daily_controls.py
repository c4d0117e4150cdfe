"""The `[[controls]]` and `[economics]` of a daily study: what the optimiser may change, and what it maximises."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from resopt.core.units import ENERGY_PRICE, GAS_PRICE, HOURS_PER_DAY, PRICE, RATE
from resopt.problem import QUANTITIES
from resopt.schema import DailyControlTable, DailyEconomicsTable, InputContext
from resopt.study.network.assembly import NetworkLayout
from resopt.study.network.elements import QuantityBounds
from resopt.study.network.entries import SETTING_AXES, describe_axis

_ELEMENT_AXES = {"valve_open": "valve", **SETTING_AXES}
"""The axis of each quantity that is controlled on an element. The other quantities are controlled on a well."""


class DailyControls(NamedTuple):
    """What a daily study may change. A well is an index among the producers, and an element one among all elements."""

    switchable_wells: set[int]
    """The wells that may be opened or shut."""
    switchable_valves: set[int]
    """The valves that may be opened or closed."""
    setting_ranges: dict[tuple[str, int], tuple[float, float]]
    """The lower and upper bound of each pump frequency, choke opening and lift gas rate, by quantity and element."""
    rate_controlled_wells: set[int]
    """The rate-controlled wells whose target liquid rate may change."""
    bounds: list[QuantityBounds]
    """The controls' bounds that must hold as limits on the solution: least choke openings, and liquid rates."""


def _find_downstream_elements(layout: NetworkLayout, well: str) -> list[int]:
    """Return the elements that a well's stream may pass, on any of its routes, before it meets another stream."""
    edges = layout.parts.edges
    elements = []
    nodes = [well]
    for node in nodes:
        arriving_count = sum(edge.outlet == node for edge in edges)
        if arriving_count == (0 if node == well else 1):
            leaving = [index for index, edge in enumerate(edges) if edge.inlet == node]
            elements += leaving
            nodes += [edges[index].outlet for index in leaving]
    return elements


def _select_elements(context: InputContext, table: DailyControlTable, layout: NetworkLayout) -> list[int]:
    """Return the elements that a control applies to, by their names or by the wells whose own elements they are."""
    axis = _ELEMENT_AXES[table.quantity]
    noun = describe_axis(axis)
    entries = layout.parts.entries
    # A choke with a fixed pressure drop has no opening to control.
    candidates = [
        index
        for index in layout.parts.members[axis].tolist()
        if getattr(entries[index].keys, "pressure_drop", None) is None
    ]
    if not candidates:
        raise context.error(f"the network has no {noun} that takes {table.quantity}; add one, or remove the control")
    if table.wells is None:
        names = [entries[index].keys.name for index in candidates]
        return [candidates[position] for position in context.select(table.on or ["*"], names, noun)]
    producers = layout.ends.producers
    elements = []
    for position in context.select(table.wells, producers, "producer"):
        well = producers[position]
        well_elements = [index for index in _find_downstream_elements(layout, well) if index in candidates]
        if not well_elements:
            raise context.error(f'well "{well}" has no {noun} of its own; leave it out, or name elements with on')
        elements += well_elements
    return elements


def _read_setting_range(
    context: InputContext, table: DailyControlTable, layout: NetworkLayout, element: int
) -> tuple[float, float]:
    """Return the bounds of an element's setting in internal units: the stated ones, cut to what the element allows."""
    parts = layout.parts
    dimension = QUANTITIES[table.quantity].dimension
    lower, upper = context.read_bounds(table, "", dimension, minimum=0)
    label = parts.edges[element].label
    element_min = 0.0
    element_max = np.inf
    if table.quantity == "choke_opening":
        if parts.entries[element].keys.cv is None:
            raise context.error(f"{label} has no cv; add it, or control its well's liquid_rate")
        if np.isfinite(upper) and not 0 < upper <= 1:
            raise context.error(f'max is {upper:g}; give a fraction above zero, like "80 %"')
        element_max = 1.0
    elif table.quantity == "pump_frequency":
        pump = parts.members["pump"].tolist().index(element)
        element_min, element_max = parts.pump_specs[pump].ranges["pump_frequency"]
    elif table.max is None:
        raise context.error("lift_gas_rate needs a max; add one")
    elif parts.entries[element].kind == "table":
        element_min, element_max = parts.tables[parts.elements[element].item].lift_values[[0, -1]]
    lower = max(lower, element_min)
    upper = min(upper, element_max)
    if lower > upper:
        span = " to ".join(dimension.format_value(value, context.system) for value in (element_min, element_max))
        raise context.error(f"{label} can only be set from {span}; keep min and max within that")
    return lower, upper


def _add_element_control(
    context: InputContext, table: DailyControlTable, layout: NetworkLayout, element: int, controls: DailyControls, /
) -> None:
    """Add to `controls`, in place, a control on one valve's state or on one element's setting."""
    if table.quantity == "valve_open":
        controls.switchable_valves.add(element)
        return
    lower, upper = _read_setting_range(context, table, layout, element)
    controls.setting_ranges[table.quantity, element] = (lower, upper)
    if table.quantity == "choke_opening" and lower > 0:
        choke = layout.parts.members["choke"].tolist().index(element)
        controls.bounds.append(QuantityBounds(table.quantity, choke, lower, np.inf))


def _add_well_control(
    context: InputContext, table: DailyControlTable, layout: NetworkLayout, well: int, controls: DailyControls, /
) -> None:
    """Add to `controls`, in place, a control on whether one producer is open or on its liquid rate."""
    if table.quantity == "well_open":
        controls.switchable_wells.add(well)
        return
    name = layout.ends.producers[well]
    if not layout.is_rate_controlled(name):
        raise context.error(
            f'well "{name}" has no pump or choke without a setting, so it cannot be controlled by liquid_rate; remove '
            "the frequency or opening of its pump or choke, or control pump_frequency or choke_opening"
        )
    controls.rate_controlled_wells.add(well)
    controls.bounds.append(QuantityBounds(table.quantity, well, *context.read_bounds(table, "", RATE, minimum=0)))


def read_daily_controls(
    context: InputContext, tables: Sequence[DailyControlTable], layout: NetworkLayout
) -> DailyControls:
    """Read the `[[controls]]` of a daily study. A control that names nothing applies to everything of its kind."""
    controls = DailyControls(
        switchable_wells=set(), switchable_valves=set(), setting_ranges={}, rate_controlled_wells=set(), bounds=[]
    )
    producers = layout.ends.producers
    seen = set()
    for number, table in enumerate(tables, 1):
        table_context = context.at(f"controls[{number}]")
        quantity = table.quantity
        if table.wells and table.on:
            raise table_context.error("has both wells and on; keep one")
        if quantity.endswith("_open") and (table.min, table.max) != (None, None):
            raise table_context.error(f"{quantity} is either open or shut; remove min and max")
        if quantity in _ELEMENT_AXES:
            indices = _select_elements(table_context, table, layout)
            labels = [edge.label for edge in layout.parts.edges]
            add_control = _add_element_control
        else:
            indices = table_context.select(table.wells or table.on or ["*"], producers, "producer")
            labels = [f'well "{name}"' for name in producers]
            add_control = _add_well_control
        for index in indices:
            if (quantity, index) in seen:
                raise table_context.error(f"{labels[index]} already has a control on {quantity}; name each once")
            seen.add((quantity, index))
            add_control(table_context, table, layout, index, controls)
    return controls


def read_daily_prices(context: InputContext, table: DailyEconomicsTable | None) -> dict[str, float]:
    """Return the daily objective's non-zero coefficients, per internal unit of each field quantity.

    With `[economics]` the objective is a day's profit. Without it the objective is the oil rate in the study's units.
    """
    if table is None:
        return {"field_oil_rate": 1 / RATE.unit_size(context.system)}
    coefficients = {
        "field_oil_rate": context.read(table, "oil_price", PRICE),
        "field_gas_rate": context.read(table, "gas_price", GAS_PRICE),
        "field_water_rate": -context.read(table, "water_cost", PRICE),
        "field_lift_gas_rate": -context.read(table, "lift_gas_cost", GAS_PRICE),
        "field_power": -HOURS_PER_DAY * context.read(table, "electricity_price", ENERGY_PRICE),
    }
    if max(coefficients.values()) <= 0:
        raise context.error("nothing that the field produces has a price; give oil_price or gas_price above zero")
    return {quantity: value for quantity, value in coefficients.items() if value}
