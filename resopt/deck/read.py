"""Reading a deck."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

from resopt.core.deck_records import Keyword
from resopt.core.errors import InputError, suggestion
from resopt.deck import (
    arrays,  # noqa: F401  (they register their keywords)
    binary,  # noqa: F401  (they register their keywords)
    runspec,  # noqa: F401  (they register their keywords)
)
from resopt.deck import wells as _wells  # noqa: F401  (they register their keywords)
from resopt.deck.build import build_model
from resopt.deck.lexer import Lexer
from resopt.deck.parser_state import Draft, Refusal
from resopt.deck.registry import ARRAYS, GAS_DATA, KEYWORDS, PHYSICS, SECTIONS, entry_of
from resopt.deck.schedule import Built, build_schedule
from resopt.deck.steps import TIME_KEYWORDS
from resopt.problem import ModelData, Reading

_WELL_DEFINITIONS = ("WELSPECS", "COMPDAT", "COMPORD", "COMPLUMP", "GRUPTREE", "VFPPROD", "VFPINJ")
_REFUSALS_SHOWN = 100


def _in_reading_order(keywords: list[Keyword]) -> Iterator[tuple[str, Keyword]]:
    """Each keyword with its section. The arrays of PROPS come late: their defaults need its tables and the regions."""
    section, deferred = "RUNSPEC", list[Keyword]()
    for keyword in keywords:
        if keyword.name in ("SOLUTION", "SUMMARY", "SCHEDULE"):
            yield from (("PROPS", each) for each in deferred)
            deferred = []
        if keyword.name in SECTIONS and section != "SCHEDULE":
            section = keyword.name
        entry = entry_of(keyword.name)
        if section == "PROPS" and (keyword.name == "PROPS" or (entry and entry.section == ARRAYS)):
            deferred.append(keyword)
        else:
            yield section, keyword
    yield from (("PROPS", each) for each in deferred)


def _check_phases(draft: Draft, keywords: list[Keyword]) -> None:
    phases = {keyword.name: keyword for keyword in keywords if keyword.name in ("OIL", "WATER")}
    if len(phases) == 1:
        (only,) = phases.values()
        if not any(keyword.name == "GAS" for keyword in keywords):
            raise only.error("is the only phase; resopt models oil with water, so add the other with its tables")
    elif not phases:
        gas = [keyword for keyword in keywords if keyword.name in GAS_DATA]
        draft.refusals += [Refusal(keyword.name, f"{keyword.place} (gas)") for keyword in gas]
        draft.warnings.append(f"{draft.source}: no phases are named; its tables are taken to be of oil and water")


def _read_keyword(draft: Draft, keyword: Keyword) -> None:
    name, entry, scheduled = keyword.name, entry_of(keyword.name), draft.section == "SCHEDULE"
    if scheduled and name not in (*TIME_KEYWORDS, *SECTIONS):
        draft.plan.events.append(keyword)
    if entry is None or name in draft.ignored:
        cause = PHYSICS.get(name, "not known" if entry is None else "")
        near = suggestion(name, KEYWORDS) if cause == "not known" else ""
        cause += f"; {near}" if near.startswith("did you") else ""
        draft.refusals.append(Refusal(name, keyword.place + f" ({cause})" * bool(cause)))
    elif scheduled and entry.section not in ("SCHEDULE", "") and name not in ("BOX", "ENDBOX", "FILEUNIT"):
        draft.refusals.append(Refusal(name, f"{keyword.place} (a change to the reservoir during the run)"))
    elif entry.section == "SCHEDULE" and not scheduled:
        raise keyword.error("belongs in the schedule; put the keyword SCHEDULE before it")
    else:
        if name in SECTIONS:
            draft.box = None
        if not scheduled:
            draft.keywords.setdefault(name, []).append(keyword)
        if entry.handler:
            entry.handler(draft, keyword)
        draft.places[name] = keyword.place


def _raise_refusals(draft: Draft) -> None:
    """All at once: the first of each kind, and how many more there are."""
    kinds: dict[str, list[Refusal]] = {}
    for refusal in draft.refusals:
        if refusal.name not in draft.ignored:
            kinds.setdefault(refusal.name, []).append(refusal)
    if kinds:
        lines = [f"  {same[0].text}" + f", and {len(same) - 1:,} more" * (len(same) > 1) for same in kinds.values()]
        raise InputError(
            "\n".join(["the deck asks for what resopt does not know or does not model:", *lines[:_REFUSALS_SHOWN]])
            + "\ncorrect or remove these; or, if they do not matter, run without them by "
            + f"--ignore {','.join(list(kinds)[:_REFUSALS_SHOWN])} (in Python and in a study file, `ignore`)"
        )


def interpret(
    keywords: list[Keyword], source: str, files: tuple[Path, ...] = (), ignored: frozenset[str] = frozenset()
) -> ModelData:
    """The model that a sequence of keywords describes."""
    draft, first_error, model = Draft(source, ignored), None, None
    # An error may only be the echo of something that is not modelled, so all is read, and that is reported first.
    try:
        _check_phases(draft, keywords)
    except InputError as error:
        first_error = error
    for draft.section, keyword in _in_reading_order(keywords):
        try:
            if first_error is None or draft.section == "SCHEDULE" or not _is_bulky(keyword):
                _read_keyword(draft, keyword)
        except InputError as error:
            first_error = first_error or error
    try:
        if first_error:
            raise first_error
        model = build_model(draft, files)
    except InputError:
        _raise_refusals(draft)
        raise
    _raise_refusals(draft)
    passed = {refusal.name: f"{refusal.text} is ignored, as asked" for refusal in reversed(draft.refusals)}
    return replace(model, warnings=(*reversed(passed.values()), *draft.warnings))


def _is_bulky(keyword: Keyword) -> bool:
    return (entry := entry_of(keyword.name)) is not None and entry.section == ARRAYS


def _with_schedule(deck: list[Keyword], schedule: list[Keyword]) -> list[Keyword]:
    head = list(takewhile(lambda keyword: keyword.name != "SCHEDULE", deck))
    opening = takewhile(lambda keyword: keyword.name not in TIME_KEYWORDS, deck[len(head) :])
    own_wells = any(keyword.name == "WELSPECS" for keyword in schedule)
    wells = [] if own_wells else [keyword for keyword in opening if keyword.name in _WELL_DEFINITIONS]
    return [*head, Keyword("SCHEDULE", ""), *wells, *(keyword for keyword in schedule if keyword.name != "SCHEDULE")]


def read_schedule_text(model: ModelData, text: str) -> Built:
    """Read the body of a SCHEDULE section on a model's own wells and connections, without reading its grid again."""
    ignored = model.reading.ignored if model.reading else frozenset()
    shape = model.reservoir.grid.shape
    draft = Draft("SCHEDULE.INC", ignored, section="SCHEDULE", system=model.units, start=model.start, shape=shape)
    for keyword in Lexer(Path()).read(Path(draft.source), text):
        _read_keyword(draft, keyword)
    return build_schedule(draft, list(model.wells), model.slots, model.schedule.controls.connected.shape[-1])


def ignored_names(ignore: str | Iterable[str]) -> frozenset[str]:
    """Names in upper case, from a list whose entries may each hold several."""
    entries = [ignore] if isinstance(ignore, str) or not isinstance(ignore, Iterable) else list(ignore)
    if not all(isinstance(entry, str) for entry in entries):
        raise InputError(f'ignore is {ignore!r}; give keywords or items, like ["TRACERS", "WELSPECS:12"]')
    return frozenset(name for entry in entries for name in entry.upper().replace(",", " ").split())


def announced(model: ModelData) -> ModelData:
    """The model, once its warnings have been given."""
    for text in model.warnings:
        warnings.warn(text, stacklevel=3)
    return model


def read_model(path: Path, reading: Reading) -> ModelData:
    """See `read_deck`."""
    lexer = Lexer(path.parent, reading.swaps)
    keywords = lexer.read(path)
    if reading.schedule is not None:
        keywords = _with_schedule(keywords, lexer.read(reading.schedule))
    for name in (reading.swaps or {}).keys() - lexer.swapped.keys():
        remedy = suggestion(name, (file.name for file in lexer.files[1:]))
        raise InputError(f'{path}: includes no file "{name}" for the realisations to take the place of; {remedy}')
    return replace(interpret(keywords, str(path), tuple(lexer.files), reading.ignored), reading=reading)
