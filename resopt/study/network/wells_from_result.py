"""The producers of a long-term result at one date, converted to the wells of a network study."""

import datetime

import numpy as np

from resopt.core.units import FRACTION, GAS_RATIO, PRESSURE, PRODUCTIVITY, RATE
from resopt.results import INFLOW_VARIABLES, ResultKind, average_realisations, read_result, result_kind
from resopt.schema import InputContext, WellsFromTable, WellTable, read_day

_TIME_TOLERANCE = 1e-6
"""A date that is within this many days of the end of a report step belongs to that step."""


def read_wells_from_result(context: InputContext, table: WellsFromTable) -> tuple[list[WellTable], dict[str, float]]:
    """Return the producers that are open in a result's report step at a date, and their liquid rates in m3/day.

    Each well gets the linear inflow relation, the water cut and any gas-oil ratio of that step. An ensemble gives its
    weighted mean.
    """
    path = context.resolve_path(table.result)
    result = read_result(path)
    if result_kind(result) is ResultKind.SWEEP or not INFLOW_VARIABLES.keys() <= result.keys():
        raise context.error(f"{path} has no inflow relations of one plan; simulate or optimise one case of a deck anew")
    start = datetime.datetime.fromisoformat(result.attrs["start_date"])
    result = average_realisations(result)
    day = read_day(context, "date", table.date, start)
    step_ends = result["time"].values
    if day > step_ends[-1] + _TIME_TOLERANCE:
        end_date = start + datetime.timedelta(step_ends[-1])
        raise context.error(f"{path} ends on {end_date:%Y-%m-%d}; give an earlier date")
    step = result.isel(time=np.searchsorted(step_ends, day - _TIME_TOLERANCE))
    open_producers = step.isel(well=np.isfinite(step["inflow_productivity"].values))
    names = open_producers["well"].values.tolist()
    system = result.attrs["unit_system"]
    wells = []
    rates = {}
    for index in context.select(table.wells or ["*"], names, "open producer"):
        producer = open_producers.isel(well=index)
        well = WellTable(
            name=names[index],
            reservoir_pressure=PRESSURE.format_exact(producer["inflow_pressure"].item(), system),
            productivity=PRODUCTIVITY.format_exact(producer["inflow_productivity"].item(), system),
            water_cut=FRACTION.format_exact(producer["inflow_water_cut"].item(), system),
        )
        if "gas_oil_ratio" in producer and producer["oil_rate"] > 0:
            ratio = GAS_RATIO.format_exact(producer["gas_oil_ratio"].item(), system)
            well = well.model_copy(update={"gas_oil_ratio": ratio})
        wells.append(well)
        rates[well.name] = max(RATE.read(producer["liquid_rate"].item(), system), 0.0)
    return wells, rates
