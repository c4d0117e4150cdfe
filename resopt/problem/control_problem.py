"""A long-horizon problem as plain data, in internal units."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray

from reservoir import Mode, Reservoir, Schedule, State
from resopt.core.units import System
from resopt.problem.facilities import Facilities
from resopt.problem.outcome import Constraint, Names, Outcome
from resopt.problem.quantities import QUANTITIES, Economics

TOLERANCE = 1e-3
"""A plan honours its limits if none is broken by more than this fraction."""


class Control(NamedTuple):
    """One well's target or one element's setting, which takes a value in each period."""

    well: int
    quantity: str
    mode: int
    """Its column among that well's limits."""
    lower: float
    upper: float
    max_change: float
    """Between one period and the next."""
    shared: bool = False
    """Whether it is the setting of an element that serves other wells too."""


class Limit(NamedTuple):
    """One side of a bound on one element's quantity, or on that of every cell."""

    quantity: str
    element: int
    sign: int
    """1 for an upper bound, -1 for a lower one."""
    bound: float
    applies: NDArray
    """By step. A limit on equipment lapses while the deck has all of its wells closed."""
    well: int | None = None
    """The one that the element serves, if it serves one."""
    needs_flow: bool = False
    """Whether that must flow for this limit to hold."""

    @property
    def scale(self) -> float:
        """What a violation is a fraction of."""
        return max(abs(self.bound), QUANTITIES[self.quantity].dimension.small)


@dataclass(frozen=True, eq=False)
class Problem:
    """Choose `plan[period, control]` for the greatest objective within the limits."""

    reservoir: Reservoir
    schedule: Schedule
    """The steps, with all that the plan does not set."""
    period: NDArray
    """Each step's control period."""
    controls: tuple[Control, ...]
    acts: NDArray
    """By step and control: whether the deck has the well open."""
    start: NDArray
    """The starting plan."""
    limits: tuple[Limit, ...]
    facilities: Facilities | None
    economics: Economics
    names: Names
    system: System
    objective: Callable[[Outcome], Array] | None = None
    constraints: tuple[Constraint, ...] = ()
    totals_before: NDArray | float = 0.0
    """The field's volumes before the first step."""

    @cached_property
    def time(self) -> NDArray:
        """The end of each step, days."""
        return np.cumsum(self.schedule.lengths)

    @cached_property
    def period_lengths(self) -> NDArray:
        """Days."""
        return np.bincount(self.period, self.schedule.lengths)

    @cached_property
    def period_steps(self) -> list[range]:
        """The steps of each period."""
        edges = np.searchsorted(self.period, np.arange(len(self.start) + 1))
        return [range(first, stop) for first, stop in pairwise(edges)]

    @cached_property
    def control_sizes(self) -> NDArray:
        """The model's unit of each control, in internal units."""
        return np.array([QUANTITIES[control.quantity].dimension.size(self.system) for control in self.controls])

    @property
    def has_limits_under_bhp_control(self) -> bool:
        """Whether the study has limits, and wells whose rates follow from a BHP, so that those rates must be exact."""
        return bool(self.limits or self.constraints) and any(control.mode == Mode.BHP for control in self.controls)

    def column(self, field: str) -> NDArray:
        """A field of every control."""
        return np.array(
            [getattr(control, field) for control in self.controls], int if field in ("well", "mode") else float
        )

    def names_of(self, axis: str | None) -> tuple[str, ...]:
        """The elements along an axis."""
        return dict(self.names).get(axis or "", ())

    def scatter(self, values: Any, limits: Any) -> Any:
        """Well limits by step, with `values[period, control]` put in their places; NumPy or JAX."""
        steps, columns = np.nonzero(self.acts)
        places = (steps, self.column("well")[columns], self.column("mode")[columns])
        chosen = values[self.period[steps], columns]
        if not isinstance(limits, np.ndarray):
            return limits.at[places].set(chosen)
        limits = limits.copy()
        limits[places] = chosen
        return limits

    def collect(self, by_step: NDArray) -> NDArray:
        """The transpose of `scatter`: a gradient in the well limits as one in the plan."""
        picked = by_step[:, self.column("well"), self.column("mode")] * self.acts
        return np.add.reduceat(picked, [steps.start for steps in self.period_steps])

    def schedule_of(self, plan: Any, limits: Any = None) -> Schedule:
        """The schedule under a plan. Give its own limits as a JAX array to trace the plan."""
        controls = self.schedule.controls
        limits = self.scatter(plan, controls.limits if limits is None else limits)
        return self.schedule._replace(controls=controls._replace(limits=limits))

    def regrouped(self, groups: NDArray, plan: NDArray) -> "Problem":
        """The problem with period p merged into `groups[p]`, starting from the time average of `plan`."""
        weights = self.period_lengths / np.bincount(groups, self.period_lengths)[groups]
        start = np.zeros((groups[-1] + 1, len(self.controls)))
        np.add.at(start, groups, plan * weights[:, None])
        return replace(self, period=groups[self.period], start=start)

    def starting_from(self, state: State, memory: NDArray) -> "Problem":
        """The problem from another initial state."""
        return replace(self, reservoir=replace(self.reservoir, initial=jax.device_put(state), memory=memory))

    def window(self, period: int, totals: NDArray, controls: tuple[Control, ...], start: NDArray) -> "Problem":
        """One period alone, from the field volumes that the periods before it left."""
        steps = np.asarray(self.period_steps[period])
        return replace(
            self,
            schedule=self.schedule.at(steps),
            period=np.zeros(len(steps), int),
            controls=controls,
            acts=self.acts[steps],
            start=start[None],
            limits=tuple(limit._replace(applies=limit.applies[steps]) for limit in self.limits),
            economics=Economics(*(values[steps] for values in self.economics)),
            totals_before=totals,
        )
