"""The public study classes, each an immutable wrapper around the validated data that `resopt.study` builds."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self, Unpack, overload

from jaxtyping import Array

from resopt.api.model import Model, wrap_model
from resopt.api.study_keys import NetworkStudyKeys, PlantStudyKeys, StudyKeys, StudyReplacementKeys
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


def _unwrap_realisations(realisations: Any) -> Any:
    """Return a list or dictionary of realisations with each public `Model` replaced by its data.

    Any other value is returned as it is, for validation to accept or refuse.
    """
    if isinstance(realisations, Mapping):
        return {name: unwrap(realisation) for name, realisation in realisations.items()}
    if isinstance(realisations, Sequence) and not isinstance(realisations, str):
        return [unwrap(realisation) for realisation in realisations]
    return realisations


def _merge_tables(tables: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return a study's tables with some of them replaced whole, and without those whose new value is None."""
    return {key: value for key, value in {**tables, **changes}.items() if value is not None}


class Study(Wrapper[LongTermStudyData]):
    """A long-term study: a reservoir model with the controls, limits and prices of a life-cycle optimisation.

    A study is validated when it is made, and is immutable. Pass it to `simulate`, `optimize` or `evaluate`.

    Args:
        model: The reservoir model, from `read_deck` or `box_model`.
        objective: A JAX function from an `Outcome` to one number, which is maximised in place of the net present value.
        constraints: `Constraint` objects, which must hold beside the limits.
        realisations: An ensemble, as a list or as a dictionary by name. Each realisation is a model, or a dictionary of
            arrays like `{"permeability": values}` that replace those of `model`.
        **settings: The keys of a study file, with dictionaries for tables: `time`, `economics`, `controls`, `limits`,
            `network`, `solver`, `ensemble`, `sweep`, `title`, `units` and `kind`. A physical value is a bare number in
            the study's units, or text with a unit like "250 bar".

    Raises:
        InputError: An argument is invalid, or a file that the study names cannot be read. The message gives the place,
            the cause and a remedy.
    """

    def __init__(
        self,
        model: Model,
        *,
        objective: Callable[[Outcome], Array] | None = None,
        constraints: Sequence[Constraint] = (),
        realisations: Sequence[Any] | Mapping[str, Any] | None = None,
        **settings: Unpack[StudyKeys],
    ) -> None:
        self._contents = build_longterm_study(
            unwrap(model),
            dict(settings),
            objective=objective,
            constraints=constraints,
            realisations=_unwrap_realisations(realisations),
        )

    @cached_property
    def model(self) -> Model:
        """The reservoir model on which the study is built."""
        return wrap_model(self._contents.model)

    @property
    def settings(self) -> dict[str, Any]:
        """A copy of the tables that were given, as plain dictionaries without the defaults."""
        return self._contents.tables

    # The first overload lets an editor offer the keys. The second keeps a call valid on what `load_study` returns,
    # which a type checker knows only as a study of any kind.
    @overload
    def replace(self, **changes: Unpack[StudyReplacementKeys]) -> "Study": ...
    @overload
    def replace(self, **changes: Any) -> "Study": ...
    def replace(self, **changes: Any) -> "Study":
        """Return a new, validated study in which some arguments are replaced. This study is not changed.

        Args:
            **changes: Any arguments of `Study`, `model` among them. Each table is replaced whole, and None removes it.

        Raises:
            InputError: The new study is invalid.
        """
        arguments: dict[str, Any] = dict(changes)
        if "model" in arguments:
            arguments["model"] = unwrap(arguments["model"])
        if "realisations" in arguments:
            arguments["realisations"] = _unwrap_realisations(arguments["realisations"])
        return wrap(Study, self._contents.replace(**arguments))


class NetworkStudy(Wrapper[NetworkStudyData]):
    """A surface network whose wells have inflow relations in place of a reservoir; with `controls`, a daily study.

    A study is validated when it is made, and is immutable. `simulate` gives the network's steady state, and `optimize`
    a daily study's best settings and routing.

    Args:
        **settings: The keys of a study file, with dictionaries for tables: `network` (required), `limits`,
            `lift_tables`, `title`, `units` and `kind`, and for a daily study `controls`, `routing`, `economics` and
            `solver`. A physical value is a bare number in the study's units, or text with a unit like "25 bar".

    Raises:
        InputError: An argument is invalid, or a file that the study names cannot be read. The message gives the place,
            the cause and a remedy.
    """

    def __init__(self, **settings: Unpack[NetworkStudyKeys]) -> None:
        self._contents = build_network_study(dict(settings), None)

    @property
    def settings(self) -> dict[str, Any]:
        """A copy of the tables that were given, as plain dictionaries without the defaults."""
        return self._contents.tables

    @overload
    def replace(self, **changes: Unpack[NetworkStudyKeys]) -> Self: ...
    @overload
    def replace(self, **changes: Any) -> Self: ...
    def replace(self, **changes: Any) -> Self:
        """Return a new, validated study in which some tables are replaced. This study is not changed.

        Args:
            **changes: Any arguments of `NetworkStudy`. Each table is replaced whole, and None removes it.

        Raises:
            InputError: The new study is invalid.
        """
        return wrap(type(self), build_network_study(_merge_tables(self.settings, changes), self._contents.path))


class PlantStudy(Wrapper[PlantStudyData]):
    """A study of gas-oil separation plants joined by swing pipelines, which are loaded month by month at least cost.

    A study is validated when it is made, and is immutable. `simulate` gives the cost of current practice, and
    `optimize` the best loading.

    Args:
        **settings: The keys of a study file, with dictionaries for tables. `plants`, `economics`, and either `rates` or
            `rates_from` are required. The others are `equipment`, `pipelines`, `tasks`, `months`, `operating_time`,
            `gas_equivalent`, `solver`, `title`, `units` and `kind`.

    Raises:
        InputError: An argument is invalid, or a file that the study names cannot be read. The message gives the place,
            the cause and a remedy.
    """

    def __init__(self, **settings: Unpack[PlantStudyKeys]) -> None:
        self._contents = build_plant_study(dict(settings), None)

    @property
    def settings(self) -> dict[str, Any]:
        """A copy of the tables that were given, as plain dictionaries without the defaults."""
        return self._contents.tables

    @overload
    def replace(self, **changes: Unpack[PlantStudyKeys]) -> Self: ...
    @overload
    def replace(self, **changes: Any) -> Self: ...
    def replace(self, **changes: Any) -> Self:
        """Return a new, validated study in which some tables are replaced. This study is not changed.

        Args:
            **changes: Any arguments of `PlantStudy`. Each table is replaced whole, and None removes it.

        Raises:
            InputError: The new study is invalid.
        """
        return wrap(type(self), build_plant_study(_merge_tables(self.settings, changes), self._contents.path))


AnyStudy = Study | NetworkStudy | PlantStudy
"""A public study of any kind."""
_PUBLIC_CLASSES: dict[type, type[AnyStudy]] = {
    LongTermStudyData: Study,
    NetworkStudyData: NetworkStudy,
    PlantStudyData: PlantStudy,
}


def wrap_study(contents: StudyData) -> AnyStudy:
    """Wrap the validated data of a study of any kind in the public class for that kind."""
    return wrap(_PUBLIC_CLASSES[type(contents)], contents)
