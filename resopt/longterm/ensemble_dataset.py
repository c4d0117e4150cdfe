"""The part of a result that is by realisation."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from resopt.longterm.formulation import Members
from resopt.results import COUNTED, DROPPED, HELD_OUT, REALISATION_FIGURES


def _roles(members: Members) -> NDArray:
    roles = np.where(members.held_out, HELD_OUT, DROPPED).astype(object)
    roles[members.counted] = COUNTED
    return roles.astype(str)


def by_realisation(members: Members, runs: dict[str, tuple[xr.Dataset, float, float]]) -> xr.Dataset:
    """From the data, objective and largest violation of those that ran. The others are NaN."""
    datasets, objectives, violations = zip(*runs.values(), strict=True)
    timed = [name for name, values in datasets[0].data_vars.items() if {"time", "history_time"} & set(values.dims)]
    data = datasets[0].drop_vars(timed)
    for name in (name for name in timed if all(name in each for each in datasets)):
        data[name] = xr.Variable.concat([each[name].variable for each in datasets], "realisation")
    data["realisation_objective"] = ("realisation", list(objectives), {"units": "currency", "long_name": "objective"})
    data["realisation_violation"] = ("realisation", list(violations), {"units": "1", "long_name": "largest violation"})
    if "cash_flow" in data:
        data["realisation_npv"] = data["cash_flow"].sum("time").assign_attrs(units="currency", long_name="NPV")
    data = data.assign_coords(realisation=list(runs)).reindex(realisation=list(members.names))
    roles, weights = _roles(members), members.risk.weights
    weights = np.where(roles == DROPPED, 0, weights / [weights[roles == role].sum() for role in roles])
    data = data.assign_coords(
        realisation=np.array(members.names, str),
        realisation_role=("realisation", roles),
        realisation_weight=("realisation", weights, {"units": "1", "long_name": "weight among those of its role"}),
    )
    data.attrs = {key: sum(each.attrs[key] for each in datasets) for key in datasets[0].attrs}
    return data


def with_start(data: xr.Dataset, members: Members, start: xr.Dataset | None) -> xr.Dataset:
    """With the starting plan's figures beside the plan's own, and the measure of those that were held out."""
    for name in (name for name in REALISATION_FIGURES if start is not None and f"realisation_{name}" in start):
        values = start[f"realisation_{name}"].variable  # type: ignore[index]
        data[f"realisation_start_{name}"] = values.copy()
        data[f"realisation_start_{name}"].attrs["long_name"] += " of the starting plan"
    for prefix, chosen in (("", members.counted), ("held_out_", np.flatnonzero(members.held_out))):
        for name in ("objective", "start_objective"):
            if len(chosen) and f"realisation_{name}" in data and prefix + name != "objective":
                values = data[f"realisation_{name}"].values[chosen]
                data.attrs[prefix + name] = members.risk.among(chosen).exact(values)
    data.attrs["simulations"] = members.simulations
    return data
