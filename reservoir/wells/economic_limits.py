"""Closing wells and completions that pass their economic limits.

`closed` holds the day on which each connection, and last the well, was closed. It takes effect from the next step.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from reservoir.model import Controls, Mode, Workover
from reservoir.wells.connection_inflow import TINY, Inflow
from reservoir.wells.group_control import Offer, per_liquid

_SAME_TIME = 1e-6


def in_force(controls: Controls, closed: Float[Array, "wells connections+1"]) -> Controls:
    """The controls, with what has been closed since it was last opened."""
    assert controls.economic is not None
    closed = closed > controls.economic.opened + _SAME_TIME
    well, stops = closed[:, -1] & ~controls.injector, controls.economic.stops
    return controls._replace(
        limits=jnp.where(
            (well & stops)[:, None] & (jnp.arange(controls.limits.shape[-1]) == Mode.LIQUID), 0.0, controls.limits
        ),
        connected=controls.connected & ~closed[:, :-1] & ~(well & ~stops)[:, None],
    )


def closures(controls: Controls, flow: Inflow, potential: Offer, swelling: tuple[Array, Array]) -> Array:
    """What to close after a step that ends like this."""
    limits = controls.economic
    assert limits is not None
    judged = ~controls.injector & controls.connected.any(-1) & (controls.limits[:, Mode.LIQUID] > 0)
    rate = jnp.where(limits.by_potential, potential.rate, jnp.maximum(flow.liquid, 0))
    cut = jnp.where(limits.by_potential, potential.cut, flow.cut)
    rates = [rate * per_liquid(jnp.asarray(mode), cut, swelling) for mode in (Mode.OIL, Mode.LIQUID, Mode.VOIDAGE)]
    poor = judged & (jnp.stack(rates, axis=1) < limits.least).any(-1)
    wet = judged & ~poor & (flow.liquid > 1e-6) & (flow.cut > limits.most_cut)

    together = limits.completion[:, :, None] == limits.completion[:, None, :]
    water, liquid = ((together * part[:, None, :]).sum(-1) for part in (flow.water, flow.water + flow.oil))
    worst = jnp.argmax(jnp.where(controls.connected, water / (liquid + TINY) * (liquid > 0), -1), axis=1)
    lump = together[jnp.arange(len(worst)), worst]
    below = (limits.workover == Workover.WORST_AND_BELOW)[:, None] & (jnp.arange(lump.shape[1]) > worst[:, None])
    parts = (wet & (limits.workover >= Workover.WORST))[:, None] & (lump | below) & controls.connected
    return jnp.column_stack([parts, poor | (wet & (limits.workover == Workover.WELL))])
