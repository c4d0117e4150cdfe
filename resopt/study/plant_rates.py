"""What each plant's own wells give, month by month."""

import datetime
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from resopt.core.errors import suggestion
from resopt.core.units import GAS_RATE, GAS_RATIO, VOLUME, Dimension
from resopt.results import mean_of, read_result
from resopt.schema import Feed, Place, RatesFrom

PHASES = ("oil", "water", "gas")


class Months(NamedTuple):
    """Rates are in m3/day of oil equivalent."""

    names: list[str]
    rates: NDArray
    """By month, plant and phase."""
    days: NDArray


def plant_number(place: Place, name: str, plants: Sequence[str]) -> int:
    """Its place among them."""
    if name not in plants:
        raise place.error(f'there is no plant "{name}"; {suggestion(name, plants)}')
    return plants.index(name)


def months_of_rows(
    place: Place, rows: Sequence[tuple[Place, Feed]], plants: Sequence[str], units: Sequence[Dimension]
) -> Months:
    """In the order in which they first appear."""
    names = list(dict.fromkeys(row.month for _, row in rows))
    rates = np.full((len(names), len(plants), len(PHASES)), np.nan)
    for here, row in rows:
        own = rates[names.index(row.month), plant_number(here, row.plant, plants)]
        if not np.isnan(own[0]):
            raise here.error(f'is a second row for plant "{row.plant}" in {row.month}; remove one')
        own[:] = [here.read(row, f"{phase}_rate", unit, least=0) for phase, unit in zip(PHASES, units, strict=True)]
    for month, plant in np.argwhere(np.isnan(rates[..., 0])):
        raise place.error(
            f'there is no row for plant "{plants[plant]}" in {names[month]}; add one, with zeros if need be'
        )
    return Months(names, rates, np.full(len(names), 30.0))


def months_of_result(place: Place, source: RatesFrom, plants: Sequence[str], gas_equivalent: float) -> Months:
    """The mean rates in each month of the calendar, or in as much of it as the result has."""
    result = read_result(path := place.file(source.result))
    if "case" in result.dims or "oil_total" not in result:
        raise place.error(f"{path} is not the result of one long-horizon plan; name another")
    result, system = mean_of(result), result.attrs["unit_system"]
    start = np.datetime64(datetime.datetime.fromisoformat(result.attrs["start_date"]))
    time = np.r_[0, result["time"].values]
    months = np.arange(
        start.astype("M8[M]"), (start + np.timedelta64(round(time[-1] * 86400) - 1, "s")).astype("M8[M]") + 2
    )
    edges = np.clip((months - start) / np.timedelta64(1, "D"), 0, time[-1])
    oil, water = (result[f"{phase}_total"].values * VOLUME.size(system) for phase in PHASES[:2])
    if source.gas_oil_ratio is not None:
        gas = oil * place.read(source, "gas_oil_ratio", GAS_RATIO, least=0)
    elif "gas_rate" in result:
        steps, flowing = np.diff(oil, axis=0, prepend=0), result["oil_rate"].values * VOLUME.size(system)
        gas = np.cumsum(steps * result["gas_rate"].values * GAS_RATE.size(system) / np.maximum(flowing, 1e-9), axis=0)
    else:
        raise place.error(f"{path} has no gas; add gas_oil_ratio")
    totals, wells = np.stack([oil, water, gas / gas_equivalent], axis=-1), result["well"].values.tolist()
    rates, taken = np.zeros((len(months) - 1, len(plants), len(PHASES))), dict[int, str]()
    for plant, patterns in source.wells.items():
        chosen = place.select(patterns, wells, "well")
        if twice := [index for index in chosen if index in taken]:
            raise place.error(f'well "{wells[twice[0]]}" feeds both "{taken[twice[0]]}" and "{plant}"; name it once')
        taken |= dict.fromkeys(chosen, plant)
        reached = np.array([np.interp(edges, time, np.r_[0, own]) for own in totals[:, chosen].sum(1).T])
        rates[:, plant_number(place, plant, plants)] = np.maximum(np.diff(reached) / np.diff(edges), 0).T
    if left := [name for index, name in enumerate(wells) if index not in taken and totals[-1, index].any()]:
        warnings.warn(f"{place.label}: these producers feed no plant: {', '.join(left)}", stacklevel=1)
    return Months([str(month) for month in months[:-1]], rates, np.diff(edges))
