"""The public reservoir model."""

import datetime
from dataclasses import FrozenInstanceError

from numpy.typing import NDArray

from resopt.api.wrapper import Wrapper, unwrap
from resopt.core.units import UnitSystem
from resopt.problem import ModelData


class Model(Wrapper[ModelData]):
    """A validated reservoir model: the grid, the rock, the fluids, the initial state, the wells and their schedule.

    Get a model from `read_deck` or `box_model`. A model is immutable, and can be hashed and pickled. Two models are
    equal only if they come from the same call, as `model` and `Study(model).model` do.
    """

    def __init__(self) -> None:
        raise TypeError("a Model cannot be constructed directly; get one from read_deck or box_model")

    @property
    def source(self) -> str:
        """The path of the deck, or "box_model" for a model that has no deck."""
        return self._contents.source

    @property
    def units(self) -> UnitSystem:
        """The unit system of the model's results, which is "metric" or "field"."""
        return self._contents.units

    @property
    def start(self) -> datetime.datetime:
        """The date on which the schedule starts."""
        return self._contents.start

    @property
    def wells(self) -> tuple[str, ...]:
        """The wells' names, in the order of the dimension `well` of a result."""
        return self._contents.wells

    @property
    def shape(self) -> tuple[int, int, int]:
        """The number of cells along k, j and i, which are the axes of every cell array."""
        return self._contents.shape

    @property
    def porosity(self) -> NDArray:
        """The porosity of each cell as a fraction, indexed k, j, i."""
        return self._contents.porosity

    @property
    def permeability(self) -> NDArray:
        """The permeability of each cell in mD, indexed by direction (x, y, z) and then k, j, i."""
        return self._contents.permeability

    def __setattr__(self, name: str, value: object) -> None:
        raise FrozenInstanceError(f"cannot assign to {name!r}, since a Model is immutable")

    def __delattr__(self, name: str) -> None:
        raise FrozenInstanceError(f"cannot delete {name!r}, since a Model is immutable")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Model):
            return NotImplemented
        return unwrap(other) is self._contents

    def __hash__(self) -> int:
        return id(self._contents)

    def __repr__(self) -> str:
        return f"Model(source={self.source!r}, units={self.units!r}, start={self.start!r}, wells={self.wells!r})"
