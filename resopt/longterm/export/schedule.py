"""A plan as the whole body of an Eclipse SCHEDULE section: the deck's keywords, and the study's controls after them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import jax
import numpy as np
from numpy.typing import NDArray

from reservoir import (
    LIMIT_COLUMN_COUNT,
    TOTAL_RATE_WEIGHTS,
    ControlMode,
    ReportStepResults,
    Schedule,
    WellControls,
    WellOutput,
)
from resopt.core.deck_records import Keyword, Record
from resopt.core.units import GAS_RATE, PRESSURE, RATE
from resopt.deck import (
    INJECTOR_MODES,
    PRODUCER_MODES,
    format_keyword,
    format_list_keyword,
    format_time_steps,
    quote_name,
)
from resopt.longterm.export.check import check_export, derive_well_statuses
from resopt.problem import HISTORY_KEYWORDS, ModelData
from resopt.study import TIME_TOLERANCE_DAYS, StudySchedule

_CONTROL_KEYWORDS = ("WCONPROD", "WCONINJE", "WCONHIST", "WCONINJH", "WELTARG", "WELCNTL", "WTMULT")
"""The keywords that set a well's targets. Their records are left out for the wells that the study controls."""
_BHP_LIMIT_ITEM = {"WCONPROD": 9, "WCONINJE": 7}
"""The number of the item that holds the BHP limit in each keyword, in the order of the items of FBHPDEF."""
_IDLE_RATE = 1e-6
"""The mean rate over a report step, in m3/day, below which a well counts as not flowing in that step."""
_RETEST_DAYS = 0.001
"""An interval for WTEST that is so short that a simulator tries a well again at each of its steps, as resopt does."""


def _fill_item(record: Record, item: int, value: str) -> Record:
    """Return a well's record with a value for one defaulted item, counted from 1. Only the name may have spaces."""
    items = [*record.items, *[None] * (item - len(record.items))]
    items[item - 1] = value
    return Record(record.place, " ".join([quote_name(record.word(1, "well")), *(each or "1*" for each in items[1:])]))


def _format_item(value: float, unit_size: float) -> str:
    """Return a value in the deck's units with ten digits, or the default "1*" if the value is not finite."""
    return f"{value / unit_size:.10g}" if math.isfinite(value) else "1*"


def format_control_record(model: ModelData, controls: WellControls, well: int, status: str, target: ControlMode) -> str:
    """Return the record of WCONPROD or WCONINJE that gives a well its status, target and limits of one report step."""
    is_injector = bool(controls.is_injector[well])
    limits = controls.limits[well]
    rate_unit = RATE.unit_size(model.units)
    pressure_unit = PRESSURE.unit_size(model.units)
    modes = INJECTOR_MODES if is_injector else PRODUCER_MODES
    mode_word = {mode: word for word, mode in modes.items()}.get(target, "BHP")
    oil = _format_item(limits[ControlMode.OIL], rate_unit)
    gas_unit = GAS_RATE.unit_size(model.units)
    injects_gas = controls.injects_gas[well]
    water_or_injected = _format_item(limits[ControlMode.WATER], gas_unit if injects_gas else rate_unit)
    gas = _format_item(math.inf if controls.gas is None else controls.gas.max_rate[well], gas_unit)
    liquid = _format_item(limits[ControlMode.LIQUID], rate_unit)

    items = [quote_name(model.wells[well])]
    if is_injector:
        items += ["GAS" if injects_gas else "WATER", status, mode_word, water_or_injected]
    else:
        items += [status, mode_word, oil, water_or_injected, gas, liquid]
    items.append(_format_item(math.inf if controls.voidage is None else controls.voidage.limit[well], rate_unit))
    # The BHP limit is never defaulted, since FBHPDEF may give the default another value.
    items.append(_format_item(limits[ControlMode.BHP], pressure_unit))
    tubing = controls.tubing
    if tubing is not None and tubing.table[well] >= 0:
        items += [_format_item(tubing.limit[well], pressure_unit), str(model.vfp_table_numbers[tubing.table[well]])]
        if not is_injector:
            items.append(_format_item(tubing.lift[well], 1))
    return " ".join(items)


def _replace_network_with_bhp(schedule: Schedule, network_wells: list[int], results: ReportStepResults) -> Schedule:
    """Return the schedule without network settings, and with the network's wells held to their simulated BHP.

    Another simulator has no network, so it needs these pressures as limits to give the same rates.
    """
    limits = schedule.controls.limits[..., :LIMIT_COLUMN_COUNT].copy()
    simulated_bhp = results.rates[:, network_wells, WellOutput.BHP]
    # A shut well reports a BHP of zero, and keeps its limit.
    limits[:, network_wells, ControlMode.BHP] = np.where(
        simulated_bhp > 0, simulated_bhp, limits[:, network_wells, ControlMode.BHP]
    )
    return schedule._replace(controls=schedule.controls._replace(limits=limits))


class _ScheduleWriter:
    """A writer of the keywords before each report step, which remembers what is in force so as not to repeat it.

    The steps must be written in order.

    Attributes:
        statuses: The exported "OPEN", "STOP" or "SHUT", by the study's report step and well.
    """

    def __init__(self, model: ModelData, plan: StudySchedule, schedule: Schedule, results: ReportStepResults) -> None:
        self._model = model
        self._plan = plan
        self._schedule = schedule
        self._deck_statuses = derive_well_statuses(schedule.controls, plan.control_modes)
        # An open well that gives nothing in a step is stopped. Left open, some simulators would shut it for good.
        has_no_flow = results.volumes @ TOTAL_RATE_WEIGHTS < _IDLE_RATE * schedule.lengths[:, None]
        is_idle = has_no_flow & (self._deck_statuses == "OPEN")
        idle_statuses = np.where(results.rates[..., WellOutput.BHP] == 0, "SHUT", "STOP")
        self.statuses = np.where(is_idle, idle_statuses, self._deck_statuses)
        self._records_in_force: dict[int, str] = {}
        """The last record that was written for each well whose controls or status differ from the deck's."""
        self._retested_wells: set[int] = set()
        """The wells for which the export's own WTEST is in force."""
        self._default_bhp: dict[str, str] = {}
        """The BHP limits from FBHPDEF, by the keyword that they apply to. Some releases of OPM Flow ignore FBHPDEF."""

    def _copy_keyword(self, keyword: Keyword, replaced: set[str]) -> list[str]:
        """Return the lines of a deck's keyword, with default BHP limits spelt out and no controls of `replaced` wells.

        The writer also notes the defaults of FBHPDEF, and that a WTEST of the deck may override its own.
        """
        if keyword.name == "WTEST":
            self._retested_wells.clear()
        if keyword.name == "FBHPDEF":
            for name, value in zip(_BHP_LIMIT_ITEM, keyword.record.items, strict=False):
                if value:
                    self._default_bhp[name] = value
        if keyword.name not in _CONTROL_KEYWORDS:
            return format_keyword(keyword)
        records = [record for record in keyword.records if not (record.wells and replaced.issuperset(record.wells))]
        if keyword.name in self._default_bhp:
            item = _BHP_LIMIT_ITEM[keyword.name]
            default = self._default_bhp[keyword.name]
            records = [record if record.is_given(item) else _fill_item(record, item, default) for record in records]
        return format_keyword(replace(keyword, records=records)) if records else []

    def _write_history_bhp_limits(
        self, events: Sequence[Keyword], controls: WellControls, replaced: set[str]
    ) -> list[str]:
        """Return a WELTARG that spells out the BHP limits of wells with history records, if FBHPDEF is in force.

        A history record has no item for a BHP limit, so the default cannot be written into the record itself.
        """
        names: set[str] = set()
        for keyword in events:
            if keyword.name in HISTORY_KEYWORDS and self._default_bhp:
                names.update(well for record in keyword.records for well in record.wells)
        bhp_limits = controls.limits[:, ControlMode.BHP] / PRESSURE.unit_size(self._model.units)
        limit_by_name = dict(zip(self._model.wells, bhp_limits, strict=True))
        records = (f"{quote_name(name)} BHP {limit_by_name[name]:.10g}" for name in sorted(names - replaced))
        return format_list_keyword("WELTARG", records)

    def copy_deck_keywords(
        self, events: Sequence[Keyword], controls: WellControls, replaced: Sequence[int] = ()
    ) -> list[str]:
        """Return the lines of the deck's own keywords before one report step.

        Args:
            events: The deck's keywords that come before the step.
            controls: The well controls of the step.
            replaced: The indices of the wells that the study controls, for which the deck's controls are left out.
        """
        names = {self._model.wells[well] for well in replaced}
        lines = [line for keyword in events for line in self._copy_keyword(keyword, names)]
        return lines + self._write_history_bhp_limits(events, controls, names)

    def _write_controls(self, step: int, controlled: list[int], *, follows_events: bool) -> list[str]:
        """Return the study's controls of a step, and the status of each other well that the plan stops or restarts.

        A record that is still in force is not repeated, unless it `follows_events` of the deck that may override it.
        """
        records: dict[str, list[str]] = {"WCONPROD": [], "WCONINJE": [], "WELOPEN": []}
        controls = self._schedule.at(step).controls
        for well, name in enumerate(self._model.wells):
            status = self.statuses[step, well]
            deck_status = self._deck_statuses[step, well]
            if well in controlled:
                keyword = "WCONINJE" if controls.is_injector[well] else "WCONPROD"
                target = ControlMode(self._plan.control_modes[step, well])
                record = format_control_record(self._model, controls, well, status, target)
            elif deck_status != "SHUT" and (status != deck_status or well in self._records_in_force):
                keyword = "WELOPEN"
                record = f"{quote_name(name)} {status}"
            else:
                self._records_in_force.pop(well, None)
                continue
            if follows_events or self._records_in_force.get(well) != record:
                records[keyword].append(record)
            self._records_in_force[well] = record
            if well not in controlled and status == deck_status:
                del self._records_in_force[well]
        return [line for keyword, texts in records.items() for line in format_list_keyword(keyword, texts)]

    def _write_retests(self, step: int) -> list[str]:
        """Return a WTEST for the open wells of a step that have none yet.

        A simulator with shorter steps may find a well unable to flow at first, and WTEST has it try the well again.
        """
        wells = sorted(set(np.flatnonzero(self.statuses[step] == "OPEN").tolist()) - self._retested_wells)
        self._retested_wells.update(wells)
        return format_list_keyword(
            "WTEST", (f"{quote_name(self._model.wells[well])} {_RETEST_DAYS} P" for well in wells)
        )

    def write_study_step(self, step: int, events: Sequence[Keyword]) -> list[str]:
        """Return all lines before one of the study's report steps: the deck's `events`, the controls, and WTEST."""
        # While a well is shut, the deck's own controls stand, and the study's are written when it opens.
        controlled = [well for well in self._plan.controlled_wells if self._deck_statuses[step, well] != "SHUT"]
        lines = self.copy_deck_keywords(events, self._schedule.at(step).controls, controlled)
        lines += self._write_controls(step, controlled, follows_events=bool(events))
        return lines + self._write_retests(step)


def _assign_events_to_steps(model: ModelData, lengths: NDArray) -> list[list[Keyword]]:
    """Return the deck's keywords that take effect at the start of each exported step, given the steps' lengths."""
    deck_starts = np.cumsum(model.schedule.lengths) - model.schedule.lengths
    starts = np.cumsum(lengths) - lengths
    deck_steps_begun = np.r_[0, np.searchsorted(deck_starts, starts + TIME_TOLERANCE_DAYS)]
    return [
        [keyword for events in model.step_keywords[first:stop] for keyword in events]
        for first, stop in pairwise(deck_steps_begun)
    ]


def export_schedule(model: ModelData, plan: StudySchedule, schedule: Schedule, results: ReportStepResults) -> str:
    """Return the text of SCHEDULE.INC: the deck's steps before the study, and then the plan's.

    The text is read back and checked before it is returned.

    Args:
        model: The model, with the keywords of its deck's schedule.
        plan: The study's well controls, which say which wells the study or its network controls.
        schedule: The study's report steps, with the plan's values in the controls.
        results: The wells' simulated results under the plan. They give the idle wells and the BHP of network wells.

    Raises:
        ExportError: The text does not reproduce the plan's controls.
    """
    history = model.schedule.at(slice(0)) if plan.history is None else plan.history
    history_steps = len(history.lengths)
    lengths = np.r_[history.lengths, schedule.lengths]
    schedule = _replace_network_with_bhp(schedule, list(plan.network_driven_wells), results)
    writer = _ScheduleWriter(model, plan, schedule, results)
    lines = [f"-- A plan from resopt, in {model.units.upper()} units. Its limits hold at the end of each of its steps."]
    # Consecutive steps without keywords between them share one TSTEP.
    pending_lengths: list[float] = []
    for index, events in enumerate(_assign_events_to_steps(model, lengths)):
        if index < history_steps:
            keywords = writer.copy_deck_keywords(events, history.at(index).controls)
        else:
            keywords = writer.write_study_step(index - history_steps, events)
        if keywords and pending_lengths:
            lines += format_time_steps(pending_lengths)
            pending_lengths = []
        lines += keywords
        pending_lengths.append(lengths[index])
    text = "\n".join([*lines, *format_time_steps(pending_lengths)])

    history_statuses = derive_well_statuses(history.controls, model.control_modes[:history_steps])
    whole_schedule = jax.tree.map(lambda *parts: np.concatenate(parts), history, schedule)
    check_export(model, text, whole_schedule, np.concatenate([history_statuses, writer.statuses]))
    return text
