"""A reservoir with its wells and schedule, as users hold it."""

import datetime
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reservoir import Groups, Reservoir, Schedule, State
from resopt.core.deck_records import Keyword
from resopt.core.units import System

HISTORY_KEYWORDS = {"WCONHIST", "WCONINJH"}
_FORECAST_KEYWORDS = {"WCONPROD", "WCONINJE", "GCONPROD", "GCONINJE"}


class Reading(NamedTuple):
    """How a deck is read."""

    schedule: Path | None = None
    ignored: frozenset[str] = frozenset()
    swaps: dict[str, Path] | None = None
    """Files that take the place of some that it includes."""


@dataclass(frozen=True, eq=False)
class ModelData:
    """A validated, immutable reservoir model. Get one from `read_deck` or `box_model`."""

    source: str
    """The deck's path, or a name for a model that has none."""
    units: System
    """"metric" or "field": the units of its results."""
    start: datetime.datetime
    wells: tuple[str, ...]
    reservoir: Reservoir = field(repr=False)
    schedule: Schedule = field(repr=False)
    targets: NDArray = field(repr=False)
    """By step and well, the `Mode` that the deck names as the control."""
    follows_history: NDArray = field(repr=False)
    """By step and well, whether the well's last control is from WCONHIST or WCONINJH."""
    forecast_groups: Groups | None = field(repr=False)
    """If there are such wells, the schedule's group targets as they would be with those wells giving way to them."""
    slots: list[dict[str, int]] = field(repr=False)
    """Where the connections of COMPDAT are in the arrays, for reading another schedule on the same wells."""
    events: tuple[tuple[Keyword, ...], ...] = field(repr=False)
    """The keywords that come before each step."""
    files: tuple[Path, ...] = field(repr=False)
    at_centres: State = field(repr=False)
    """The initial state at the cells' centres, by which a checkpoint knows its deck."""
    table_numbers: tuple[int, ...] = field(default=(), repr=False)
    """The deck's number for each of the reservoir's lift tables."""
    warnings: tuple[str, ...] = field(default=(), repr=False)
    reading: Reading | None = field(default=None, repr=False)
    """None for a model that no deck describes."""

    @property
    def history_days(self) -> float:
        """The day on which the deck's history ends: at the first forecast control after its last history record."""
        names = [{keyword.name for keyword in events} for events in self.events]
        recorded = [step for step, own in enumerate(names) if own & HISTORY_KEYWORDS]
        if not recorded:
            return 0.0
        forecast = (step for step in range(recorded[-1] + 1, len(names)) if names[step] & _FORECAST_KEYWORDS)
        return float(self.schedule.lengths[: next(forecast, len(names))].sum())

    @property
    def shape(self) -> tuple[int, int, int]:
        """Cells along k, j and i: the axes of every cell array."""
        ni, nj, nk = self.reservoir.grid.shape
        return nk, nj, ni

    @property
    def porosity(self) -> NDArray:
        """Indexed k, j, i."""
        return np.asarray(self.reservoir.rock.porosity).reshape(self.shape)

    @property
    def permeability(self) -> NDArray:
        """In mD, indexed by direction (x, y, z), then k, j, i."""
        return np.asarray(self.reservoir.rock.permeability).reshape(3, *self.shape)
