"""The controls of a long-term study on wells' BHPs and rates, put in place of the targets of the deck's schedule."""

import datetime
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from reservoir import ControlMode, Schedule, WellControls
from resopt.core.units import PRESSURE
from resopt.deck import NO_BHP_LIMIT, is_no_bhp_limit
from resopt.problem import QUANTITIES, Control, ModelData
from resopt.schema import ControlTable, InputContext

_MODES = {
    "bhp": ControlMode.BHP,
    "oil_rate": ControlMode.OIL,
    "water_rate": ControlMode.WATER,
    "liquid_rate": ControlMode.LIQUID,
    "injection_rate": ControlMode.WATER,
    "gas_injection_rate": ControlMode.WATER,
}
"""The simulator's control mode, which is also a column of a well's limits, for each quantity of a well control."""
_FIELD_CONTROLS = {"groups": "a group", "dissolution": "DRSDT", "transmissibility_version": "transmissibilities"}
"""The fields of `WellControls` that belong to no one well, with the words for each in a message."""
_ALTERNATING_RATES = ["gas_injection_rate", "injection_rate"]
"""The only two controls that one well may have together, since they act in different report steps."""
TIME_TOLERANCE_DAYS = 1e-6
"""Two times that differ by less than this many days count as the same, since sums of step lengths are rounded."""


class StudySchedule(NamedTuple):
    """The deck's schedule on a study's report steps, with the study's controls and their starting values."""

    schedule: Schedule
    """The report steps with all that is not optimised. The optimised entries of the well limits are placeholders."""
    control_modes: NDArray
    """By report step and well: the control mode, a `ControlMode`, that names the well's target."""
    is_open: NDArray
    """By report step and well: whether the deck has the well open, with an open connection."""
    controls: tuple[Control, ...]
    """The controls that are optimised. Fixed controls are part of `schedule`."""
    initial_controls: NDArray
    """The starting values by control period and control, in internal units."""
    controlled_wells: tuple[int, ...]
    """The wells whose targets the study sets: by a control, fixed or not, or through the network."""
    history: Schedule | None
    """The deck's report steps before the study's start, or None if the study starts with the deck."""
    is_active: NDArray
    """By report step and control: whether the control takes effect, which it does not on a shut well."""
    control_names: tuple[str, ...]
    """The name of each control, which is that of its well or element, with " gas" after it for a second one."""
    deck_steps: NDArray
    """For each of the study's report steps, the index of the deck's report step in which it starts."""
    network_driven_wells: tuple[int, ...] = ()
    """The wells whose BHP the network sets."""

    @property
    def start_day(self) -> float:
        """The time from the deck's start to the study's start, in days."""
        return 0.0 if self.history is None else self.history.lengths.sum()


class SplitDeckSchedule(NamedTuple):
    """A deck's schedule, split at a study's start into history and forecast."""

    history: Schedule | None
    """The report steps before the start, or None if there are none."""
    forecast: Schedule
    """The report steps from the start. If the deck ends there, its last controls hold in one step of no length."""
    control_modes: NDArray
    """By forecast step and well: the control mode, a `ControlMode`, that names the well's target."""


def split_deck_schedule(context: InputContext, model: ModelData, start_day: float) -> SplitDeckSchedule:
    """Split a deck's schedule at a day since the deck's start. A report step that contains the day is cut in two."""
    schedule = model.schedule
    ends = np.cumsum(schedule.lengths)
    if start_day > ends[-1] + TIME_TOLERANCE_DAYS:
        end_date = model.start + datetime.timedelta(days=ends[-1])
        raise context.error(
            f"start is after the deck's end, {end_date:%Y-%m-%d}; start earlier, or add steps to the deck"
        )
    if start_day <= TIME_TOLERANCE_DAYS:
        return SplitDeckSchedule(None, schedule, model.control_modes)
    before = np.flatnonzero(ends - schedule.lengths < start_day - TIME_TOLERANCE_DAYS)
    first_after = min(int(np.searchsorted(ends, start_day + TIME_TOLERANCE_DAYS)), len(ends) - 1)
    after = np.arange(first_after, len(ends))
    return SplitDeckSchedule(
        history=schedule.at(before)._replace(lengths=np.diff(np.r_[0, ends[before[:-1]], start_day])),
        forecast=schedule.at(after)._replace(lengths=np.diff(np.r_[start_day, ends[after]])),
        control_modes=model.control_modes[after],
    )


def mark_steps_with_quantity(controls: WellControls, quantity: str) -> NDArray:
    """Return by report step and well whether the well's role gives it a quantity, such as an injection rate."""
    roles = {
        "bhp": np.ones(controls.is_injector.shape, bool),
        "injection_rate": controls.is_injector & ~controls.injects_gas,
        "gas_injection_rate": controls.injects_gas,
    }
    return roles.get(quantity, ~controls.is_injector)


def remove_rate_targets(schedule: Schedule, control_modes: NDArray, step_mask: NDArray, well: int) -> None:
    """Remove, in place and in the masked steps, the rate limit that one well's control mode names as its target.

    The well's other limits stay. `control_modes` is by report step and well.
    """
    controls = schedule.controls
    modes = control_modes[step_mask, well]
    if controls.voidage is not None:
        voidage_limits = controls.voidage.limit[step_mask, well]
        controls.voidage.limit[step_mask, well] = np.where(modes == ControlMode.VOIDAGE, math.inf, voidage_limits)
    if controls.gas is not None:
        gas_limits = controls.gas.max_rate[step_mask, well]
        controls.gas.max_rate[step_mask, well] = np.where(modes == ControlMode.GAS, math.inf, gas_limits)
    rate_steps = np.flatnonzero(np.isin(modes, (ControlMode.OIL, ControlMode.WATER, ControlMode.LIQUID)))
    limits = controls.limits[step_mask, well]
    limits[rate_steps, modes[rate_steps]] = math.inf
    controls.limits[step_mask, well] = limits


def read_fixed_value(context: InputContext, table: ControlTable) -> float:
    """Return the value of a fixed control in internal units, or NaN for a control that is optimised."""
    optimisation_keys = (table.min, table.max, table.start, table.max_change)
    if table.fixed is not None and any(value is not None for value in optimisation_keys):
        raise context.error("a fixed control has no min, max, start or max_change; remove them, or remove fixed")
    return context.read(table, "fixed", QUANTITIES[table.quantity].dimension, minimum=0)


def read_bhp_limit(context: InputContext, table: ControlTable, *, is_injector: bool) -> float:
    """Return the `bhp_limit` of a control that states one, in bar. "none" gives the value that stands for no limit."""
    if str(table.bhp_limit).lower() == "none":
        return NO_BHP_LIMIT[is_injector]
    return context.read_positive(table, "bhp_limit", PRESSURE)


def read_range_and_start(
    context: InputContext, table: ControlTable, well: int, column: int, default_start: NDArray
) -> tuple[Control, NDArray]:
    """Return an optimised control with its bounds, and its starting value in each control period.

    Args:
        context: The location of the `[[controls]]` table.
        table: That table.
        well: The well among whose limits the control's value is stored.
        column: The column of those limits.
        default_start: By control period, the start of a control that states none. It is clipped to the bounds, and the
            middle of the range stands in where it is not finite.
    """
    dimension = QUANTITIES[table.quantity].dimension
    lower, upper = context.read_bounds(table, "", dimension, minimum=0)
    if not math.isfinite(upper - lower):
        raise context.error("a control needs both min and max, or else fixed; add them")
    max_change = context.read(table, "max_change", dimension, math.inf, minimum=0)
    control = Control(well=well, quantity=table.quantity, mode=column, lower=lower, upper=upper, max_change=max_change)
    if table.start is None:
        return control, np.clip(np.where(np.isfinite(default_start), default_start, (lower + upper) / 2), lower, upper)
    start = np.array([context.convert("start", value, dimension) for value in table.start])
    period_count = len(default_start)
    if len(start) not in (1, period_count):
        raise context.error(f"start has {len(start)} values; give one, or one for each of the {period_count} periods")
    is_outside = (start < lower) | (start > upper)
    if is_outside.any():
        raise context.error(
            f"start ({dimension.format_value(start[is_outside][0], context.system)}) is outside min and max; correct it"
        )
    return control, np.broadcast_to(start, default_start.shape)


def _replace_target(
    context: InputContext, table: ControlTable, deck: SplitDeckSchedule, step_mask: NDArray, well: int, well_name: str
) -> None:
    """Put a control in place of one well's target in the masked forecast steps, editing `deck` in place.

    A well that alternates water and gas is changed only in the steps in which it injects the control's fluid. The
    well's other limits stay. An optimised control's value is zero until a plan's values are put in its place.
    """
    controls = deck.forecast.controls
    roles = np.unique(controls.is_injector[step_mask, well])
    if len(roles) > 1:
        raise context.error(f'well "{well_name}" changes between production and injection; leave it to the deck')
    is_injector = bool(roles[0])
    injects_gas = controls.injects_gas[step_mask, well].any()
    step_mask = step_mask & mark_steps_with_quantity(controls, table.quantity)[:, well]
    if not step_mask.any():
        if injects_gas:
            raise context.error(f'well "{well_name}" injects gas; control it by bhp or gas_injection_rate')
        if is_injector:
            raise context.error(f'well "{well_name}" is an injector; control it by bhp or injection_rate')
        raise context.error(f'well "{well_name}" is a producer; control it by bhp or a production rate')
    remove_rate_targets(deck.forecast, deck.control_modes, step_mask, well)
    mode = _MODES[table.quantity]
    controls.limits[step_mask, well, mode] = np.nan_to_num(read_fixed_value(context, table))
    deck.control_modes[step_mask, well] = mode
    if table.bhp_limit is not None:
        if mode is ControlMode.BHP:
            raise context.error("bhp_limit is for wells under rate control; here min and max bound the pressure")
        controls.limits[step_mask, well, ControlMode.BHP] = read_bhp_limit(context, table, is_injector=is_injector)


def _replace_targets(
    context: InputContext,
    tables: Sequence[ControlTable],
    model: ModelData,
    deck: SplitDeckSchedule,
    is_available: NDArray,
) -> list[tuple[int, InputContext, ControlTable]]:
    """Put every well control in place of its wells' targets, editing `deck` in place.

    `is_available` tells by forecast step and well whether the well is open within the study's horizon.

    Returns:
        The well, the location and the table of each control, in the order of the study.
    """
    well_tables: list[tuple[int, InputContext, ControlTable]] = []
    for number, table in enumerate(tables, 1):
        if table.quantity not in _MODES:
            continue
        table_context = context.at(f"controls[{number}]")
        if table.wells is None or table.on is not None:
            raise table_context.error(f"{table.quantity} is a control of wells; name them with the key wells alone")
        for well in table_context.select(table.wells, model.wells, "well"):
            name = model.wells[well]
            quantities = [table.quantity, *(other.quantity for each, _, other in well_tables if each == well)]
            if len(quantities) > 1 and sorted(quantities) != _ALTERNATING_RATES:
                raise table_context.error(f'well "{name}" already has a control; name each well once')
            if not is_available[:, well].any():
                raise table_context.error(f'well "{name}" is never open; give it connections and a control in the deck')
            _replace_target(table_context, table, deck, is_available[:, well], well, name)
            well_tables.append((well, table_context, table))
    return well_tables


def _find_differences(first: NDArray, second: NDArray) -> NDArray:
    """Return where two arrays of any type differ, counting two NaNs as equal."""
    return (first != second) & ((first == first) | (second == second))


def _describe_change(model: ModelData, schedule: Schedule, step: int) -> str | None:
    """Return words for the first well, or the other subject, whose controls change at the start of a step, or None."""
    before = schedule.at(step - 1).controls
    after = schedule.at(step).controls
    well_arrays = zip(
        *(jax.tree.leaves(side._replace(**dict.fromkeys(_FIELD_CONTROLS))) for side in (before, after)), strict=True
    )
    is_changed = np.any(
        [_find_differences(*pair).reshape(len(model.wells), -1).any(-1) for pair in well_arrays], axis=0
    )
    if is_changed.any():
        return f'well "{model.wells[np.argmax(is_changed)]}"'
    for name, subject in _FIELD_CONTROLS.items():
        changes = jax.tree.map(_find_differences, getattr(before, name), getattr(after, name))
        if any(np.any(change) for change in jax.tree.leaves(changes)):
            return subject
    return None


def _map_to_forecast_steps(
    context: InputContext, model: ModelData, forecast: Schedule, step_lengths: NDArray
) -> NDArray:
    """Return the index of the deck's forecast step in which each of the study's report steps starts.

    Raises:
        InputError: The deck changes the controls of a well or a group inside one of the study's steps.
    """
    deck_starts = np.cumsum(forecast.lengths) - forecast.lengths
    study_starts = np.cumsum(step_lengths) - step_lengths
    enclosing_starts = study_starts[np.searchsorted(study_starts, deck_starts + TIME_TOLERANCE_DAYS) - 1]
    starts_inside = np.abs(deck_starts - enclosing_starts) > TIME_TOLERANCE_DAYS
    for step in np.flatnonzero(starts_inside & (deck_starts < step_lengths.sum() - TIME_TOLERANCE_DAYS)).tolist():
        if subject := _describe_change(model, forecast, step):
            raise context.at("time").error(
                f"the deck changes {subject} at day {deck_starts[step]:g}, inside a step; end a step there"
            )
    return np.searchsorted(deck_starts, study_starts + TIME_TOLERANCE_DAYS) - 1


def _find_deck_start_values(quantity: str, deck_values: NDArray, is_open: NDArray, step_periods: NDArray) -> NDArray:
    """Return by control period the deck's value of a well's controlled quantity, or NaN for a BHP that is not stated.

    Each period takes the value of the step in which the well is next open, or else was last open. The three arrays are
    by the study's report step.
    """
    open_steps = np.flatnonzero(is_open)
    periods = np.arange(step_periods[-1] + 1)
    next_open = np.searchsorted(step_periods[open_steps], periods).clip(max=len(open_steps) - 1)
    values = deck_values[open_steps[next_open]]
    return np.where(is_no_bhp_limit(values) & (quantity == "bhp"), np.nan, values)


def _restore_guide_rates(schedule: Schedule, model: ModelData, deck_steps: NDArray, wells: list[int]) -> None:
    """Give some wells their forecast guide rates, in place, so that they give way to their groups' targets.

    A well that follows its history is exempt from group control, but a well under the study's control is not.
    """
    groups = schedule.controls.groups
    forecast_groups = model.forecast_groups
    if groups is not None and forecast_groups is not None:
        groups.guide[..., wells] = forecast_groups.guide[deck_steps][..., wells]
        groups.guide_measure[..., wells] = forecast_groups.guide_measure[deck_steps][..., wells]


def _retest_in_each_period(schedule: Schedule, start_day: float, step_periods: NDArray, wells: list[int]) -> None:
    """Note, in place, that some wells get a new control in each period, which opens a well that could not flow."""
    if schedule.controls.retests is not None:
        step_starts = start_day + np.cumsum(schedule.lengths) - schedule.lengths
        period_starts = step_starts[np.searchsorted(step_periods, step_periods)]
        control_day = schedule.controls.retests.control_day
        control_day[:, wells] = np.maximum(control_day[:, wells], period_starts[:, None])


def read_well_controls(
    context: InputContext,
    tables: Sequence[ControlTable],
    model: ModelData,
    deck: SplitDeckSchedule,
    step_lengths: NDArray,
    step_periods: NDArray,
) -> StudySchedule:
    """Return the deck's schedule on the study's report steps, with the study's well controls in place of its targets.

    A well that no control names follows the deck, whose last controls hold after its end.

    Args:
        context: The location of the whole study.
        tables: All `[[controls]]` tables, of which those on equipment are passed over.
        model: The reservoir model.
        deck: The model's schedule, split at the study's start. It is not changed.
        step_lengths: The length of each of the study's report steps, in days.
        step_periods: The index of each report step's control period.
    """
    forecast: Schedule = jax.tree.map(np.copy, deck.forecast)
    control_modes = np.copy(deck.control_modes)
    is_open = forecast.controls.is_connected.any(-1) & (control_modes != ControlMode.STOPPED)
    is_within_horizon = np.cumsum(forecast.lengths) - forecast.lengths < step_lengths.sum() - TIME_TOLERANCE_DAYS
    edited_deck = SplitDeckSchedule(deck.history, forecast, control_modes)
    well_tables = _replace_targets(context, tables, model, edited_deck, is_open & is_within_horizon[:, None])

    forecast_steps = _map_to_forecast_steps(context, model, forecast, step_lengths)
    is_open = is_open[forecast_steps]
    controls = []
    starts = []
    names = []
    active_steps = []
    schedule = forecast.at(forecast_steps)._replace(lengths=step_lengths)
    controlled_wells = [well for well, _, _ in well_tables]
    for well, table_context, table in well_tables:
        if table.fixed is None:
            is_second = table.quantity == "gas_injection_rate" and controlled_wells.count(well) > 1
            names.append(f"{model.wells[well]} gas" if is_second else model.wells[well])
            active_steps.append((is_open & mark_steps_with_quantity(schedule.controls, table.quantity))[:, well])
            mode = _MODES[table.quantity]
            deck_values = deck.forecast.controls.limits[forecast_steps, well, mode]
            default_start = _find_deck_start_values(table.quantity, deck_values, active_steps[-1], step_periods)
            control, start = read_range_and_start(table_context, table, well, mode, default_start)
            controls.append(control)
            starts.append(start)

    deck_steps = len(model.schedule.lengths) - len(forecast.lengths) + forecast_steps
    _restore_guide_rates(schedule, model, deck_steps, controlled_wells)
    _retest_in_each_period(
        schedule, 0.0 if deck.history is None else deck.history.lengths.sum(), step_periods, controlled_wells
    )
    return StudySchedule(
        schedule=schedule,
        control_modes=control_modes[forecast_steps],
        is_open=is_open,
        controls=tuple(controls),
        initial_controls=np.array(starts).reshape(len(controls), step_periods[-1] + 1).T,
        controlled_wells=tuple(dict.fromkeys(controlled_wells)),
        history=deck.history,
        is_active=np.array(active_steps, bool).reshape(len(controls), len(step_lengths)).T,
        control_names=tuple(names),
        deck_steps=deck_steps,
    )
