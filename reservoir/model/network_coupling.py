"""Wells that a network drives.

In every Newton iteration the network is solved against the wells' inflow relations, each taken as a line through
the present point. Its answer, linearised, is part of the wells' equations and of their Jacobian, so the reservoir,
the wells and the network converge together.
"""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

_PATIENCE, _JUMP = 6, 5.0
"""Newton iterations, and bar."""

Supply = Float[Array, "wells 3"]
"""The BHP at which a well would just flow, its water cut, and the most liquid that its other limits allow."""


class Surface(Protocol):
    """A network, as a pytree."""

    @property
    def driven(self) -> Bool[Array, " wells"]:
        """The wells whose BHP it sets."""

    @property
    def settings(self) -> Float[Array, "wells settings"]:
        """An array of their shape."""

    def needs(self, supply: Supply, productivity: Array, settings: Array, rates: Array) -> tuple[Array, Array]:
        """The BHP that each well must have, NaN if that was not found, and whether it flows.

        The search starts from `rates`, or where those are NaN, from high ones.
        """


class Demand(NamedTuple):
    """What a network needs of the wells, to first order about one supply and one setting."""

    driven: Bool[Array, " wells"]
    bhp: Float[Array, " wells"]
    flows: Bool[Array, " wells"]
    productivity: Float[Array, " wells"]
    supply: Supply
    settings: Float[Array, "wells settings"]
    by_own: Float[Array, "wells 3"]
    by_others: Float[Array, "wells wells 3"]
    by_setting: Float[Array, "wells wells settings"]

    def of_others(self, supply: Supply) -> Float[Array, " wells"]:
        """What each well's need gains by the other wells' supply."""
        return (self.by_others * (supply - self.supply)).sum((1, 2))

    def of_own(self, supply: Supply, settings: Array) -> Float[Array, " wells"]:
        """The rest of it."""
        by_setting = (self.by_setting * (settings - self.settings)).sum((1, 2))
        return self.bhp + (self.by_own * (supply - self.supply)).sum(-1) + by_setting


def dying(before: Demand, after: Demand, iteration: Array) -> Bool[Array, " wells"]:
    """The wells that keep Newton's method from converging by dying, letting their cells recover, and flowing again.

    Such a well's need jumps as it dies, where that of one that merely runs out of pressure only bends.
    """
    expected = before.of_own(after.supply, after.settings) + before.of_others(after.supply)
    jumps = after.bhp - expected > jnp.where(iteration < 2 * _PATIENCE, _JUMP, _JUMP / 5)
    return after.driven & before.flows & ~after.flows & jumps & (iteration >= _PATIENCE // 2)


def steepening(iteration: Array) -> Array:
    """A factor on the wells' productivities, as the network sees them, for an iteration that lasts.

    A well may swing between two crossings of its curves. Over a step its cells give way too, and against that steeper
    inflow it has one rate, which stands for the mean. The factor changes no solution.
    """
    return 0.3 ** jnp.clip(iteration - _PATIENCE, 0, 4).astype(float)


def no_demand(surface: Surface | None) -> Demand | None:
    """Before the network has been solved. A well's productivity is then zero."""
    if surface is None:
        return None
    settings = jnp.zeros(surface.settings.shape)
    none, supply = jnp.zeros(len(settings)), jnp.zeros((len(settings), 3))
    slopes = (jnp.zeros((len(none), *values.shape)) for values in (supply, settings))
    return Demand(surface.driven, none, none > 0, none, supply, settings, supply, *slopes)


def demand(surface: Surface, supply: Supply, productivity: Array, settings: Array, rates: Array) -> Demand:
    """It is not differentiated again."""
    surface, supply, productivity, settings, rates = lax.stop_gradient((surface, supply, productivity, settings, rates))

    def needs(both: Array) -> tuple[Array, tuple[Array, Array]]:
        found = surface.needs(both[:, :3], productivity, both[:, 3:], rates)
        return found[0], found

    slopes, (bhp, flows) = jax.jacfwd(needs, has_aux=True)(jnp.concatenate([supply, settings], axis=1))
    own = jnp.eye(len(supply))[..., None] * slopes[..., :3]
    return Demand(
        surface.driven, bhp, flows, productivity, supply, settings, own.sum(1), slopes[..., :3] - own, slopes[..., 3:]
    )
