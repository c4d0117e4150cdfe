"""Keywords that move time on."""

from resopt.core.deck_records import Keyword, Record
from resopt.deck.parser_state import Draft
from resopt.deck.registry import Layout, reads
from resopt.deck.runspec import read_date
from resopt.deck.schedule_state import Moment, Plan, ReportStep

MAX_STEPS = 100_000
TIME_KEYWORDS = ("TSTEP", "DATES", "TIME")
_SAME_TIME = 1e-6


def _moment(plan: Plan) -> Moment:
    """The field as the keywords since the last step leave it."""
    for name, factor in plan.multipliers.items():
        parts = plan.wells[name].completions
        plan.change(name, completions={at: c._replace(multiplier=c.multiplier * factor) for at, c in parts.items()})
    plan.multipliers.clear()
    for name, well in plan.wells.items():
        if well.status != "SHUT" and well.completions and not any(c.is_open for c in well.completions.values()):
            plan.set_status(name, "SHUT")
    return Moment(plan.wells.copy(), plan.groups.copy(), plan.tables.copy(), plan.formula)


def _step(plan: Plan, record: Record, length: float) -> None:
    if len(plan.steps) >= MAX_STEPS:
        raise record.error(f"the schedule has more than {MAX_STEPS:,} steps; use longer ones")
    if plan.time + length > 3e6:
        raise record.error(f"a step of {length:g} days goes beyond the calendar; shorten it")
    moment = plan.steps[-1].moment if plan.steps and not plan.events else _moment(plan)
    plan.steps.append(ReportStep(length, tuple(plan.events), moment))
    plan.events.clear()
    plan.time += length


def _step_to(plan: Plan, record: Record, day: float, named: str) -> None:
    if day < plan.time - _SAME_TIME:
        raise record.error(f"{named} is {plan.time - day:g} days before the time already reached; put them in order")
    if day > plan.time + _SAME_TIME:
        _step(plan, record, day - plan.time)


@reads("TSTEP", Layout.RECORD, "SCHEDULE")
def _time_steps(draft: Draft, keyword: Keyword) -> None:
    """Report steps, in days."""
    for length in keyword.record.numbers(most=MAX_STEPS):
        if not length > 0:
            raise keyword.error(f"a step of {length:g} days is not possible; every step must be above zero")
        _step(draft.plan, keyword.record, float(length))


@reads("TIME", Layout.RECORD, "SCHEDULE")
def _times(draft: Draft, keyword: Keyword) -> None:
    """Report times, in days from the start."""
    for day in keyword.record.numbers(most=MAX_STEPS):
        _step_to(draft.plan, keyword.record, float(day), f"day {day:g}")


@reads("DATES", Layout.LIST, "SCHEDULE")
def _dates(draft: Draft, keyword: Keyword) -> None:
    """Report dates, with a time of day if need be."""
    for record in keyword.records:
        _step_to(draft.plan, record, (read_date(record) - draft.start).total_seconds() / 86400, record.text)
