"""The monthly production of each plant's own wells, from a table of rates or from the result of a long-term study."""

import datetime
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from resopt.core.errors import suggest_name
from resopt.core.units import GAS_RATE, GAS_RATIO, GAS_VOLUME, SECONDS_PER_DAY, VOLUME, Dimension
from resopt.results import ResultKind, average_realisations, read_result, result_kind
from resopt.schema import InputContext, PlantRatesTable, RatesFromTable

PHASES = ("oil", "water", "gas")
"""The phases along the last axis of a plant study's rates."""
_DEFAULT_MONTH_DAYS = 30.0
"""The operating time of a month in a table of rates, 720 hours, unless the study states another."""
_MIN_OIL_RATE = 1e-9
"""A floor on the oil rate, in m3/day, that keeps the gas-oil ratio of a shut well finite."""


class MonthlyRates(NamedTuple):
    """The months of a plant study, with the production of each plant's own wells in each month."""

    names: list[str]
    """The name of each month."""
    rates: NDArray
    """The rates by month, plant and phase, in m3/day, with gas as its oil equivalent."""
    days: NDArray
    """The operating time of each month, in days."""


def find_plant_index(context: InputContext, name: str, plant_names: Sequence[str]) -> int:
    """Return the index of the plant that has a name, or raise `InputError` if there is no such plant."""
    if name not in plant_names:
        raise context.error(f'there is no plant "{name}"; {suggest_name(name, plant_names)}')
    return plant_names.index(name)


def read_rates_from_rows(
    context: InputContext,
    rows: Sequence[tuple[InputContext, PlantRatesTable]],
    plant_names: Sequence[str],
    phase_dimensions: Sequence[Dimension],
) -> MonthlyRates:
    """Collect the rows of `rates`, one for each plant in each month, with the months in order of first appearance."""
    months = list(dict.fromkeys(row.month for _, row in rows))
    rates = np.full((len(months), len(plant_names), len(PHASES)), np.nan)
    for row_context, row in rows:
        position = (months.index(row.month), find_plant_index(row_context, row.plant, plant_names))
        if not np.isnan(rates[position]).all():
            raise row_context.error(f'is a second row for plant "{row.plant}" in {row.month}; remove one')
        rates[position] = [
            row_context.read(row, f"{phase}_rate", dimension, minimum=0)
            for phase, dimension in zip(PHASES, phase_dimensions, strict=True)
        ]
    for month, plant in np.argwhere(np.isnan(rates).all(-1)):
        raise context.error(
            f'there is no row for plant "{plant_names[plant]}" in {months[month]}; add one, with zeros if need be'
        )
    return MonthlyRates(months, rates, np.full(len(months), _DEFAULT_MONTH_DAYS))


def _list_calendar_months(start_date: datetime.datetime, duration: float) -> tuple[list[str], NDArray]:
    """Return the calendar months, named like "2031-07", that a span of `duration` days touches, and their edges.

    The edges are days from the start, one more than there are months, and are clipped to the span.
    """
    start = np.datetime64(start_date)
    last_second = start + np.timedelta64(round(duration * SECONDS_PER_DAY) - 1, "s")
    month_starts = np.arange(start.astype("M8[M]"), last_second.astype("M8[M]") + 2)
    edges = np.clip((month_starts - start) / np.timedelta64(1, "D"), 0, duration)
    return [str(month) for month in month_starts[:-1]], edges


def _compute_cumulative_volumes(
    context: InputContext, table: RatesFromTable, result: xr.Dataset, path: Path, gas_equivalent: float
) -> NDArray:
    """Return a result's cumulative production by report step, well and phase, in m3, with gas as its oil equivalent."""
    system = result.attrs["unit_system"]
    oil = result["oil_total"].values * VOLUME.unit_size(system)
    water = result["water_total"].values * VOLUME.unit_size(system)
    if table.gas_oil_ratio is not None:
        gas = oil * context.read(table, "gas_oil_ratio", GAS_RATIO, minimum=0)
    elif "gas_total" in result:
        gas = result["gas_total"].values * GAS_VOLUME.unit_size(system)
    elif "gas_rate" in result:
        # A network's gas has no total, so each step's oil is given the gas-oil ratio at the end of the step.
        step_oil = np.diff(oil, axis=0, prepend=0)
        oil_rate = np.maximum(result["oil_rate"].values * VOLUME.unit_size(system), _MIN_OIL_RATE)
        gas = np.cumsum(step_oil * result["gas_rate"].values * GAS_RATE.unit_size(system) / oil_rate, axis=0)
    else:
        raise context.error(f"{path} has no gas; add gas_oil_ratio")
    return np.stack([oil, water, gas / gas_equivalent], axis=-1)


def read_rates_from_result(
    context: InputContext, table: RatesFromTable, plant_names: Sequence[str], gas_equivalent: float
) -> MonthlyRates:
    """Return each plant's mean rates in every calendar month of a long-term result, or in the part that it covers.

    An ensemble's result gives its weighted mean. `gas_equivalent` is the m3 of gas that count as one m3 of oil. A
    warning names the producers that feed no plant.
    """
    path = context.resolve_path(table.result)
    result = read_result(path)
    if result_kind(result) is ResultKind.SWEEP or "oil_total" not in result:
        raise context.error(f"{path} is not the result of one long-term plan; name another result")
    result = average_realisations(result)
    times = np.r_[0, result["time"].values]
    months, edges = _list_calendar_months(datetime.datetime.fromisoformat(result.attrs["start_date"]), times[-1])
    volumes = _compute_cumulative_volumes(context, table, result, path, gas_equivalent)
    wells = result["well"].values.tolist()
    rates = np.zeros((len(months), len(plant_names), len(PHASES)))
    plant_by_well: dict[int, str] = {}
    for plant, patterns in table.wells.items():
        feeding = context.select(patterns, wells, "well")
        for well in feeding:
            if well in plant_by_well:
                raise context.error(
                    f'well "{wells[well]}" feeds both "{plant_by_well[well]}" and "{plant}"; name it once'
                )
            plant_by_well[well] = plant
        by_phase = volumes[:, feeding].sum(1).T
        at_edges = np.array([np.interp(edges, times, np.r_[0, cumulative]) for cumulative in by_phase])
        rates[:, find_plant_index(context, plant, plant_names)] = np.maximum(np.diff(at_edges) / np.diff(edges), 0).T
    unassigned = [name for well, name in enumerate(wells) if well not in plant_by_well and volumes[-1, well].any()]
    if unassigned:
        warnings.warn(f"{context.label}: these producers feed no plant: {', '.join(unassigned)}", stacklevel=1)
    return MonthlyRates(months, rates, np.diff(edges))
