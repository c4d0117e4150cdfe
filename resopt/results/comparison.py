"""The dataset of a verification, which holds a plan beside its replay, and the tables of their differences."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from resopt.problem import ConstraintReport
from resopt.results.tables import Table, tabulate_columns
from resopt.results.variables import (
    format_limit_name,
    list_fluids,
    make_provenance_attrs,
    make_text_variable,
    make_variable,
)

COMPARED_SOURCES = ("plan", "replay")
"""The labels along a comparison's dimension `source`."""
_AGREEMENT_TOLERANCE = 0.01
"""A replay agrees if the objective and the field's volumes are within this share, and no limit is broken by more."""
_MIN_VOLUME_SHARE = 0.01
"""A volume's difference is measured against at least this share of the field's greatest volume.

Otherwise a trace of water would show a large relative difference.
"""


def _compute_volume_difference(comparison: xr.Dataset, name: str) -> xr.DataArray:
    """Return (replay - plan) / plan for a cumulative volume, such as "oil_total", at the last step."""
    final_volumes = comparison[name].isel(time=-1)
    plan = final_volumes.sel(source="plan")
    replay = final_volumes.sel(source="replay")
    alike = [fluid for fluid in list_fluids(comparison) if ("gas" in fluid) == ("gas" in name)]
    max_volume = max(float(comparison[f"field_{fluid}_total"].max()) for fluid in alike)
    return (replay - plan) / np.maximum(abs(plan), _MIN_VOLUME_SHARE * max_volume + np.finfo(float).tiny)


def _compare_limits(result: xr.Dataset, reports: Sequence[ConstraintReport]) -> xr.Dataset:
    """Return each limit's largest violation in the plan and in the replay. The controls' own ranges are left out.

    The violation in the plan is NaN for a limit that the result does not hold.
    """
    reports = [report for report in reports if not report.quantity.endswith(" control")]
    names = [format_limit_name(report) for report in reports]
    # Several limits may have one name. They are paired in their order.
    unpaired: dict[str, list[float]] = {}
    if "limit_violation" in result:
        for name, violation in zip(result["limit"].values.tolist(), result["limit_violation"].values, strict=True):
            unpaired.setdefault(name, []).append(violation)
    in_plan = [unpaired[name].pop(0) if unpaired.get(name) else np.nan for name in names]
    in_replay = [report.violation for report in reports]
    variables = {
        "limit_violation": make_variable(("source", "limit"), [in_plan, in_replay], "1", "largest relative violation"),
        "limit_worst": make_text_variable("limit", (report.description for report in reports)),
    }
    return xr.Dataset(variables, {"limit": make_text_variable("limit", names)})


def _compare_time_series(result: xr.Dataset, replay: xr.Dataset) -> xr.Dataset:
    """Stack the variables that a result and its replay both have by time step, along the new dimension `source`."""
    variables = {}
    coords: dict[Any, Any] = {"source": make_text_variable("source", COMPARED_SOURCES)}
    for name, replayed in replay.data_vars.items():
        if "time" in replayed.dims and name in result:
            planned = result[name].sel({dim: replayed[dim].values for dim in replayed.dims if dim != "time"})
            both = [planned.transpose(*replayed.dims), replayed]
            variables[name] = (("source", *replayed.dims), both, replayed.attrs)
            coords |= {dim: replay[dim] for dim in replayed.dims}
    return xr.Dataset(variables, coords)


def _judge_agreement(comparison: xr.Dataset, objective_difference: float) -> tuple[str, str]:
    """Return a comparison's status, "agrees" or "differs", and a message that names whatever is out of tolerance."""
    differences = {"the objective": objective_difference}
    for fluid in list_fluids(comparison):
        name = f"field_{fluid}_total"
        description = comparison[name].attrs["long_name"].removesuffix(" so far")
        differences[f"the {description}"] = float(_compute_volume_difference(comparison, name))
    causes = [
        f"{subject} differs by {share:+.2%}"
        for subject, share in differences.items()
        if abs(share) > _AGREEMENT_TOLERANCE
    ]
    violations = comparison["limit_violation"].sel(source="replay").fillna(np.inf)
    if violations.size and violations.max() > _AGREEMENT_TOLERANCE:
        worst = comparison["limit_worst"].values[int(np.argmax(violations.values))]
        causes.append(f"a limit is broken by {float(violations.max()):.1%}, as {worst}")
    if causes:
        return "differs", "; ".join(causes)
    return "agrees", f"the objective, the field's volumes and the limits are the plan's to {_AGREEMENT_TOLERANCE:.0%}"


def build_comparison(
    result: xr.Dataset,
    replay: xr.Dataset,
    reports: Sequence[ConstraintReport],
    simulator: str,
    subtitle: str,
    warnings: list[str],
) -> xr.Dataset:
    """Build the dataset of a verification, which holds a plan and its replay along the dimension `source`.

    Args:
        result: The optimised result, for one sweep case and one realisation.
        replay: The replay on the same report steps, with the attributes `objective`, `max_violation` and `substeps`.
        reports: The state of each limit in the replay.
        simulator: The name of the simulator that made the replay.
        subtitle: Words for the sweep case and the realisation, or "".
        warnings: The warnings to record.

    Returns:
        A dataset whose `attrs["status"]` is "agrees" or "differs".
    """
    comparison = _compare_time_series(result, replay).merge(_compare_limits(result, reports))
    plan_objective = result.attrs["objective"]
    replay_objective = replay.attrs["objective"]
    objective_difference = (replay_objective - plan_objective) / max(abs(plan_objective), np.finfo(float).tiny)
    status, message = _judge_agreement(comparison, objective_difference)
    title = ", ".join(filter(None, [result.attrs["title"], subtitle]))
    comparison.attrs = {
        "status": status,
        "message": f"in {simulator}, {message}",
        "kind": "verification",
        "plan_objective": plan_objective,
        "objective": replay_objective,
        "objective_difference": objective_difference,
        "plan_max_violation": result.attrs["max_violation"],
        "max_violation": replay.attrs["max_violation"],
        "plan_steps": replay.sizes["time"],
        "steps": replay.attrs["substeps"],
        "simulator": simulator,
        **make_provenance_attrs(title, "", result.attrs["unit_system"]),
    }
    if warnings:
        comparison.attrs["warnings"] = "\n".join(warnings)
    return comparison


def tabulate_field_differences(comparison: xr.Dataset) -> Table:
    """Return a table of the objective and the field's final volumes in the plan and in the replay."""
    attrs = comparison.attrs
    rows: Table = [
        ["", "unit", *COMPARED_SOURCES, "difference"],
        ["objective", "", attrs["plan_objective"], attrs["objective"], attrs["objective_difference"]],
    ]
    for fluid in list_fluids(comparison):
        name = f"field_{fluid}_total"
        total = comparison[name].isel(time=-1)
        description = total.attrs["long_name"].removesuffix(" so far")
        difference = float(_compute_volume_difference(comparison, name))
        rows.append([description, total.attrs["units"], *total.values.tolist(), difference])
    return rows


def tabulate_well_differences(comparison: xr.Dataset) -> Table:
    """Return a table of each well's final volumes in the plan and in the replay, the greatest difference first.

    A well has a row for each fluid that the well produces or injects.
    """
    rows: Table = []
    for fluid in list_fluids(comparison):
        totals = comparison[f"{fluid}_total"].isel(time=-1)
        differences = _compute_volume_difference(comparison, f"{fluid}_total").values.tolist()
        max_rate_differences = abs(comparison[f"{fluid}_rate"].diff("source")).max(("source", "time")).values.tolist()
        for well, volumes, difference, max_rate_difference in zip(
            comparison["well"].values.tolist(), totals.values.T, differences, max_rate_differences, strict=True
        ):
            if volumes.any():
                name = f"{well} {fluid.replace('_', ' ')}"
                rows.append([name, totals.attrs["units"], *volumes.tolist(), difference, max_rate_difference])
    header = ["", "unit", *COMPARED_SOURCES, "difference", "greatest difference in rate, a day"]
    sort_column = header.index("difference")
    return [header, *sorted(rows, key=lambda row: -abs(row[sort_column]))]


def tabulate_limit_violations(comparison: xr.Dataset) -> Table:
    """Return a table of each limit's violation in the plan and in the replay, the worst in the replay first."""
    violations = comparison["limit_violation"]
    columns = {
        "limit": comparison["limit"],
        "violation in the plan": violations.sel(source="plan"),
        "violation in the replay": violations.sel(source="replay"),
        "where it is tightest in the replay": comparison["limit_worst"],
    }
    header, *rows = tabulate_columns(list(columns), (column.values.tolist() for column in columns.values()))
    sort_column = header.index("violation in the replay")
    return [header, *sorted(rows, key=lambda row: -np.nan_to_num(row[sort_column], nan=np.inf))]
