"""Pressure along a straight pipe."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from network.fluids import GRAVITY, PASCALS_PER_BAR, SECONDS_PER_DAY, Mixture, Stream

_LAMINAR_BELOW, _TURBULENT_ABOVE = 2000.0, 4000.0
_SEGMENTS = 4


class Pipes(NamedTuple):
    """Pipes, in metres. `rise` is the outlet's height above the inlet."""

    length: Array
    diameter: Array
    rise: Array
    roughness: Array


def friction_times_reynolds(reynolds: Array, relative_roughness: Array) -> Array:
    """Darcy's friction factor times Re, which stays finite at rest.

    Laminar and Colebrook values are blended smoothly across the transition, for the optimiser's sake.
    """
    turbulent = jnp.maximum(reynolds, _LAMINAR_BELOW)
    rough, smooth, scale = relative_roughness / 3.7, 2.51 / turbulent, 2 / jnp.log(10.0)
    # Newton's method on x = 1 / sqrt(f) = -2 log10(rough + smooth x).
    x = -scale * jnp.log(rough + 7 * smooth)
    for _ in range(2):
        inner = rough + smooth * x
        x -= (x + scale * jnp.log(inner)) / (1 + scale * smooth / inner)
    t = jnp.clip((reynolds - _LAMINAR_BELOW) / (_TURBULENT_ABOVE - _LAMINAR_BELOW), 0, 1)
    return 64 + t * t * (3 - 2 * t) * (turbulent / x**2 - 64)


def velocity(pipes: Pipes, mixture: Mixture) -> Array:
    """m/s."""
    return mixture.rate / SECONDS_PER_DAY / (jnp.pi * pipes.diameter**2 / 4)


def pressure_drop(pipes: Pipes, mixture: Mixture) -> Array:
    """The drop in bar over the whole length, if the mixture stayed as it is."""
    speed = velocity(pipes, mixture)
    reynolds = mixture.density * jnp.abs(speed) * pipes.diameter / mixture.viscosity
    friction = friction_times_reynolds(reynolds, pipes.roughness / pipes.diameter)
    shear = friction * mixture.viscosity * speed * pipes.length / (2 * pipes.diameter**2)
    return (mixture.density * GRAVITY * pipes.rise + shear) / PASCALS_PER_BAR


def march(pipes: Pipes, stream: Stream, pressure: Array, direction: Array) -> Array:
    """The pressure at the other end, by the midpoint rule: `direction` is 1 with the flow, -1 against it."""

    # Recomputing a step for its gradient compiles and runs faster than storing all that is in it.
    @partial(jax.checkpoint, prevent_cse=False)
    def half_step(carry: tuple[Array, Array], finishing: Array) -> tuple[tuple[Array, Array], None]:
        base, probe = carry
        change = -direction * pressure_drop(pipes, stream.at(probe)) / _SEGMENTS
        reached = base + jnp.where(finishing, change, change / 2)
        return (jnp.where(finishing, reached, base), reached), None

    return lax.scan(half_step, (pressure, pressure), jnp.arange(2 * _SEGMENTS) % 2 == 1)[0][0]
