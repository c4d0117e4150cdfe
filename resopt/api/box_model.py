"""A model from arrays, with no files. It is checked by the same code as a deck."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from resopt.api.model import Model
from resopt.api.wrapper import wrap
from resopt.core.deck_records import Keyword, Record
from resopt.core.errors import InputError, suggestion
from resopt.core.units import System
from resopt.deck import interpret

_LIQUID = ("density", "reference_pressure", "volume_factor", "compressibility", "viscosity", "viscosibility")
_RATES = {"oil_rate": "ORAT", "water_rate": "WRAT", "liquid_rate": "LRAT"}
_WELL = ("name", "i", "j", "layers", "diameter", "skin", "bhp", "injection_rate", *_RATES)


def _keyword(name: str, argument: str, *records: Sequence[Any]) -> Keyword:
    def item(value: Any) -> str:
        return "1*" if value is None else f"'{value}'" if isinstance(value, str) else str(value)

    place = f"box_model: {argument}"
    return Keyword(name, place, [Record(place, " ".join(map(item, record))) for record in records])


def _array(name: str, argument: str, values: ArrayLike, shape: tuple[int, ...] | None = None) -> Keyword:
    place = f"box_model: {argument}"
    try:
        array = np.asarray(values, float)
        array = array if shape is None else np.broadcast_to(array, shape)
    except (TypeError, ValueError):
        raise InputError(
            f"{place}: give numbers" + (f" that broadcast to the shape {shape}" if shape else "")
        ) from None
    return Keyword(name, place, [Record(place, values=array.ravel())])


def _checked(argument: str, given: Mapping[str, Any], keys: Sequence[str], needed: int) -> list[Any]:
    for key in given:
        if key not in keys:
            raise InputError(f'box_model: {argument}: "{key}" is not a known key; {suggestion(key, keys)}')
    if missing := [key for key in keys[:needed] if key not in given]:
        raise InputError(f"box_model: {argument}: {missing[0]} is missing; add it")
    return [given.get(key) for key in keys]


def _well(given: Mapping[str, Any], layers: int) -> list[Keyword]:
    argument = f'well "{given.get("name")}"'
    name, i, j, completed, diameter, skin, bhp, injection, oil, water, liquid = _checked(argument, given, _WELL, 3)
    rates = [mode for key, mode in _RATES.items() if key in given]
    if "'" in str(name) or (injection is not None and rates) or (injection is None and not rates and bhp is None):
        raise InputError(
            f"box_model: {argument}: give a name without quotes, and bhp, production rates or injection_rate"
        )
    if injection is None:
        control = _keyword(
            "WCONPROD", argument, [name, "OPEN", (*rates, "BHP")[0], oil, water, None, liquid, None, bhp]
        )
    else:
        control = _keyword("WCONINJE", argument, [name, "WATER", "OPEN", "RATE", injection, None, bhp])
    connections = [name, i, j, *(completed or (1, layers)), "OPEN", None, None, diameter, None, skin]
    specification = [name, "G", i, j, None, "OIL" if injection is None else "WATER"]
    return [_keyword("WELSPECS", argument, specification), _keyword("COMPDAT", argument, connections), control]


def box_model(
    *,
    shape: tuple[int, int, int],
    dx: ArrayLike,
    dy: ArrayLike,
    dz: ArrayLike,
    top: ArrayLike,
    porosity: ArrayLike,
    permeability: Sequence[ArrayLike],
    oil: Mapping[str, float],
    water: Mapping[str, float],
    saturation_table: ArrayLike,
    pressure: ArrayLike,
    water_saturation: ArrayLike,
    wells: Sequence[Mapping[str, Any]],
    steps: ArrayLike,
    active: ArrayLike = True,
    rock_compressibility: float = 0.0,
    rock_reference_pressure: float | None = None,
    units: System = "metric",
) -> Model:
    """A block-centred model, in a deck's metric or field units.

    `shape` is the number of cells along k, j and i, and every cell value is a number or an array that
    broadcasts to it. `top` is the depth of the first layer, and `permeability` has an x, y and z entry.
    `oil` and `water` have the keys density, reference_pressure, volume_factor, compressibility, viscosity
    and optionally viscosibility. `saturation_table` has rows of Sw, krw, kro and Pc. `steps` is in days.

    A well has name, i and j (from 1) and optionally layers (first and last), diameter and skin. With
    injection_rate it injects, up to the pressure bhp. Otherwise it produces, within any of bhp,
    oil_rate, water_rate and liquid_rate that it has.
    """
    if units not in ("metric", "field"):
        raise InputError(f'box_model: units is "{units}"; use "metric" or "field"')
    if np.shape(shape) != (3,) or not hasattr(permeability, "__len__") or len(permeability) != 3:
        raise InputError("box_model: shape and permeability need three entries each; give (nk, nj, ni) and (x, y, z)")
    if len({well.get("name") for well in wells}) < len(wells):
        raise InputError("box_model: two wells have the same name; rename one")
    oil_density, *oil_items = _checked("oil", oil, _LIQUID, 5)
    water_density, *water_items = _checked("water", water, _LIQUID, 5)
    cells = {
        "DX": ("dx", dx),
        "DY": ("dy", dy),
        "DZ": ("dz", dz),
        "ACTNUM": ("active", active),
        "PORO": ("porosity", porosity),
        **{f"PERM{axis}": ("permeability", values) for axis, values in zip("XYZ", permeability, strict=True)},
        "PRESSURE": ("pressure", pressure),
        "SWAT": ("water_saturation", water_saturation),
    }
    keywords = [
        *(_keyword(name, "units") for name in (units.upper(), "OIL", "WATER", "OLDTRAN")),
        _keyword("DIMENS", "shape", shape[::-1]),
        *(_array(name, argument, values, shape) for name, (argument, values) in cells.items()),
        _array("TOPS", "top", top, shape[1:]),
        _array("SWOF", "saturation_table", saturation_table),
        _keyword("PVCDO", "oil", oil_items),
        _keyword("PVTW", "water", water_items),
        _keyword("DENSITY", "density", [oil_density, water_density]),
        _keyword("ROCK", "rock_compressibility", [rock_reference_pressure, rock_compressibility]),
        _keyword("SCHEDULE", "wells"),
        *(keyword for well in wells for keyword in _well(well, shape[0])),
        _array("TSTEP", "steps", steps),
    ]
    return wrap(Model, interpret(keywords, "box_model"))
