"""The record that a result keeps of its study, so that the plan can be verified after the study file has changed."""

import json
from pathlib import Path

import xarray as xr

from resopt.core.errors import InputError
from resopt.schema import FORMAT
from resopt.study.load import study_of_tables
from resopt.study.longterm_study import LongTermStudyData

_REMEDY = "give the study with --study, or in Python as `study`"


def study_record(study: LongTermStudyData) -> str:
    """Return the study's tables and the paths of its files as JSON, or no text if a file cannot state the study."""
    problem, reading = study.problem, study.model.reading
    is_from_python = problem.objective or problem.constraints or (study.ensemble and study.ensemble.origin[2])
    if reading is None or is_from_python:
        return ""
    record = {
        "format": FORMAT,
        "file": str((study.path or Path("study")).absolute()),
        "deck": str(Path(study.model.source).absolute()),
        "schedule": reading.schedule and str(reading.schedule.absolute()),
        "ignore": sorted(reading.ignored),
        "tables": study.tables,
    }
    return json.dumps(record, ensure_ascii=False, default=str)


def recorded_study(result: xr.Dataset, source: str, deck: Path | None = None) -> LongTermStudyData:
    """Read the study of a result again, on its own deck or on `deck`. `source` names the result in an error."""
    if "study" not in result or not (text := str(result["study"].item())):
        raise InputError(f"{source}: does not record its study; {_REMEDY}")
    try:
        record = json.loads(text)
        path, tables, ignored = Path(record["file"]), dict(record["tables"]), frozenset(record["ignore"])
        deck, schedule = deck or Path(record["deck"]), record["schedule"] and Path(record["schedule"])
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{source}: the record of its study is damaged; {_REMEDY}") from None
    if not deck.is_file():
        raise InputError(f"{source}: its deck {deck} is not there; give the deck with --deck")
    return study_of_tables(tables, path, deck, schedule, ignored)
