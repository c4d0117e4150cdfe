"""Beggs and Brill's pressure drop of gas with liquid, made continuous across its flow regimes."""

import jax.numpy as jnp
from jaxtyping import Array

from network.equipment.pipe import Pipes, friction_times_reynolds, pressure_drop, velocity
from network.fluids import GRAVITY, PASCALS_PER_BAR, Phases

CRITICAL = 0.8
"""The share of the drop that may go into acceleration. At 1 the flow would be sonic."""
_BLEND = 0.2
"""Intermittent flow turns distributed within this of the boundary, in the logarithm of the Froude number."""
_CORNER = 0.1
_CRAWL = 0.01
"""m/s. The holdup goes by the logarithm of the speed, so that of a still pipe is taken at this one."""


def _ramp(x: Array) -> Array:
    """`x` between 0 and 1, with the corners rounded."""

    def rounded(y: Array) -> Array:
        return jnp.where(y > _CORNER, y, jnp.maximum(y + _CORNER, 0) ** 2 / (4 * _CORNER))

    x = jnp.clip(x, -1, 2)
    return rounded(x) - rounded(x - 1)


def holdup(content: Array, froude: Array, velocity_number: Array, angle: Array) -> Array:
    """The share of the pipe that liquid fills, given its share `content` of the flow.

    The correlation can give more than all of the pipe, and downhill less than none; it is kept within.
    """
    liquid, fast, number = (jnp.log(x) for x in (content, froude, velocity_number))
    sine = jnp.sin(1.8 * angle)
    tilt = (1 - content) * (sine - sine**3 / 3)
    downhill = jnp.log(4.7) - 0.3692 * liquid + 0.1244 * number - 0.5056 * fast

    def regime(a: float, b: float, c: float, uphill: Array | float) -> Array:
        level = jnp.clip(a * jnp.exp(b * liquid - c * fast), content, 1)
        return jnp.clip(level * (1 + tilt * jnp.maximum(jnp.where(angle > 0, uphill, downhill), 0)), content / 10, 1)

    segregated = regime(0.98, 0.4846, 0.0868, jnp.log(0.011) - 3.768 * liquid + 3.539 * number - 1.614 * fast)
    intermittent = regime(0.845, 0.5351, 0.0173, jnp.log(2.96) + 0.305 * liquid - 0.4473 * number + 0.0978 * fast)
    distributed = regime(1.065, 0.5824, 0.0609, 0.0)

    low = 9.252e-4 * jnp.exp(-2.4684 * liquid)
    high = jnp.maximum(0.1 * jnp.exp(-1.4516 * liquid), 1.3 * low)
    slow = segregated + _ramp((froude - low) / (high - low)) * (intermittent - segregated)
    boundary = jnp.minimum(jnp.log(316.0) + 0.302 * liquid, jnp.log(0.5) - 6.738 * liquid)
    t = jnp.clip((fast - boundary + _BLEND) / (2 * _BLEND), 0, 1)
    return slow + t * t * (3 - 2 * t) * (distributed - slow)


def _slip_friction(y: Array) -> Array:
    """The factor on the friction, where y is the liquid's content over its holdup squared.

    A line bridges the curve's pole. As published it ends at 1.2, just short of the curve; here it goes on to meet it.
    """
    line, by_pole = 2.2 * y - 1.2, (y > 1) & (y < 1.1)
    x = jnp.where(by_pole, 0.0, jnp.maximum(jnp.log(y), -7))
    curve = jnp.exp(x / (-0.0523 + x * (3.182 + x * (-0.8725 + 0.01853 * x * x))))
    return jnp.where(by_pole | ((y > 1) & (line < curve)), line, curve)


def gradient(pipes: Pipes, phases: Phases, pressure: Array) -> tuple[Array, Array]:
    """The drop in bar over the whole length if the stream stayed as it is, and the share that accelerates it."""
    liquid, gas, tension = phases
    if gas is None or tension is None:
        return pressure_drop(pipes, liquid), jnp.zeros_like(pressure)
    mixed, content = phases.mixed, jnp.maximum(1 - phases.gas_fraction, 1e-6)
    speed = velocity(pipes, mixed)
    crawl = jnp.where(speed > 2 * _CRAWL, speed, _CRAWL + speed**2 / (4 * _CRAWL))
    number = content * crawl * jnp.sqrt(jnp.sqrt(liquid.density / (GRAVITY * tension)))
    held = holdup(content, crawl**2 / (GRAVITY * pipes.diameter), number, jnp.arcsin(pipes.rise / pipes.length))
    density = gas.density + held * (liquid.density - gas.density)
    reynolds = mixed.density * speed * pipes.diameter / mixed.viscosity
    friction = friction_times_reynolds(reynolds, pipes.roughness / pipes.diameter) * _slip_friction(content / held**2)
    shear = friction * mixed.viscosity * speed * pipes.length / (2 * pipes.diameter**2)
    kinetic = density * speed**2 * (1 - content) / (PASCALS_PER_BAR * jnp.maximum(pressure, 0.1))
    return (density * GRAVITY * pipes.rise + shear) / (PASCALS_PER_BAR * (1 - jnp.minimum(kinetic, CRITICAL))), kinetic
