"""Beggs and Brill's correlation for the pressure drop of gas with liquid, made continuous across its flow regimes.

The numbers inside the formulas are the published coefficients.
"""

import jax.numpy as jnp
from jaxtyping import Array

from network.equipment.pipe import Pipes, compute_single_phase_drop, compute_velocity, friction_times_reynolds
from network.fluids import GRAVITY, PASCALS_PER_BAR, Phases

MAX_ACCELERATION_SHARE = 0.8
"""The largest share of the pressure drop that may go into acceleration. At 1 the flow would be sonic."""
_REGIME_BLEND_WIDTH = 0.2
"""Intermittent flow turns distributed within this distance of the boundary, in the logarithm of the Froude number."""
_CORNER_WIDTH = 0.1
"""The half-width of a ramp's rounded corners. Wider corners are smoother, and depart more from the correlation."""
_MIN_VELOCITY = 0.01
"""The velocity in m/s at which a pipe without flow takes its holdup, which depends on the velocity's logarithm."""
_MIN_LIQUID_FRACTION = 1e-6
"""A floor on the no-slip liquid fraction, which keeps its logarithm finite in dry gas."""
_MIN_TRANSITION_RATIO = 1.3
"""The transition regime spans at least this ratio of Froude numbers. Its published bounds cross in nearly dry gas."""
_MIN_PRESSURE = 0.1
"""A floor in bar on the pressure in the acceleration term, since an iteration may pass through zero."""


def _smooth_ramp(x: Array) -> Array:
    """Return `x` clipped to the range from 0 to 1, with both corners rounded by parabolas."""

    def smooth_positive_part(y: Array) -> Array:
        return jnp.where(y > _CORNER_WIDTH, y, jnp.maximum(y + _CORNER_WIDTH, 0) ** 2 / (4 * _CORNER_WIDTH))

    x = jnp.clip(x, -1, 2)
    return smooth_positive_part(x) - smooth_positive_part(x - 1)


def compute_holdup(liquid_fraction: Array, froude: Array, velocity_number: Array, angle: Array) -> Array:
    """Return the liquid holdup, which is the share of the pipe's cross-section that liquid fills.

    The correlation can give more than 1, and downhill less than 0, so the result is kept between a tenth of
    `liquid_fraction` and 1.

    Args:
        liquid_fraction: The liquid's share of the in-situ volumetric rate (the no-slip holdup).
        froude: The mixture's Froude number, v^2 / (g d).
        velocity_number: The liquid velocity number of Duns and Ros.
        angle: The inclination from the horizontal in radians, positive uphill.
    """
    log_liquid = jnp.log(liquid_fraction)
    log_froude = jnp.log(froude)
    log_number = jnp.log(velocity_number)
    sine = jnp.sin(1.8 * angle)
    inclination = (1 - liquid_fraction) * (sine - sine**3 / 3)
    downhill = jnp.log(4.7) - 0.3692 * log_liquid + 0.1244 * log_number - 0.5056 * log_froude

    def regime_holdup(a: float, b: float, c: float, uphill: Array | float) -> Array:
        """Return the horizontal holdup a * liquid_fraction^b / froude^c, corrected for the inclination."""
        horizontal = jnp.clip(a * jnp.exp(b * log_liquid - c * log_froude), liquid_fraction, 1)
        correction = 1 + inclination * jnp.maximum(jnp.where(angle > 0, uphill, downhill), 0)
        return jnp.clip(horizontal * correction, liquid_fraction / 10, 1)

    segregated = regime_holdup(
        0.98, 0.4846, 0.0868, jnp.log(0.011) - 3.768 * log_liquid + 3.539 * log_number - 1.614 * log_froude
    )
    intermittent = regime_holdup(
        0.845, 0.5351, 0.0173, jnp.log(2.96) + 0.305 * log_liquid - 0.4473 * log_number + 0.0978 * log_froude
    )
    distributed = regime_holdup(1.065, 0.5824, 0.0609, 0.0)

    transition_start = 9.252e-4 * jnp.exp(-2.4684 * log_liquid)
    transition_end = jnp.maximum(0.1 * jnp.exp(-1.4516 * log_liquid), _MIN_TRANSITION_RATIO * transition_start)
    intermittent_weight = _smooth_ramp((froude - transition_start) / (transition_end - transition_start))
    at_low_froude = segregated + intermittent_weight * (intermittent - segregated)
    log_boundary = jnp.minimum(jnp.log(316.0) + 0.302 * log_liquid, jnp.log(0.5) - 6.738 * log_liquid)
    t = jnp.clip((log_froude - log_boundary + _REGIME_BLEND_WIDTH) / (2 * _REGIME_BLEND_WIDTH), 0, 1)
    return at_low_froude + t * t * (3 - 2 * t) * (distributed - at_low_froude)


def compute_friction_multiplier(y: Array) -> Array:
    """Return the ratio of the two-phase friction factor to the no-slip one, for y = liquid fraction / holdup^2.

    A straight line bridges the pole of the published curve. As published the line ends at y = 1.2, just short of the
    curve; here the line goes on until it meets the curve, so that the result has no jump.
    """
    line = 2.2 * y - 1.2
    is_near_pole = (y > 1) & (y < 1.1)
    x = jnp.where(is_near_pole, 0.0, jnp.maximum(jnp.log(y), -7))
    curve = jnp.exp(x / (-0.0523 + x * (3.182 + x * (-0.8725 + 0.01853 * x * x))))
    return jnp.where(is_near_pole | ((y > 1) & (line < curve)), line, curve)


def compute_two_phase_drop(pipes: Pipes, phases: Phases, pressure: Array) -> tuple[Array, Array]:
    """Compute the pressure drop of a gas-liquid stream by Beggs and Brill, at constant fluid properties.

    A fluid model without gas gets the single-phase drop. For pipes 1 m long, the drop is the pressure gradient.

    Returns:
        The drop in bar over each pipe's whole length, and the share of that drop that goes into acceleration (Ek).
        The drop uses a share of at most `MAX_ACCELERATION_SHARE`; the share that is returned has no such cap.
    """
    liquid, gas, surface_tension = phases
    if gas is None or surface_tension is None:
        return compute_single_phase_drop(pipes, liquid), jnp.zeros_like(pressure)
    no_slip = phases.mixed
    liquid_fraction = jnp.maximum(1 - phases.gas_fraction, _MIN_LIQUID_FRACTION)
    velocity = compute_velocity(pipes, no_slip)

    floored_velocity = jnp.where(
        velocity > 2 * _MIN_VELOCITY, velocity, _MIN_VELOCITY + velocity**2 / (4 * _MIN_VELOCITY)
    )
    velocity_number = (
        liquid_fraction * floored_velocity * jnp.sqrt(jnp.sqrt(liquid.density / (GRAVITY * surface_tension)))
    )
    froude = floored_velocity**2 / (GRAVITY * pipes.diameter)
    holdup = compute_holdup(liquid_fraction, froude, velocity_number, jnp.arcsin(pipes.rise / pipes.length))
    density = gas.density + holdup * (liquid.density - gas.density)

    reynolds = no_slip.density * velocity * pipes.diameter / no_slip.viscosity
    no_slip_friction = friction_times_reynolds(reynolds, pipes.roughness / pipes.diameter)
    friction = no_slip_friction * compute_friction_multiplier(liquid_fraction / holdup**2)
    friction_drop = friction * no_slip.viscosity * velocity * pipes.length / (2 * pipes.diameter**2)

    acceleration_share = (
        density * velocity**2 * (1 - liquid_fraction) / (PASCALS_PER_BAR * jnp.maximum(pressure, _MIN_PRESSURE))
    )
    pascals = density * GRAVITY * pipes.rise + friction_drop
    return pascals / (
        PASCALS_PER_BAR * (1 - jnp.minimum(acceleration_share, MAX_ACCELERATION_SHARE))
    ), acceleration_share
