"""The record that a result keeps of its study, so that the plan can be verified after the study file has changed."""

import json
from pathlib import Path

import xarray as xr

from resopt.core.errors import InputError
from resopt.problem import DeckReadOptions
from resopt.schema import STUDY_FORMAT
from resopt.study.load import build_study_on_deck
from resopt.study.longterm_study import LongTermStudyData

_REMEDY = "give the study with --study, or in Python as `study`"


def serialise_study(study: LongTermStudyData) -> str:
    """Return a study's tables and the paths of its files as JSON text, to be stored in the study's result.

    The text is empty for a study that no file could state: one without a deck, or with an objective, constraints or
    realisations from Python.
    """
    deck_options = study.model.read_options
    has_python_realisations = study.ensemble and study.ensemble.origin.realisations
    if deck_options is None or study.problem.objective or study.problem.constraints or has_python_realisations:
        return ""
    record = {
        "format": STUDY_FORMAT,
        "file": str((study.path or Path("study")).absolute()),
        "deck": str(Path(study.model.source).absolute()),
        "schedule": deck_options.schedule and str(deck_options.schedule.absolute()),
        "ignore": sorted(deck_options.ignored),
        "inoperable_wells": deck_options.inoperable_wells,
        "tables": study.tables,
    }
    return json.dumps(record, ensure_ascii=False, default=str)


def read_recorded_study(result: xr.Dataset, source: str, deck: Path | None = None) -> LongTermStudyData:
    """Build again the long-term study that a result has a record of.

    Args:
        result: The result of a long-term study.
        source: The result's name in an error message.
        deck: A deck to read in place of the recorded one.

    Raises:
        InputError: The result has no record or a damaged one, the deck is missing, or the study is invalid.
    """
    text = str(result["study"].item()) if "study" in result else ""
    if not text:
        raise InputError(f"{source}: does not record its study; {_REMEDY}")
    try:
        record = json.loads(text)
        path = Path(record["file"])
        tables = dict(record["tables"])
        ignored = frozenset(record["ignore"])
        deck = deck or Path(record["deck"])
        schedule = record["schedule"] and Path(record["schedule"])
        options = DeckReadOptions(schedule, ignored, inoperable_wells=record.get("inoperable_wells", "retry"))
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{source}: the record of its study is damaged; {_REMEDY}") from None
    if not deck.is_file():
        raise InputError(f"{source}: its deck {deck} is not there; give the deck with --deck")
    return build_study_on_deck(tables, path, deck, options)
