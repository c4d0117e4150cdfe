"""A reservoir with its wells and schedule, as users hold it."""

import datetime
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reservoir import Reservoir, Schedule, State
from resopt._display import Shown
from resopt.io._units import System
from resopt.io.deck._records import Keyword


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
    _events: tuple[tuple[Keyword, ...], ...] = field(repr=False)
    """The keywords that come before each step."""
    _files: tuple[Path, ...] = field(repr=False)
    _at_centres: State = field(repr=False)
    """The initial state at the cells' centres, by which a checkpoint knows its deck."""
    _table_numbers: tuple[int, ...] = field(default=(), repr=False)
    """The deck's number for each of the reservoir's lift tables."""
    _warnings: tuple[str, ...] = field(default=(), repr=False)
    _reading: Reading | None = field(default=None, repr=False)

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
