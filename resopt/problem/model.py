"""The contents of a reservoir model: the simulator's arrays, the schedule, and the record of how the deck was read."""

import datetime
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reservoir import GroupTargets, Reservoir, ReservoirState, Schedule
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
    def gas_oil_ratio(self) -> float:
        """The gas that is dissolved in the oil, in m3/m3, which is zero for dead oil."""
        dissolved_gas = self.reservoir.fluid.dissolved_gas
        return 0.0 if dissolved_gas is None else float(dissolved_gas.gas_oil_ratio)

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
