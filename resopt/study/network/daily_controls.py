"""What a daily study may change, and what it is after."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from resopt.core.units import ENERGY_PRICE, GAS_PRICE, PRICE, RATE
from resopt.problem import QUANTITIES
from resopt.schema import Choice, DailyPrices, Place
from resopt.study.network.assembly import Layout
from resopt.study.network.elements import Bounds
from resopt.study.network.entries import SETTINGS, noun_of

_NOUNS = {"valve_open": "valve", **SETTINGS}


class Choices(NamedTuple):
    """Wells are by their place among the producers, and all else by element."""

    wells: set[int]
    valves: set[int]
    ranges: dict[tuple[str, int], tuple[float, float]]
    """Of settings, by quantity and element."""
    rates: set[int]
    """The held wells whose rate may change."""
    bounds: list[Bounds]
    """What the controls' own ranges ask of results."""


def _downstream(layout: Layout, well: str) -> list[int]:
    """The elements that this well's stream may pass before it meets another."""
    edges, found, ahead = layout.parts.edges, [], [well]
    for node in ahead:
        if sum(edge.outlet == node for edge in edges) == (node != well):
            found += (own := [index for index, edge in enumerate(edges) if edge.inlet == node])
            ahead += [edges[index].outlet for index in own]
    return found


def _elements(place: Place, choice: Choice, layout: Layout) -> list[int]:
    axis, entries, producers = _NOUNS[choice.quantity], layout.parts.entries, layout.ends.producers
    noun = noun_of(axis)
    own = [i for i in layout.parts.members[axis].tolist() if getattr(entries[i].keys, "pressure_drop", None) is None]
    if not own:
        raise place.error(f"the network has no {noun} that takes {choice.quantity}; add one, or remove the control")
    if choice.wells is None:
        return [own[i] for i in place.select(choice.on or ["*"], [entries[index].keys.name for index in own], noun)]
    chosen = []
    for well in (producers[index] for index in place.select(choice.wells, producers, "producer")):
        if not (found := [index for index in _downstream(layout, well) if index in own]):
            raise place.error(f'well "{well}" has no {noun} of its own; leave it out, or name elements with on')
        chosen += found
    return chosen


def _range(place: Place, choice: Choice, layout: Layout, element: int) -> tuple[float, float]:
    parts, dimension = layout.parts, QUANTITIES[choice.quantity].dimension
    low, high = place.bounds(choice, "", dimension, least=0)
    label, least, most = parts.edges[element].label, 0.0, np.inf
    if choice.quantity == "choke_opening":
        if parts.entries[element].keys.cv is None:
            raise place.error(f"{label} has no cv; add it, or control its well's liquid_rate")
        if np.isfinite(high) and not 0 < high <= 1:
            raise place.error(f'max is {high:g}; give a fraction above zero, like "80 %"')
        most = 1.0
    elif choice.quantity == "pump_frequency":
        item = parts.members["pump"].tolist().index(element)
        least, most = parts.rated[item].ranges["pump_frequency"]
    elif choice.max is None:
        raise place.error("lift_gas_rate needs a max; add one")
    elif parts.entries[element].kind == "table":
        least, most = parts.tables[parts.elements[element].item].axes[-1][[0, -1]]
    if max(low, least) > min(high, most):
        span = " to ".join(dimension.show(value, place.system) for value in (least, most))
        raise place.error(f"{label} can only be set from {span}; keep min and max within that")
    return max(low, least), min(high, most)


def read_choices(place: Place, controls: Sequence[Choice], layout: Layout) -> Choices:
    """A control that names nothing is on everything of its kind."""
    choices, producers, seen = Choices(set(), set(), {}, set(), []), layout.ends.producers, set()
    for number, choice in enumerate(controls, 1):
        here, quantity = place.at(f"controls[{number}]"), choice.quantity
        if choice.wells and choice.on:
            raise here.error("has both wells and on; keep one")
        if quantity.endswith("_open") and (choice.min, choice.max) != (None, None):
            raise here.error(f"{quantity} is either open or shut; remove min and max")
        if quantity in _NOUNS:
            chosen = _elements(here, choice, layout)
        else:
            chosen = here.select(choice.wells or choice.on or ["*"], producers, "producer")
        for index in chosen:
            label = layout.parts.edges[index].label if quantity in _NOUNS else f'well "{producers[index]}"'
            if (quantity, index) in seen:
                raise here.error(f"{label} already has a control on {quantity}; name each once")
            seen.add((quantity, index))
            if quantity.endswith("_open"):
                (choices.valves if quantity in _NOUNS else choices.wells).add(index)
            elif quantity in _NOUNS:
                low, _ = choices.ranges[quantity, index] = _range(here, choice, layout, index)
                if quantity == "choke_opening" and low > 0:
                    item = layout.parts.members["choke"].tolist().index(index)
                    choices.bounds.append(Bounds(quantity, item, low, np.inf))
            elif layout.is_held(producers[index]):
                choices.rates.add(index)
                choices.bounds.append(Bounds(quantity, index, *here.bounds(choice, "", RATE, least=0)))
            else:
                raise here.error(f"{label} has no pump or choke without a setting to hold it to a rate; control those")
    return choices


def read_prices(place: Place, prices: DailyPrices | None) -> dict[str, float]:
    """What a unit of each of the field's quantities adds to the objective: oil alone, or a day's profit."""
    if prices is None:
        return {"field_oil_rate": 1 / RATE.size(place.system)}
    worth = {
        "field_oil_rate": place.read(prices, "oil_price", PRICE),
        "field_gas_rate": place.read(prices, "gas_price", GAS_PRICE),
        "field_water_rate": -place.read(prices, "water_cost", PRICE),
        "field_lift_gas_rate": -place.read(prices, "lift_gas_cost", GAS_PRICE),
        "field_power": -24 * place.read(prices, "electricity_price", ENERGY_PRICE),
    }
    if max(worth.values()) <= 0:
        raise place.error("nothing that the field gives has a price; add one above zero")
    return {name: value for name, value in worth.items() if value}
