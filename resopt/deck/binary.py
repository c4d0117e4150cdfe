"""Keywords that take the grid or arrays from a file in Eclipse's binary format."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from resopt.core.deck_records import Keyword, Record
from resopt.deck.arrays import assign_values
from resopt.deck.cells import is_array
from resopt.deck.parser_state import Draft, Refusal
from resopt.deck.registry import ARRAYS, Layout, reads

_GEOMETRY = ("COORD", "ZCORN")


def _contents(keyword: Keyword) -> list[tuple[str, NDArray]]:
    import resfo

    path = Path(keyword.record.text)
    try:
        return [(name.strip(), np.asarray(values)) for name, values in resfo.read(path)]
    except Exception as error:  # resfo has no one class for what a damaged file raises.
        raise keyword.error(f"{path.name} is not in Eclipse's binary format ({error!s:.60}); export it anew") from None


def _give(draft: Draft, keyword: Keyword, name: str, values: NDArray) -> None:
    if values.dtype.kind not in "fi":
        raise keyword.error(f"its {name} is not an array of numbers; export the file anew")
    place = f"{keyword.place} {name}"
    given = Keyword(name, place, [Record(place, values=values.astype(float))])
    if name in _GEOMETRY:
        draft.keywords[name] = [given]
    else:
        assign_values(draft, given)


@reads("GDFILE", Layout.RECORD, "GRID")
def _grid_file(draft: Draft, keyword: Keyword) -> None:
    """COORD, ZCORN and ACTNUM from an EGRID file."""
    found = dict(reversed(contents := _contents(keyword)))
    if not all(name in found for name in _GEOMETRY):
        raise keyword.error("the file has no COORD and ZCORN; export the grid as an EGRID file")
    if any(name == "LGR" for name, _ in contents):
        draft.refusals.append(Refusal("LGR", f"{keyword.place} (local grid refinement)"))
    for name in (*_GEOMETRY, "ACTNUM"):
        if name in found:
            _give(draft, keyword, name, found[name])
    if "GRIDUNIT" in found and found["GRIDUNIT"].dtype.kind == "S" and found["GRIDUNIT"].size:
        unit = Record(keyword.place, found["GRIDUNIT"][0].decode("latin-1"))
        draft.keywords["GRIDUNIT"] = [Keyword("GRIDUNIT", keyword.place, [unit])]


@reads("IMPORT", Layout.RECORD, ARRAYS)
def _import(draft: Draft, keyword: Keyword) -> None:
    """Arrays from a binary file."""
    for name, values in _contents(keyword):
        if name not in draft.ignored and (is_array(name) or name in _GEOMETRY):
            _give(draft, keyword, name, values)
        elif name not in ("MAPAXES", "MAPUNITS", "SPECGRID"):
            draft.refusals.append(Refusal(name, f"{keyword.place}: the array {name}"))
