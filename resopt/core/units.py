"""Units. Internal values are in each dimension's metric unit, the first that it lists."""

import math
import re
from dataclasses import dataclass, field
from typing import Any, Literal

from resopt.core.errors import suggestion

System = Literal["metric", "field"]

_FOOT, _BARREL, _PSI, _POUND = 0.3048, 0.158987294928, 0.06894757293168361, 0.45359237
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
_VALUE = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.DOTALL)


@dataclass(frozen=True, eq=False)
class Dimension:
    """A kind of value, and the size of each of its units in the internal one."""

    name: str
    sizes: dict[str, float]
    field_unit: str | None = None
    small: float = 1.0
    """A limit nearer to zero than this has its violation measured against this instead."""
    zeros: dict[str, float] = field(default_factory=dict)
    """For units that start elsewhere: their zero, in internal units."""

    def unit(self, system: System) -> str:
        """The unit in which a system gives it."""
        return self.field_unit if system == "field" and self.field_unit else next(iter(self.sizes))

    def size(self, system: System) -> float:
        """That unit, in internal units."""
        return self.sizes[self.unit(system)]

    def shown(self, values: Any, system: System) -> Any:
        """Internal values in that unit."""
        zero = self.zeros.get(self.unit(system))
        return (values if zero is None else values - zero) / self.size(system)

    def read(self, value: float | str, system: System) -> float:
        """A bare number in `system`, or text like "1450 psi", in internal units. Raises ValueError."""
        number, unit = (float(value), "") if not isinstance(value, str) else self._split(value)
        if not math.isfinite(number):
            raise ValueError(f"{value} is not a finite number; leave the key out to set no limit")
        if (name := self.spelt(unit or self.unit(system))) is None:
            raise ValueError(f'"{unit}" is not a unit of {self.name}; {suggestion(unit, self.sizes)}')
        return number * self.sizes[name] + self.zeros.get(name, 0.0)

    def spelt(self, unit: str) -> str | None:
        """Return the name in `sizes` of a unit as someone has written it, or None if it is no such unit."""
        names = {name.lower().replace(" ", ""): name for name in self.sizes}
        key = re.sub(r"^(\$|usd|€|eur|£|gbp|nok)?(/|per(?!cent))", "/", unit.lower().replace(" ", ""))
        if key not in _OTHER_SPELLINGS:
            key = re.sub(r"\^|°|º|^deg(?=.)", "", key).replace("³", "3").replace("²", "2")
        key = re.sub(r"/(hour|hr)$", "/h", key.replace("/day", "/d"))
        return names.get(key) or names.get(_OTHER_SPELLINGS.get(key, ""))

    def show(self, value: float, system: System) -> str:
        """An internal value as text in `system`."""
        unit = self.unit(system)
        return f"{self.shown(value, system):.6g}" + ("" if unit == "1" else f" {unit}")

    def exact(self, value: float, system: System = "metric") -> str:
        """A value in a system's unit, as text that `read` takes in any system."""
        return f"{float(value)!r} {self.unit(system)}".removesuffix(" 1")

    def _split(self, text: str) -> tuple[float, str]:
        match = _VALUE.fullmatch(text)
        if not match or match[2][:1] in tuple(",.0123456789"):
            raise ValueError(
                f'"{text}" is not a {self.name}; write a number with a decimal point and no separators, '
                f'like "1250.5 {self.unit("metric")}"'
            )
        return float(match[1]), match[2]


PRESSURE = Dimension("pressure", _PRESSURES, "psi", 10.0)
LENGTH = Dimension("length", {"m": 1.0, "ft": _FOOT, "mm": 1e-3, "cm": 1e-2, "km": 1e3, "in": 0.0254}, "ft", 100.0)
ANGLE = Dimension("angle", {"deg": 1.0, "rad": 180 / math.pi})
TIME = Dimension("time", _TIMES)
VOLUME = Dimension("volume", _VOLUMES, "stb", 1000.0)
RATE = Dimension(
    "rate",
    {f"{name}/{time}": size / _TIMES[time] for time in ("d", "h") for name, size in _VOLUMES.items()}
    | {"bpd": _BARREL, "m3/s": 86400.0, "kbd": 1e3 * _BARREL, "boe/d": _BARREL, "kboe/d": 1e3 * _BARREL}
    | {"gpm": 1440 * _BARREL / 42, "l/s": 86.4, "l/min": 1.44},
    "stb/d",
    10.0,
)
LOCAL_RATE = Dimension("rate", RATE.sizes, "bbl/d", 10.0)
FREQUENCY = Dimension("frequency", {"Hz": 1.0}, small=10.0)
POWER = Dimension("power", {"kW": 1.0, "W": 1e-3, "MW": 1e3, "hp": 0.745699872})
VELOCITY = Dimension("velocity", {"m/s": 1.0, "ft/s": _FOOT}, "ft/s", 0.1)
FRACTION = Dimension("fraction", {"1": 1.0, "%": 0.01, "ppm": 1e-6}, small=0.1)
PRICE = Dimension("price per volume", {f"/{name}": 1 / size for name, size in _VOLUMES.items()}, "/stb")
ENERGY_PRICE = Dimension("price per energy", {"/kWh": 1.0, "/MWh": 1e-3})
MONEY = Dimension("sum of money", {"currency": 1.0, "thousand": 1e3, "million": 1e6})
DENSITY = Dimension("density", {"kg/m3": 1.0, "lb/ft3": _POUND / _FOOT**3}, "lb/ft3")
COMPRESSIBILITY = Dimension("compressibility", {"/bar": 1.0, "/psi": 1 / _PSI}, "/psi")
TRANSMISSIBILITY = Dimension("transmissibility", {"cP m3/d/bar": 1.0, "cP rb/d/psi": _BARREL / _PSI}, "cP rb/d/psi")
_GAS_VOLUMES = {"m3": 1.0, "sm3": 1.0, "scf": _FOOT**3, "Mscf": 1e3 * _FOOT**3, "MMscf": 1e6 * _FOOT**3}
GAS_RATE = Dimension("gas rate", {f"{name}/d": size for name, size in _GAS_VOLUMES.items()}, "Mscf/d", 1000.0)
GAS_PRICE = Dimension("price of gas", {f"/{name}": 1 / size for name, size in _GAS_VOLUMES.items()}, "/Mscf")
GAS_RATIO = Dimension(
    "gas-oil ratio",
    {f"{gas}/{oil}": a / b for gas, a in _GAS_VOLUMES.items() for oil, b in _VOLUMES.items()},
    "scf/stb",
)
PRODUCTIVITY = Dimension(
    "productivity",
    {
        f"{rate}/{pressure}": a / _PRESSURES[pressure]
        for pressure in ("bar", "psi", "kPa")
        for rate, a in RATE.sizes.items()
    },
    "stb/d/psi",
)
TEMPERATURE = Dimension("temperature", {"C": 1.0, "F": 1 / 1.8, "K": 1.0}, "F", 10.0, {"F": -32 / 1.8, "K": -273.15})
HEAT_TRANSFER = Dimension(
    "heat transfer", {"W/m2/K": 1.0, "W/m2K": 1.0, "W/m2/C": 1.0, "Btu/h/ft2/F": 5.678263}, "Btu/h/ft2/F"
)
_DIMENSIONS = [value for value in list(globals().values()) if isinstance(value, Dimension)]


def is_unit(text: str) -> bool:
    """Return whether some text is a unit of any dimension. The "1" of a fraction does not count."""
    return any(dimension.spelt(text) not in (None, "1") for dimension in _DIMENSIONS)
