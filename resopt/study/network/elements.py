"""The elements of a network, in the solver's terms."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import network
from network import Kind
from resopt.core.units import FRACTION, GAS_RATE, HEAT_TRANSFER, LENGTH, PRESSURE, TEMPERATURE, Dimension
from resopt.deck import stacked
from resopt.schema import Choke, Pipe, Place, Pump, Table, Valve
from resopt.study.network.entries import Entry, members_of
from resopt.study.network.performance_tables import LiftTable
from resopt.study.network.pipe_profiles import pieces_of
from resopt.study.network.pumps import Rated, read_pump, stacked_pumps
from resopt.study.network.table_elements import read_lift_table, stacked_tables

_CV = Dimension("Cv", {"Cv": 1.0, "Kv": 1 / 0.865})


class Bounds(NamedTuple):
    """The range of one element's quantity."""

    quantity: str
    element: int
    low: float
    high: float


def _conduit(entry: Entry) -> network.Conduit:
    place, pipe = entry.place, entry.keys
    diameter, roughness = place.positive(pipe, "diameter", LENGTH), place.read(pipe, "roughness", LENGTH, least=0)
    if diameter > 3 or roughness > diameter / 20:
        shown = [LENGTH.show(value, place.system) for value in (diameter, roughness)]
        raise place.error(
            f'a diameter of {shown[0]} with a roughness of {shown[1]} is no pipe; add units, like "76 mm"'
        )
    if (pipe.heat_transfer is None) != (pipe.ambient_temperature is None):
        raise place.error("heat_transfer and ambient_temperature go together; give both, or neither")
    ambient = [
        place.convert("ambient_temperature", value, TEMPERATURE) for value in pipe.ambient_temperature or ["0 C"]
    ]
    if not -60 <= min(ambient) <= max(ambient) <= 250:
        raise place.error('ambient_temperature must be from -60 to 250 C; add units, like "277 K"')
    transfer = place.read(pipe, "heat_transfer", HEAT_TRANSFER, 0.0, least=0)
    return network.Conduit(pieces_of(entry), diameter, roughness, transfer, (ambient[0], ambient[-1]))


def _cv_curve(place: Place, choke: Choke) -> NDArray:
    """Openings, and the Cv at each. A choke that has no curve gets one that nothing reads."""
    points = [
        (place.convert("cv", opening, FRACTION), place.convert("cv", cv, _CV)) for opening, cv in choke.cv or [(1, 1)]
    ]
    curve = np.array(points if points[0][0] == 0 else [(0.0, 0.0), *points])
    if (np.diff(curve, axis=0) <= 0).any() or curve[-1, 0] != 1 or curve[0, 1] < 0:
        raise place.error('cv must rise with the opening, up to "100 %"; give one number, or pairs of [opening, Cv]')
    return curve.T


class Parts:
    """The elements, with their equipment and the limits that it brings."""

    def __init__(self, entries: Sequence[Entry], controlled: Collection[tuple[str, int]] = ()) -> None:
        """`controlled` has the settings that are given elsewhere, by quantity and element."""
        self.entries, self.members, self._controlled = entries, members_of(entries), controlled
        self.names = {axis: tuple(entries[i].keys.name for i in chosen) for axis, chosen in self.members.items()}
        self.bounds: list[Bounds] = []
        self.files: set[Path] = set()
        self.tables: list[LiftTable] = []
        self.rated: list[Rated] = []
        self._chokes: list[tuple[NDArray, float, float]] = []
        self._lifts: list[float] = []
        self.edges: list[network.Edge] = []
        self.elements: list[network.Element] = []
        for index, (kind, place, keys, _) in enumerate(entries):
            element, two_way, opened = getattr(self, f"_{kind}")(index, place, keys)
            if getattr(keys, "lift_gas", None) is not None:
                element, two_way = element._replace(lift=len(self._lifts)), False
                self._lifts.append(place.read(keys, "lift_gas", GAS_RATE, least=0))
            self.elements.append(element)
            self.edges.append(
                network.Edge(f'{kind} "{keys.name}"', keys.inlet, keys.outlet, element.free, two_way, opened)
            )
        if twice := [i for i, name in enumerate(self.names["gas_lift"]) if name in self.names["gas_lift"][:i]]:
            raise entries[self.members["gas_lift"][twice[0]]].place.error(
                "a pipe with lift gas has this name; rename one"
            )

    def _pipe(self, index: int, place: Place, pipe: Pipe) -> tuple[network.Element, bool, bool]:
        if isinstance(pipe.profile, str):
            self.files.add(place.file(pipe.profile))
        return network.Element(Kind.PIPE, conduit=_conduit(self.entries[index])), True, True

    def _valve(self, index: int, place: Place, valve: Valve) -> tuple[network.Element, bool, bool]:
        return network.Element(), not valve.check, valve.open

    def _pump(self, index: int, place: Place, pump: Pump) -> tuple[network.Element, bool, bool]:
        rated = read_pump(place, pump)
        item = len(self.rated)
        controlled = ("pump_frequency", index) in self._controlled
        self.rated.append(rated)
        self.files |= {place.file(pump.curve)} if pump.curve else set()
        opened, free = controlled or rated.frequency != 0, pump.frequency is None and not controlled
        self.bounds += [Bounds(quantity, item, *span) for quantity, span in rated.ranges.items() if opened]
        typical = 1.5 * rated.ranges["pump_reference_rate"][1]
        return (
            network.Element(Kind.PLAIN if free else Kind.PUMP, item * (not free), free=free, typical=typical),
            False,
            opened,
        )

    def _choke(self, index: int, place: Place, choke: Choke) -> tuple[network.Element, bool, bool]:
        item, (low, high) = len(self._chokes), place.bounds(choke, "_pressure_drop", PRESSURE, least=0)
        curve = _cv_curve(place, choke)
        opening = place.fraction(choke, "opening")
        controlled = ("choke_opening", index) in self._controlled
        self._chokes.append((curve, opening, choke.critical_ratio))
        if choke.pressure_drop is not None:
            if np.isfinite([low, high, opening]).any() or controlled:
                raise place.error("a fixed pressure_drop has no bounds and no opening; remove it, or remove them")
            return network.Element(drop=place.read(choke, "pressure_drop", PRESSURE, least=0)), False, True
        if choke.opening is None and not controlled:
            self.bounds.append(Bounds("choke_pressure_drop", item, max(low, 0.0), high))
            self.bounds += [Bounds("choke_opening", item, -np.inf, 1.0)] * (choke.cv is not None)
            return network.Element(free=True), False, True
        if choke.cv is None:
            raise place.error("an opening needs the choke's cv; add it")
        self.bounds.append(Bounds("choke_pressure_drop", item, low, high))
        return network.Element(Kind.CHOKE, item), True, controlled or bool(np.interp(opening, *curve) > 0)

    def _table(self, index: int, place: Place, element: Table) -> tuple[network.Element, bool, bool]:
        table, lift = read_lift_table(place, element)
        self.files.add(place.file(element.file))
        item = next((item for item, known in enumerate(self.tables) if known is table), len(self.tables))
        self.tables += [table] * (item == len(self.tables))
        typical = table.axes[0][-1] / 2 if table.measures[0, :2].any() else np.inf
        return network.Element(Kind.TABLE, item, table_lift=lift, typical=typical), False, True

    @property
    def has_cv(self) -> NDArray:
        """By choke."""
        return np.array([self.entries[index].keys.cv is not None for index in self.members["choke"]], bool)

    @property
    def pumps(self) -> network.Pumps:
        """There may be none."""
        return stacked_pumps(self.rated)

    @property
    def settings(self) -> network.Settings:
        """NaN where none is stated."""
        given = ([pump.frequency for pump in self.rated], [opening for _, opening, _ in self._chokes], self._lifts)
        return network.Settings(*(np.array(values, float) for values in given))

    def equipment(self) -> tuple[network.Equipment, network.Machines]:
        """For the solver, and for reading its solution."""
        pumps, chokes = self.pumps if self.rated else None, None
        if self.has_cv.any():
            curves, _, ratios = zip(*self._chokes, strict=True)
            openings, values = stacked(curves).transpose(0, 2, 1)
            chokes = network.Chokes(openings, values, np.array(ratios))
        settings = network.Settings(*(np.nan_to_num(values, nan=1.0) for values in self.settings))
        equipment = network.Equipment(settings, pumps, chokes, stacked_tables(self.tables) if self.tables else None)
        return equipment, network.Machines(pumps, self.members["pump"], chokes, self.members["choke"])
