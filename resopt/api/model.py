"""The public reservoir model."""

import datetime
from dataclasses import dataclass, field, replace
from weakref import WeakValueDictionary

from numpy.typing import NDArray

from resopt.api.wrapper import Wrapper
from resopt.core.units import UnitSystem
from resopt.problem import ModelData

_LIVE_MODELS: WeakValueDictionary[int, "Model"] = WeakValueDictionary()
"""The public models that exist, by the identity of their internal data, so that `Study(model).model is model`."""


@dataclass(frozen=True, eq=False)
class Model(Wrapper[ModelData]):
    """A validated reservoir model: the grid, the rock, the fluids, the initial state, the wells and their schedule.

    Get a model from `read_deck` or `box_model`. A model is immutable, and can be hashed and pickled.
    """

    source: str
    """The path of the deck, or "box_model" for a model that has no deck."""
    units: UnitSystem
    """The unit system of the model's results, which is "metric" or "field"."""
    start: datetime.datetime
    """The date on which the schedule starts."""
    wells: tuple[str, ...]
    """The wells' names, in the order of the dimension `well` of a result."""
    _contents: ModelData = field(repr=False)

    def __post_init__(self) -> None:
        contents = self._contents
        stated = (self.source, self.units, self.start, self.wells)
        # After `dataclasses.replace`, the internal data must follow the public fields.
        if stated != (contents.source, contents.units, contents.start, contents.wells):
            contents = replace(contents, source=self.source, units=self.units, start=self.start, wells=self.wells)
            object.__setattr__(self, "_contents", contents)
        _LIVE_MODELS.setdefault(id(contents), self)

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


def wrap_model(contents: ModelData) -> Model:
    """Return the public model around validated internal data, reusing the model that exists already if there is one."""
    existing = _LIVE_MODELS.get(id(contents))
    return existing or Model(contents.source, contents.units, contents.start, contents.wells, contents)
