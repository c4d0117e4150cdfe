"""Controls on a network's equipment, and the wells that it drives."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

import network
from reservoir import LIMITS, Mode
from resopt.deck import NO_BHP_LIMIT
from resopt.problem import ModelData
from resopt.schema import Controls, Place
from resopt.study.network import SETTINGS, Entry, Layout, members_of, noun_of
from resopt.study.well_controls import Deck, Plan, bhp_limit, drop_targets, fixed_value, range_and_start


class Drive(NamedTuple):
    """A control on one element."""

    place: Place
    entry: Controls
    element: int


def _own_elements(well: str, entries: Sequence[Entry], *, injects: bool) -> list[int]:
    """From the well on, as far as no other stream joins or leaves."""
    near, far = ("outlet", "inlet") if injects else ("inlet", "outlet")
    node, found = well, list[int]()
    while True:
        ahead, behind = (
            [i for i, entry in enumerate(entries) if getattr(entry.keys, end) == node] for end in (near, far)
        )
        if len(ahead) != 1 or len(behind) != bool(found):
            return found
        found += ahead
        node = getattr(entries[ahead[0]].keys, far)


def read_drives(
    place: Place, controls: Sequence[Controls], entries: Sequence[Entry], roles: tuple[list[str], list[str]]
) -> list[Drive]:
    """`roles` has the network's producers and its injectors."""
    members, drives, wells = members_of(entries), list[Drive](), [*roles[0], *roles[1]]
    for number, entry in enumerate(controls, 1):
        if entry.quantity not in SETTINGS:
            continue
        here, axis = place.at(f"controls[{number}]"), SETTINGS[entry.quantity]
        noun, own = noun_of(axis), members[axis].tolist()
        if (entry.wells is None) == (entry.on is None):
            raise here.error(f"give either wells, for the {noun} of each, or on, for those of some names")
        chosen = [own[i] for i in here.select(entry.on or (), [entries[index].keys.name for index in own], noun)]
        for well in (wells[i] for i in here.select(entry.wells or (), wells, "well in the network")):
            found = [i for i in _own_elements(well, entries, injects=well in roles[1]) if i in own]
            found = [i for i in found if getattr(entries[i].keys, "pressure_drop", None) is None]
            if len(found) != 1:
                raise here.error(
                    f'well "{well}" has {len(found)} of its own that take {entry.quantity}; name one with on'
                )
            chosen += found
        for element in chosen:
            if any((each.entry.quantity, each.element) == (entry.quantity, element) for each in drives):
                raise here.error(f'"{entries[element].keys.name}" already has a control; name each once')
            drives.append(Drive(here, entry, element))
    return drives


def _release(
    place: Place, plan: Plan, model: ModelData, layout: Layout, drives: Sequence[Drive], driven: NDArray
) -> None:
    """The network replaces these wells' lift tables, and a control on their equipment replaces their targets."""
    controls = plan.schedule.controls
    if driven.any() and controls.groups is not None:
        raise place.error(
            f'the network drives "{model.wells[np.argmax(driven)]}", which does not go with group '
            'targets; state them as [[limits]], and add ignore = ["GCONPROD", "GCONINJE"]'
        )
    for well in np.flatnonzero(driven).tolist():
        name, steps = model.wells[well], plan.flowing[:, well]
        if well in plan.wells:
            raise place.error(
                f'the route of well "{name}" has 0 pumps or chokes without a setting, so it cannot keep to a target; '
                "give it one, or control its equipment instead"
            )
        if controls.tubing is not None:
            controls.tubing.limit[:, well] = np.nan
        own = [each for each in drives if each.element in layout.own_elements(name)]
        if own:
            by_pressure = steps & (plan.targets[:, well] == Mode.BHP)
            drop_targets(Deck(None, plan.schedule, plan.targets), (steps, well))
            controls.limits[by_pressure, well, Mode.BHP] = NO_BHP_LIMIT[name in layout.ends.injectors]
        for here, entry, _ in own:
            if entry.bhp_limit is not None:
                controls.limits[steps, well, Mode.BHP] = bhp_limit(here, entry, injects=name in layout.ends.injectors)
        plan.targets[steps, well] = Mode.BHP
    theirs = {index for well in np.flatnonzero(driven) for index in layout.own_elements(model.wells[well])}
    for here, entry, element in drives:
        if entry.bhp_limit is not None and element not in theirs:
            raise here.error("bhp_limit is for the equipment of one well that the network drives; remove it")


def drive(
    place: Place, plan: Plan, model: ModelData, layout: Layout, drives: Sequence[Drive], serves: dict, driven: NDArray
) -> tuple[Plan, network.Settings]:
    """The plan with every setting in a column beside the wells' limits, and each one's place there."""
    plan = plan._replace(schedule=jax.tree.map(np.copy, plan.schedule), targets=plan.targets.copy())
    _release(place, plan, model, layout, drives, driven)
    parts, given = layout.parts, {(str(each.entry.quantity), each.element): each for each in drives}
    taken, where, columns, added = np.zeros(len(model.wells), int), {}, [], []
    for (quantity, axis), stated in zip(SETTINGS.items(), parts.settings, strict=True):
        for item, (element, value) in enumerate(zip(parts.members[axis].tolist(), stated, strict=True)):
            if parts.elements[element].kind == network.Kind.PLAIN:
                continue
            served = serves[axis][item]
            well = int(np.argmax(served) if served.sum() == 1 else np.argmin(taken))
            where[quantity, item] = well, taken[well]
            taken[well] += 1
            # Lift gas stops with the last well that it lifts.
            acts = (plan.flowing & served).any(1) | (axis != "gas_lift")
            if (quantity, element) in given:
                here, entry, _ = given[quantity, element]
                if np.isnan(fixed := fixed_value(here, entry)):
                    column = LIMITS + where[quantity, item][1]
                    control, start = range_and_start(here, entry, well, column, np.full(len(plan.start), value))
                    added.append((control._replace(shared=served.sum() != 1), start, acts, parts.names[axis][item]))
                    fixed, highest = control.lower, control.upper
                else:
                    highest = fixed
                if (axis != "gas_lift" and fixed <= 0) or (axis == "choke" and highest > 1):
                    raise here.error('keep a frequency above zero, and an opening above zero and up to "100 %"')
                value = fixed
            columns.append((*where[quantity, item], value * acts))
    settings = np.zeros((len(plan.flowing), len(taken), taken.max()))
    for well, column, values in columns:
        settings[:, well, column] = values
    slots = (
        np.array([np.dot(where.get((quantity, item), (0, -1)), (taken.max(), 1)) for item in range(len(stated))], int)
        for quantity, stated in zip(SETTINGS, parts.settings, strict=True)
    )
    controls = plan.schedule.controls
    schedule = plan.schedule._replace(
        controls=controls._replace(limits=np.concatenate([controls.limits, settings], axis=2))
    )
    names = [*plan.names, *(name for *_, name in added)]
    return plan._replace(
        schedule=schedule,
        controls=(*plan.controls, *(control for control, *_ in added)),
        start=np.column_stack([plan.start, *(start for _, start, *_ in added)]),
        acts=np.column_stack([plan.acts, *(acts for _, _, acts, _ in added)]),
        names=(*plan.names, *(name if names.count(name) == 1 else f"{name} {c.quantity}" for c, _, _, name in added)),
        wells=(*plan.wells, *np.flatnonzero(driven).tolist()),
        driven=tuple(np.flatnonzero(driven).tolist()),
    ), network.Settings(*slots)
