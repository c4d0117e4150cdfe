"""A study's limits."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from resopt.core.errors import suggestion
from resopt.problem import GAS_QUANTITIES, QUANTITIES, STEADY_QUANTITIES, Limit
from resopt.schema import Limits, Place
from resopt.study.network import Bounds
from resopt.study.well_controls import Plan


class Scope(NamedTuple):
    """What a study's limits can be on."""

    names: dict[str, tuple[str, ...]]
    when: Callable[[str, int], NDArray]
    """The steps in which an element has a quantity."""
    wells: Callable[[str, int], NDArray]
    """Those that an element of an axis serves."""
    missing: Collection[str]
    """Quantities that the study does not have."""


def scope_of(plan: Plan, names: dict, serves: dict[str, NDArray], *, has_gas: bool) -> Scope:
    """Of a study with a reservoir. `serves` is by axis, or by a quantity that only some along it have."""

    def when(quantity: str, element: int) -> NDArray:
        axis = QUANTITIES[quantity].axis
        if axis not in serves:
            return np.ones(len(plan.flowing), bool)
        by_role = axis == "well" and quantity != "bhp"
        in_role = plan.schedule.controls.injector == (quantity == "injection_rate") if by_role else True
        return (plan.flowing & in_role & serves.get(quantity, serves[axis])[element]).any(-1)

    def wells(axis: str, element: int) -> NDArray:
        return np.flatnonzero(serves[axis][element] if axis in serves else [])

    return Scope(names, when, wells, STEADY_QUANTITIES if has_gas else STEADY_QUANTITIES | GAS_QUANTITIES)


def _stated(place: Place, entry: Limits, scope: Scope) -> Iterator[Bounds]:
    quantity, names = entry.quantity, scope.names
    if quantity not in QUANTITIES:
        raise place.error(f'there is no quantity "{quantity}"; {suggestion(quantity, QUANTITIES)}')
    if quantity in scope.missing and quantity in STEADY_QUANTITIES:
        raise place.error(f"{quantity} is for studies of a network alone; limit another quantity")
    if quantity in scope.missing:
        needs = "a [network.fluid] table" if quantity in GAS_QUANTITIES else "a reservoir"
        raise place.error(f"{quantity} needs {needs}, and the study has none; add one, or remove the limit")
    axis, dimension, _ = QUANTITIES[quantity]
    low, high = place.bounds(entry, "", dimension)
    if entry.min is None and entry.max is None:
        raise place.error("has neither min nor max; add one")
    kind = "pump" if quantity == "field_power" else axis
    if kind is not None and kind != "cell" and not names.get(kind):
        raise place.error(f"{quantity} needs a {kind}, and the network has none; add one, or remove the limit")
    if axis is None or axis == "cell":
        if entry.on:
            raise place.error(f"{quantity} is limited for the whole field; remove the key on")
        yield Bounds(quantity, 0, low, high)
        return
    chosen = place.select(entry.on or ["*"], names[axis], axis)
    usable = [element for element in chosen if scope.when(quantity, element).any()]
    named = [element for element in chosen if names[axis][element] in (entry.on or ())]
    if idle := [element for element in (named if usable else chosen) if element not in usable]:
        raise place.error(
            f'{axis} "{names[axis][idle[0]]}" never has any {quantity}; name another, or another quantity'
        )
    yield from (Bounds(quantity, element, low, high) for element in usable)


def read_limits(place: Place, entries: Sequence[Limits], scope: Scope, equipment: list[Bounds]) -> tuple[Limit, ...]:
    """The equipment's own bounds and the stated ones; of several on one thing, the tightest."""
    ranges = {(bounds.quantity, bounds.element): (bounds.low, bounds.high) for bounds in equipment}
    for number, entry in enumerate(entries, 1):
        here = place.at(f"limits[{number}]")
        for quantity, element, low, high in _stated(here, entry, scope):
            old = ranges.get((quantity, element), (low, high))
            low, high = ranges[quantity, element] = max(low, old[0]), min(high, old[1])
            if low > high:
                shown = [QUANTITIES[quantity].dimension.show(value, place.system) for value in (low, high)]
                raise here.error(
                    f"with the other bounds on {quantity}, min ({shown[0]}) is above max ({shown[1]}); widen one"
                )
    limits = []
    for (quantity, element), (low, high) in ranges.items():
        axis, applies = QUANTITIES[quantity].axis or "", scope.when(quantity, element)
        served = scope.wells(axis, element)
        well = int(served[0]) if len(served) == 1 else None
        if math.isfinite(low):
            needs_flow = axis in ("well", "pump") and quantity.endswith("_rate") and quantity != "gas_rate" and low > 0
            limits.append(Limit(quantity, element, -1, low, applies, well, needs_flow))
        if math.isfinite(high):
            limits.append(Limit(quantity, element, 1, high, applies, well))
    return tuple(limits)
