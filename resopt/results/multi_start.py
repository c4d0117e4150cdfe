"""The variables in which the result of a multi-start optimisation describes each of its starts."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from resopt.results.sweep import USABLE_STATUSES
from resopt.results.tables import Table, tabulate_columns
from resopt.results.variables import make_text_variable, make_variable


class StartSummary(NamedTuple):
    """The search from one starting plan. A figure that is not known is NaN."""

    status: str
    """A result's status, or "interrupted", or "not run" if the time was up before the search began."""
    initial_objective: float = math.nan
    initial_violation: float = math.nan
    iterations: int = 0
    objective: float = math.nan
    violation: float = math.nan
    distance: float = math.nan
    """The root-mean-square difference from the best plan, over time and controls, as a share of their ranges."""


_VARIABLES = {
    "initial_objective": ("start_initial_objective", "currency", "objective of the starting plan"),
    "initial_violation": ("start_initial_violation", "1", "largest violation of the starting plan"),
    "objective": ("start_final_objective", "currency", "objective that the search reached"),
    "violation": ("start_final_violation", "1", "largest violation that the search left"),
    "distance": ("start_distance", "1", "root-mean-square difference from the best plan, over the controls' ranges"),
    "iterations": ("start_iterations", "1", "iterations of the search"),
}
"""For each number of a `StartSummary`: its variable's stored name, unit and description."""


def make_start_dataset(summaries: Sequence[StartSummary], best_start: int) -> xr.Dataset:
    """Return the variables along `start`, which is counted from 1, and the attributes on the local optima's spread.

    `best_start` is an index into `summaries`. The spread is the range of the objectives of the feasible plans.
    """
    variables = {
        name: make_variable(("start",), [getattr(summary, field) for summary in summaries], unit, description)
        for field, (name, unit, description) in _VARIABLES.items()
    }
    variables["start_status"] = make_text_variable("start", (summary.status for summary in summaries))
    attributes: dict[str, float] = {"best_start": best_start + 1}
    feasible = [summary.objective for summary in summaries if summary.status in USABLE_STATUSES]
    if feasible:
        attributes["objective_spread"] = float(np.ptp(feasible))
    return xr.Dataset(variables, {"start": np.arange(1, len(summaries) + 1)}, attributes)


def is_multi_start(result: xr.Dataset) -> bool:
    """Return whether a result is the best of several starts. A sweep's case with one start has only empty entries."""
    return "start_status" in result and bool(np.any(result["start_status"].values != ""))


def tabulate_starts(result: xr.Dataset) -> Table:
    """Return a table with a row for each start: its status, and its figures before and after the search."""
    names = ["start", "start_status", *(name for name, _, _ in _VARIABLES.values())]
    titles = [name.removeprefix("start_") for name in names]
    rows = result["start_status"].values != ""
    return tabulate_columns(titles, (result[name].values[rows].tolist() for name in names))
