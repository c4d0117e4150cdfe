"""Reading a TOML study file of any kind, with the deck that it names, into a validated study."""

import os
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from resopt.core.errors import InputError, suggest_name
from resopt.core.text_files import is_unicode, read_text
from resopt.deck import issue_deck_warnings, parse_ignored_names, parse_inoperable_wells, read_model
from resopt.problem import DeckReadOptions
from resopt.schema import STUDY_FORMAT, InputContext, LongTermStudyTable, lowercase_known_keys, validate_table
from resopt.study.longterm_study import LongTermStudyData, build_longterm_study
from resopt.study.network_study import NetworkStudyData, build_network_study
from resopt.study.plant_study import PlantStudyData, build_plant_study
from resopt.study.realisations import find_include_files

StudyData = LongTermStudyData | NetworkStudyData | PlantStudyData
"""A validated study of any kind."""

_TOML_MISTAKES = {
    "[\u2018\u2019\u201c\u201d]": "use straight quotes",
    "[\u00a0\u2212\u2013]": "use plain spaces and hyphens",
    r'"[^"]*\\': "write a path with / in place of each backslash",
    r"= *[-+]?\d+,\d": "write numbers with a decimal point and no separators",
    r"= *(True|False|TRUE|FALSE)\b": "write true and false in small letters",
    r"= *[^\"'\[{]*[A-Za-z%]": 'put text, and a value with its unit, in quotes, like "250 bar"',
}
"""Regular expressions for what people type that TOML does not allow, each with its remedy. The first match counts."""
_STANDALONE_WELL_KEYS = {"wells", "well_table", "wells_from", "injectors"}
"""The keys by which a `[network]` states wells of its own, and so shows that the study has no deck."""
_STUDY_KINDS = ("long-horizon", "network", "daily", "plants")


def _suggest_toml_remedy(path: Path, text: str, error: tomllib.TOMLDecodeError) -> str:
    """Return a remedy for a TOML syntax error, from the common mistake that the faulty line seems to have."""
    line_match = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(line_match[1]) - 1].split("#")[0] if line_match else ""
    remedies = (remedy for mistake, remedy in _TOML_MISTAKES.items() if re.search(mistake, line))
    remedy = next(remedies, "correct that line")
    if line.isascii() or is_unicode(path):
        return remedy
    return f"save the file as UTF-8, and if the fault remains, {remedy}"


def _read_toml(path: Path) -> dict[str, Any]:
    """Parse a study file into its tables, with the top-level keys that decide the kind of study in lower case."""
    text = read_text(path, has_names=True)
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: is not valid TOML: {error}; {_suggest_toml_remedy(path, text, error)}") from None
    return lowercase_known_keys(tables, {*LongTermStudyTable.model_fields, *LongTermStudyTable.file_keys, "plants"})


def _detect_study_kind(path: Path, tables: dict[str, Any], *, has_deck: bool) -> str:
    """Return the kind of study that a file states, or else the kind that its tables imply."""
    if "kind" in tables:
        kind = str(tables["kind"]).strip().lower()
        if kind not in _STUDY_KINDS:
            raise InputError(f'{path}: kind: there is no kind "{kind}"; {suggest_name(kind, _STUDY_KINDS)}')
        return kind
    if has_deck:
        return "long-horizon"
    if "plants" in tables:
        return "plants"
    network_table = tables.get("network")
    if isinstance(network_table, dict) and network_table.keys() & _STANDALONE_WELL_KEYS:
        return "network"
    return "long-horizon"


def _remove_controls_and_steps(tables: dict[str, Any]) -> dict[str, Any]:
    """Return a study's tables without the controls, report steps and control periods that a given schedule replaces."""
    start = {key: value for key, value in tables.get("time", {}).items() if key == "start"}
    return {key: value for key, value in tables.items() if key not in ("controls", "time")} | {"time": start}


def read_study(
    path: Path,
    deck: str | os.PathLike[str] | None,
    schedule: Path | None = None,
    ignore: Sequence[str] = (),
    inoperable_wells: str | None = None,
) -> StudyData:
    """Read and validate a study file of any kind.

    Args:
        path: The TOML study file.
        deck: A deck to use in place of the one that the file names, or None.
        schedule: A file that replaces the deck's SCHEDULE section. The study's prices, network and limits are then
            applied to that schedule, and the study's own controls and steps are left out.
        ignore: Deck keywords and items to leave out, besides those that the file lists.
        inoperable_wells: A rule for wells that cannot flow, in place of the file's.

    Raises:
        InputError: The file, or a file that it names, cannot be read or is invalid.
    """
    tables = _read_toml(path)
    version = tables.pop("format", 1)
    named_deck = tables.pop("deck", None)
    if str(version).strip().removesuffix(".0") != str(STUDY_FORMAT):
        raise InputError(
            f"{path}: format is {version!r}, but this resopt reads format = {STUDY_FORMAT}; "
            "write that, or upgrade resopt"
        )
    kind = _detect_study_kind(path, tables, has_deck=bool(named_deck or deck))
    if kind != "long-horizon":
        if named_deck or deck or schedule or ignore or inoperable_wells:
            raise InputError(
                f"{path}: this kind of study takes no deck or schedule; remove the deck or schedule, or change the kind"
            )
        return build_plant_study(tables, path) if kind == "plants" else build_network_study(tables, path)

    try:
        ignored = parse_ignored_names(tables.pop("ignore", ())) | parse_ignored_names(ignore)
        stated_rule = parse_inoperable_wells(tables.pop("inoperable_wells", "retry"))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    # A misspelt key is reported ahead of a missing deck, and also in tables that a schedule replaces.
    validate_table(LongTermStudyTable, tables, str(path))
    if deck is None:
        if not isinstance(named_deck, str):
            raise InputError(
                f'{path}: deck: no deck is named; give one with --deck, or add a key like deck = "FIELD.DATA"'
            )
        deck = path.parent / named_deck.replace("\\", "/")
    if schedule is not None:
        tables = _remove_controls_and_steps(tables)
    return build_study_on_deck(
        tables,
        path,
        Path(deck),
        DeckReadOptions(schedule, ignored, None, parse_inoperable_wells(inoperable_wells or stated_rule)),
    )


def build_study_on_deck(tables: dict[str, Any], path: Path, deck: Path, options: DeckReadOptions) -> LongTermStudyData:
    """Read a deck, and build on it the long-term study that has these tables and whose file is at `path`.

    If the study has an ensemble of include files, the deck is read with those of the first realisation.
    """
    ensemble = validate_table(LongTermStudyTable, tables, str(path)).ensemble
    first_includes = None
    if ensemble is not None and ensemble.includes:
        read_text(deck)  # A missing deck is reported ahead of the includes that are looked for beside it.
        include_files = find_include_files(InputContext(f"{path}: ensemble", "metric"), deck, ensemble.includes)
        first_includes = next(iter(include_files.values()))
    model = issue_deck_warnings(read_model(deck, options._replace(replacements=first_includes)))
    return build_longterm_study(model, tables, path)
