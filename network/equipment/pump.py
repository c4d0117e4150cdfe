"""The protocol that every kind of pump implements, and networks that have several kinds.

The solvers, the datasets and the daily surrogate know pumps only through `PumpModel`.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from numpy.typing import NDArray

from network.fluids import Mixture

MAX_BAR_PER_METRE = 0.12
"""A hydrostatic gradient in bar/m that is above that of any brine, for upper bounds on pressures."""

_Result = TypeVar("_Result")


class PumpState(NamedTuple):
    """The operating point of each pump."""

    frequency: Array
    """The supply frequency of the motor in Hz."""
    head: Array
    """The pressure rise as a height in m, in the convention in which the kind of pump is rated."""
    intake_rate: Array
    """The in-situ rate at the intake in m3/day, with any free gas."""
    reference_rate: Array
    """The intake rate in m3/day times the reference frequency over the frequency."""
    power: Array
    """The electric power in kW."""
    efficiency: Array
    """The hydraulic power over the electric power."""


class PumpLimits(NamedTuple):
    """The lower and the upper limit on quantities of each pump's `PumpState`, with NaN where there is no limit."""

    frequency: tuple[NDArray, NDArray]
    reference_rate: tuple[NDArray, NDArray]
    head: tuple[NDArray, NDArray]


class PumpEnvelope(NamedTuple):
    """The operating envelope of each pump, in the plane of intake rate (m3/day) and head (m)."""

    reference_frequency: Float[Any, " pumps"]
    """The frequency in Hz at which `curve_rate` and `curve_head` hold."""
    curve_rate: Float[Any, "points pumps"]
    """Rising rates along the part of the pump's curve that is within its limits."""
    curve_head: Float[Any, "points pumps"]
    outline_rate: Float[Any, "4*points pumps"]
    """The rates around the envelope, in four sides of equal length: the curve at the lowest frequency towards higher
    rates, the way to the highest frequency, the curve there towards lower rates, and the way back."""
    outline_head: Float[Any, "4*points pumps"]


class PumpModel(Protocol):
    """The physics of one kind of pump, as a pytree of parameters.

    Every array in the pytree has the pumps along its last axis, so that the solvers can select and repeat pumps with
    `jax.tree.map`. A model of a single pump, as `stack` takes it, lacks that axis.

    `pressure_rise` and `operate` are traced by JAX. Their values and derivatives must be finite for any rate, rise
    and frequency, since iterations pass through states that no pump could reach.
    """

    @classmethod
    def stack(cls, pumps: Sequence[Self]) -> Self:
        """Combine models of single pumps of this kind into one model, with the pumps along the last axis."""

    def pressure_rise(self, intake: Mixture, frequency: Array) -> Array:
        """Return each pump's pressure rise in bar, for the stream at its intake and a frequency in Hz.

        At high rates the rise must go on falling, below zero, so that a well always has an operating point.
        """

    def operate(self, intake: Mixture, rise: Array, frequency: Array | None = None) -> PumpState:
        """Return the operating point at which each pump raises its intake stream by `rise` bar.

        Where `frequency` is None or NaN, the frequency is solved for, as the inverse of `pressure_rise`.
        """

    def max_pressure_rise(self, frequency: Any) -> Any:
        """Return an upper bound in bar on each pump's rise within its envelope, up to a frequency in Hz."""

    def envelope(self, limits: PumpLimits, point_count: int) -> PumpEnvelope:
        """Return each pump's curve and the outline of its envelope, with `point_count` points to a curve."""


class MixedPumps(NamedTuple):
    """A `PumpModel` for pumps of several kinds.

    Every model is evaluated for every pump, and each pump takes the result of its own kind. In the places of the
    pumps of other kinds, a model holds copies of one of its own pumps, so that all results are finite.
    """

    models: tuple[PumpModel, ...]
    """One model for each kind, each with an entry for every pump."""
    model_index: Int[Any, " pumps"]
    """The index in `models` of each pump's own kind."""

    @classmethod
    def stack(cls, pumps: Sequence[PumpModel]) -> "MixedPumps":
        """Combine models of single pumps of any kinds, keeping the order of the pumps."""
        example_by_kind = {type(pump): pump for pump in pumps}
        models = tuple(
            kind.stack([pump if type(pump) is kind else example for pump in pumps])
            for kind, example in example_by_kind.items()
        )
        kinds = list(example_by_kind)
        return cls(models, np.array([kinds.index(type(pump)) for pump in pumps]))

    def _select(self, evaluate: Callable[[PumpModel], _Result], where: Callable = jnp.where) -> _Result:
        """Evaluate every model, and keep for each pump the result of the model of its own kind."""
        selected = evaluate(self.models[0])
        for index, model in enumerate(self.models[1:], 1):
            is_own = self.model_index == index
            selected = jax.tree.map(lambda new, old, own=is_own: where(own, new, old), evaluate(model), selected)
        return selected

    def pressure_rise(self, intake: Mixture, frequency: Array) -> Array:
        """Return each pump's pressure rise in bar, by the model of its own kind."""
        return self._select(lambda model: model.pressure_rise(intake, frequency))

    def operate(self, intake: Mixture, rise: Array, frequency: Array | None = None) -> PumpState:
        """Return each pump's operating point, by the model of its own kind."""
        return self._select(lambda model: model.operate(intake, rise, frequency))

    def max_pressure_rise(self, frequency: Any) -> Any:
        """Return an upper bound in bar on each pump's pressure rise, by the model of its own kind."""
        return self._select(lambda model: model.max_pressure_rise(frequency), np.where)

    def envelope(self, limits: PumpLimits, point_count: int) -> PumpEnvelope:
        """Return each pump's curve and the outline of its envelope, by the model of its own kind."""
        return self._select(lambda model: model.envelope(limits, point_count), np.where)


def stack_pumps(pumps: Sequence[PumpModel]) -> PumpModel:
    """Combine the models of one or more single pumps into one model, with the pumps along the last axis.

    Pumps that are all of one kind get that kind's own model, so that a program holds no code for other kinds.
    """
    kinds = {type(pump) for pump in pumps}
    if len(kinds) == 1:
        return kinds.pop().stack(pumps)
    return MixedPumps.stack(pumps)
