"""The elements of a network as they were stated, with each well's own written out."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from resopt.schema import Element, Network, Place, Table

KINDS = ("pipe", "pump", "choke", "valve", "table")
SETTINGS = {"pump_frequency": "pump", "choke_opening": "choke", "lift_gas_rate": "gas_lift"}
"""The quantity and the axis of each field of `network.Settings`."""
_BY_WELL = ("name", "inlet", "outlet", "profile", "curve")
"""The keys in whose text {well} stands for a well's name."""


class Entry(NamedTuple):
    """One element as it was stated."""

    kind: str
    place: Place
    keys: Any
    serves_injectors: bool = False
    """Whether its stream can only end in a well, and so flows down a well's survey."""


def _repeated(place: Place, kind: str, elements: Sequence[Element], wells: Sequence[str]) -> list[Entry]:
    result: dict[str, Entry] = {}
    for element in elements:
        chosen = place.at(f'{kind} "{element.name}"').select(element.wells, wells, "well") if element.wells else [None]
        for well in chosen:
            texts = {key: getattr(element, key) for key in _BY_WELL if isinstance(getattr(element, key, None), str)}
            if well is not None:
                texts = {key: text.replace("{well}", wells[well]) for key, text in texts.items()}
            here = place.at(f'{kind} "{texts["name"]}"')
            if well is None and any("{well}" in text for text in texts.values()):
                raise here.error("uses {well}, but names no wells; add the key wells")
            if texts["name"] in result:
                raise here.error(f"there are two {kind}s of this name; rename one, or put {{well}} in the name")
            result[texts["name"]] = Entry(kind, here, element.model_copy(update=texts))
    return list(result.values())


def _upstream_of(entries: Sequence[Entry], ends: set[str]) -> set[str]:
    """Return some nodes, and all nodes from which the elements lead to one of them."""
    nodes = set(ends)
    while more := {entry.keys.inlet for entry in entries if entry.keys.outlet in nodes} - nodes:
        nodes |= more
    return nodes


def entries_of(place: Place, spec: Network, wells: Sequence[str], tables: Sequence[Table] = ()) -> list[Entry]:
    """Every element, kind by kind, with any further `tables`."""
    spec = spec.model_copy(update={"tables": (*spec.tables, *tables)})
    entries = [entry for kind in KINDS for entry in _repeated(place, kind, getattr(spec, f"{kind}s"), wells)]
    if not entries:
        raise place.error("has no elements; add [[network.pipes]] from the wells to a separator")
    to_separators = _upstream_of(entries, {separator.name for separator in spec.separators})
    to_wells_only = _upstream_of(entries, set(wells)) - to_separators
    return [entry._replace(serves_injectors=entry.keys.outlet in to_wells_only) for entry in entries]


def members_of(entries: Sequence[Entry]) -> dict[str, NDArray]:
    """The elements along each axis."""
    members = {kind: np.flatnonzero([entry.kind == kind for entry in entries]) for kind in KINDS}
    return members | {
        "gas_lift": np.flatnonzero([getattr(entry.keys, "lift_gas", None) is not None for entry in entries])
    }


def noun_of(axis: str) -> str:
    """What messages call an element along an axis."""
    return "element with lift_gas" if axis == "gas_lift" else axis
