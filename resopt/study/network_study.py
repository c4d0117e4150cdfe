"""A study of a network alone, whose wells have inflow relations in place of a reservoir."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from resopt.core.errors import InputError
from resopt.problem import CELL_QUANTITIES, QUANTITIES
from resopt.results import result_file
from resopt.schema import DailySettings, Fluid, NetworkSettings, Place, validate
from resopt.study.limits import Scope, read_limits
from resopt.study.network import (
    Inflow,
    Layout,
    Parts,
    entries_of,
    lay_out,
    read_choices,
    read_fluid,
    read_prices,
    read_request,
    read_vessels,
    read_wells,
)

Changes = dict[tuple[str, str], dict[str, Any]]
"""By kind and name: an element's keys, or the fields of a well's `Inflow`."""
_WATER_ONLY = Fluid(oil_density="850 kg/m3", gas_gravity=0.7, temperature="15 C")
_OF_RESERVOIRS = (*CELL_QUANTITIES, *(name for name in QUANTITIES if name.endswith("_total")))


def _check_rates(layout: Layout, wells: list[Inflow]) -> None:
    for well in wells:
        key, held = "injection_rate" if well.injects else "liquid_rate", layout.is_held(well.name)
        if held and well.open and np.isnan(well.rate):
            free = next(
                edge for edge in map(layout.parts.edges.__getitem__, layout.own_elements(well.name)) if edge.free
            )
            raise well.place.error(f"{free.label} has no frequency or opening; give it one, or give the well a {key}")
        if not held and not np.isnan(well.rate):
            raise well.place.error(
                f"{key} needs a pump or a choke of its own that has no setting; add one, or remove {key}"
            )


class NetworkStudyData:
    """A validated, immutable network with its wells, and with `controls` a daily study.

    The keyword arguments are the tables of a study file. Raises `InputError` for anything that is wrong.
    """

    settings: NetworkSettings

    def __init__(self, given: dict[str, Any], path: Path | None, changes: Changes | None = None) -> None:
        self.path, self.source, changes = path, str(path or "study"), changes or {}
        daily = str(given.get("kind", "daily" * ("controls" in given))).strip().lower() == "daily"
        own = sorted(given.keys() & DailySettings.model_fields.keys() - NetworkSettings.model_fields.keys())
        if own and not daily:
            raise InputError(f'{self.source}: {own[0]}: is for a daily study; write kind = "daily", or remove it')
        self.settings = settings = validate(DailySettings if daily else NetworkSettings, given, self.source)
        self.place = place = Place(self.source, settings.units, path.parent if path else Path())
        here, spec = place.at("network"), settings.network
        if spec.fluid is None and (spec.wells or spec.well_table or spec.wells_from):
            raise here.error(
                "producers need a fluid; add [network.fluid] with oil_density, gas_gravity and temperature"
            )
        fluid, usual = read_fluid(here.at("fluid"), spec.fluid or _WATER_ONLY)
        wells = read_wells(here, spec, fluid, usual)
        names = tuple(well.name for well in wells)
        entries = [
            entry._replace(keys=entry.keys.model_copy(update=changes.get((entry.kind, entry.keys.name))))
            for entry in entries_of(here, spec, names, [well.table for well in wells if well.table])
        ]
        wells = [well._replace(**changes.get(("well", well.name), {})) for well in wells]
        parts, terminals = Parts(entries), read_vessels(here, spec, names)
        producers, injectors = ([well.name for well in wells if well.injects == injects] for injects in (False, True))
        self.layout = layout = lay_out(
            here, spec, parts, producers, injectors, {well.name for well in wells if not well.open}
        )
        self.wells = wells = [
            well._replace(rate=well.usual_rate) if np.isnan(well.rate) and layout.is_held(well.name) else well
            for well in wells
        ]
        _check_rates(layout, wells)
        terminals |= {well.name: well.terminal for well in wells}
        self.terminals = terminals
        self.mesh = mesh = layout.mesh(terminals, fluid)
        rates, branches = np.array([well.rate for well in wells]), mesh.circuit.branches
        held = ~np.isnan(rates) & branches.live[mesh.well_branches]
        branches.most[mesh.well_branches[held]], branches.held[mesh.well_branches[held]] = rates[held], True
        self.names = layout.names | {"well": names}
        scope = Scope(self.names, self._has, lambda axis, element: np.zeros(0), _OF_RESERVOIRS)
        self.choices = read_choices(place, getattr(settings, "controls", ()), layout)
        self.prices = read_prices(place.at("economics"), getattr(settings, "economics", None))
        self.limits = read_limits(place, settings.limits, scope, parts.bounds + self.choices.bounds)
        self.requests = [
            read_request(place.at(f"lift_tables[{number}]"), table, parts, terminals, fluid, usual.temperature)
            for number, table in enumerate(settings.lift_tables, 1)
        ]
        if len({table.number for table in settings.lift_tables}) < len(settings.lift_tables):
            raise place.error("two lift_tables have one number; give each its own")
        files = {place.file(spec.well_table)} if spec.well_table else set()
        if spec.wells_from:
            files |= {result_file(place.file(spec.wells_from.result))}
        self.inputs = parts.files | files | ({path} if path else set())

    def _has(self, quantity: str, element: int) -> NDArray:
        if quantity in ("bhp", "drawdown"):
            return np.array([self.wells[element].table is None])
        if QUANTITIES[quantity].axis == "well":
            return np.array([self.wells[element].injects == (quantity == "injection_rate")])
        return np.array([quantity != "choke_opening" or self.mesh.has_cv[element]])

    def with_changes(self, changes: Changes) -> "NetworkStudyData":
        """With other settings."""
        return NetworkStudyData(self.tables, self.path, changes)

    @property
    def daily(self) -> DailySettings:
        assert isinstance(self.settings, DailySettings)
        return self.settings

    @property
    def tables(self) -> dict[str, Any]:
        """A copy of the tables that were given."""
        return self.settings.model_dump(exclude_unset=True)

    def __repr__(self) -> str:
        sizes = f"{len(self.wells)} wells, {len(self.layout.parts.edges)} elements"
        return f"<NetworkStudy {self.settings.title or self.source!r}: {sizes}>"


def build_network_study(tables: dict[str, Any], path: Path | None) -> NetworkStudyData:
    """Validate the tables of a study, whose files are found from the folder of `path`."""
    return NetworkStudyData(tables, path)
