"""A plan as the whole body of an Eclipse SCHEDULE section: the deck's keywords, and the study's controls."""

import math
import re
from fnmatch import fnmatchcase
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from reservoir import LIMITS, Controls, Mode, Output, Results, Schedule
from resopt._model import Model
from resopt.io._units import PRESSURE, RATE
from resopt.io.deck._controls import INJECTOR_MODES, PRODUCER_MODES
from resopt.io.deck._plan import NO_BHP_LIMIT
from resopt.io.deck._records import Keyword, Record
from resopt.io.deck._registry import Layout, entry_of
from resopt.io.study._controls import SAME_TIME, Plan

_CONTROL_KEYWORDS = ("WCONPROD", "WCONINJE", "WCONHIST", "WCONINJH", "WELTARG", "WELCNTL", "WTMULT")
_LINE = re.compile(r"""(?:(?:'[^']*'|"[^"]*"|[^\s'"]|['"])+\s*){1,12}""")


def _record_lines(record: Record) -> list[str]:
    """Simulators read no further than column 132."""
    text = record.text if record.values is None else " ".join(map(str, record.values))
    lines = [text] if len(text) < 120 else [line.strip() for line in _LINE.findall(text)]
    return [*(f" {line}" for line in lines[:-1]), f" {lines[-1]} /"]


def _event(keyword: Keyword, model: Model, replaced: set[str]) -> list[str]:
    """A keyword of the deck, without the records that control only wells in `replaced`."""
    entry, records = entry_of(keyword.name), keyword.records
    if entry is None:
        return [keyword.name, *(keyword.lines or ())]
    if entry.layout is Layout.LINE:
        return []
    if keyword.name in _CONTROL_KEYWORDS:
        named = [{well for well in model.wells if fnmatchcase(well, r.word(1, "well", ""))} for r in records]
        records = [record for record, wells in zip(records, named, strict=True) if not (wells and wells <= replaced)]
        if not records:
            return []
    lines = [line for record in records for line in _record_lines(record)]
    return [keyword.name, *lines, *(["/"] if entry.layout is Layout.LIST else [])]


def _control(model: Model, controls: Controls, well: int, status: str, target: Mode) -> str:
    """The record of WCONPROD or WCONINJE that gives a well its controls of one step."""
    injector, limits = bool(controls.injector[well]), controls.limits[well]

    def item(value: float, unit: float) -> str:
        return f"{value / unit:.10g}" if math.isfinite(value) else "1*"

    oil, water, liquid = (item(limit, RATE.size(model.units)) for limit in limits[1:LIMITS])
    voidage = item(math.inf if controls.voidage is None else controls.voidage.limit[well], RATE.size(model.units))
    unlimited = limits[Mode.BHP] == NO_BHP_LIMIT[injector] and target is not Mode.BHP
    pressures = [item(math.inf if unlimited else limits[Mode.BHP], PRESSURE.size(model.units))]
    if controls.tubing is not None and controls.tubing.table[well] >= 0:
        table, lift, thp = (values[well] for values in controls.tubing)
        pressures += [item(thp, PRESSURE.size(model.units)), str(model._table_numbers[table])]
        pressures += [] if injector else [item(lift, 1)]
    word = {mode: word for word, mode in (INJECTOR_MODES if injector else PRODUCER_MODES).items()}.get(target, "BHP")
    rates = f"WATER {status} {word} {water}" if injector else f"{status} {word} {oil} {water} 1* {liquid}"
    return f" '{model.wells[well]}' {rates} {voidage} {' '.join(pressures)} /"


def _statuses(schedule: Schedule, targets: NDArray, results: Results) -> tuple[NDArray, NDArray]:
    """By step and well: its status in the deck, and in the plan.

    A well that gives nothing in a step is stopped: left open, some simulators would shut it for good.
    """
    told = np.where(schedule.controls.connected.any(-1), np.where(targets == Mode.STOPPED, "STOP", "OPEN"), "SHUT")
    idle = (results.volumes.sum(-1) < 1e-6 * schedule.lengths[:, None]) & (told == "OPEN")
    return told, np.where(idle, np.where(results.rates[..., Output.BHP] == 0, "SHUT", "STOP"), told)


def _at_reached_pressures(schedule: Schedule, wells: list[int], results: Results) -> Schedule:
    """Another simulator has no network, so the wells that it drove are held to the pressures that it gave them."""
    limits = schedule.controls.limits.copy()
    reached = results.rates[:, wells, Output.BHP]
    limits[:, wells, Mode.BHP] = np.where(reached > 0, reached, limits[:, wells, Mode.BHP])
    return schedule._replace(controls=schedule.controls._replace(limits=limits))


def export_schedule(model: Model, plan: Plan, schedule: Schedule, results: Results) -> str:
    """`schedule` has the controls on the study's steps. The deck's steps before those are kept."""
    before = np.zeros(0) if plan.history is None else plan.history.lengths
    lengths = np.r_[before, schedule.lengths]
    deck_starts = np.cumsum(model._schedule.lengths) - model._schedule.lengths
    due = np.r_[0, np.searchsorted(deck_starts, np.cumsum(lengths) - lengths + SAME_TIME)]
    schedule = _at_reached_pressures(schedule, list(plan.driven), results)
    told, status = _statuses(schedule, plan.targets, results)
    blocks: list[tuple[list[str], list[float]]] = []
    written: dict[int, str] = {}
    for index, length in enumerate(lengths):
        step, events = index - len(before), [k for group in model._events[due[index] : due[index + 1]] for k in group]
        # While a well is shut, the deck's own controls stand, and the study's are written when it opens.
        taken = [well for well in plan.wells if step >= 0 and told[step, well] != "SHUT"]
        lines = [line for k in events for line in _event(k, model, {model.wells[well] for well in taken})]
        records: dict[str, list[str]] = {"WCONPROD": [], "WCONINJE": [], "WELOPEN": []}
        controls = schedule.at(max(step, 0)).controls
        for well, name in enumerate(model.wells if step >= 0 else ()):
            if well in taken:
                keyword = "WCONINJE" if controls.injector[well] else "WCONPROD"
                record = _control(model, controls, well, status[step, well], Mode(plan.targets[step, well]))
            elif told[step, well] != "SHUT" and (status[step, well] != told[step, well] or well in written):
                keyword, record = "WELOPEN", f" '{name}' {status[step, well]} /"
            else:
                written.pop(well, None)
                continue
            if events or written.get(well) != record:
                records[keyword].append(record)
            written[well] = record
            if well not in taken and status[step, well] == told[step, well]:
                del written[well]
        lines += [line for keyword, own in records.items() if own for line in (keyword, *own, "/")]
        if lines or not blocks:
            blocks.append((lines, []))
        blocks[-1][1].append(length)

    text = [f"-- A plan from resopt, in {model.units.upper()} units. Its limits hold at the end of each of its steps."]
    for lines, steps in blocks:
        runs = [f" {len(list(run))}*{length:.12g}" for length, run in groupby(steps)]
        text += [*lines, "TSTEP", *runs[:-1], runs[-1] + " /", ""]
    return "\n".join(text)
