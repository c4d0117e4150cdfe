"""A reservoir with its wells and schedule, as users hold it."""

import datetime
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reservoir import Groups, Reservoir, Schedule, State
from resopt._display import Shown
from resopt.io._units import System
from resopt.io.deck._records import Keyword

HISTORY_KEYWORDS = {"WCONHIST", "WCONINJH"}
_FORECAST_KEYWORDS = {"WCONPROD", "WCONINJE", "GCONPROD", "GCONINJE"}


class Reading(NamedTuple):
    """How a deck is read."""

    schedule: Path | None = None
    ignored: frozenset[str] = frozenset()
    swaps: dict[str, Path] | None = None
    """Files that take the place of some that it includes."""


@dataclass(frozen=True, eq=False)
class Model(Shown):
    """A validated, immutable reservoir model. Get one from `read_deck` or `box_model`."""

    source: str
    """The deck's path, or a name for a model that has none."""
    units: System
    """"metric" or "field": the units of its results."""
    start: datetime.datetime
    wells: tuple[str, ...]
    _reservoir: Reservoir = field(repr=False)
    _schedule: Schedule = field(repr=False)
    _targets: NDArray = field(repr=False)
    """By step and well, the `Mode` that the deck names as the control."""
    _follows_history: NDArray = field(repr=False)
    """By step and well, whether the well's last control is from WCONHIST or WCONINJH."""
    _forecast_groups: Groups | None = field(repr=False)
    """If there are such wells, the schedule's group targets as they would be with those wells giving way to them."""
    _slots: list[dict[str, int]] = field(repr=False)
    """Where the connections of COMPDAT are in the arrays, for reading another schedule on the same wells."""
    _events: tuple[tuple[Keyword, ...], ...] = field(repr=False)
    """The keywords that come before each step."""
    _files: tuple[Path, ...] = field(repr=False)
    _at_centres: State = field(repr=False)
    """The initial state at the cells' centres, by which a checkpoint knows its deck."""
    _table_numbers: tuple[int, ...] = field(default=(), repr=False)
    """The deck's number for each of the reservoir's lift tables."""
    _warnings: tuple[str, ...] = field(default=(), repr=False)
    _reading: Reading | None = field(default=None, repr=False)
    """None for a model that no deck describes."""

    @property
    def _history_days(self) -> float:
        """The day on which the deck's history ends: at the first forecast control after its last history record."""
        names = [{keyword.name for keyword in events} for events in self._events]
        recorded = [step for step, own in enumerate(names) if own & HISTORY_KEYWORDS]
        if not recorded:
            return 0.0
        forecast = (step for step in range(recorded[-1] + 1, len(names)) if names[step] & _FORECAST_KEYWORDS)
        return float(self._schedule.lengths[: next(forecast, len(names))].sum())

    @property
    def shape(self) -> tuple[int, int, int]:
        """Cells along k, j and i: the axes of every cell array."""
        ni, nj, nk = self._reservoir.grid.shape
        return nk, nj, ni

    @property
    def porosity(self) -> NDArray:
        """Indexed k, j, i."""
        return np.asarray(self._reservoir.rock.porosity).reshape(self.shape)

    @property
    def permeability(self) -> NDArray:
        """In mD, indexed by direction (x, y, z), then k, j, i."""
        return np.asarray(self._reservoir.rock.permeability).reshape(3, *self.shape)
