"""The producers of a long-horizon result, as the wells of a network."""

import datetime

import numpy as np

from resopt.core.units import RATE
from resopt.results import INFLOW, mean_of, read_result
from resopt.schema import Place, Well, WellsFrom, read_day


def wells_of_result(place: Place, source: WellsFrom) -> tuple[list[Well], dict[str, float]]:
    """Those that are open in the step that the date lies in, and their liquid rates."""
    result = read_result(path := place.file(source.result))
    if "case" in result.dims or not INFLOW.keys() <= result.keys():
        raise place.error(f"{path} has no inflow relations of one plan; simulate or optimise one case of a deck anew")
    result, start = mean_of(result), datetime.datetime.fromisoformat(result.attrs["start_date"])
    day, ends = read_day(place, "date", source.date, start), result["time"].values
    if day > ends[-1] + 1e-6:
        raise place.error(f"{path} ends on {start + datetime.timedelta(ends[-1]):%Y-%m-%d}; give an earlier date")
    step = result.isel(time=np.searchsorted(ends, day - 1e-6))
    step = step.isel(well=np.isfinite(step["inflow_productivity"].values))
    names = step["well"].values.tolist()
    wells, rates, system = [], {}, result.attrs["unit_system"]
    for index in place.select(source.wells or ["*"], names, "open producer"):
        own = step.isel(well=index)
        pressure, productivity, cut = (unit.exact(own[key].item(), system) for key, (unit, _) in INFLOW.items())
        wells.append(Well(name=names[index], reservoir_pressure=pressure, productivity=productivity, water_cut=cut))
        rates[names[index]] = max(RATE.read(own["liquid_rate"].item(), system), 0.0)
    return wells, rates
