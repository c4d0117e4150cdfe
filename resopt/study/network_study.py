"""A network or daily study: a surface network whose wells have inflow relations in place of a reservoir model."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import network
from resopt.core.errors import InputError
from resopt.problem import CELL_QUANTITIES, QUANTITIES, RESERVOIR_GAS_QUANTITIES, GeneralNetwork, Limit
from resopt.results import locate_result_file
from resopt.schema import DailyStudyTable, FluidTable, InputContext, NetworkStudyTable, NetworkTable, validate_table
from resopt.study.limits import LimitScope, read_limits
from resopt.study.network import (
    DailyControls,
    ElementEntry,
    NetworkLayout,
    NetworkParts,
    NetworkWell,
    VfpRequest,
    build_network_layout,
    list_entries,
    read_daily_controls,
    read_daily_prices,
    read_fluid,
    read_vessels,
    read_vfp_request,
    read_wells,
)

SettingChanges = dict[tuple[str, str], dict[str, Any]]
"""New settings by kind and name, like ("choke", "C1") or ("well", "P1").

An element's entry holds keys of its table. A well's entry may hold "open", and "rate" in m3/day (NaN for no target).
"""
_PLACEHOLDER_FLUID = FluidTable(oil_density="850 kg/m3", gas_gravity=0.7, temperature="15 C")
"""The fluid of an injection network that states none. Only its water flows."""
_RESERVOIR_QUANTITIES = (
    *CELL_QUANTITIES,
    *RESERVOIR_GAS_QUANTITIES,
    *(name for name in QUANTITIES if name.endswith("_total")),
)
"""The quantities that only a reservoir simulation has: cell states and cumulative volumes."""


@dataclass(frozen=True, eq=False, repr=False)
class NetworkStudyData:
    """The validated contents of a network or daily study, which the public `NetworkStudy` wraps.

    `build_network_study` makes one. Instances compare and hash by identity, and are pickled for workers.
    """

    path: Path | None
    """The study file, or None for a study that was made in Python."""
    source: str
    """The study's name in messages: the path of its file, or "study"."""
    settings: NetworkStudyTable
    """The validated tables as they were written. For a daily study they are a `DailyStudyTable`."""
    context: InputContext
    """The location of the whole study, with its unit system and its folder."""
    layout: NetworkLayout
    """The network's elements and how they are connected."""
    wells: list[NetworkWell]
    """The producers, and then the injectors."""
    terminals: dict[str, network.Terminal]
    """The boundary condition at each separator, water source and well, by name."""
    general_network: GeneralNetwork
    """The network as the arrays that the solver takes, with the wells' target rates."""
    names: dict[str, tuple[str, ...]]
    """The names of the elements along each axis of the quantities, such as "well", "pipe" or "node"."""
    daily_controls: DailyControls
    """What a daily study may change. For a network study every collection in it is empty."""
    prices: dict[str, float]
    """The objective's coefficient of each field quantity, per internal unit of the quantity."""
    limits: tuple[Limit, ...]
    """The stated limits, and those that come with the equipment and the controls."""
    vfp_requests: list[VfpRequest]
    """The VFPPROD tables that a simulation of the study generates."""
    input_files: set[Path]
    """Every file that the study was read from."""

    def with_changes(self, changes: SettingChanges) -> "NetworkStudyData":
        """Build the study again from its tables, with other settings of some elements and wells."""
        return build_network_study(self.tables, self.path, changes)

    @property
    def daily_settings(self) -> DailyStudyTable:
        """The validated tables of a daily study. Only a daily study may be asked for them."""
        assert isinstance(self.settings, DailyStudyTable)
        return self.settings

    @property
    def tables(self) -> dict[str, Any]:
        """A copy of the tables that were given, as plain dictionaries without the defaults."""
        return self.settings.model_dump(exclude_unset=True)

    def __repr__(self) -> str:
        sizes = f"{len(self.wells)} wells, {len(self.layout.parts.edges)} elements"
        return f"<NetworkStudy {self.settings.title or self.source!r}: {sizes}>"


def _validate_tables(tables: dict[str, Any], source: str) -> NetworkStudyTable:
    """Validate tables as a daily study if they say so, or state controls and no kind, and else as a network study."""
    default_kind = "daily" if "controls" in tables else "network"
    if str(tables.get("kind", default_kind)).strip().lower() == "daily":
        return validate_table(DailyStudyTable, tables, source)
    daily_keys = DailyStudyTable.model_fields.keys() - NetworkStudyTable.model_fields.keys()
    if misplaced := sorted(tables.keys() & daily_keys):
        raise InputError(f'{source}: {misplaced[0]}: is for a daily study; write kind = "daily", or remove the table')
    return validate_table(NetworkStudyTable, tables, source)


def _change_element(entry: ElementEntry, changes: SettingChanges) -> ElementEntry:
    """Return a stated element with the new values that `changes` has for its keys, if there are any."""
    return entry._replace(keys=entry.keys.model_copy(update=changes.get((entry.kind, entry.keys.name))))


def _change_well(well: NetworkWell, changes: SettingChanges) -> NetworkWell:
    """Return a well with the new status and target rate that `changes` has for it, if there are any."""
    well_changes = changes.get(("well", well.name), {})
    return well._replace(
        is_open=well_changes.get("open", well.is_open), target_rate=well_changes.get("rate", well.target_rate)
    )


def _resolve_target_rate(layout: NetworkLayout, well: NetworkWell) -> NetworkWell:
    """Return a well with its default target rate if it needs one, and check that target and equipment go together.

    A target rate needs a free element, a pump or choke without a setting, and an open well's free element needs one.
    """
    key = "injection_rate" if well.is_injector else "liquid_rate"
    if not layout.is_rate_controlled(well.name):
        if not np.isnan(well.target_rate):
            raise well.context.error(
                f"{key} needs a pump or a choke of the well's own that has no setting; add one, or remove {key}"
            )
        return well
    if np.isnan(well.target_rate):
        well = well._replace(target_rate=well.default_rate)
    if well.is_open and np.isnan(well.target_rate):
        edges = (layout.parts.edges[index] for index in layout.own_elements(well.name))
        label = next(edge.label for edge in edges if edge.free)
        raise well.context.error(f"{label} has no frequency or opening; give it one, or give the well a {key}")
    return well


def _set_target_rates(general_network: GeneralNetwork, wells: list[NetworkWell]) -> None:
    """Put the branch of every well that has a target rate and an open route under rate control, in place."""
    rates = np.array([well.target_rate for well in wells])
    branches = general_network.circuit.branches
    has_target = ~np.isnan(rates) & branches.live[general_network.well_branches]
    controlled_branches = general_network.well_branches[has_target]
    branches.max_rate[controlled_branches] = rates[has_target]
    branches.rate_controlled[controlled_branches] = True


def _build_steady_scope(names: dict[str, tuple[str, ...]], wells: list[NetworkWell], has_cv: NDArray) -> LimitScope:
    """Return the scope of a network study's limits, in which the steady state counts as one report step."""

    def find_active_steps(quantity: str, element: int) -> NDArray:
        if quantity in ("bhp", "drawdown"):
            # A well that is known only at its wellhead has no BHP.
            return np.array([wells[element].performance_element is None])
        if QUANTITIES[quantity].axis == "well":
            return np.array([wells[element].is_injector == (quantity == "injection_rate")])
        return np.array([quantity != "choke_opening" or has_cv[element]])

    return LimitScope(names, find_active_steps, lambda axis, element: np.zeros(0), _RESERVOIR_QUANTITIES)


def _list_input_files(context: InputContext, table: NetworkTable, parts: NetworkParts, path: Path | None) -> set[Path]:
    """Return the files that a network study was read from: the study file, and those of its elements and wells."""
    files = set(parts.files)
    if table.well_table:
        files.add(context.resolve_path(table.well_table))
    if table.wells_from:
        files.add(locate_result_file(context.resolve_path(table.wells_from.result)))
    if path:
        files.add(path)
    return files


def _read_network_fluid(context: InputContext, table: NetworkTable) -> tuple[network.BlackOil, network.Terminal]:
    """Return a network's fluid and its producers' default terminal. Only an injection network may state no fluid."""
    if table.fluid is None and (table.wells or table.well_table or table.wells_from):
        raise context.error("producers need a fluid; add [network.fluid] with oil_density, gas_gravity and temperature")
    return read_fluid(context.at("fluid"), table.fluid or _PLACEHOLDER_FLUID)


def _connect_wells(
    context: InputContext, table: NetworkTable, wells: list[NetworkWell], changes: SettingChanges
) -> tuple[NetworkLayout, list[NetworkWell], dict[str, network.Terminal]]:
    """Read a network's elements and vessels, apply any changed settings, and connect the wells to the elements.

    Returns:
        The connected network, the wells with their final status and target rates, and all terminals by name.
    """
    names = tuple(well.name for well in wells)
    performance_elements = [well.performance_element for well in wells if well.performance_element]
    entries = [_change_element(entry, changes) for entry in list_entries(context, table, names, performance_elements)]
    wells = [_change_well(well, changes) for well in wells]
    parts = NetworkParts(entries)
    vessels = read_vessels(context, table, names)
    producers = [well.name for well in wells if not well.is_injector]
    injectors = [well.name for well in wells if well.is_injector]
    shut_wells = {well.name for well in wells if not well.is_open}
    layout = build_network_layout(context, table, parts, producers, injectors, shut_wells)
    wells = [_resolve_target_rate(layout, well) for well in wells]
    return layout, wells, vessels | {well.name: well.terminal for well in wells}


def build_network_study(
    tables: dict[str, Any], path: Path | None, changes: SettingChanges | None = None
) -> NetworkStudyData:
    """Validate the tables of a network or daily study, and assemble its network for the solver.

    Args:
        tables: The study's tables, as in a study file but without `format`.
        path: The study file, which errors name and from whose folder other files are found, or None.
        changes: Settings of elements and wells that replace the stated ones, as when a daily plan is replayed.

    Raises:
        InputError: For the first fault in the study.
    """
    source = str(path or "study")
    settings = _validate_tables(tables, source)
    context = InputContext(source, settings.units, path.parent if path else Path())

    network_context = context.at("network")
    fluid, default_terminal = _read_network_fluid(network_context, settings.network)
    wells = read_wells(network_context, settings.network, fluid, default_terminal)
    layout, wells, terminals = _connect_wells(network_context, settings.network, wells, changes or {})
    general_network = layout.build_general_network(terminals, fluid)
    _set_target_rates(general_network, wells)
    names = layout.names | {"well": tuple(well.name for well in wells)}

    daily_settings = settings if isinstance(settings, DailyStudyTable) else None
    controls = read_daily_controls(context, daily_settings.controls if daily_settings else (), layout)
    prices = read_daily_prices(context.at("economics"), daily_settings.economics if daily_settings else None)
    scope = _build_steady_scope(names, wells, general_network.has_cv)
    limits = read_limits(context, settings.limits, scope, layout.parts.bounds + controls.bounds)

    requests = [
        read_vfp_request(
            context.at(f"lift_tables[{number}]"), table, layout.parts, terminals, fluid, default_terminal.temperature
        )
        for number, table in enumerate(settings.lift_tables, 1)
    ]
    if len({request.number for request in requests}) < len(requests):
        raise context.error("two lift_tables have one number; give each table a number of its own")
    return NetworkStudyData(
        path=path,
        source=source,
        settings=settings,
        context=context,
        layout=layout,
        wells=wells,
        terminals=terminals,
        general_network=general_network,
        names=names,
        daily_controls=controls,
        prices=prices,
        limits=limits,
        vfp_requests=requests,
        input_files=_list_input_files(context, settings.network, layout.parts, path),
    )
