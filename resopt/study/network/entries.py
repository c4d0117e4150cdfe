"""The list of a network's elements as the study states them, with those that are repeated by well written out."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import network
from resopt.schema import ElementTable, InputContext, NetworkTable, TabulatedElementTable

ELEMENT_KINDS = ("pipe", "pump", "choke", "valve", "table")
"""The kinds of element, in the order in which a network lists them."""
SETTING_AXES = {"pump_frequency": "pump", "choke_opening": "choke", "lift_gas_rate": "gas_lift"}
"""For each field of `network.EquipmentSettings`, in order: the name of its quantity, and that quantity's axis."""
_KEYS_WITH_WELL_NAME = ("name", "inlet", "outlet", "profile", "curve")
"""The keys in whose text {well} stands for a well's name."""


class ElementEntry(NamedTuple):
    """One element of a network as the study states it, before its values are converted."""

    kind: str
    """One of `ELEMENT_KINDS`."""
    context: InputContext
    """The element's place in the study, for errors and the units of bare numbers."""
    keys: Any
    """The element's table from the schema, with any {well} filled in."""
    serves_injectors: bool = False
    """Whether the element's stream can only end in a well, and so flows down a deviation survey."""


def _fill_in_well(context: InputContext, kind: str, element: ElementTable, well: str | None) -> ElementEntry:
    """Return an element's entry with a well's name in place of {well}. With no well, there must be no {well}."""
    texts = {key: getattr(element, key) for key in _KEYS_WITH_WELL_NAME if isinstance(getattr(element, key, None), str)}
    if well is not None:
        texts = {key: text.replace("{well}", well) for key, text in texts.items()}
    element_context = context.at(f'{kind} "{texts["name"]}"')
    if well is None and any("{well}" in text for text in texts.values()):
        raise element_context.error(f"the {kind} uses {{well}}, but names no wells; add the key wells")
    return ElementEntry(kind, element_context, element.model_copy(update=texts))


def _expand_by_well(
    context: InputContext, kind: str, elements: Sequence[ElementTable], wells: Sequence[str]
) -> list[ElementEntry]:
    """Return the entries of one kind of element, with one for each well where an element has the key `wells`."""
    entries: dict[str, ElementEntry] = {}
    for element in elements:
        names: Sequence[str | None] = [None]
        if element.wells:
            chosen = context.at(f'{kind} "{element.name}"').select(element.wells, wells, "well")
            names = [wells[index] for index in chosen]
        for well in names:
            entry = _fill_in_well(context, kind, element, well)
            if entry.keys.name in entries:
                raise entry.context.error(
                    f"there are two {kind}s of this name; rename one, or put {{well}} in the name"
                )
            entries[entry.keys.name] = entry
    return list(entries.values())


def list_entries(
    context: InputContext, spec: NetworkTable, wells: Sequence[str], tables: Sequence[TabulatedElementTable] = ()
) -> list[ElementEntry]:
    """List every element of a network, kind by kind. An element's position in this list is its index everywhere.

    Args:
        context: The network's place in the study.
        spec: The study's `[network]` table.
        wells: The names of all wells, from which an element's key `wells` selects.
        tables: Further tabulated elements, which stand for wells' performance files.
    """
    by_kind = (spec.pipes, spec.pumps, spec.chokes, spec.valves, (*spec.tables, *tables))
    entries = []
    for kind, elements in zip(ELEMENT_KINDS, by_kind, strict=True):
        entries += _expand_by_well(context, kind, elements, wells)
    if not entries:
        raise context.error("the network has no elements; add [[network.pipes]] from the wells to a separator")
    upstream_arcs = [(entry.keys.outlet, entry.keys.inlet) for entry in entries]
    leads_to_separator = network.find_reachable(upstream_arcs, [separator.name for separator in spec.separators])
    leads_only_to_wells = network.find_reachable(upstream_arcs, wells) - leads_to_separator
    return [entry._replace(serves_injectors=entry.keys.outlet in leads_only_to_wells) for entry in entries]


def index_by_axis(entries: Sequence[ElementEntry]) -> dict[str, NDArray]:
    """Return the indices of the elements along each axis: each kind of element, and "gas_lift" for lift gas."""
    members = {kind: np.flatnonzero([entry.kind == kind for entry in entries]) for kind in ELEMENT_KINDS}
    members["gas_lift"] = np.flatnonzero([getattr(entry.keys, "lift_gas", None) is not None for entry in entries])
    return members


def describe_axis(axis: str) -> str:
    """Return the noun by which messages call an element along an axis, such as "pump"."""
    return "element with lift_gas" if axis == "gas_lift" else axis
