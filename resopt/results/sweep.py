"""The results of a batch in one dataset."""

import json
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

Case = dict[str, Any]
"""A value for each key that is swept."""
USABLE = ("optimal", "feasible")
_NUMBERS = {"objective": "currency", "max_violation": "1", "iterations": "1", "seconds": "s"}
_NUMBERS |= {"finer_steps_objective": "currency", "finer_steps_violation": "1", "time_step_error": "1"}
_OF_ENSEMBLES = dict.fromkeys(("start_objective", "held_out_objective", "held_out_start_objective"), "currency")


def _swept(values: list[Any]) -> np.ndarray:
    numbers = all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
    return np.array(values if numbers else [label(value) for value in values])


def gather(cases: Sequence[Case], results: Sequence[xr.Dataset]) -> xr.Dataset:
    """Every variable gains the dimension `case`, and is NaN or empty where a case has no such step or limit."""
    parts = [result.reset_coords().drop_attrs(deep=False) for result in results]
    indexes: dict[Any, Any] = {}
    for dim in dict.fromkeys(dim for part in parts for dim in part.indexes):
        labels = list(
            dict.fromkeys(each for part in parts if dim in part.indexes for each in part[dim].values.tolist())
        )
        indexes[dim] = np.array(labels if isinstance(labels[0], str) else sorted(labels))
    data = {}
    for name in dict.fromkeys(name for part in parts for name in part.data_vars):
        like = next(part[name] for part in parts if name in part)
        shape = [len(indexes[dim]) if dim in indexes else like.sizes[dim] for dim in like.dims]
        blank: Any = {"U": "", "b": False}.get(like.dtype.kind, np.nan)
        values = np.full((len(parts), *shape), blank, object if blank == "" else None)
        for row, part in enumerate(parts):
            if name in part:
                own = {dim: indexes[dim] for dim in like.dims if dim in indexes}
                values[row] = part[name].reindex(own, fill_value=blank).values
        data[name] = xr.Variable(("case", *like.dims), values.astype(str) if blank == "" else values, like.attrs)
    for name in ("status", "message"):
        data[name] = xr.Variable("case", np.array([result.attrs[name] for result in results], str))
    for name, unit in (_NUMBERS | _OF_ENSEMBLES).items():
        if any(name in result.attrs for result in results):
            data[name] = xr.Variable("case", [result.attrs.get(name, np.nan) for result in results], {"units": unit})
    coords = {
        dim: (dim, labels, next(p[dim].attrs for p in parts if dim in p.indexes)) for dim, labels in indexes.items()
    }
    coords["case"] = ("case", np.arange(1, len(parts) + 1), {})
    # A table's own name, like "time", may be taken.
    coords |= {
        key if "." in key else f"{key}.*": ("case", _swept([case[key] for case in cases]), {}) for key in cases[0]
    }
    return xr.Dataset(data, coords)


def swept_keys(batch: xr.Dataset) -> list[str]:
    """The coordinates that tell the cases apart."""
    return [str(name) for name in batch.coords if "." in str(name)]


def verdict(batch: xr.Dataset) -> dict[str, Any]:
    """The figures of the whole: those of the usable case with the greatest objective, and a count of each status."""
    statuses = batch["status"].values.tolist()
    usable, counts = np.isin(statuses, USABLE), Counter(statuses)
    best = int(np.lexsort((np.nan_to_num(batch["objective"].values, nan=-np.inf), usable))[-1])
    message = f"of {len(statuses)} cases, " + ", ".join(f"{count} {status}" for status, count in counts.items())
    if usable[best] and np.isfinite(batch["objective"].values[best]):
        message += f"; case {best + 1} has the greatest objective"
    return {
        "status": statuses[0] if len(counts) == 1 else "feasible" if usable.any() else "infeasible",
        "message": message,
        "objective": float(batch["objective"][best]),
        "max_violation": float(batch["max_violation"][best]),
        "iterations": int(batch["iterations"].sum()),
    }


def case_of(batch: xr.Dataset, case: int) -> xr.Dataset:
    """One case, on its own steps and realisations. It has no steps if it failed."""
    result = batch.sel(case=case)
    for dim, name in (("time", "field_oil_rate"), ("history_time", "history_field_oil_rate")):
        if dim in result.dims:
            result = result.dropna(dim, how="all", subset=[name])
            result = result if result.sizes[dim] else result.drop_dims(dim)
    return result


def case_rows(batch: xr.Dataset) -> list[list]:
    """A header, and a row for each case."""
    names = ["case", *swept_keys(batch), "status", *(n for n in (*_NUMBERS, *_OF_ENSEMBLES) if n in batch), "message"]
    return [names, *map(list, zip(*(batch[name].values.tolist() for name in names), strict=True))]


def label(value: Any) -> str:
    """A swept value as text."""
    return value if isinstance(value, str) else json.dumps(value, default=str, ensure_ascii=False)
