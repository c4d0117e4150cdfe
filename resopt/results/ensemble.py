"""Statistics over the realisations of an ensemble result."""

import numpy as np
import xarray as xr

from resopt.results.kind import is_ensemble
from resopt.results.tables import Table, tabulate_columns

OPTIMISED = "optimised"
"""The `realisation_role` of a realisation that counts in the objective and the limits."""
HELD_OUT = "held out"
"""The `realisation_role` of a realisation that is only simulated, to test the plan on rock that it has not seen."""
DROPPED = "dropped"
"""The `realisation_role` of a realisation that was left out because its simulation failed."""
REALISATION_METRICS = ("objective", "npv", "violation")
"""The numbers that a result holds for each realisation, as `realisation_<name>` and `realisation_start_<name>`."""

_QUANTILES = [0.1, 0.5, 0.9]
"""The cumulative probabilities of the usual low, middle and high estimates."""


def select_realisations(result: xr.Dataset, role: str) -> xr.Dataset:
    """Return the part of an ensemble result whose realisations have one role, such as "held out"."""
    return result.isel(realisation=result["realisation_role"].values == role)


def average_realisations(result: xr.Dataset) -> xr.Dataset:
    """Return an ensemble result with its arrays averaged, by weight, over the realisations that were optimised.

    Variables with a single number for each realisation are dropped. A result of one model is returned unchanged.
    """
    if not is_ensemble(result):
        return result
    optimised = select_realisations(result, OPTIMISED)
    weights = optimised["realisation_weight"].variable
    mean = result.drop_dims("realisation")
    for name, values in optimised.data_vars.items():
        if "realisation" in values.dims and values.ndim > 1:
            mean[name] = (values.variable * weights).sum("realisation", skipna=False)
            mean[name].attrs = values.attrs
    return mean


def find_median_realisation(result: xr.Dataset) -> str:
    """Return the name of the optimised realisation whose objective is the median, or else the next below the median."""
    objectives = select_realisations(result, OPTIMISED)["realisation_objective"]
    index = np.argsort(objectives.values)[(objectives.size - 1) // 2]
    return str(objectives["realisation"].values[index])


def choose_ensemble_metric(result: xr.Dataset) -> str:
    """Return the number by which realisations are compared: "npv" if the result holds NPVs, or else "objective"."""
    return "npv" if "realisation_npv" in result else "objective"


def tabulate_realisations(result: xr.Dataset) -> Table:
    """Return a table of each realisation's role, weight, objective, NPV and violation, before and after optimising."""
    metrics = [prefix + name for name in REALISATION_METRICS for prefix in ("start_", "")]
    names = [name for name in ("role", "weight", *metrics) if f"realisation_{name}" in result.variables]
    columns = [result["realisation"], *(result[f"realisation_{name}"] for name in names)]
    return tabulate_columns(["realisation", *names], (column.values.tolist() for column in columns))


def tabulate_ensemble_statistics(result: xr.Dataset) -> Table:
    """Return a table of the weighted mean, standard deviation, range and quantiles of the realisations' NPV.

    The table has a row for the starting plan and one for the result's plan, for the optimised realisations and for
    those held out. A failed realisation makes its row NaN.
    """
    metric = choose_ensemble_metric(result)
    rows: Table = [["Realisations", "Under", "Mean", "Deviation", "Least", "10 %", "50 %", "90 %", "Greatest"]]
    for role in (OPTIMISED, HELD_OUT):
        if role not in result["realisation_role"].values:
            continue
        selected = select_realisations(result, role)
        weights = selected["realisation_weight"].values
        for plan, name in (("starting plan", f"realisation_start_{metric}"), ("this plan", f"realisation_{metric}")):
            if name in selected:
                values = selected[name].values
                mean = weights @ values
                deviation = np.sqrt(weights @ (values - mean) ** 2)
                quantiles = np.quantile(values, _QUANTILES, weights=weights, method="inverted_cdf")
                rows.append([f"{len(values)} {role}", plan, mean, deviation, values.min(), *quantiles, values.max()])
    return rows
