"""Reading a study file of any kind."""

import os
import re
import tomllib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from resopt.core.errors import InputError, suggestion
from resopt.core.text_files import is_unicode, read_text
from resopt.deck import announced, ignored_names, read_model
from resopt.problem import Reading
from resopt.schema import FORMAT, Place, Settings, lower_keys, validate
from resopt.study.longterm_study import LongTermStudyData, build_longterm_study
from resopt.study.network_study import NetworkStudyData, build_network_study
from resopt.study.plant_study import PlantStudyData, build_plant_study
from resopt.study.realisations import swaps_of

_SLIPS = {
    "[\u2018\u2019\u201c\u201d]": "use straight quotes",
    "[\u00a0\u2212\u2013]": "use plain spaces and hyphens",
    r'"[^"]*\\': "write a path with / in place of each backslash",
    r"= *[-+]?\d+,\d": "write numbers with a decimal point and no separators",
    r"= *(True|False|TRUE|FALSE)\b": "write true and false in small letters",
    r"= *[^\"'\[{]*[A-Za-z%]": 'put text, and a value with its unit, in quotes, like "250 bar"',
}
"""What people type that TOML does not allow, and the remedy."""
_OWN_WELLS = {"wells", "well_table", "wells_from", "injectors"}
StudyData = LongTermStudyData | NetworkStudyData | PlantStudyData
_KINDS: dict[str, Callable[[dict[str, Any], Path], StudyData] | None] = {
    "long-horizon": None,
    "network": build_network_study,
    "daily": build_network_study,
    "plants": build_plant_study,
}


def _tables_in(path: Path) -> dict[str, Any]:
    try:
        settings = tomllib.loads(text := read_text(path, has_names=True))
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"line (\d+)", str(error))
        written = text.split("\n")[int(line[1]) - 1].split("#")[0] if line else ""
        remedy = next((remedy for slip, remedy in _SLIPS.items() if re.search(slip, written)), "correct that line")
        if not (written.isascii() or is_unicode(path)):
            remedy = f"save the file as UTF-8, and if the fault remains, {remedy}"
        raise InputError(f"{path}: is not valid TOML: {error}; {remedy}") from None
    return lower_keys(settings, {*Settings.model_fields, *Settings.file_keys, "plants"})


def _kind_of(
    path: Path, settings: dict[str, Any], *, has_deck: bool
) -> Callable[[dict[str, Any], Path], StudyData] | None:
    """None for a study with a reservoir. A file that does not say is taken for what it holds."""
    if "kind" in settings:
        if (kind := str(settings["kind"]).strip().lower()) not in _KINDS:
            raise InputError(f'{path}: kind: there is no kind "{kind}"; {suggestion(kind, _KINDS)}')
        return _KINDS[kind]
    if has_deck:
        return None
    own_wells = isinstance(tables := settings.get("network"), dict) and tables.keys() & _OWN_WELLS
    return build_plant_study if "plants" in settings else build_network_study if own_wells else None


def read_study(
    path: Path, deck: str | os.PathLike[str] | None, schedule: Path | None = None, ignore: Sequence[str] = ()
) -> StudyData:
    """With `schedule`, the study's prices, network and limits are laid over that schedule instead of its controls."""
    settings = _tables_in(path)
    version, named = settings.pop("format", 1), settings.pop("deck", None)
    if str(version).strip().removesuffix(".0") != str(FORMAT):
        raise InputError(
            f"{path}: format is {version!r}, but this resopt reads format = {FORMAT}; write that, or upgrade resopt"
        )
    if (kind := _kind_of(path, settings, has_deck=bool(named or deck))) is not None:
        if named or deck or schedule or ignore:
            raise InputError(f"{path}: this kind of study takes no deck or schedule; remove that, or the kind")
        return kind(settings, path)
    try:
        ignored = ignored_names(settings.pop("ignore", ())) | ignored_names(ignore)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    validate(Settings, settings, str(path))
    if deck is None:
        if not isinstance(named, str):
            raise InputError(
                f'{path}: deck: no deck is named; give one with --deck, or add a key like deck = "FIELD.DATA"'
            )
        deck = path.parent / named.replace("\\", "/")
    if schedule is not None:
        start = {key: value for key, value in settings.pop("time", {}).items() if key == "start"}
        settings = {key: value for key, value in settings.items() if key != "controls"} | {"time": start}
    return study_of_tables(settings, path, Path(deck), schedule, ignored)


def study_of_tables(
    settings: dict[str, Any], path: Path, deck: Path, schedule: Path | None, ignored: frozenset[str]
) -> LongTermStudyData:
    """Read a deck, and lay over it the tables of a long-horizon study whose file is at `path`."""
    ensemble, swaps = validate(Settings, settings, str(path)).ensemble, None
    if ensemble is not None and ensemble.includes:
        read_text(deck)  # A deck that is missing is the first thing to mend.
        swaps = next(iter(swaps_of(Place(f"{path}: ensemble", "metric"), deck, ensemble.includes).values()))
    model = announced(read_model(deck, Reading(schedule, ignored, swaps)))
    return build_longterm_study(model, settings, path)
