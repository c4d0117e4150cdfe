"""The conversion of a study's pipes, pumps, chokes, valves and tables into the network solver's data and limits."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import network
from network import StepKind
from resopt.core.units import FRACTION, GAS_RATE, HEAT_TRANSFER, LENGTH, PRESSURE, TEMPERATURE, Dimension
from resopt.deck import stack_tables
from resopt.schema import ChokeTable, InputContext, PipeTable, PumpTable, TabulatedElementTable, ValveTable
from resopt.study.network.entries import ElementEntry, index_by_axis
from resopt.study.network.performance_tables import ElementLiftTable
from resopt.study.network.pipe_profiles import read_pipe_pieces
from resopt.study.network.pumps import PumpSpec, read_pump
from resopt.study.network.table_elements import read_lift_table, stack_lift_tables

_CV = Dimension("Cv", {"Cv": 1.0, "Kv": 1 / 0.865})
_MAX_DIAMETER = 3
_MIN_DIAMETER_OVER_ROUGHNESS = 20
"""A pipe wider than 3 m, or rougher than a twentieth of its diameter, is a value in millimetres without its unit."""
_AMBIENT_RANGE = (-60, 250)
"""The plausible ambient temperatures in Celsius. A higher one is likely to be in kelvin."""
_PLACEHOLDER_CV = [(1, 1)]
"""The curve of a choke that has no Cv. It keeps the chokes' arrays whole, and no result depends on it."""
_PLACEHOLDER_SETTING = 1.0
"""The finite value that the solver gets for a setting that is not stated. It is replaced or ignored later."""


class QuantityBounds(NamedTuple):
    """The lower and the upper limit on one quantity of one element, in internal units and infinite where absent."""

    quantity: str
    element: int
    """The index of the element along the quantity's axis, such as the number of a pump."""
    low: float
    high: float


class _ConvertedElement(NamedTuple):
    """One element's physics, and how it lets flow pass."""

    element: network.CircuitElement
    is_two_way: bool
    is_open: bool = True


class _ChokeSpec(NamedTuple):
    """One choke's data, validated."""

    curve: NDArray
    """Two rows: the openings, and the Cv at each."""
    opening: float
    """The stated opening as a fraction, or NaN."""
    critical_ratio: float


def _read_pipe_spec(entry: ElementEntry) -> network.PipeSpec:
    """Validate a pipe's geometry and heat transfer, and return them in internal units."""
    context = entry.context
    pipe: PipeTable = entry.keys
    diameter = context.read_positive(pipe, "diameter", LENGTH)
    roughness = context.read(pipe, "roughness", LENGTH, minimum=0)
    if diameter > _MAX_DIAMETER or roughness > diameter / _MIN_DIAMETER_OVER_ROUGHNESS:
        raise context.error(
            f"a diameter of {LENGTH.format_value(diameter, context.system)} with a roughness of "
            f'{LENGTH.format_value(roughness, context.system)} is no pipe; add units, like "76 mm"'
        )
    if (pipe.heat_transfer is None) != (pipe.ambient_temperature is None):
        raise context.error("heat_transfer and ambient_temperature go together; give both, or neither")
    ambient = [
        context.convert("ambient_temperature", value, TEMPERATURE) for value in pipe.ambient_temperature or ["0 C"]
    ]
    coldest, hottest = _AMBIENT_RANGE
    if min(ambient) < coldest or max(ambient) > hottest:
        raise context.error(f'ambient_temperature must be from {coldest} to {hottest} C; add units, like "277 K"')
    heat_transfer = context.read(pipe, "heat_transfer", HEAT_TRANSFER, 0.0, minimum=0)
    return network.PipeSpec(read_pipe_pieces(entry), diameter, roughness, heat_transfer, (ambient[0], ambient[-1]))


def _read_cv_curve(context: InputContext, choke: ChokeTable) -> NDArray:
    """Return a choke's curve as two rows, the openings from 0 to 1 and the Cv at each. A closed choke has Cv 0."""
    points = [
        (context.convert("cv", opening, FRACTION), context.convert("cv", cv, _CV))
        for opening, cv in choke.cv or _PLACEHOLDER_CV
    ]
    first_opening, _ = points[0]
    curve = np.array(points if first_opening == 0 else [(0.0, 0.0), *points]).T
    openings, coefficients = curve
    if (np.diff(curve) <= 0).any() or openings[-1] != 1 or coefficients[0] < 0:
        raise context.error('cv must rise with the opening, up to "100 %"; give one number, or pairs of [opening, Cv]')
    return curve


class NetworkParts:
    """The validated elements of a network in the solver's terms, with the limits that the equipment brings.

    Args:
        entries: The elements as the study states them.
        controlled: The settings that a control gives, as pairs of a quantity and an element's index. Such a pump or
            choke is not free, even if the study states no setting for it.

    Attributes:
        entries: The elements as the study states them.
        members: By axis, the indices of its elements; see `index_by_axis`.
        names: By axis, the names of its elements.
        edges: Each element as an edge of the graph.
        elements: Each element's physics.
        bounds: The limits that the pumps and the chokes bring.
        files: The files that were read.
        tables: The distinct VFP tables, which `CircuitElement.item` numbers.
        pump_specs: The pumps, in the order of their axis.
    """

    def __init__(self, entries: Sequence[ElementEntry], controlled: Collection[tuple[str, int]] = ()) -> None:
        self.entries = entries
        self.members = index_by_axis(entries)
        self.names = {axis: tuple(entries[i].keys.name for i in indices) for axis, indices in self.members.items()}
        self.edges: list[network.Edge] = []
        self.elements: list[network.CircuitElement] = []
        self.bounds: list[QuantityBounds] = []
        self.files: set[Path] = set()
        self.tables: list[ElementLiftTable] = []
        self.pump_specs: list[PumpSpec] = []
        self._controlled = controlled
        self._chokes: list[_ChokeSpec] = []
        self._lift_gas_rates: list[float] = []
        for index, entry in enumerate(entries):
            self._add_element(index, entry)
        self._check_lift_gas_names()

    def _add_element(self, index: int, entry: ElementEntry) -> None:
        """Convert one element of any kind, with any lift gas, and append it to `elements` and `edges`."""
        converters = {
            "pipe": self._convert_pipe,
            "pump": self._convert_pump,
            "choke": self._convert_choke,
            "valve": self._convert_valve,
            "table": self._convert_table,
        }
        converted: _ConvertedElement = converters[entry.kind](index, entry)
        element = converted.element
        has_lift_gas = getattr(entry.keys, "lift_gas", None) is not None
        if has_lift_gas:
            element = element._replace(lift_gas_item=len(self._lift_gas_rates))
            self._lift_gas_rates.append(entry.context.read(entry.keys, "lift_gas", GAS_RATE, minimum=0))
        self.elements.append(element)
        self.edges.append(
            network.Edge(
                label=f'{entry.kind} "{entry.keys.name}"',
                inlet=entry.keys.inlet,
                outlet=entry.keys.outlet,
                free=element.free,
                two_way=converted.is_two_way and not has_lift_gas,
                open=converted.is_open,
            )
        )

    def _check_lift_gas_names(self) -> None:
        """Raise `InputError` if a pipe and a table with lift gas share a name, since they also share an axis."""
        names = self.names["gas_lift"]
        for position, index in enumerate(self.members["gas_lift"]):
            if names[position] in names[:position]:
                raise self.entries[index].context.error("a pipe with lift gas has this name; rename one")

    def _convert_pipe(self, index: int, entry: ElementEntry) -> _ConvertedElement:
        """Convert a pipe, and record the file of its deviation survey if it has one."""
        pipe: PipeTable = entry.keys
        if isinstance(pipe.profile, str):
            self.files.add(entry.context.resolve_path(pipe.profile))
        return _ConvertedElement(network.CircuitElement(StepKind.PIPE, pipe=_read_pipe_spec(entry)), is_two_way=True)

    def _convert_valve(self, index: int, entry: ElementEntry) -> _ConvertedElement:
        """Convert a valve, which has no pressure drop."""
        valve: ValveTable = entry.keys
        return _ConvertedElement(network.CircuitElement(), is_two_way=not valve.check, is_open=valve.open)

    def _convert_pump(self, index: int, entry: ElementEntry) -> _ConvertedElement:
        """Convert a pump, and record its model and, unless it is off, the limits of its envelope."""
        pump: PumpTable = entry.keys
        spec = read_pump(entry.context, pump)
        item = len(self.pump_specs)
        self.pump_specs.append(spec)
        if pump.curve:
            self.files.add(entry.context.resolve_path(pump.curve))
        is_controlled = ("pump_frequency", index) in self._controlled
        is_open = is_controlled or spec.frequency != 0
        if is_open:
            self.bounds += [QuantityBounds(quantity, item, *limits) for quantity, limits in spec.ranges.items()]
        if pump.frequency is None and not is_controlled:
            element = network.CircuitElement(free=True, typical_rate=spec.typical_rate)
        else:
            element = network.CircuitElement(StepKind.PUMP, item, typical_rate=spec.typical_rate)
        return _ConvertedElement(element, is_two_way=False, is_open=is_open)

    def _convert_choke(self, index: int, entry: ElementEntry) -> _ConvertedElement:
        """Convert a choke with a fixed drop, with no setting, or with an opening, and record its curve and limits."""
        context = entry.context
        choke: ChokeTable = entry.keys
        item = len(self._chokes)
        min_drop, max_drop = context.read_bounds(choke, "_pressure_drop", PRESSURE, minimum=0)
        curve = _read_cv_curve(context, choke)
        opening = context.read_fraction(choke, "opening")
        is_controlled = ("choke_opening", index) in self._controlled
        self._chokes.append(_ChokeSpec(curve, opening, choke.critical_ratio))

        if choke.pressure_drop is not None:
            if np.isfinite([min_drop, max_drop, opening]).any() or is_controlled:
                raise context.error(
                    "a fixed pressure_drop has no bounds and no opening; "
                    "remove pressure_drop, or remove the choke's opening, its control and its bounds"
                )
            drop = context.read(choke, "pressure_drop", PRESSURE, minimum=0)
            return _ConvertedElement(network.CircuitElement(drop=drop), is_two_way=False)

        if choke.opening is None and not is_controlled:
            self.bounds.append(QuantityBounds("choke_pressure_drop", item, max(min_drop, 0.0), max_drop))
            if choke.cv is not None:
                self.bounds.append(QuantityBounds("choke_opening", item, -np.inf, 1.0))
            return _ConvertedElement(network.CircuitElement(free=True), is_two_way=False)

        if choke.cv is None:
            raise context.error("an opening needs the choke's cv; add it")
        self.bounds.append(QuantityBounds("choke_pressure_drop", item, min_drop, max_drop))
        is_open = is_controlled or bool(np.interp(opening, *curve) > 0)
        return _ConvertedElement(network.CircuitElement(StepKind.CHOKE, item), is_two_way=True, is_open=is_open)

    def _convert_table(self, index: int, entry: ElementEntry) -> _ConvertedElement:
        """Convert a tabulated element, and record its table unless an earlier element has the same one."""
        keys: TabulatedElementTable = entry.keys
        table, lift = read_lift_table(entry.context, keys)
        self.files.add(entry.context.resolve_path(keys.file))
        item = next((item for item, known in enumerate(self.tables) if known is table), len(self.tables))
        if item == len(self.tables):
            self.tables.append(table)
        rate_axis = table.axes[0]
        oil_weight, water_weight, _ = table.phase_weights[0]
        # A table by gas rate says nothing about the liquid rate.
        typical_rate = rate_axis[-1] / 2 if oil_weight or water_weight else np.inf
        element = network.CircuitElement(StepKind.TABLE, item, table_lift=lift, typical_rate=typical_rate)
        return _ConvertedElement(element, is_two_way=False)

    @property
    def has_cv(self) -> NDArray:
        """Whether each choke has a flow coefficient, without which it has no opening."""
        return np.array([self.entries[index].keys.cv is not None for index in self.members["choke"]], bool)

    @property
    def pumps(self) -> network.PumpModel:
        """The model of all pumps together. In a network without pumps its arrays are empty."""
        if not self.pump_specs:
            return network.CentrifugalPumps.stack([])
        return network.stack_pumps([spec.model for spec in self.pump_specs])

    @property
    def settings(self) -> network.EquipmentSettings:
        """The frequencies, openings and lift-gas rates that the study states, with NaN where it states none."""
        return network.EquipmentSettings(
            frequency=np.array([spec.frequency for spec in self.pump_specs], float),
            opening=np.array([choke.opening for choke in self._chokes], float),
            lift_gas=np.array(self._lift_gas_rates, float),
        )

    def stack_equipment(self) -> tuple[network.Equipment, network.PumpsAndChokes]:
        """Stack the pumps, chokes and tables into arrays: once for the solver, and once for reading its solution."""
        pumps = self.pumps if self.pump_specs else None
        chokes = None
        if self.has_cv.any():
            openings, coefficients = stack_tables([choke.curve for choke in self._chokes]).transpose(0, 2, 1)
            chokes = network.Chokes(openings, coefficients, np.array([choke.critical_ratio for choke in self._chokes]))
        settings = network.EquipmentSettings(
            *(np.nan_to_num(values, nan=_PLACEHOLDER_SETTING) for values in self.settings)
        )
        equipment = network.Equipment(settings, pumps, chokes, stack_lift_tables(self.tables) if self.tables else None)
        return equipment, network.PumpsAndChokes(pumps, self.members["pump"], chokes, self.members["choke"])
