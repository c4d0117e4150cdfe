"""The public reservoir model."""

import datetime

from numpy.typing import NDArray

from resopt.api.wrapper import Wrapper
from resopt.core.units import System
from resopt.problem import ModelData


class Model(Wrapper[ModelData]):
    """A validated, immutable reservoir model. Get one from `read_deck` or `box_model`."""

    @property
    def source(self) -> str:
        """The deck's path, or a name for a model that has none."""
        return self._contents.source

    @property
    def units(self) -> System:
        """The unit system of the results, which is "metric" or "field"."""
        return self._contents.units

    @property
    def start(self) -> datetime.datetime:
        """The date on which the schedule starts."""
        return self._contents.start

    @property
    def wells(self) -> tuple[str, ...]:
        """The wells' names."""
        return self._contents.wells

    @property
    def shape(self) -> tuple[int, int, int]:
        """Cells along k, j and i: the axes of every cell array."""
        return self._contents.shape

    @property
    def porosity(self) -> NDArray:
        """Indexed k, j, i."""
        return self._contents.porosity

    @property
    def permeability(self) -> NDArray:
        """In mD, indexed by direction (x, y, z), then k, j, i."""
        return self._contents.permeability

    def __repr__(self) -> str:
        return f"Model(source={self.source!r}, units={self.units!r}, start={self.start!r}, wells={self.wells!r})"
