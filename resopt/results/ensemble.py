"""Statistics over the realisations of an ensemble result."""

import numpy as np
import xarray as xr

COUNTED, HELD_OUT, DROPPED = "optimised", "held out", "dropped"
REALISATION_FIGURES = ("objective", "npv", "violation")


def mean_of(result: xr.Dataset) -> xr.Dataset:
    """The weighted mean over the realisations that count. Any other result is returned as it is."""
    if "realisation" not in result.dims:
        return result
    counted = result.isel(realisation=result["realisation_role"].values == COUNTED)
    weights, mean = counted["realisation_weight"].variable, result.drop_dims("realisation")
    for name, values in counted.data_vars.items():
        if "realisation" in values.dims and values.ndim > 1:
            mean[name] = (values.variable * weights).sum("realisation", skipna=False)
            mean[name].attrs = values.attrs
    return mean


def realisation_rows(result: xr.Dataset) -> list[list]:
    """A header, and a row for each realisation."""
    names = ["role", "weight", *(prefix + name for name in REALISATION_FIGURES for prefix in ("start_", ""))]
    names = [name for name in names if f"realisation_{name}" in result.variables]
    columns = [result[name].values.tolist() for name in ("realisation", *(f"realisation_{name}" for name in names))]
    return [["realisation", *names], *map(list, zip(*columns, strict=True))]


def median_realisation(result: xr.Dataset) -> str:
    """Return the name of the optimised realisation whose objective is the median, or else the next below it."""
    counted = result["realisation_objective"].isel(realisation=result["realisation_role"].values == COUNTED)
    return str(counted["realisation"].values[np.argsort(counted.values)[(counted.size - 1) // 2]])
