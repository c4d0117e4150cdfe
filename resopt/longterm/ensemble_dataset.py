"""The variables and attributes that the result of an ensemble has for its realisations."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from resopt.longterm.formulation import EnsembleRunner
from resopt.results import DROPPED, HELD_OUT, OPTIMISED, REALISATION_METRICS


class RealisationResult(NamedTuple):
    """The final simulation of one realisation, as far as the ensemble's dataset needs it."""

    data: xr.Dataset
    objective: float
    violation: float
    """The largest relative violation of any limit."""


def _label_roles(ensemble: EnsembleRunner) -> NDArray:
    """Return the role of each realisation as text: counted in the objective, held out, or dropped after a failure."""
    roles = np.where(ensemble.is_held_out, HELD_OUT, DROPPED).astype(object)
    roles[ensemble.optimised_indices] = OPTIMISED
    return roles.astype(str)


def _stack_time_series(datasets: list[xr.Dataset]) -> xr.Dataset:
    """Return the first dataset with each of its time series stacked over all datasets, along "realisation".

    A time series that some of the datasets lack is left out.
    """
    first = datasets[0]
    series = [name for name, values in first.data_vars.items() if {"time", "history_time"} & set(values.dims)]
    data = first.drop_vars(series)
    for name in series:
        if all(name in each for each in datasets):
            data[name] = xr.Variable.concat([each[name].variable for each in datasets], "realisation")
    return data


def stack_realisations(ensemble: EnsembleRunner, results: dict[str, RealisationResult]) -> xr.Dataset:
    """Return one dataset with a dimension "realisation", from the results of the realisations that ran, by name.

    The realisations without a result are filled with NaN. The attributes, which count the simulator's work, are summed.
    """
    datasets = [result.data for result in results.values()]
    objectives = [result.objective for result in results.values()]
    violations = [result.violation for result in results.values()]
    data = _stack_time_series(datasets)
    data["realisation_objective"] = ("realisation", objectives, {"units": "currency", "long_name": "objective"})
    data["realisation_violation"] = ("realisation", violations, {"units": "1", "long_name": "largest violation"})
    if "cash_flow" in data:
        data["realisation_npv"] = data["cash_flow"].sum("time").assign_attrs(units="currency", long_name="NPV")
    data = data.assign_coords(realisation=list(results)).reindex(realisation=list(ensemble.names))

    roles = _label_roles(ensemble)
    role_totals = [ensemble.risk.weights[roles == role].sum() for role in roles]
    weights = np.where(roles == DROPPED, 0, ensemble.risk.weights / role_totals)
    data = data.assign_coords(
        realisation=np.array(ensemble.names, str),
        realisation_role=("realisation", roles),
        realisation_weight=("realisation", weights, {"units": "1", "long_name": "weight among those of its role"}),
    )
    data.attrs = {key: sum(each.attrs[key] for each in datasets) for key in datasets[0].attrs}
    return data


def add_start_and_held_out_figures(data: xr.Dataset, ensemble: EnsembleRunner, start: xr.Dataset | None) -> None:
    """Add to an ensemble's dataset, in place, the figures with which the plan's objective is compared.

    These are each realisation's figures under the starting plan, the risk measure of the starting plan, and the risk
    measures over the held-out realisations. The number of simulations is added too.

    Args:
        data: The dataset of the plan, from `stack_realisations`.
        ensemble: The ensemble that was simulated.
        start: The dataset of the starting plan, or None if the study was only simulated.
    """
    for name in REALISATION_METRICS:
        if start is not None and f"realisation_{name}" in start:
            data[f"realisation_start_{name}"] = start[f"realisation_{name}"].variable.copy()
            data[f"realisation_start_{name}"].attrs["long_name"] += " of the starting plan"
    held_out = np.flatnonzero(ensemble.is_held_out)
    for attribute, variable, indices in (
        ("start_objective", "realisation_start_objective", ensemble.optimised_indices),
        ("held_out_objective", "realisation_objective", held_out),
        ("held_out_start_objective", "realisation_start_objective", held_out),
    ):
        if len(indices) and variable in data:
            data.attrs[attribute] = ensemble.risk.restrict_to(indices).evaluate(data[variable].values[indices])
    data.attrs["simulations"] = ensemble.simulation_count
