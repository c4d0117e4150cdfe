"""The public studies."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

from jaxtyping import Array

from resopt.api.model import Model
from resopt.api.wrapper import Wrapper, unwrap, wrap
from resopt.problem import Constraint, Outcome
from resopt.study import (
    LongTermStudyData,
    NetworkStudyData,
    PlantStudyData,
    StudyData,
    build_longterm_study,
    build_network_study,
    build_plant_study,
)


def _unwrap_realisations(given: Any) -> Any:
    if isinstance(given, Mapping):
        return {name: unwrap(each) for name, each in given.items()}
    if isinstance(given, Sequence) and not isinstance(given, str):
        return [unwrap(each) for each in given]
    return given


class Study(Wrapper[LongTermStudyData]):
    """A validated, immutable study. The keyword arguments are the tables of a study file.

    `objective`, a JAX function of an `Outcome`, is maximised in place of the NPV, and `constraints`
    hold beside the limits. `realisations` is an ensemble: a list, or a dictionary by name, of models or of arrays
    like `{"permeability": values}` to put in `model`. Raises `InputError` for anything that is wrong.
    """

    def __init__(
        self,
        model: Model,
        *,
        objective: Callable[[Outcome], Array] | None = None,
        constraints: Sequence[Constraint] = (),
        realisations: Sequence[Any] | Mapping[str, Any] | None = None,
        **settings: Any,
    ) -> None:
        members = _unwrap_realisations(realisations)
        self._contents = build_longterm_study(
            unwrap(model), settings, objective=objective, constraints=constraints, realisations=members
        )

    @cached_property
    def model(self) -> Model:
        """The reservoir and its wells."""
        return wrap(Model, self._contents.model)

    @property
    def settings(self) -> dict[str, Any]:
        """A copy of the tables that were given."""
        return self._contents.tables

    def replace(self, **changes: Any) -> "Study":
        """A study with other values for some arguments. Each table is replaced whole; None removes it."""
        if "model" in changes:
            changes["model"] = unwrap(changes["model"])
        if "realisations" in changes:
            changes["realisations"] = _unwrap_realisations(changes["realisations"])
        return wrap(Study, self._contents.replace(**changes))


class NetworkStudy(Wrapper[NetworkStudyData]):
    """A validated, immutable network with its wells, and with `controls` a daily study.

    The keyword arguments are the tables of a study file. Raises `InputError` for anything that is wrong.
    """

    def __init__(self, **settings: Any) -> None:
        self._contents = build_network_study(settings, None)

    @property
    def settings(self) -> dict[str, Any]:
        """A copy of the tables that were given."""
        return self._contents.tables

    def replace(self, **changes: Any) -> Self:
        """A study with other values for some arguments. Each table is replaced whole; None removes it."""
        given = {key: value for key, value in (self.settings | changes).items() if value is not None}
        return wrap(type(self), build_network_study(given, self._contents.path))


class PlantStudy(Wrapper[PlantStudyData]):
    """A validated, immutable study of plants.

    The keyword arguments are the tables of a study file. Raises `InputError` for anything that is wrong.
    """

    def __init__(self, **settings: Any) -> None:
        self._contents = build_plant_study(settings, None)

    @property
    def settings(self) -> dict[str, Any]:
        """A copy of the tables that were given."""
        return self._contents.tables

    def replace(self, **changes: Any) -> Self:
        """A study with other values for some arguments. Each table is replaced whole; None removes it."""
        given = {key: value for key, value in (self.settings | changes).items() if value is not None}
        return wrap(type(self), build_plant_study(given, self._contents.path))


AnyStudy = Study | NetworkStudy | PlantStudy
_PUBLIC_CLASSES: dict[type, type[AnyStudy]] = {
    LongTermStudyData: Study,
    NetworkStudyData: NetworkStudy,
    PlantStudyData: PlantStudy,
}


def wrap_study(contents: StudyData) -> AnyStudy:
    """Return the public study of the right class around validated contents."""
    return wrap(_PUBLIC_CLASSES[type(contents)], contents)
