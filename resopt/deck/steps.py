"""Handlers for the keywords that advance time, each of whose report steps records the state of the field."""

from resopt.core.deck_records import Keyword, Record
from resopt.core.units import SECONDS_PER_DAY
from resopt.deck.parser_state import DeckState
from resopt.deck.registry import KeywordLayout, reads
from resopt.deck.runspec import read_date
from resopt.deck.schedule_state import DeckReportStep, FieldSnapshot, ScheduleState

MAX_STEPS = 100_000
"""The most report steps in a schedule. Controls and results are stored for every step."""

TIME_KEYWORDS = ("TSTEP", "DATES", "TIME")

_SAME_TIME = 1e-6
"""Times that differ by less than this many days are equal, which allows for rounding in a sum of steps."""

_MAX_DAYS = 3e6
"""The longest schedule, some 8,200 years. Python's calendar ends with the year 9999."""


def _take_snapshot(schedule: ScheduleState) -> FieldSnapshot:
    """Return the state of the field for a new report step.

    First, WPIMULT's factors for whole wells take effect, and each well whose connections are all shut is shut.
    """
    for name, factor in schedule.pending_multipliers.items():
        connections = schedule.wells[name].connections
        schedule.update_connections(name, {cell: status.multiply(factor) for cell, status in connections.items()})
    schedule.pending_multipliers.clear()
    for name, well in schedule.wells.items():
        if well.status != "SHUT" and well.connections and not any(each.is_open for each in well.connections.values()):
            schedule.set_status(name, "SHUT")
    return FieldSnapshot(
        wells=schedule.wells.copy(),
        groups=schedule.groups.copy(),
        vfp_indices=schedule.vfp_indices.copy(),
        guide_rate_formula=schedule.guide_rate_formula,
        dissolution_limit=schedule.dissolution_limit,
        transmissibility_change_count=len(schedule.transmissibility_changes),
    )


def _append_step(schedule: ScheduleState, record: Record, length: float) -> None:
    """Append a report step of `length` days. With no keyword since the last step, the two share one snapshot."""
    if len(schedule.steps) >= MAX_STEPS:
        raise record.error(f"the schedule has more than {MAX_STEPS:,} steps; use longer ones")
    if schedule.time + length > _MAX_DAYS:
        raise record.error(f"a step of {length:g} days goes beyond the calendar; shorten it")
    is_unchanged = schedule.steps and not schedule.pending_keywords
    snapshot = schedule.steps[-1].snapshot if is_unchanged else _take_snapshot(schedule)
    schedule.steps.append(DeckReportStep(length, tuple(schedule.pending_keywords), snapshot))
    schedule.pending_keywords.clear()
    schedule.time += length


def _advance_to_day(schedule: ScheduleState, record: Record, day: float, label: str) -> None:
    """Append a report step that ends on `day`, unless that is the present time. `label` names the day in an error."""
    if day < schedule.time - _SAME_TIME:
        raise record.error(
            f"{label} is {schedule.time - day:g} days before the time already reached; put them in order"
        )
    if day > schedule.time + _SAME_TIME:
        _append_step(schedule, record, day - schedule.time)


@reads("TSTEP", KeywordLayout.RECORD, "SCHEDULE")
def _read_step_lengths(deck: DeckState, keyword: Keyword) -> None:
    """Advance by report steps of the given lengths in days."""
    for length in keyword.record.numbers(max_count=MAX_STEPS):
        if not length > 0:
            raise keyword.error(f"a step of {length:g} days is not possible; every step must be above zero")
        _append_step(deck.schedule, keyword.record, float(length))


@reads("TIME", KeywordLayout.RECORD, "SCHEDULE")
def _read_report_times(deck: DeckState, keyword: Keyword) -> None:
    """Advance to the given report times, in days from the start."""
    for day in keyword.record.numbers(max_count=MAX_STEPS):
        _advance_to_day(deck.schedule, keyword.record, float(day), f"day {day:g}")


@reads("DATES", KeywordLayout.LIST, "SCHEDULE")
def _read_report_dates(deck: DeckState, keyword: Keyword) -> None:
    """Advance to the given report dates, each with an optional time of day."""
    for record in keyword.records:
        day = (read_date(record) - deck.start).total_seconds() / SECONDS_PER_DAY
        _advance_to_day(deck.schedule, record, day, record.text)
