"""A study's controls, laid over the deck's schedule."""

import datetime
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from reservoir import Mode, Schedule
from resopt.core.units import PRESSURE
from resopt.deck import NO_BHP_LIMIT, is_no_bhp_limit
from resopt.problem import QUANTITIES, Control, ModelData
from resopt.schema import Controls, Place

MODES = {
    "bhp": Mode.BHP,
    "oil_rate": Mode.OIL,
    "water_rate": Mode.WATER,
    "liquid_rate": Mode.LIQUID,
    "injection_rate": Mode.WATER,
}
SAME_TIME = 1e-6
"""Days."""


class Plan(NamedTuple):
    """On the study's steps: what the controls leave fixed, each well's target and whether it may flow."""

    schedule: Schedule
    targets: NDArray
    flowing: NDArray
    controls: tuple[Control, ...]
    start: NDArray
    wells: tuple[int, ...]
    """Those whose targets the study sets."""
    history: Schedule | None
    """The deck's steps before the study."""
    acts: NDArray
    names: tuple[str, ...]
    """Of the controls."""
    deck_steps: NDArray
    """The deck's step in which each of the study's starts."""
    driven: tuple[int, ...] = ()
    """The wells whose pressure the network sets."""


class Deck(NamedTuple):
    """A deck's schedule about a study's start."""

    history: Schedule | None
    schedule: Schedule
    """From the start. If that is the deck's end, its last controls hold in one step of no length."""
    targets: NDArray


def split_deck(place: Place, model: ModelData, day: float) -> Deck:
    """A step that the day falls in is split."""
    schedule, ends = model.schedule, np.cumsum(model.schedule.lengths)
    if day > ends[-1] + SAME_TIME:
        last = model.start + datetime.timedelta(days=ends[-1])
        raise place.error(f"start is after the deck's end, {last:%Y-%m-%d}; start earlier, or add steps to the deck")
    if day <= SAME_TIME:
        return Deck(None, schedule, model.targets)
    before = np.flatnonzero(ends - schedule.lengths < day - SAME_TIME)
    after = np.arange(min(int(np.searchsorted(ends, day + SAME_TIME)), len(ends) - 1), len(ends))
    history = schedule.at(before)._replace(lengths=np.diff(np.r_[0, ends[before[:-1]], day]))
    return Deck(history, schedule.at(after)._replace(lengths=np.diff(np.r_[day, ends[after]])), model.targets[after])


def drop_targets(deck: Deck, where: tuple[NDArray, int]) -> None:
    """Remove the rate that one well's control mode names, in some steps."""
    controls, targets = deck.schedule.controls, deck.targets[where]
    limits, by_rate = controls.limits[where], np.flatnonzero((targets > Mode.BHP) & (targets < Mode.STOPPED))
    if controls.voidage is not None:
        controls.voidage.limit[where] = np.where(targets == Mode.VOIDAGE, math.inf, controls.voidage.limit[where])
    limits[by_rate, targets[by_rate]] = math.inf
    controls.limits[where] = limits


def fixed_value(place: Place, entry: Controls) -> float:
    """NaN for a control that is optimised."""
    if entry.fixed is not None and (entry.min, entry.max, entry.start, entry.max_change) != (None,) * 4:
        raise place.error("a fixed control has no min, max, start or max_change; remove them, or remove fixed")
    return place.read(entry, "fixed", QUANTITIES[entry.quantity].dimension, least=0)


def bhp_limit(place: Place, entry: Controls, *, injects: bool) -> float:
    """Of a control that has one. "none" lifts the deck's."""
    if str(entry.bhp_limit).lower() == "none":
        return NO_BHP_LIMIT[injects]
    return place.positive(entry, "bhp_limit", PRESSURE)


def _take_over(place: Place, entry: Controls, name: str, deck: Deck, where: tuple[NDArray, int]) -> None:
    """Put the control in place of one well's target, in some of the deck's steps. Its other limits stay."""
    controls = deck.schedule.controls
    drop_targets(deck, where)
    limits, targets, injector = controls.limits[where], deck.targets[where], controls.injector[where]
    if injector.min() != injector.max():
        raise place.error(f'well "{name}" changes between production and injection; leave it to the deck')
    if entry.quantity != "bhp" and injector[0] != (entry.quantity == "injection_rate"):
        role, remedy = ("an injector", "injection_rate") if injector[0] else ("a producer", "a production rate")
        raise place.error(f'well "{name}" is {role}; control it by bhp or {remedy}')
    mode = MODES[entry.quantity]
    limits[:, mode], targets[:] = np.nan_to_num(fixed_value(place, entry)), mode
    if entry.bhp_limit is not None:
        if mode is Mode.BHP:
            raise place.error("bhp_limit is for wells under rate control; here min and max bound the pressure")
        limits[:, Mode.BHP] = bhp_limit(place, entry, injects=bool(injector[0]))
    controls.limits[where], deck.targets[where] = limits, targets


def range_and_start(
    place: Place, entry: Controls, well: int, column: int, from_deck: NDArray
) -> tuple[Control, NDArray]:
    """Without a start of its own it takes `from_deck`, by period, or else the middle of its range."""
    dimension = QUANTITIES[entry.quantity].dimension
    low, high = place.bounds(entry, "", dimension, least=0)
    if not math.isfinite(high - low):
        raise place.error("a control needs both min and max, or else fixed; add them")
    change = place.read(entry, "max_change", dimension, math.inf, least=0)
    control = Control(well, entry.quantity, column, low, high, change)
    if entry.start is None:
        return control, np.clip(np.where(np.isfinite(from_deck), from_deck, (low + high) / 2), low, high)
    start = np.array([place.convert("start", value, dimension) for value in entry.start])
    if len(start) not in (1, len(from_deck)):
        raise place.error(f"start has {len(start)} values; give one, or one for each of the {len(from_deck)} periods")
    if (outside := (start < low) | (start > high)).any():
        raise place.error(
            f"start ({dimension.show(start[outside][0], place.system)}) is outside min and max; correct it"
        )
    return control, np.broadcast_to(start, from_deck.shape)


def _differs(a: NDArray, b: NDArray) -> NDArray:
    return (a != b) & ((a == a) | (b == b))


def _deck_steps(place: Place, model: ModelData, deck: Schedule, lengths: NDArray) -> NDArray:
    """The deck's step in which each of the study's starts. Nothing may change inside a study's step."""
    deck_starts, starts = (np.cumsum(steps) - steps for steps in (deck.lengths, lengths))
    inside = np.abs(deck_starts - starts[np.searchsorted(starts, deck_starts + SAME_TIME) - 1]) > SAME_TIME
    for step in np.flatnonzero(inside & (deck_starts < lengths.sum() - SAME_TIME)):
        before, after = (deck.at(at).controls for at in (step - 1, step))
        by_well = zip(*(jax.tree.leaves(side._replace(groups=None)) for side in (before, after)), strict=True)
        changed = np.any([_differs(*pair).reshape(len(model.wells), -1).any(-1) for pair in by_well], axis=0)
        if changed.any() or any(
            jax.tree.leaves(jax.tree.map(lambda *p: _differs(*p).any(), before.groups, after.groups))
        ):
            what = f'well "{model.wells[np.argmax(changed)]}"' if changed.any() else "a group"
            raise place.at("time").error(
                f"the deck changes {what} at day {deck_starts[step]:g}, inside a step; end a step there"
            )
    return np.searchsorted(deck_starts, starts + SAME_TIME) - 1


def read_controls(
    place: Place, entries: Sequence[Controls], model: ModelData, given: Deck, lengths: NDArray, period: NDArray
) -> Plan:
    """Wells that no entry names follow the deck, whose last controls hold after its end."""
    _, deck, targets = edited = Deck(None, *jax.tree.map(np.copy, given[1:]))
    flowing = deck.controls.connected.any(-1) & (targets != Mode.STOPPED)
    within = np.cumsum(deck.lengths) - deck.lengths < lengths.sum() - SAME_TIME
    taken: dict[int, tuple[Place, Controls]] = {}
    for number, entry in enumerate(entries, 1):
        here = place.at(f"controls[{number}]")
        if entry.quantity not in MODES:
            continue
        if entry.wells is None or entry.on is not None:
            raise here.error(f"{entry.quantity} is a control of wells; name them with the key wells alone")
        for well in here.select(entry.wells, model.wells, "well"):
            name, steps = model.wells[well], flowing[:, well] & within
            if well in taken:
                raise here.error(f'well "{name}" already has a control; name each well once')
            if not steps.any():
                raise here.error(f'well "{name}" is never open; give it connections and a control in the deck')
            _take_over(here, entry, name, edited, (steps, well))
            taken[well] = (here, entry)

    steps = _deck_steps(place, model, deck, lengths)
    flowing, free = flowing[steps], []
    for well, (here, entry) in taken.items():
        if entry.fixed is None:
            # Each period starts from the deck's value when the well is next, or was last, open.
            open_steps = np.flatnonzero(flowing[:, well])
            firsts = np.searchsorted(period[open_steps], np.arange(period[-1] + 1)).clip(max=len(open_steps) - 1)
            values = given.schedule.controls.limits[steps[open_steps[firsts]], well, MODES[entry.quantity]]
            defaulted = is_no_bhp_limit(values) & (entry.quantity == "bhp")
            free.append(range_and_start(here, entry, well, MODES[entry.quantity], np.where(defaulted, np.nan, values)))
    start = np.array([values for _, values in free]).reshape(len(free), period[-1] + 1).T
    controls = tuple(control for control, _ in free)
    schedule, wells = deck.at(steps)._replace(lengths=lengths), [control.well for control in controls]
    names = tuple(model.wells[well] for well in wells)
    deck_steps = len(model.schedule.lengths) - len(deck.lengths) + steps
    if (groups := schedule.controls.groups) is not None and (forecast := model.forecast_groups) is not None:
        # A well under the study's control no longer follows its history, so it gives way to its groups.
        groups.guide[..., list(taken)] = forecast.guide[deck_steps][..., list(taken)]
        groups.guide_measure[..., list(taken)] = forecast.guide_measure[deck_steps][..., list(taken)]
    acts = flowing[:, wells]
    return Plan(
        schedule, targets[steps], flowing, controls, start, tuple(taken), given.history, acts, names, deck_steps
    )
