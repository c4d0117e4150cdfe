"""Physical dimensions, and conversion between users' units and the internal ones.

Internal values are in each dimension's metric unit, which is the first that the dimension lists: bar, m, days, m3/day
and so on. To accept a further unit, add its size to the dimension, or its spelling to `_OTHER_SPELLINGS`.
"""

import math
import re
from dataclasses import dataclass, field
from typing import Any, Literal

from resopt.core.errors import suggest_name

SECONDS_PER_DAY = 86400
HOURS_PER_DAY = 24

UnitSystem = Literal["metric", "field"]
"""The unit system of a deck, a study or a result, as in Eclipse's METRIC and FIELD."""

_FOOT = 0.3048  # m
_BARREL = 0.158987294928  # m3
_PSI = 0.06894757293168361  # bar
_POUND = 0.45359237  # kg
_GALLONS_PER_BARREL = 42
_MINUTES_PER_DAY = 1440
_VOLUMES = {"m3": 1.0, "sm3": 1.0, "stb": _BARREL, "bbl": _BARREL}
_TIMES = {"d": 1.0, "day": 1.0, "days": 1.0, "h": 1 / 24, "yr": 365.25, "year": 365.25, "years": 365.25}
_PRESSURES = {"bar": 1.0, "psi": _PSI, "bara": 1.0, "psia": _PSI, "Pa": 1e-5, "kPa": 1e-2, "MPa": 10.0, "atm": 1.01325}
_OTHER_SPELLINGS = {
    other: unit
    for unit, others in {
        "bpd": "bfpd blpd bopd bwpd b/d bbls/d barrels/d rb/d",
        "m3/d": "m3pd m3d cmd",
        "m3/h": "m3h cmh",
        "gpm": "usgpm gal/min usgal/min",
        "l/s": "lps",
        "l/min": "lpm",
        "ft": "feet foot",
        "m": "metre metres meter meters",
        "hp": "bhp",
        "%": "percent pct",
        "deg": "° º degree degrees dega",
    }.items()
    for other in others.split()
}
"""The usual name of a unit, by each of its other spellings in small letters."""
_NUMBER_AND_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.DOTALL)


@dataclass(frozen=True, eq=False)
class Dimension:
    """A physical dimension, such as pressure, with the units in which its values may be read and shown.

    A value in some unit becomes an internal one as `value * sizes[unit] + offsets.get(unit, 0)`.
    """

    name: str
    """The dimension's name in error messages."""
    sizes: dict[str, float]
    """The size of each unit, in internal units. The first unit is the internal one, and that of the metric system."""
    field_unit: str | None = None
    """The unit in the field system, or None if that is the metric unit."""
    min_scale: float = 1.0
    """The least scale of a limit, in internal units. A violation is relative to max(|bound|, this scale)."""
    offsets: dict[str, float] = field(default_factory=dict)
    """The zero, in internal units, of each unit whose zero is not the internal one, such as Fahrenheit."""

    def unit(self, system: UnitSystem) -> str:
        """Return the name of this dimension's unit in the metric or the field system."""
        if system == "field" and self.field_unit:
            return self.field_unit
        return next(iter(self.sizes))

    def unit_size(self, system: UnitSystem) -> float:
        """Return the factor that converts a value in a unit system's unit to the internal unit, without any offset."""
        return self.sizes[self.unit(system)]

    def from_internal(self, values: Any, system: UnitSystem) -> Any:
        """Convert a number or an array from the internal unit to a unit system's unit."""
        offset = self.offsets.get(self.unit(system))
        if offset is not None:
            values = values - offset
        return values / self.unit_size(system)

    def read(self, value: float | str, system: UnitSystem) -> float:
        """Convert a user's value to the internal unit.

        Args:
            value: A text with a unit, like "1450 psi", or a bare number.
            system: The unit system of a bare number.

        Raises:
            ValueError: The value is no finite number, or its unit is not of this dimension.
        """
        if isinstance(value, str):
            number, written_unit = self._split_number_and_unit(value)
        else:
            number = float(value)
            written_unit = ""
        if not math.isfinite(number):
            raise ValueError(f"{value} is not a finite number; leave the key out to set no limit")
        unit = self.find_unit(written_unit or self.unit(system))
        if unit is None:
            raise ValueError(f'"{written_unit}" is not a unit of {self.name}; {suggest_name(written_unit, self.sizes)}')
        return number * self.sizes[unit] + self.offsets.get(unit, 0.0)

    def find_unit(self, spelling: str) -> str | None:
        """Return the name in `sizes` of a unit as a user has spelt it, or None if this dimension has no such unit."""
        units_by_key = {unit.lower().replace(" ", ""): unit for unit in self.sizes}
        key = spelling.lower().replace(" ", "")
        # Prices carry no currency, so "$/stb" and "per stb" both mean "/stb".
        key = re.sub(r"^(\$|usd|€|eur|£|gbp|nok)?(/|per(?!cent))", "/", key)
        if key not in _OTHER_SPELLINGS:
            key = re.sub(r"\^|°|º|^deg(?=.)", "", key).replace("³", "3").replace("²", "2")
        key = re.sub(r"/(hour|hr)$", "/h", key.replace("/day", "/d"))
        return units_by_key.get(key) or units_by_key.get(_OTHER_SPELLINGS.get(key, ""))

    def format_value(self, value: float, system: UnitSystem) -> str:
        """Format an internal value for a message, in a unit system's unit and to six digits: "1450.38 psi"."""
        unit = self.unit(system)
        number = f"{self.from_internal(value, system):.6g}"
        return number if unit == "1" else f"{number} {unit}"

    def format_exact(self, value: float, system: UnitSystem = "metric") -> str:
        """Format a value that is in a unit system's unit, with all digits and the unit, for `read` in any system."""
        return f"{float(value)!r} {self.unit(system)}".removesuffix(" 1")

    def _split_number_and_unit(self, text: str) -> tuple[float, str]:
        """Split a text like "1450 psi" into its number and its unit, or raise `ValueError` if it has no such form."""
        match = _NUMBER_AND_UNIT.fullmatch(text)
        # A "unit" that starts like a number is the rest of a number with a decimal comma or a separator.
        if not match or match[2][:1] in tuple(",.0123456789"):
            raise ValueError(
                f'"{text}" is not a {self.name}; write a number with a decimal point and no separators, '
                f'like "1250.5 {self.unit("metric")}"'
            )
        return float(match[1]), match[2]


PRESSURE = Dimension("pressure", _PRESSURES, field_unit="psi", min_scale=10.0)
LENGTH = Dimension(
    "length", {"m": 1.0, "ft": _FOOT, "mm": 1e-3, "cm": 1e-2, "km": 1e3, "in": 0.0254}, field_unit="ft", min_scale=100.0
)
ANGLE = Dimension("angle", {"deg": 1.0, "rad": 180 / math.pi})
TIME = Dimension("time", _TIMES)
VOLUME = Dimension("volume", _VOLUMES, field_unit="stb", min_scale=1000.0)
RATE = Dimension(
    "rate",
    {f"{name}/{time}": size / _TIMES[time] for time in ("d", "h") for name, size in _VOLUMES.items()}
    | {"bpd": _BARREL, "m3/s": 86400.0, "kbd": 1e3 * _BARREL, "boe/d": _BARREL, "kboe/d": 1e3 * _BARREL}
    | {"gpm": _MINUTES_PER_DAY * _BARREL / _GALLONS_PER_BARREL, "l/s": 86.4, "l/min": 1.44},
    field_unit="stb/d",
    min_scale=10.0,
)
"""A liquid rate at stock-tank conditions."""
LOCAL_RATE = Dimension("rate", RATE.sizes, field_unit="bbl/d", min_scale=10.0)
"""A volumetric rate at local pressure and temperature, such as that at a pump's intake."""
FREQUENCY = Dimension("frequency", {"Hz": 1.0}, min_scale=10.0)
POWER = Dimension("power", {"kW": 1.0, "W": 1e-3, "MW": 1e3, "hp": 0.745699872})
VELOCITY = Dimension("velocity", {"m/s": 1.0, "ft/s": _FOOT}, field_unit="ft/s", min_scale=0.1)
FRACTION = Dimension("fraction", {"1": 1.0, "%": 0.01, "ppm": 1e-6}, min_scale=0.1)
PRICE = Dimension("price per volume", {f"/{name}": 1 / size for name, size in _VOLUMES.items()}, "/stb")
ENERGY_PRICE = Dimension("price per energy", {"/kWh": 1.0, "/MWh": 1e-3})
MONEY = Dimension("sum of money", {"currency": 1.0, "thousand": 1e3, "million": 1e6})
DENSITY = Dimension("density", {"kg/m3": 1.0, "lb/ft3": _POUND / _FOOT**3}, "lb/ft3")
COMPRESSIBILITY = Dimension("compressibility", {"/bar": 1.0, "/psi": 1 / _PSI}, "/psi")
TRANSMISSIBILITY = Dimension("transmissibility", {"cP m3/d/bar": 1.0, "cP rb/d/psi": _BARREL / _PSI}, "cP rb/d/psi")
_GAS_VOLUMES = {"m3": 1.0, "sm3": 1.0, "scf": _FOOT**3, "Mscf": 1e3 * _FOOT**3, "MMscf": 1e6 * _FOOT**3}
GAS_VOLUME = Dimension("gas volume", _GAS_VOLUMES, "Mscf")
GAS_RATE = Dimension(
    "gas rate", {f"{name}/d": size for name, size in _GAS_VOLUMES.items()}, field_unit="Mscf/d", min_scale=1000.0
)
GAS_PRICE = Dimension("price of gas", {f"/{name}": 1 / size for name, size in _GAS_VOLUMES.items()}, "/Mscf")
GAS_RATIO = Dimension(
    "gas-oil ratio",
    {
        f"{gas}/{oil}": gas_size / oil_size
        for gas, gas_size in _GAS_VOLUMES.items()
        for oil, oil_size in _VOLUMES.items()
    },
    "scf/stb",
)
PRODUCTIVITY = Dimension(
    "productivity",
    {
        f"{rate}/{pressure}": rate_size / _PRESSURES[pressure]
        for pressure in ("bar", "psi", "kPa")
        for rate, rate_size in RATE.sizes.items()
    },
    "stb/d/psi",
)
TEMPERATURE = Dimension(
    "temperature",
    {"C": 1.0, "F": 1 / 1.8, "K": 1.0},
    field_unit="F",
    min_scale=10.0,
    offsets={"F": -32 / 1.8, "K": -273.15},
)
HEAT_TRANSFER = Dimension(
    "heat transfer", {"W/m2/K": 1.0, "W/m2K": 1.0, "W/m2/C": 1.0, "Btu/h/ft2/F": 5.678263}, "Btu/h/ft2/F"
)
_DIMENSIONS = [value for value in list(globals().values()) if isinstance(value, Dimension)]


def is_unit(text: str) -> bool:
    """Return whether some text is a unit of any dimension. The "1" of a fraction does not count."""
    return any(dimension.find_unit(text) not in (None, "1") for dimension in _DIMENSIONS)
