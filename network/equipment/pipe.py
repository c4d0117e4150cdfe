"""Single-phase flow in straight pipes: the friction factor, the pressure drop, and its integration along a pipe."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from network.fluids import GRAVITY, PASCALS_PER_BAR, SECONDS_PER_DAY, Mixture, OilWaterStream

_MAX_LAMINAR_REYNOLDS = 2000.0
_MIN_TURBULENT_REYNOLDS = 4000.0
"""The usual ends of the transition from laminar to turbulent flow."""
_COLEBROOK_ITERATIONS = 2
"""Newton iterations on Colebrook's equation. Two give the friction factor to about one part in a million."""
_INTEGRATION_STEPS = 4
"""Midpoint steps along a pipe of liquid, whose density changes little. More steps cost time in every evaluation."""


class Pipes(NamedTuple):
    """The geometry of straight pipes in metres, with one entry for each pipe in every field."""

    length: Array
    diameter: Array
    """The inside diameter."""
    rise: Array
    """The height of the outlet above the inlet."""
    roughness: Array
    """The absolute roughness of the wall."""


def friction_times_reynolds(reynolds: Array, relative_roughness: Array) -> Array:
    """Return Darcy's friction factor times the Reynolds number, a product that stays finite at rest.

    The laminar value (64) and Colebrook's are blended smoothly across the transition, because the optimiser needs
    continuous derivatives.
    """
    turbulent_reynolds = jnp.maximum(reynolds, _MAX_LAMINAR_REYNOLDS)
    rough_term = relative_roughness / 3.7
    smooth_term = 2.51 / turbulent_reynolds
    scale = 2 / jnp.log(10.0)
    # Newton's method on x = 1 / sqrt(f) = -2 log10(rough_term + smooth_term x), from x = 7 on the right-hand side.
    x = -scale * jnp.log(rough_term + 7 * smooth_term)
    for _ in range(_COLEBROOK_ITERATIONS):
        argument = rough_term + smooth_term * x
        x -= (x + scale * jnp.log(argument)) / (1 + scale * smooth_term / argument)
    t = jnp.clip((reynolds - _MAX_LAMINAR_REYNOLDS) / (_MIN_TURBULENT_REYNOLDS - _MAX_LAMINAR_REYNOLDS), 0, 1)
    return 64 + t * t * (3 - 2 * t) * (turbulent_reynolds / x**2 - 64)


def compute_velocity(pipes: Pipes, mixture: Mixture) -> Array:
    """Return the mean velocity in m/s: the mixture's in-situ rate over the pipe's cross-section."""
    return mixture.rate / SECONDS_PER_DAY / (jnp.pi * pipes.diameter**2 / 4)


def compute_single_phase_drop(pipes: Pipes, mixture: Mixture) -> Array:
    """Return the hydrostatic and Darcy-Weisbach pressure drop in bar over each pipe, at constant fluid properties."""
    velocity = compute_velocity(pipes, mixture)
    reynolds = mixture.density * jnp.abs(velocity) * pipes.diameter / mixture.viscosity
    friction = friction_times_reynolds(reynolds, pipes.roughness / pipes.diameter)
    friction_drop = friction * mixture.viscosity * velocity * pipes.length / (2 * pipes.diameter**2)
    return (mixture.density * GRAVITY * pipes.rise + friction_drop) / PASCALS_PER_BAR


def traverse_pipe(pipes: Pipes, stream: OilWaterStream, pressure: Array, direction: Array) -> Array:
    """Integrate the pressure of a compressible liquid from one end of each pipe to the other, by the midpoint rule.

    Args:
        pipes: The geometry of the pipes.
        stream: The liquids and their surface rates.
        pressure: The pressure in bar at the known end.
        direction: 1 if the known end is the inlet, and -1 if it is the outlet.

    Returns:
        The pressure in bar at the other end.
    """

    # Recomputing a step for its gradient compiles and runs faster than storing all that is in it.
    @partial(jax.checkpoint, prevent_cse=False)
    def half_step(carry: tuple[Array, Array], is_second_half: Array) -> tuple[tuple[Array, Array], None]:
        """Go from the start of a step to its middle, or with the gradient at the middle to its end."""
        at_start, at_probe = carry
        change = -direction * compute_single_phase_drop(pipes, stream.at(at_probe)) / _INTEGRATION_STEPS
        reached = at_start + jnp.where(is_second_half, change, change / 2)
        return (jnp.where(is_second_half, reached, at_start), reached), None

    (at_end, _), _ = lax.scan(half_step, (pressure, pressure), jnp.arange(2 * _INTEGRATION_STEPS) % 2 == 1)
    return at_end
