"""The public function that builds a reservoir model from arrays, with no files.

The arguments are turned into deck keywords, so that the deck reader checks the model exactly as it checks a deck.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from resopt.api.model import Model, wrap_model
from resopt.core.deck_records import Keyword, Record
from resopt.core.errors import InputError, suggest_name
from resopt.core.units import UnitSystem
from resopt.deck import interpret_keywords

_PVT_ITEMS = ("reference_pressure", "volume_factor", "compressibility", "viscosity", "viscosibility")
"""The keys of a fluid that are the items of PVCDO and PVTW, in those keywords' order."""
_REQUIRED_FLUID_KEYS = ("density", "reference_pressure", "volume_factor", "compressibility", "viscosity")
_OPTIONAL_FLUID_KEYS = ("viscosibility",)
_RATE_CONTROL_MODES = {"oil_rate": "ORAT", "water_rate": "WRAT", "liquid_rate": "LRAT"}
"""The control mode of WCONPROD for each key that limits a producer's rate."""
_REQUIRED_WELL_KEYS = ("name", "i", "j")
_OPTIONAL_WELL_KEYS = ("layers", "diameter", "skin", "bhp", "injection_rate", *_RATE_CONTROL_MODES)


def _format_item(value: Any) -> str:
    """Format one item of a deck record: "1*" for None, which takes the default, and a text in quotes."""
    if value is None:
        return "1*"
    return f"'{value}'" if isinstance(value, str) else str(value)


def _make_keyword(name: str, argument: str, *records: Sequence[Any]) -> Keyword:
    """Return a deck keyword with these records of items. An error in the keyword is blamed on `argument`."""
    place = f"box_model: {argument}"
    return Keyword(name, place, [Record(place, " ".join(map(_format_item, record))) for record in records])


def _make_array_keyword(name: str, argument: str, values: ArrayLike, shape: tuple[int, ...] | None = None) -> Keyword:
    """Return a deck keyword whose one record is an array of numbers, broadcast to `shape` if a shape is given."""
    place = f"box_model: {argument}"
    try:
        array = np.asarray(values, float)
        if shape is not None:
            array = np.broadcast_to(array, shape)
    except (TypeError, ValueError):
        wanted = f"numbers that broadcast to the shape {shape}" if shape else "numbers"
        raise InputError(f"{place}: give {wanted}") from None
    return Keyword(name, place, [Record(place, values=array.ravel())])


def _check_keys(argument: str, given: Mapping[str, Any], required: Sequence[str], optional: Sequence[str]) -> None:
    """Raise `InputError` if the dictionary of a fluid or a well has an unknown key, or lacks a required one."""
    known = [*required, *optional]
    for key in given:
        if key not in known:
            raise InputError(f'box_model: {argument}: "{key}" is not a known key; {suggest_name(key, known)}')
    for key in required:
        if key not in given:
            raise InputError(f"box_model: {argument}: {key} is missing; add it")


def _make_well_keywords(well: Mapping[str, Any], layer_count: int) -> list[Keyword]:
    """Return the keywords WELSPECS, COMPDAT, and WCONPROD or WCONINJE, that define one vertical well."""
    argument = f'well "{well.get("name")}"'
    _check_keys(argument, well, _REQUIRED_WELL_KEYS, _OPTIONAL_WELL_KEYS)
    name = well["name"]
    bhp = well.get("bhp")
    is_injector = well.get("injection_rate") is not None
    rate_modes = [mode for key, mode in _RATE_CONTROL_MODES.items() if key in well]
    has_valid_control = not rate_modes if is_injector else bool(rate_modes) or bhp is not None
    if "'" in str(name) or not has_valid_control:
        raise InputError(
            f"box_model: {argument}: give a name without quotes, and bhp, production rates or injection_rate"
        )

    if is_injector:
        items = [name, "WATER", "OPEN", "RATE", well["injection_rate"], None, bhp]
        control = _make_keyword("WCONINJE", argument, items)
    else:
        mode = rate_modes[0] if rate_modes else "BHP"
        # The defaulted items are the gas rate and the reservoir volume rate.
        rates = [well.get("oil_rate"), well.get("water_rate"), None, well.get("liquid_rate"), None]
        control = _make_keyword("WCONPROD", argument, [name, "OPEN", mode, *rates, bhp])
    layers = well.get("layers") or (1, layer_count)
    specification = [name, "G", well["i"], well["j"], None, "WATER" if is_injector else "OIL"]
    connections = [
        name,
        well["i"],
        well["j"],
        *layers,
        "OPEN",
        None,
        None,
        well.get("diameter"),
        None,
        well.get("skin"),
    ]
    return [
        _make_keyword("WELSPECS", argument, specification),
        _make_keyword("COMPDAT", argument, connections),
        control,
    ]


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
    units: UnitSystem = "metric",
) -> Model:
    """Build an oil-water reservoir model on a block-centred Cartesian grid, from numbers and arrays.

    Values are in a deck's metric or field units, which are given below in that order. A cell value is a number, or an
    array that broadcasts to `shape`.

    Args:
        shape: The number of cells along k (downwards), j and i.
        dx: Each cell's length along i, in m or ft.
        dy: Each cell's length along j, in m or ft.
        dz: Each cell's thickness, in m or ft.
        top: The depth of the top of the first layer, in m or ft, as a number or an array indexed j, i.
        porosity: Each cell's porosity, as a fraction.
        permeability: Three cell values, for the directions x, y and z, in mD.
        oil: The dead oil, as in PVCDO and DENSITY. The keys are `density` (at the surface, in kg/m3 or lb/ft3),
            `reference_pressure` (bar or psi), `volume_factor` (the formation volume factor at that pressure),
            `compressibility` (1/bar or 1/psi), `viscosity` (cP) and optionally `viscosibility` (1/bar or 1/psi).
        water: The water, as in PVTW and DENSITY, with the same keys as `oil`.
        saturation_table: Rows of water saturation, water relative permeability, oil relative permeability and capillary
            pressure (bar or psi), as in SWOF.
        pressure: Each cell's initial oil pressure, in bar or psi.
        water_saturation: Each cell's initial water saturation, as a fraction.
        wells: A dictionary for each vertical well. It has `name`, `i` and `j` (from 1), and optionally `layers` (the
            first and the last, from 1; by default all), `diameter` (m or ft) and `skin`. A well with `injection_rate`
            injects water, up to the BHP `bhp`. Any other well produces, within whichever of `bhp`, `oil_rate`,
            `water_rate` and `liquid_rate` it has. Rates are in m3/day or stb/day, and BHPs in bar or psi.
        steps: The length of each report step, in days.
        active: Whether each cell is active.
        rock_compressibility: The compressibility of the pore volume, in 1/bar or 1/psi.
        rock_reference_pressure: The pressure at which `porosity` holds, in bar or psi. The default is atmospheric.
        units: "metric" or "field", for the arguments and for the model's results.

    Returns:
        The model, whose `source` is "box_model".

    Raises:
        InputError: An argument is invalid. The message names the argument.
    """
    if units not in ("metric", "field"):
        raise InputError(f'box_model: units is "{units}"; use "metric" or "field"')
    if np.shape(shape) != (3,) or not hasattr(permeability, "__len__") or len(permeability) != 3:
        raise InputError("box_model: shape and permeability need three entries each; give (nk, nj, ni) and (x, y, z)")
    if len({well.get("name") for well in wells}) < len(wells):
        raise InputError("box_model: two wells have the same name; rename one")
    _check_keys("oil", oil, _REQUIRED_FLUID_KEYS, _OPTIONAL_FLUID_KEYS)
    _check_keys("water", water, _REQUIRED_FLUID_KEYS, _OPTIONAL_FLUID_KEYS)
    layer_count = shape[0]
    cell_arrays = {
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
        *(_make_keyword(name, "units") for name in (units.upper(), "OIL", "WATER", "OLDTRAN")),
        _make_keyword("DIMENS", "shape", shape[::-1]),
        *(_make_array_keyword(name, argument, values, shape) for name, (argument, values) in cell_arrays.items()),
        _make_array_keyword("TOPS", "top", top, shape[1:]),
        _make_array_keyword("SWOF", "saturation_table", saturation_table),
        _make_keyword("PVCDO", "oil", [oil.get(key) for key in _PVT_ITEMS]),
        _make_keyword("PVTW", "water", [water.get(key) for key in _PVT_ITEMS]),
        _make_keyword("DENSITY", "density", [oil["density"], water["density"]]),
        _make_keyword("ROCK", "rock_compressibility", [rock_reference_pressure, rock_compressibility]),
        _make_keyword("SCHEDULE", "wells"),
        *(keyword for well in wells for keyword in _make_well_keywords(well, layer_count)),
        _make_array_keyword("TSTEP", "steps", steps),
    ]
    return wrap_model(interpret_keywords(keywords, "box_model"))
