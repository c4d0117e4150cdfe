"""The contents of a reservoir model: the simulator's arrays, the schedule, and the record of how the deck was read."""

import datetime
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from reservoir import GroupTargets, OilWaterGas, Reservoir, ReservoirState, Schedule
from resopt.core.deck_records import Keyword
from resopt.core.units import UnitSystem

HISTORY_KEYWORDS = {"WCONHIST", "WCONINJH"}
"""The keywords that hold a well to its observed rates."""

_FORECAST_KEYWORDS = {"WCONPROD", "WCONINJE", "GCONPROD", "GCONINJE"}


class DeckReadOptions(NamedTuple):
    """The options with which a deck is read. A model keeps them, so that its deck can be read again."""

    schedule: Path | None = None
    """A file that replaces the deck's SCHEDULE section."""
    ignored: frozenset[str] = frozenset()
    """The keywords to skip and the items (KEYWORD:item) to default, in upper case."""
    replacements: dict[str, Path] | None = None
    """A realisation's files, each under the end of the path of the included file that it replaces."""
    inoperable_wells: str = "retry"
    """The rule for a well that cannot flow: "retry" at every time step, or "shut" until WTEST or a new control."""


@dataclass(frozen=True, eq=False)
class ModelData:
    """A validated, immutable reservoir model with its wells and schedule. The public `resopt.Model` wraps one.

    Arrays are in internal units (m, bar, day, mD, cP), whatever units the deck uses.
    """

    source: str
    """The deck's path, or a name for a model that has no deck."""
    units: UnitSystem
    """The unit system of the deck and of the results, "metric" or "field"."""
    start: datetime.datetime
    """The date of day 0."""
    wells: tuple[str, ...]
    """The wells' names, in the order of every array's well axis."""
    reservoir: Reservoir = field(repr=False)
    """The simulator's input that is constant in time: grid, rock, fluid, completions and initial state."""
    schedule: Schedule = field(repr=False)
    """The lengths of the report steps, and the deck's well controls in each."""
    control_modes: NDArray = field(repr=False)
    """The control mode that the deck names, by report step and well."""
    follows_history: NDArray = field(repr=False)
    """Whether the well's latest control came from WCONHIST or WCONINJH, by report step and well."""
    forecast_groups: GroupTargets | None = field(repr=False)
    """The group targets as they would be if wells under history control were available for group control.

    None if no well follows its history, or if no group has a target.
    """
    connection_slots: list[dict[str, int]] = field(repr=False)
    """For each well, each COMPDAT entry's index on the connection axis, for reading another schedule on these wells."""
    step_keywords: tuple[tuple[Keyword, ...], ...] = field(repr=False)
    """For each report step, the schedule keywords between the previous step and this one."""
    files: tuple[Path, ...] = field(repr=False)
    """The deck and every file that was read with it."""
    initial_at_centres: ReservoirState = field(repr=False)
    """The initial state at the cell centres, without EQUIL's averaging. A checkpoint's fingerprint hashes it."""
    vfp_table_numbers: tuple[int, ...] = field(default=(), repr=False)
    """The deck's number for each of the reservoir's VFP tables."""
    warnings: tuple[str, ...] = field(default=(), repr=False)
    """The warnings from reading the deck, which results repeat."""
    read_options: DeckReadOptions | None = field(default=None, repr=False)
    """The options with which the deck was read, or None for a model that has no deck."""
    three_phase_fluid: OilWaterGas | None = field(default=None, repr=False)
    """For live oil on two phases, the fluid system that takes over if gas comes out, provided that the deck has one."""
    two_phase_model: "ModelData | None" = field(default=None, repr=False)
    """For the result of `add_gas_phase`, the model that it came from, by which checkpoints know both."""

    def add_gas_phase(self) -> "ModelData":
        """Return the same model on three phases, or this one if it has three already or lacks the tables for gas."""
        if self.three_phase_fluid is None:
            return self

        def add_gas(state: ReservoirState) -> ReservoirState:
            no_gas = np.zeros(np.shape(state.pressure))
            return ReservoirState(*state, no_gas, no_gas + self.gas_oil_ratio)

        fluid, initial = jax.device_put((self.three_phase_fluid, add_gas(self.reservoir.initial)))
        return replace(
            self,
            reservoir=replace(self.reservoir, fluid=fluid, initial=initial),
            initial_at_centres=add_gas(self.initial_at_centres),
            three_phase_fluid=None,
            two_phase_model=self,
        )

    @property
    def history_days(self) -> float:
        """The length of the deck's history period in days, or 0 if the deck has no history keywords.

        The period ends at the first report step with a forecast control after the last step with WCONHIST or WCONINJH.
        Without such a step, the whole schedule is history.
        """
        names_by_step = [{keyword.name for keyword in keywords} for keywords in self.step_keywords]
        history_steps = [step for step, names in enumerate(names_by_step) if names & HISTORY_KEYWORDS]
        if not history_steps:
            return 0.0
        end = history_steps[-1] + 1
        while end < len(names_by_step) and not names_by_step[end] & _FORECAST_KEYWORDS:
            end += 1
        return float(self.schedule.lengths[:end].sum())

    @property
    def can_have_free_gas(self) -> bool:
        """Whether the model has a gas phase, or would get one if gas came out of its oil."""
        return isinstance(self.three_phase_fluid or self.reservoir.fluid, OilWaterGas)

    @property
    def gas_oil_ratio(self) -> float:
        """The most gas that is dissolved in the oil at the start, in m3/m3, which is zero for dead oil."""
        fluid = self.reservoir.fluid
        if isinstance(fluid, OilWaterGas):
            return float(np.max(self.initial_at_centres.solution_gas))
        return 0.0 if fluid.dissolved_gas is None else float(fluid.dissolved_gas.gas_oil_ratio)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The number of cells along k, j and i, which are the axes of every cell array."""
        ni, nj, nk = self.reservoir.grid.shape
        return nk, nj, ni

    @property
    def porosity(self) -> NDArray:
        """Each cell's porosity as a fraction, indexed k, j, i."""
        return np.asarray(self.reservoir.rock.porosity).reshape(self.shape)

    @property
    def permeability(self) -> NDArray:
        """Each cell's permeability in mD, indexed by direction (x, y, z), then k, j, i."""
        return np.asarray(self.reservoir.rock.permeability).reshape(3, *self.shape)
