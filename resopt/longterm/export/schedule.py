"""A plan as the whole body of an Eclipse SCHEDULE section: the deck's keywords, and the study's controls after them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import jax
import numpy as np

from reservoir import LIMITS, Controls, Mode, Output, Results, Schedule
from resopt.core.deck_records import Keyword, Record
from resopt.core.units import PRESSURE, RATE
from resopt.deck import INJECTOR_MODES, PRODUCER_MODES, keyword_lines, list_keyword, quoted, time_steps
from resopt.longterm.export.check import check_export, well_statuses
from resopt.problem import HISTORY_KEYWORDS, ModelData
from resopt.study import SAME_TIME, Plan

_CONTROL_KEYWORDS = ("WCONPROD", "WCONINJE", "WCONHIST", "WCONINJH", "WELTARG", "WELCNTL", "WTMULT")
_BHP_LIMIT_ITEM = {"WCONPROD": 9, "WCONINJE": 7}
"""In the order of the items of FBHPDEF."""
_IDLE_RATE = 1e-6
"""A well with a mean rate below this many m3/d gives nothing in a step."""
_RETEST_DAYS = 0.001
"""An interval for WTEST that has a simulator try a well again at each of its steps, as resopt does."""


def _with_item(record: Record, item: int, value: str) -> Record:
    """Return a record in which a defaulted item has a value. The first item is a name, and no other has spaces."""
    items = [*record.items, *[None] * (item - len(record.items))]
    items[item - 1] = value
    return Record(record.place, " ".join([quoted(record.word(1, "well")), *(each or "1*" for each in items[1:])]))


def _control_record(model: ModelData, controls: Controls, well: int, status: str, target: Mode) -> str:
    """Return the record of WCONPROD or WCONINJE that gives a well its controls of one step."""
    injector, limits = bool(controls.injector[well]), controls.limits[well]

    def item(value: float, unit: float) -> str:
        return f"{value / unit:.10g}" if math.isfinite(value) else "1*"

    oil, water, liquid = (item(limit, RATE.size(model.units)) for limit in limits[1:LIMITS])
    voidage = item(math.inf if controls.voidage is None else controls.voidage.limit[well], RATE.size(model.units))
    # The BHP limit is never defaulted, since FBHPDEF may give the default another value.
    pressures = [item(limits[Mode.BHP], PRESSURE.size(model.units))]
    if controls.tubing is not None and controls.tubing.table[well] >= 0:
        table, lift, thp = (values[well] for values in controls.tubing)
        pressures += [item(thp, PRESSURE.size(model.units)), str(model.table_numbers[table])]
        pressures += [] if injector else [item(lift, 1)]
    word = {mode: word for word, mode in (INJECTOR_MODES if injector else PRODUCER_MODES).items()}.get(target, "BHP")
    rates = f"WATER {status} {word} {water}" if injector else f"{status} {word} {oil} {water} 1* {liquid}"
    return f"{quoted(model.wells[well])} {rates} {voidage} {' '.join(pressures)}"


def _at_reached_pressures(schedule: Schedule, wells: list[int], results: Results) -> Schedule:
    """Another simulator has no network, so the wells that it drove are held to the pressures that it gave them."""
    limits = schedule.controls.limits[..., :LIMITS].copy()
    reached = results.rates[:, wells, Output.BHP]
    limits[:, wells, Mode.BHP] = np.where(reached > 0, reached, limits[:, wells, Mode.BHP])
    return schedule._replace(controls=schedule.controls._replace(limits=limits))


class _Writer:
    """Writes the keywords before each of the study's steps, and remembers what the simulator has been told."""

    def __init__(self, model: ModelData, plan: Plan, schedule: Schedule, results: Results) -> None:
        self._model = model
        self._plan = plan
        self._schedule = schedule
        self._in_deck = well_statuses(schedule.controls, plan.targets)
        # A well that gives nothing in a step is stopped. Left open, some simulators would shut it for good.
        is_idle = (results.volumes.sum(-1) < _IDLE_RATE * schedule.lengths[:, None]) & (self._in_deck == "OPEN")
        closed = np.where(results.rates[..., Output.BHP] == 0, "SHUT", "STOP")
        self.statuses = np.where(is_idle, closed, self._in_deck)
        """By step and well: OPEN, STOP or SHUT."""
        self._written: dict[int, str] = {}
        self._retested: set[int] = set()
        self._default_bhp: dict[str, str] = {}
        """What FBHPDEF has given, by the keyword that it applies to. Some releases of OPM Flow pass over FBHPDEF."""

    def _deck_keyword(self, keyword: Keyword, replaced: set[str]) -> list[str]:
        """Return a keyword with its default BHP limits spelt out, and without the controls of `replaced` wells."""
        if keyword.name == "WTEST":
            self._retested.clear()
        if keyword.name == "FBHPDEF":
            for name, value in zip(_BHP_LIMIT_ITEM, keyword.record.items, strict=False):
                self._default_bhp |= {name: value} if value else {}
        if keyword.name not in _CONTROL_KEYWORDS:
            return keyword_lines(keyword)
        records = [record for record in keyword.records if not (record.wells and replaced.issuperset(record.wells))]
        if keyword.name in self._default_bhp:
            item, value = _BHP_LIMIT_ITEM[keyword.name], self._default_bhp[keyword.name]
            records = [record if record.given(item) else _with_item(record, item, value) for record in records]
        return keyword_lines(replace(keyword, records=records)) if records else []

    def deck_keywords(self, events: Sequence[Keyword], controls: Controls, replaced: Sequence[int] = ()) -> list[str]:
        """Return the deck's own keywords before a step of these controls, without its controls of `replaced` wells."""
        wells = self._model.wells
        names = {wells[well] for well in replaced}
        lines = [line for keyword in events for line in self._deck_keyword(keyword, names)]
        # A history record has no item for a BHP limit, so WELTARG spells out the default.
        histories = (keyword for keyword in events if keyword.name in HISTORY_KEYWORDS and self._default_bhp)
        defaulted = {well for keyword in histories for record in keyword.records for well in record.wells} - names
        limits = dict(zip(wells, controls.limits[:, Mode.BHP] / PRESSURE.size(self._model.units), strict=True))
        return lines + list_keyword(
            "WELTARG", (f"{quoted(name)} BHP {limits[name]:.10g}" for name in sorted(defaulted))
        )

    def _controls(self, step: int, taken: list[int], *, follows_events: bool) -> list[str]:
        """Return the study's controls, and the status of every other well that the plan has stopped or restarted."""
        records: dict[str, list[str]] = {"WCONPROD": [], "WCONINJE": [], "WELOPEN": []}
        controls = self._schedule.at(step).controls
        for well, name in enumerate(self._model.wells):
            status, in_deck = self.statuses[step, well], self._in_deck[step, well]
            if well in taken:
                keyword = "WCONINJE" if controls.injector[well] else "WCONPROD"
                record = _control_record(self._model, controls, well, status, Mode(self._plan.targets[step, well]))
            elif in_deck != "SHUT" and (status != in_deck or well in self._written):
                keyword, record = "WELOPEN", f"{quoted(name)} {status}"
            else:
                self._written.pop(well, None)
                continue
            if follows_events or self._written.get(well) != record:
                records[keyword].append(record)
            self._written[well] = record
            if well not in taken and status == in_deck:
                del self._written[well]
        return [line for keyword, own in records.items() for line in list_keyword(keyword, own)]

    def _retests(self, step: int) -> list[str]:
        """A simulator with shorter steps may find a well unable to flow at first. WTEST has it try the well again."""
        wells = sorted(set(np.flatnonzero(self.statuses[step] == "OPEN").tolist()) - self._retested)
        self._retested.update(wells)
        return list_keyword("WTEST", (f"{quoted(self._model.wells[well])} {_RETEST_DAYS} P" for well in wells))

    def before_step(self, step: int, events: Sequence[Keyword]) -> list[str]:
        """Return all keywords before one of the study's steps."""
        # While a well is shut, the deck's own controls stand, and the study's are written when it opens.
        taken = [well for well in self._plan.wells if self._in_deck[step, well] != "SHUT"]
        lines = self.deck_keywords(events, self._schedule.at(step).controls, taken)
        return lines + self._controls(step, taken, follows_events=bool(events)) + self._retests(step)


def export_schedule(model: ModelData, plan: Plan, schedule: Schedule, results: Results) -> str:
    """Return the text of a plan. `schedule` has its controls on the study's steps. The deck's earlier steps stay.

    The text is read back before it is returned. Raises `ExportError` if it does not give the plan's controls.
    """
    history = model.schedule.at(slice(0)) if plan.history is None else plan.history
    lengths = np.r_[history.lengths, schedule.lengths]
    deck_starts = np.cumsum(model.schedule.lengths) - model.schedule.lengths
    begun = np.r_[0, np.searchsorted(deck_starts, np.cumsum(lengths) - lengths + SAME_TIME)]
    schedule = _at_reached_pressures(schedule, list(plan.driven), results)
    writer = _Writer(model, plan, schedule, results)
    blocks: list[tuple[list[str], list[float]]] = []
    for index, length in enumerate(lengths):
        events = [keyword for own in model.events[begun[index] : begun[index + 1]] for keyword in own]
        if (step := index - len(history.lengths)) < 0:
            lines = writer.deck_keywords(events, history.at(index).controls)
        else:
            lines = writer.before_step(step, events)
        if lines or not blocks:
            blocks.append((lines, []))
        blocks[-1][1].append(length)

    heading = f"-- A plan from resopt, in {model.units.upper()} units. Its limits hold at the end of each of its steps."
    text = "\n".join([heading, *(line for lines, steps in blocks for line in (*lines, *time_steps(steps)))])
    earlier = well_statuses(history.controls, model.targets[: len(history.lengths)])
    whole = jax.tree.map(lambda *parts: np.concatenate(parts), history, schedule)
    check_export(model, text, whole, np.concatenate([earlier, writer.statuses]))
    return text
