"""A study of a network alone, whose wells have inflow relations in place of a reservoir."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from resopt._errors import InputError
from resopt.control._quantities import CELL_QUANTITIES, QUANTITIES
from resopt.io._output import result_file
from resopt.io.network._choices import read_choices, read_prices
from resopt.io.network._elements import Parts
from resopt.io.network._entries import entries_of
from resopt.io.network._layout import Layout, lay_out
from resopt.io.network._schema import Fluid
from resopt.io.network._streams import Inflow, read_fluid, read_vessels, read_wells
from resopt.io.network._vfp import read_request
from resopt.io.study._limits import Scope, read_limits
from resopt.io.study._place import Place
from resopt.io.study._schema import DailySettings, NetworkSettings
from resopt.io.study._section import validate
from resopt.io.study._tabled import Tabled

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


class NetworkStudy(Tabled):
    """A validated, immutable network with its wells, and with `controls` a daily study.

    The keyword arguments are the tables of a study file. Raises `InputError` for anything that is wrong.
    """

    _settings: NetworkSettings

    def _build(self, given: dict[str, Any], path: Path | None, changes: Changes | None = None) -> None:
        self._path, self._source, changes = path, str(path or "study"), changes or {}
        daily = str(given.get("kind", "daily" * ("controls" in given))).strip().lower() == "daily"
        own = sorted(given.keys() & DailySettings.model_fields.keys() - NetworkSettings.model_fields.keys())
        if own and not daily:
            raise InputError(f'{self._source}: {own[0]}: is for a daily study; write kind = "daily", or remove it')
        self._settings = settings = validate(DailySettings if daily else NetworkSettings, given, self._source)
        self._place = place = Place(self._source, settings.units, path.parent if path else Path())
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
        self._layout = layout = lay_out(
            here, spec, parts, producers, injectors, {well.name for well in wells if not well.open}
        )
        self._wells = wells = [
            well._replace(rate=well.usual_rate) if np.isnan(well.rate) and layout.is_held(well.name) else well
            for well in wells
        ]
        _check_rates(layout, wells)
        terminals |= {well.name: well.terminal for well in wells}
        self._terminals = terminals
        self._mesh = mesh = layout.mesh(terminals, fluid)
        rates, branches = np.array([well.rate for well in wells]), mesh.circuit.branches
        held = ~np.isnan(rates) & branches.live[mesh.well_branches]
        branches.most[mesh.well_branches[held]], branches.held[mesh.well_branches[held]] = rates[held], True
        self._names = layout.names | {"well": names}
        scope = Scope(self._names, self._has, lambda axis, element: np.zeros(0), _OF_RESERVOIRS)
        self._choices = read_choices(place, getattr(settings, "controls", ()), layout)
        self._prices = read_prices(place.at("economics"), getattr(settings, "economics", None))
        self._limits = read_limits(place, settings.limits, scope, parts.bounds + self._choices.bounds)
        self._requests = [
            read_request(place.at(f"lift_tables[{number}]"), table, parts, terminals, fluid, usual.temperature)
            for number, table in enumerate(settings.lift_tables, 1)
        ]
        if len({table.number for table in settings.lift_tables}) < len(settings.lift_tables):
            raise place.error("two lift_tables have one number; give each its own")
        files = {place.file(spec.well_table)} if spec.well_table else set()
        if spec.wells_from:
            files |= {result_file(place.file(spec.wells_from.result))}
        self._inputs = parts.files | files | ({path} if path else set())

    def _has(self, quantity: str, element: int) -> NDArray:
        if quantity in ("bhp", "drawdown"):
            return np.array([self._wells[element].table is None])
        if QUANTITIES[quantity].axis == "well":
            return np.array([self._wells[element].injects == (quantity == "injection_rate")])
        return np.array([quantity != "choke_opening" or self._mesh.has_cv[element]])

    def _changed(self, changes: Changes) -> "NetworkStudy":
        """With other settings."""
        (study := object.__new__(NetworkStudy))._build(self.settings, self._path, changes)
        return study

    @property
    def _daily(self) -> DailySettings:
        assert isinstance(self._settings, DailySettings)
        return self._settings

    def __repr__(self) -> str:
        sizes = f"{len(self._wells)} wells, {len(self._layout.parts.edges)} elements"
        return f"<NetworkStudy {self._settings.title or self._source!r}: {sizes}>"
