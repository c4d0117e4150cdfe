"""The interface to a surface network that sets the BHP of some wells.

In every Newton iteration, the network is solved against each well's inflow performance relationship (IPR), taken as
a line through the well's present operating point. The BHPs that the network requires, linearised, are part of the
wells' equations and of their Jacobian. So the reservoir, the wells and the network converge together.
"""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

_PATIENCE_ITERATIONS = 6
"""The Newton iterations after which a step is taken to be cycling. Fewer would disturb steps that converge anyway."""
_DYING_JUMP = 5.0
"""The unexpected rise of a required BHP, in bar, that marks a well which has stopped flowing as dying."""
_LATE_DYING_JUMP = 1.0
"""The smaller rise, in bar, that suffices once a step has taken twice `_PATIENCE_ITERATIONS`."""
_PRODUCTIVITY_REDUCTION = 0.3
"""The factor on the productivities for each iteration of a cycling step. Lower damps more, and converges slower."""
_MAX_PRODUCTIVITY_REDUCTIONS = 4
"""The number of times that the factor is applied at most, which keeps the IPRs from becoming vertical."""

LinearIPR = Float[Array, "wells ipr_columns"]
"""Each well's linear inflow performance relationship, but for its slope, which is passed separately.

The columns are the BHP at zero rate in bar, the water cut, the highest liquid rate that the well's other limits allow
in m3/day, and in a deck with gas the producing gas-oil ratio in m3/m3.
"""
_IPR_COLUMNS_WITHOUT_GAS = 3
IPR_PRESSURE_COLUMN = 0
"""The column of a `LinearIPR` that holds the BHP at zero rate."""


class SurfaceNetwork(Protocol):
    """A surface network, as the simulator sees it. An implementation is a pytree."""

    @property
    def driven(self) -> Bool[Array, " wells"]:
        """Whether the network sets the BHP of each well."""

    @property
    def settings(self) -> Float[Array, "wells settings"]:
        """An array with the shape of the equipment settings by well, such as pump frequencies and choke openings."""

    def required_bhp(
        self, ipr: LinearIPR, productivity: Array, settings: Array, rates: Array, /
    ) -> tuple[Array, Array]:
        """Solve the network against the wells' linear IPRs, and return the BHP that it requires of each well.

        Args:
            ipr: Each well's BHP at zero rate, water cut, maximum rate and any gas-oil ratio.
            productivity: The slope of each IPR, in m3/day of liquid per bar.
            settings: The equipment settings by well.
            rates: The liquid rates to start from, in m3/day. For NaN, the search starts from a high rate.

        Returns:
            Each well's required BHP in bar, or NaN if no solution was found, and whether the well flows.
        """


class NetworkResponse(NamedTuple):
    """The BHP that a network requires of each well, to first order about one set of IPRs and equipment settings."""

    is_network_controlled: Bool[Array, " wells"]
    """Whether the network sets the well's BHP."""
    bhp: Float[Array, " wells"]
    """The required BHP at the point of linearisation, in bar."""
    is_flowing: Bool[Array, " wells"]
    productivity: Float[Array, " wells"]
    """The slopes of the IPRs against which the network was solved, in m3/day/bar."""
    ipr: LinearIPR
    settings: Float[Array, "wells settings"]
    by_own_ipr: Float[Array, "wells ipr_columns"]
    """The derivatives of a well's required BHP by its own IPR."""
    by_other_iprs: Float[Array, "wells wells ipr_columns"]
    """The derivatives of a well's required BHP by the IPRs of the other wells."""
    by_setting: Float[Array, "wells wells settings"]
    """The derivatives of a well's required BHP by the equipment settings of all wells."""

    def predict_back_pressure(self, ipr: LinearIPR) -> Float[Array, " wells"]:
        """Return the rise in each well's required BHP, in bar, that the change in the other wells' IPRs causes."""
        return (self.by_other_iprs * (ipr - self.ipr)).sum((1, 2))

    def predict_own_bhp(self, ipr: LinearIPR, settings: Array) -> Float[Array, " wells"]:
        """Return each well's required BHP, in bar, for its new IPR and new settings, with the other IPRs unchanged."""
        from_settings = (self.by_setting * (settings - self.settings)).sum((1, 2))
        return self.bhp + (self.by_own_ipr * (ipr - self.ipr)).sum(-1) + from_settings


def find_dying_wells(before: NetworkResponse, after: NetworkResponse, iteration: Array) -> Bool[Array, " wells"]:
    """Mark the wells that keep Newton's method from converging by dying, letting their cells recover, and restarting.

    The required BHP of such a well jumps as the well dies, between the network responses of two successive iterations.
    The required BHP of a well that merely runs out of pressure has only a kink.
    """
    expected = before.predict_own_bhp(after.ipr, after.settings) + before.predict_back_pressure(after.ipr)
    has_jumped = after.bhp - expected > jnp.where(iteration < 2 * _PATIENCE_ITERATIONS, _DYING_JUMP, _LATE_DYING_JUMP)
    has_stopped = after.is_network_controlled & before.is_flowing & ~after.is_flowing
    return has_stopped & has_jumped & (iteration >= _PATIENCE_ITERATIONS // 2)


def compute_productivity_factor(iteration: Array) -> Array:
    """Return the factor on the productivities that the network sees, which falls below one in late Newton iterations.

    A well may swing between two crossings of its inflow and lift curves. Over a time step its cells' pressure gives
    way too, and against that steeper IPR it has a single rate, which stands for the mean. The factor changes no
    solution, because the IPR still passes through the operating point.
    """
    reductions = jnp.clip(iteration - _PATIENCE_ITERATIONS, 0, _MAX_PRODUCTIVITY_REDUCTIONS)
    return _PRODUCTIVITY_REDUCTION ** reductions.astype(float)


def make_empty_response(network: SurfaceNetwork | None, *, has_gas: bool) -> NetworkResponse | None:
    """Return the response of zeros that stands for a network not yet solved, or None if there is no network.

    A productivity of zero marks the response as empty.
    """
    if network is None:
        return None
    settings = jnp.zeros(network.settings.shape)
    well_count = len(settings)
    zero = jnp.zeros(well_count)
    ipr = jnp.zeros((well_count, _IPR_COLUMNS_WITHOUT_GAS + has_gas))
    return NetworkResponse(
        is_network_controlled=network.driven,
        bhp=zero,
        is_flowing=zero > 0,
        productivity=zero,
        ipr=ipr,
        settings=settings,
        by_own_ipr=ipr,
        by_other_iprs=jnp.zeros((well_count, *ipr.shape)),
        by_setting=jnp.zeros((well_count, *settings.shape)),
    )


def linearise_network(
    network: SurfaceNetwork, ipr: LinearIPR, productivity: Array, settings: Array, rates: Array
) -> NetworkResponse:
    """Solve a network and return the required BHPs with their derivatives. No gradient flows through the result.

    The arguments are those of `SurfaceNetwork.required_bhp`.
    """
    network, ipr, productivity, settings, rates = lax.stop_gradient((network, ipr, productivity, settings, rates))
    column_count = ipr.shape[1]

    def solve(inputs: Array) -> tuple[Array, tuple[Array, Array]]:
        bhp, is_flowing = network.required_bhp(inputs[:, :column_count], productivity, inputs[:, column_count:], rates)
        return bhp, (bhp, is_flowing)

    slopes, (bhp, is_flowing) = jax.jacfwd(solve, has_aux=True)(jnp.concatenate([ipr, settings], axis=1))
    diagonal_slopes = jnp.eye(len(ipr))[..., None] * slopes[..., :column_count]
    return NetworkResponse(
        is_network_controlled=network.driven,
        bhp=bhp,
        is_flowing=is_flowing,
        productivity=productivity,
        ipr=ipr,
        settings=settings,
        by_own_ipr=diagonal_slopes.sum(1),
        by_other_iprs=slopes[..., :column_count] - diagonal_slopes,
        by_setting=slopes[..., column_count:],
    )
