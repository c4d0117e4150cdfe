"""A plan beside its replay: the dataset, its tables and its files."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from resopt.problem import Finding
from resopt.results.variables import stamp, texts, variable

SOURCES = ("plan", "replay")
FLUIDS = ("oil", "water", "injection")
_AGREEMENT = 0.01
"""A replay agrees if the objective and the field's volumes are within this share, and no limit is broken by more."""
_LEAST_SHARE = 0.01
"""A volume's difference is measured against at least this share of the field's greatest volume."""


def volume_difference(comparison: xr.Dataset, name: str) -> xr.DataArray:
    """Return how much more of a volume, such as "oil_total", the replay has at the end, as a share of the plan's."""
    plan, replay = (comparison[name].isel(time=-1).sel(source=source) for source in SOURCES)
    greatest = max(float(comparison[f"field_{fluid}_total"].max()) for fluid in FLUIDS)
    return (replay - plan) / np.maximum(abs(plan), _LEAST_SHARE * greatest + np.finfo(float).tiny)


def _limits(result: xr.Dataset, findings: Sequence[Finding]) -> xr.Dataset:
    """Return each limit's largest violation in the plan and in the replay. The controls' own ranges are left out."""
    findings = [finding for finding in findings if not finding.quantity.endswith(" control")]
    names = [f"{finding.element} {finding.quantity} {finding.side}" for finding in findings]
    planned: dict[str, list[float]] = {}
    if "limit_violation" in result:
        for name, violation in zip(result["limit"].values.tolist(), result["limit_violation"].values, strict=True):
            planned.setdefault(name, []).append(violation)
    violations = [[(planned.get(name) or [np.nan]).pop(0) for name in names], [each.violation for each in findings]]
    data = {
        "limit_violation": variable(("source", "limit"), violations, "1", "largest relative violation"),
        "limit_worst": texts("limit", (finding.worst for finding in findings)),
    }
    return xr.Dataset(data, {"limit": texts("limit", names)})


def _verdict(comparison: xr.Dataset, figures: dict[str, float]) -> tuple[str, str]:
    differences = {"the objective": figures["objective_difference"]}
    for fluid in FLUIDS:
        words = comparison[f"field_{fluid}_total"].attrs["long_name"].removesuffix(" so far")
        differences[f"the {words}"] = float(volume_difference(comparison, f"field_{fluid}_total"))
    causes = [f"{what} differs by {share:+.2%}" for what, share in differences.items() if abs(share) > _AGREEMENT]
    violations = comparison["limit_violation"].sel(source="replay").fillna(np.inf)
    if violations.size and violations.max() > _AGREEMENT:
        worst = comparison["limit_worst"].values[int(np.argmax(violations.values))]
        causes.append(f"a limit is broken by {float(violations.max()):.1%}, as {worst}")
    if causes:
        return "differs", "; ".join(causes)
    return "agrees", f"the objective, the field's volumes and the limits are the plan's to {_AGREEMENT:.0%}"


def compared(
    result: xr.Dataset, replay: xr.Dataset, findings: Sequence[Finding], simulator: str, label: str, remarks: list[str]
) -> xr.Dataset:
    """Return what a result and its replay both have by time step, along the new dimension `source`."""
    data = {}
    for name, values in replay.data_vars.items():
        if "time" in values.dims and name in result:
            planned = result[name].sel({dim: values[dim].values for dim in values.dims if dim != "time"})
            data[name] = (("source", *values.dims), [planned.transpose(*values.dims), values], values.attrs)
    coords = {dim: replay[dim] for dims, *_ in data.values() for dim in dims[1:]}
    comparison = xr.Dataset(data, {"source": texts("source", SOURCES)} | coords).merge(_limits(result, findings))
    planned, reached = result.attrs["objective"], replay.attrs["objective"]
    figures = {
        "plan_objective": planned,
        "objective": reached,
        "objective_difference": (reached - planned) / max(abs(planned), np.finfo(float).tiny),
        "plan_max_violation": result.attrs["max_violation"],
        "max_violation": replay.attrs["max_violation"],
        "plan_steps": replay.sizes["time"],
        "steps": replay.attrs["substeps"],
    }
    status, message = _verdict(comparison, figures)
    title = ", ".join(filter(None, [result.attrs["title"], label]))
    comparison.attrs = {"status": status, "message": f"in {simulator}, {message}", "kind": "verification"}
    comparison.attrs |= figures | {"simulator": simulator} | stamp(title, "", result.attrs["unit_system"])
    return comparison.assign_attrs({"warnings": "\n".join(remarks)} if remarks else {})


def field_rows(comparison: xr.Dataset) -> list[list]:
    """Return a header, and a row for the objective and for each of the field's volumes."""
    attrs = comparison.attrs
    rows = [["objective", "", attrs["plan_objective"], attrs["objective"], attrs["objective_difference"]]]
    for name in (f"field_{fluid}_total" for fluid in FLUIDS):
        total = comparison[name].isel(time=-1)
        words = total.attrs["long_name"].removesuffix(" so far")
        rows.append([words, total.attrs["units"], *total.values.tolist(), float(volume_difference(comparison, name))])
    return [["", "unit", *SOURCES, "difference"], *rows]


def well_rows(comparison: xr.Dataset) -> list[list]:
    """Return a header, and a row for each fluid that a well gives or takes, with the greatest difference first."""
    rows: list[list] = []
    for fluid in FLUIDS:
        totals, rates = comparison[f"{fluid}_total"].isel(time=-1), comparison[f"{fluid}_rate"]
        shares = volume_difference(comparison, f"{fluid}_total").values.tolist()
        gaps = abs(rates.diff("source")).max(("source", "time")).values.tolist()
        for well, both, share, gap in zip(
            comparison["well"].values.tolist(), totals.values.T, shares, gaps, strict=True
        ):
            if both.any():
                rows.append([f"{well} {fluid}", totals.attrs["units"], *both.tolist(), share, gap])
    header = ["", "unit", *SOURCES, "difference", "greatest difference in rate, a day"]
    return [header, *sorted(rows, key=lambda row: -abs(row[4]))]


def limit_rows(comparison: xr.Dataset) -> list[list]:
    """Return a header, and a row for each limit, with the worst violation in the replay first."""
    columns = (comparison["limit"].values, *comparison["limit_violation"].values, comparison["limit_worst"].values)
    rows = [list(row) for row in zip(*(column.tolist() for column in columns), strict=True)]
    header = ["limit", "violation in the plan", "violation in the replay", "where it is tightest in the replay"]
    return [header, *sorted(rows, key=lambda row: -np.nan_to_num(row[2], nan=np.inf))]
