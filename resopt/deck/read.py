"""The entry points of the deck reader, which pass each keyword to its handler and report what is refused."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

# Importing a module registers its keywords. The modules that `build` imports need no line here.
import resopt.deck.arrays
import resopt.deck.binary
import resopt.deck.controls
import resopt.deck.groups
import resopt.deck.runspec
import resopt.deck.wells  # noqa: F401
from resopt.core.deck_records import Keyword
from resopt.core.errors import InputError, suggest_name
from resopt.deck.build import build_model
from resopt.deck.lexer import Lexer
from resopt.deck.parser_state import DeckState, Refusal
from resopt.deck.registry import (
    ANY_SECTION,
    CELL_ARRAYS,
    GAS_TABLES,
    KEYWORDS,
    SECTIONS,
    UNMODELLED_PHYSICS,
    find_definition,
    is_tracer_keyword,
)
from resopt.deck.schedule import BuiltSchedule, build_schedule
from resopt.deck.schedule_multipliers import SCHEDULE_MULTIPLIERS
from resopt.deck.steps import TIME_KEYWORDS
from resopt.problem import DeckReadOptions, ModelData

_WELL_DEFINITIONS = ("WELSPECS", "COMPDAT", "COMPORD", "COMPLUMP", "GRUPTREE", "VFPPROD", "VFPINJ")
"""The keywords that a replacement schedule without WELSPECS inherits from the start of the deck's own schedule."""

_HARMLESS_IN_SCHEDULE = ("BOX", "ENDBOX", "FILEUNIT")
"""The keywords of other sections that change nothing by themselves, so that the schedule may hold them."""

_MAX_REFUSALS_SHOWN = 100
"""The most kinds of refusal in one message, which keeps the error for a file that is no deck readable."""


def _is_cell_array_keyword(keyword: Keyword) -> bool:
    """Return whether a keyword gives or edits cell values."""
    definition = find_definition(keyword.name)
    return definition is not None and definition.section == CELL_ARRAYS


def _order_for_reading(keywords: list[Keyword]) -> Iterator[tuple[str, Keyword]]:
    """Yield each keyword with its section, holding the cell arrays of PROPS back until REGIONS has been read.

    Those arrays are saturation end points, whose defaults need both the saturation tables and SATNUM. The keyword PROPS
    is held back with them, since a section's keyword closes any open BOX.
    """
    section = "RUNSPEC"
    deferred: list[tuple[str, Keyword]] = []
    for keyword in keywords:
        if keyword.name in ("SOLUTION", "SUMMARY", "SCHEDULE"):
            yield from deferred
            deferred = []
        if keyword.name in SECTIONS and section != "SCHEDULE":
            section = keyword.name
        if section == "PROPS" and (keyword.name == "PROPS" or _is_cell_array_keyword(keyword)):
            deferred.append((section, keyword))
        else:
            yield section, keyword
    yield from deferred


def _check_phases(deck: DeckState, keywords: list[Keyword]) -> None:
    """Raise an error for a deck without oil, or of oil alone. If a deck names no liquid, warn and refuse its gas."""
    phases = {keyword.name: keyword for keyword in keywords if keyword.name in ("OIL", "WATER")}
    if len(phases) == 1:
        (only,) = phases.values()
        has_gas = any(keyword.name == "GAS" for keyword in keywords)
        if only.name == "WATER" or not has_gas:
            cause = "is the only liquid" if has_gas else "is the only phase"
            raise only.error(f"{cause}; resopt models oil with water or gas, so add the other phase with its tables")
        deck.has_water = False
    if not phases:
        gas_tables = [keyword for keyword in keywords if keyword.name in (*GAS_TABLES, "GAS", "DISGAS", "PVTO", "PVCO")]
        deck.refusals += [Refusal(keyword.name, f"{keyword.place} (gas)") for keyword in gas_tables]
        deck.warnings.append(f"{deck.source}: no phases are named; its tables are taken to be of oil and water")


def _describe_skipped_keyword(keyword: Keyword) -> str:
    """Return the place of a refused or ignored keyword, with the feature that it turns on or a likely spelling."""
    if keyword.name in UNMODELLED_PHYSICS:
        return f"{keyword.place} ({UNMODELLED_PHYSICS[keyword.name]})"
    if find_definition(keyword.name) is not None:
        return keyword.place
    hint = suggest_name(keyword.name, KEYWORDS)
    if hint.startswith("did you"):
        return f"{keyword.place} (not known; {hint})"
    return f"{keyword.place} (not known)"


def _dispatch_keyword(deck: DeckState, keyword: Keyword) -> None:
    """Pass a keyword to its handler, or note a refusal if it is unknown, ignored or not allowed in the schedule."""
    name = keyword.name
    definition = find_definition(name)
    is_in_schedule = deck.section == "SCHEDULE"
    if is_in_schedule and name not in (*TIME_KEYWORDS, *SECTIONS):
        deck.schedule.pending_keywords.append(keyword)
    if definition is None or name in deck.ignored:
        deck.refusals.append(Refusal(name, _describe_skipped_keyword(keyword)))
        return
    if is_in_schedule and name in SCHEDULE_MULTIPLIERS:
        deck.schedule.transmissibility_changes.append((keyword, deck.box))
        return
    if is_in_schedule and definition.section not in ("SCHEDULE", ANY_SECTION) and name not in _HARMLESS_IN_SCHEDULE:
        deck.refusals.append(Refusal(name, f"{keyword.place} (a change to the reservoir during the run)"))
        return
    if definition.section == "SCHEDULE" and not is_in_schedule:
        raise keyword.error("belongs in the schedule; put the keyword SCHEDULE before it")
    if name in SECTIONS:
        deck.box = None
    if not is_in_schedule:
        deck.keywords.setdefault(name, []).append(keyword)
    if definition.handler:
        definition.handler(deck, keyword)
    deck.places[name] = keyword.place


def dispatch_all_keywords(deck: DeckState, keywords: list[Keyword]) -> None:
    """Pass every keyword to its handler, and only then raise the first error, so that all refusals are collected."""
    first_error = None
    try:
        _check_phases(deck, keywords)
    except InputError as error:
        first_error = error
    for section, keyword in _order_for_reading(keywords):
        deck.section = section
        if first_error and section != "SCHEDULE" and _is_cell_array_keyword(keyword):
            continue  # The arrays are slow to read, and no model will be built from them.
        try:
            _dispatch_keyword(deck, keyword)
        except InputError as error:
            first_error = first_error or error
    if first_error:
        raise first_error


def _raise_refusals(deck: DeckState) -> None:
    """Raise one error for all refusals that the user has not ignored, with the first place and the count of each."""
    by_name: dict[str, list[Refusal]] = {}
    for refusal in deck.refusals:
        if refusal.name not in deck.ignored:
            by_name.setdefault(refusal.name, []).append(refusal)
    if not by_name:
        return
    shown = list(by_name)[:_MAX_REFUSALS_SHOWN]
    lines = ["the deck asks for what resopt does not know or does not model:"]
    for name in shown:
        first, *others = by_name[name]
        lines.append(f"  {first.text}, and {len(others):,} more" if others else f"  {first.text}")
    lines.append(
        "correct or remove these; or, if they do not matter, run without them by "
        f"--ignore {','.join(shown)} (in Python and in a study file, `ignore`)"
    )
    raise InputError("\n".join(lines))


def interpret_keywords(
    keywords: list[Keyword], source: str, files: tuple[Path, ...] = (), options: DeckReadOptions | None = None
) -> ModelData:
    """Build the model that a sequence of keywords describes.

    Args:
        keywords: A whole deck, from the lexer or made in Python.
        source: The deck's path, or another name for messages.
        files: The files from which the keywords were read.
        options: What to ignore, and the rule for wells that cannot flow.

    Returns:
        The model. Its warnings are stored in it, and not yet issued.

    Raises:
        InputError: The deck is invalid, or asks for something that is neither modelled nor ignored.
    """
    options = options or DeckReadOptions()
    ignored = options.ignored
    deck = DeckState(source, ignored, shuts_inoperable_wells=options.inoperable_wells == "shut")
    try:
        dispatch_all_keywords(deck, keywords)
        model = build_model(deck, files)
    except InputError:
        # The error may only follow from something that is not modelled, so refusals take precedence.
        _raise_refusals(deck)
        raise
    _raise_refusals(deck)
    if tracers := [keyword for keyword in keywords if is_tracer_keyword(keyword.name) and keyword.name not in ignored]:
        deck.warnings.append(f"{tracers[0].place}: passive tracers cannot change the flow, and are passed over")
    # Going backwards leaves the first place of each name in the dictionary.
    notices = {refusal.name: f"{refusal.text} is ignored, as asked" for refusal in reversed(deck.refusals)}
    return replace(model, warnings=(*reversed(notices.values()), *deck.warnings))


def _replace_schedule(keywords: list[Keyword], schedule: list[Keyword]) -> list[Keyword]:
    """Return a deck's keywords with another SCHEDULE section.

    A new schedule without WELSPECS inherits the wells, groups and VFP tables from before the deck's first report step.
    """
    before_schedule = list(takewhile(lambda keyword: keyword.name != "SCHEDULE", keywords))
    inherited = []
    if not any(keyword.name == "WELSPECS" for keyword in schedule):
        opening = takewhile(lambda keyword: keyword.name not in TIME_KEYWORDS, keywords[len(before_schedule) :])
        inherited = [keyword for keyword in opening if keyword.name in _WELL_DEFINITIONS]
    body = [keyword for keyword in schedule if keyword.name != "SCHEDULE"]
    return [*before_schedule, Keyword("SCHEDULE", ""), *inherited, *body]


def read_schedule_text(model: ModelData, text: str) -> BuiltSchedule:
    """Read the body of a SCHEDULE section on a model's own wells and connections, without reading its grid again.

    The text must define its wells itself, as an exported schedule does. Refusals are not raised.
    """
    deck = DeckState(
        source="SCHEDULE.INC",
        ignored=model.read_options.ignored if model.read_options else frozenset(),
        section="SCHEDULE",
        system=model.units,
        start=model.start,
        shape=model.reservoir.grid.shape,
        names_gas=model.reservoir.fluid.has_gas,
    )
    for keyword in Lexer(Path()).read(Path(deck.source), text):
        _dispatch_keyword(deck, keyword)
    slot_count = model.schedule.controls.is_connected.shape[-1]
    return build_schedule(deck, list(model.wells), model.connection_slots, slot_count, has_gas=deck.names_gas)


def parse_ignored_names(ignore: str | Iterable[str]) -> frozenset[str]:
    """Return the upper-case keywords and items in a user's `ignore`, whose strings may each list several of them."""
    entries = [ignore] if isinstance(ignore, str) or not isinstance(ignore, Iterable) else list(ignore)
    if not all(isinstance(entry, str) for entry in entries):
        raise InputError(f'ignore is {ignore!r}; give keywords or items, like ["SATOPTS", "WELSPECS:12"]')
    return frozenset(name for entry in entries for name in entry.upper().replace(",", " ").split())


def parse_inoperable_wells(rule: object) -> str:
    """Return a user's rule for wells that cannot flow, in lower case. Any rule but "retry" and "shut" is an error."""
    if str(rule).lower() not in ("retry", "shut"):
        raise InputError(f'inoperable_wells is {rule!r}; give "retry" or "shut"')
    return str(rule).lower()


def issue_deck_warnings(model: ModelData) -> ModelData:
    """Issue the deck reader's stored warnings as Python warnings, and return the same model."""
    for text in model.warnings:
        warnings.warn(text, stacklevel=3)
    return model


def read_model(path: Path, options: DeckReadOptions) -> ModelData:
    """Read a deck file into a model.

    Args:
        path: The deck's main file.
        options: Any replacement schedule, ignored keywords and replacements for included files.

    Returns:
        The model. Its warnings are stored in it, and not yet issued.

    Raises:
        InputError: The deck is invalid, or asks for something that is neither modelled nor ignored.
    """
    lexer = Lexer(path.parent, options.replacements)
    keywords = lexer.read(path)
    if options.schedule is not None:
        keywords = _replace_schedule(keywords, lexer.read(options.schedule))
    for name in (options.replacements or {}).keys() - lexer.replaced.keys():
        remedy = suggest_name(name, (file.name for file in lexer.files[1:]))
        raise InputError(f'{path}: includes no file "{name}" for the realisations to take the place of; {remedy}')
    model = interpret_keywords(keywords, str(path), tuple(lexer.files), options)
    return replace(model, read_options=options)
