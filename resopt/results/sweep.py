"""Combining the results of a parameter sweep's cases in one dataset, and selecting one case again."""

import json
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from resopt.results.tables import Table, tabulate_columns

SweepCase = dict[str, Any]
"""One case of a sweep: the value of each swept key of the study, such as `{"economics.oil_price": 60}`."""
USABLE_STATUSES = ("optimal", "feasible")
"""The statuses of a plan that holds all its limits."""

_CASE_ATTRIBUTE_UNITS = {
    "objective": "currency",
    "max_violation": "1",
    "iterations": "1",
    "seconds": "s",
    "finer_steps_objective": "currency",
    "finer_steps_violation": "1",
    "time_step_error": "1",
    "start_objective": "currency",
    "held_out_objective": "currency",
    "held_out_start_objective": "currency",
    "best_start": "1",
    "objective_spread": "currency",
}
"""The numeric attributes of a case's result that become variables along `case`, with their units."""
_FILL_VALUES: dict[str, Any] = {"U": "", "b": False}
"""What stands for a missing value, by NumPy's kind of data type. For numbers, NaN does."""


def format_swept_value(value: Any) -> str:
    """Format the value of a swept key as text: a string as it is, and anything else as JSON."""
    return value if isinstance(value, str) else json.dumps(value, default=str, ensure_ascii=False)


def _make_swept_coordinate(values: list[Any]) -> NDArray:
    """Return the values that one swept key takes as an array: of numbers if all are numbers, or else of texts."""
    is_numeric = all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
    return np.array(values if is_numeric else [format_swept_value(value) for value in values])


def _unite_indexes(results: Sequence[xr.Dataset]) -> dict[Hashable, NDArray]:
    """Return each dimension's labels in all cases together: names in order of appearance, and numbers sorted."""
    indexes = {}
    for dim in dict.fromkeys(dim for result in results for dim in result.indexes):
        labels_by_case = (result[dim].values.tolist() for result in results if dim in result.indexes)
        united = list(dict.fromkeys(each for labels in labels_by_case for each in labels))
        indexes[dim] = np.array(united if isinstance(united[0], str) else sorted(united))
    return indexes


def _stack_variable(name: Hashable, results: Sequence[xr.Dataset], indexes: dict[Hashable, NDArray]) -> xr.Variable:
    """Stack one variable of all cases along `case`, on the united indexes, and fill in what a case lacks."""
    template = next(result[name] for result in results if name in result)
    shape = [len(indexes[dim]) if dim in indexes else template.sizes[dim] for dim in template.dims]
    own_indexes = {dim: indexes[dim] for dim in template.dims if dim in indexes}
    fill_value = _FILL_VALUES.get(template.dtype.kind, np.nan)
    # An array of strings has a fixed width, which would cut longer texts short.
    is_text = template.dtype.kind == "U"
    values = np.full((len(results), *shape), fill_value, object if is_text else None)
    for row, result in enumerate(results):
        if name in result:
            values[row] = result[name].reindex(own_indexes, fill_value=fill_value).values
    return xr.Variable(("case", *template.dims), values.astype(str) if is_text else values, template.attrs)


def _stack_attributes(results: Sequence[xr.Dataset]) -> dict[Hashable, xr.Variable]:
    """Return the cases' status, message and numeric attributes as variables along `case`."""
    variables: dict[Hashable, xr.Variable] = {}
    for name in ("status", "message"):
        variables[name] = xr.Variable("case", np.array([result.attrs[name] for result in results], str))
    for name, unit in _CASE_ATTRIBUTE_UNITS.items():
        if any(name in result.attrs for result in results):
            values = [result.attrs.get(name, np.nan) for result in results]
            variables[name] = xr.Variable("case", values, {"units": unit})
    return variables


def combine_sweep_cases(cases: Sequence[SweepCase], results: Sequence[xr.Dataset]) -> xr.Dataset:
    """Combine the results of a sweep's cases in one dataset, along the new dimension `case`, which counts from 1.

    A variable is NaN, False or empty where a case has no such step or limit. Each swept key becomes a coordinate along
    `case`, whose name always has a dot.
    """
    bare_results = [result.reset_coords().drop_attrs(deep=False) for result in results]
    indexes = _unite_indexes(bare_results)
    names = dict.fromkeys(name for result in bare_results for name in result.data_vars)
    variables = {name: _stack_variable(name, bare_results, indexes) for name in names} | _stack_attributes(results)

    coords: dict[Hashable, Any] = {}
    for dim, labels in indexes.items():
        attrs = next(result[dim].attrs for result in bare_results if dim in result.indexes)
        coords[dim] = (dim, labels, attrs)
    coords["case"] = ("case", np.arange(1, len(results) + 1), {})
    for key in cases[0]:
        # The bare name of a whole table, like "time", may be the name of a dimension too.
        name = key if "." in key else f"{key}.*"
        coords[name] = ("case", _make_swept_coordinate([case[key] for case in cases]), {})
    return xr.Dataset(variables, coords)


def list_swept_keys(sweep: xr.Dataset) -> list[str]:
    """Return the names of the coordinates that hold the swept values in a sweep's result."""
    return [str(name) for name in sweep.coords if "." in str(name)]


def compute_sweep_attrs(sweep: xr.Dataset) -> dict[str, Any]:
    """Return the status, message, objective, violation and iteration count of a sweep as a whole.

    The objective and the violation are those of the best case: the one with the greatest objective among those that
    hold their limits, or among all if none does. The message counts the cases of each status.
    """
    statuses = sweep["status"].values.tolist()
    objectives = sweep["objective"].values
    is_usable = np.isin(statuses, USABLE_STATUSES)
    counts = Counter(statuses)
    best = int(np.lexsort((np.nan_to_num(objectives, nan=-np.inf), is_usable))[-1])

    message = f"of {len(statuses)} cases, " + ", ".join(f"{count} {status}" for status, count in counts.items())
    if is_usable[best] and np.isfinite(objectives[best]):
        message += f"; case {best + 1} has the greatest objective"
    if len(counts) == 1:
        overall_status = statuses[0]
    elif is_usable.any():
        overall_status = "feasible"
    else:
        overall_status = "infeasible"
    return {
        "status": overall_status,
        "message": message,
        "objective": float(objectives[best]),
        "max_violation": float(sweep["max_violation"][best]),
        "iterations": int(sweep["iterations"].sum()),
    }


def select_sweep_case(sweep: xr.Dataset, case: int) -> xr.Dataset:
    """Return one case of a sweep's result, by its number from 1, without the steps that only other cases have.

    A case that failed has no dimension `time`.
    """
    result = sweep.sel(case=case)
    for dim, name in (("time", "field_oil_rate"), ("history_time", "history_field_oil_rate")):
        if dim in result.dims:
            result = result.dropna(dim, how="all", subset=[name])
            if not result.sizes[dim]:
                result = result.drop_dims(dim)
    return result


def tabulate_cases(sweep: xr.Dataset) -> Table:
    """Return a table of each sweep case's swept values, status, objective, violation, effort and message."""
    numbers = [name for name in _CASE_ATTRIBUTE_UNITS if name in sweep]
    names = ["case", *list_swept_keys(sweep), "status", *numbers, "message"]
    return tabulate_columns(names, (sweep[name].values.tolist() for name in names))
