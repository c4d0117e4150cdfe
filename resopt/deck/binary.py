"""Handlers for the keywords that take the grid or cell arrays from a file in Eclipse's binary format."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from resopt.core.deck_records import Keyword, Record
from resopt.deck.arrays import read_cell_array
from resopt.deck.cells import is_cell_array
from resopt.deck.parser_state import DeckState, Refusal
from resopt.deck.registry import CELL_ARRAYS, KeywordLayout, reads

_CORNER_POINT_ARRAYS = ("COORD", "ZCORN")


def _load_binary_arrays(keyword: Keyword) -> list[tuple[str, NDArray]]:
    """Return the name and values of each array in the binary file that GDFILE or IMPORT names."""
    import resfo

    path = Path(keyword.record.text)
    try:
        return [(name.strip(), np.asarray(values)) for name, values in resfo.read(path)]
    except Exception as error:  # resfo has no one class for what a damaged file raises.
        raise keyword.error(f"{path.name} is not in Eclipse's binary format ({error!s:.60}); export it anew") from None


def _store_binary_array(deck: DeckState, keyword: Keyword, name: str, values: NDArray) -> None:
    """Store an array from a binary file as if the deck had given it as text."""
    if values.dtype.kind not in "fi":
        raise keyword.error(f"its {name} is not an array of numbers; export the file anew")
    place = f"{keyword.place} {name}"
    array_keyword = Keyword(name, place, [Record(place, values=values.astype(float))])
    if name in _CORNER_POINT_ARRAYS:
        deck.keywords[name] = [array_keyword]
    else:
        read_cell_array(deck, array_keyword)


@reads("GDFILE", KeywordLayout.RECORD, "GRID")
def _read_egrid_file(deck: DeckState, keyword: Keyword) -> None:
    """Read COORD, ZCORN, ACTNUM and GRIDUNIT from an EGRID file. Local grid refinements are refused."""
    # The main grid comes first in the file, so the first array of each name is kept.
    arrays = dict(reversed(_load_binary_arrays(keyword)))
    if not all(name in arrays for name in _CORNER_POINT_ARRAYS):
        raise keyword.error("the file has no COORD and ZCORN; export the grid as an EGRID file")
    if "LGR" in arrays:
        deck.refusals.append(Refusal("LGR", f"{keyword.place} (local grid refinement)"))
    for name in (*_CORNER_POINT_ARRAYS, "ACTNUM"):
        if name in arrays:
            _store_binary_array(deck, keyword, name, arrays[name])
    units = arrays.get("GRIDUNIT")
    if units is not None and units.dtype.kind == "S" and units.size:
        record = Record(keyword.place, units[0].decode("latin-1"))
        deck.keywords["GRIDUNIT"] = [Keyword("GRIDUNIT", keyword.place, [record])]


@reads("IMPORT", KeywordLayout.RECORD, CELL_ARRAYS)
def _import_binary_arrays(deck: DeckState, keyword: Keyword) -> None:
    """Read cell arrays, COORD and ZCORN from a binary file. Arrays that are not modelled are refused."""
    for name, values in _load_binary_arrays(keyword):
        if name not in deck.ignored and (is_cell_array(name) or name in _CORNER_POINT_ARRAYS):
            _store_binary_array(deck, keyword, name, values)
        elif name not in ("MAPAXES", "MAPUNITS", "SPECGRID"):
            deck.refusals.append(Refusal(name, f"{keyword.place}: the array {name}"))
