"""The long-term optimal control problem as plain data, in internal units (days, m3, bar)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray

from reservoir import ControlMode, Reservoir, ReservoirState, Schedule
from resopt.core.units import UnitSystem
from resopt.problem.facilities import Facilities
from resopt.problem.outcome import Constraint, NamesByAxis, Outcome
from resopt.problem.quantities import QUANTITIES, DiscountedPrices

FEASIBILITY_TOLERANCE = 1e-3
"""The largest relative violation of any limit with which a plan is still reported as feasible."""


class Control(NamedTuple):
    """A decision variable with one value in each control period: a well's target, or a setting of equipment."""

    well: int
    """The index of the well in whose row of the schedule's limits the value is stored."""
    quantity: str
    """The controlled quantity, which is a key of `QUANTITIES`."""
    mode: int
    """The column of the schedule's limits that takes the value: a `ControlMode`, or a network setting's column."""
    lower: float
    """The lower bound on the value."""
    upper: float
    """The upper bound on the value."""
    max_change: float
    """The largest change between one control period and the next, or infinity if there is no such limit."""
    is_shared: bool = False
    """Whether the control is a setting of equipment that serves other wells too."""


_CONTROL_FIELDS: dict[str, tuple[Callable[[Control], float], type]] = {
    "well": (lambda control: control.well, int),
    "mode": (lambda control: control.mode, int),
    "lower": (lambda control: control.lower, float),
    "upper": (lambda control: control.upper, float),
    "max_change": (lambda control: control.max_change, float),
    "shared": (lambda control: control.is_shared, float),
}
"""The numeric fields of a control that a problem can return as an array, each with its getter and the array's type."""


class Limit(NamedTuple):
    """A min or a max on a quantity of one well or piece of equipment, of the field, or of every cell."""

    quantity: str
    """The limited quantity, which is a key of `QUANTITIES`."""
    element: int
    """The index of the element along the quantity's axis. It is 0 for the field and for the cells."""
    sign: int
    """1 for an upper bound, -1 for a lower bound."""
    bound: float
    """The value of the bound, in internal units."""
    applies: NDArray
    """For each report step, whether the limit is in force. It lapses while the deck closes all the element's wells."""
    well: int | None = None
    """The index of the well that the element serves, if the element serves exactly one."""
    needs_flow: bool = False
    """Whether the limit is a minimum rate, which cannot hold unless that well flows."""

    @property
    def scale(self) -> float:
        """The value of which a violation is a fraction: the bound, or a small value of the quantity if that is more."""
        return max(abs(self.bound), QUANTITIES[self.quantity].dimension.min_scale)


@dataclass(frozen=True, eq=False)
class ControlProblem:
    """The long-term problem: choose `plan[period, control]` to maximise the objective within the limits.

    The horizon is divided into report steps, at whose ends the limits are checked. Consecutive report steps form a
    control period, in which every control is constant.
    """

    reservoir: Reservoir
    """The reservoir, with its state at the start of the study."""
    schedule: Schedule
    """The report steps, with all the well controls that the plan does not set."""
    period: NDArray
    """The index of each report step's control period."""
    controls: tuple[Control, ...]
    """The decision variables, in the order of the plan's columns."""
    is_well_open: NDArray
    """By report step and control: whether the deck has the control's well open, so that the control takes effect."""
    start: NDArray
    """The starting plan, by control period and control."""
    limits: tuple[Limit, ...]
    """The limits that the study states, and those that its equipment implies."""
    facilities: Facilities | None
    """The surface network, if the study has one."""
    economics: DiscountedPrices
    """The discounted prices of each report step."""
    names: NamesByAxis
    """The names of the wells, the controls and each kind of network element."""
    system: UnitSystem
    """The model's unit system, in which messages and the user's functions see values."""
    objective: Callable[[Outcome], Array] | None = None
    """The user's own objective. None stands for the net present value."""
    constraints: tuple[Constraint, ...] = ()
    """The user's own constraints."""
    totals_before: NDArray | float = 0.0
    """The field's cumulative volumes before the first report step, in m3."""

    @cached_property
    def time(self) -> NDArray:
        """The end of each report step, in days from the start of the study."""
        return np.cumsum(self.schedule.lengths)

    @cached_property
    def period_lengths(self) -> NDArray:
        """The length of each control period, in days."""
        return np.bincount(self.period, self.schedule.lengths)

    @cached_property
    def period_steps(self) -> list[range]:
        """The indices of the report steps in each control period."""
        edges = np.searchsorted(self.period, np.arange(len(self.start) + 1))
        return [range(first, stop) for first, stop in pairwise(edges)]

    @cached_property
    def control_unit_sizes(self) -> NDArray:
        """The size of each control's unit in internal units. Dividing a plan by it gives the model's units."""
        return np.array([QUANTITIES[control.quantity].dimension.unit_size(self.system) for control in self.controls])

    @property
    def has_limits_under_bhp_control(self) -> bool:
        """Whether the problem has both limits and BHP controls, so that the rates that follow must be accurate."""
        return bool(self.limits or self.constraints) and any(
            control.mode == ControlMode.BHP for control in self.controls
        )

    def get_control_field(self, field: str) -> NDArray:
        """Return one field of every control as an array: "well", "mode", "lower", "upper", "max_change" or "shared"."""
        get_value, dtype = _CONTROL_FIELDS[field]
        return np.array([get_value(control) for control in self.controls], dtype)

    def get_names(self, axis: str | None) -> tuple[str, ...]:
        """Return the names along an axis such as "well", "pump" or "control", or no names if there is no such axis."""
        return dict(self.names).get(axis or "", ())

    def scatter_plan(self, values: Any, limits: Any) -> Any:
        """Return a copy of the schedule's well limits with a plan written into the entries that the controls set.

        Args:
            values: The plan, or a change of the plan, by control period and control.
            limits: A NumPy or JAX array by report step, well and column. The result is of the same kind.
        """
        steps, controls = np.nonzero(self.is_well_open)
        entries = (steps, self.get_control_field("well")[controls], self.get_control_field("mode")[controls])
        step_values = values[self.period[steps], controls]
        if not isinstance(limits, np.ndarray):
            return limits.at[entries].set(step_values)
        limits = limits.copy()
        limits[entries] = step_values
        return limits

    def gather_gradient(self, by_step: NDArray) -> NDArray:
        """Convert a gradient with respect to the schedule's well limits into one with respect to the plan.

        This is the transpose of `scatter_plan`: each control's entries are summed over the steps of each period.
        """
        by_control = by_step[:, self.get_control_field("well"), self.get_control_field("mode")] * self.is_well_open
        return np.add.reduceat(by_control, [steps.start for steps in self.period_steps])

    def apply_plan(self, plan: Any, limits: Any = None) -> Schedule:
        """Return the simulator's schedule with the controls set to a plan.

        To trace the plan under JAX, pass the schedule's well limits as a JAX array in `limits`.
        """
        controls = self.schedule.controls
        limits = self.scatter_plan(plan, controls.limits if limits is None else limits)
        return self.schedule._replace(controls=controls._replace(limits=limits))

    def merge_periods(self, groups: NDArray, plan: NDArray) -> "ControlProblem":
        """Return the problem on fewer control periods, in which period p has become part of period `groups[p]`.

        The starting plan of the new problem is the time average of `plan` over each merged period.
        """
        weights = self.period_lengths / np.bincount(groups, self.period_lengths)[groups]
        start = np.zeros((groups[-1] + 1, len(self.controls)))
        np.add.at(start, groups, plan * weights[:, None])
        return replace(self, period=groups[self.period], start=start)

    def with_initial_state(self, state: ReservoirState, auxiliary_state: NDArray) -> "ControlProblem":
        """Return the problem with another initial state of the cells, and of the aquifers and economic closures."""
        return replace(
            self, reservoir=replace(self.reservoir, initial=jax.device_put(state), auxiliary_state=auxiliary_state)
        )

    def restrict_to_period(
        self, period: int, totals: NDArray, controls: tuple[Control, ...], start: NDArray
    ) -> "ControlProblem":
        """Return the problem of one control period alone. The reservoir's initial state is left as it is.

        Args:
            period: The index of the control period.
            totals: The field's cumulative volumes at the start of the period, in m3.
            controls: The controls, with the bounds that hold in this period.
            start: The starting value of each control.
        """
        restricted = self.restrict_to_steps(self.period_steps[period])
        return replace(restricted, controls=controls, start=start[None], totals_before=totals)

    def restrict_to_steps(self, report_steps: range) -> "ControlProblem":
        """Return the problem of some report steps alone. The initial state and the earlier totals stay as they are."""
        steps = np.asarray(report_steps)
        periods = self.period[steps]
        return replace(
            self,
            schedule=self.schedule.at(steps),
            period=periods - periods[0],
            is_well_open=self.is_well_open[steps],
            start=self.start[periods[0] : periods[-1] + 1],
            limits=tuple(limit._replace(applies=limit.applies[steps]) for limit in self.limits),
            economics=DiscountedPrices(*(prices[steps] for prices in self.economics)),
        )
