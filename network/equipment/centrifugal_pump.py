"""Centrifugal pumps: the head at a frequency, and the frequency for a head."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from numpy.polynomial import Polynomial

from network.fluids import GRAVITY, PASCALS_PER_BAR, SECONDS_PER_DAY, Mixture

_BISECTIONS = 30
_RPM_PER_HERTZ = 3500 / 60
_IDLE = 0.1
"""Below this fraction of its reference frequency a pump is idling, and its state only stays finite and smooth."""


class Pumps(NamedTuple):
    """Pumps that follow the affinity laws."""

    head: Float[Any, "terms pumps"]
    """The whole pump's head (m) at the reference frequency, in rising powers of the intake rate (m3/day)."""
    runout: Float[Any, " pumps"]
    """The rate up to which that polynomial is trusted; see `trusted_rate`."""
    reference_frequency: Float[Any, " pumps"]
    efficiency: Float[Any, " pumps"]
    efficiency_curve: Float[Any, "terms pumps"] | None = None
    """A factor on that, in rising powers of the rate at the reference frequency."""
    best_point: Float[Any, "2 pumps"] | None = None
    """The rate of best efficiency, and `viscosity_parameter` there; zero for a pump that is not derated."""


class PumpState(NamedTuple):
    """Where each pump runs: Hz, m, m3/day and kW."""

    frequency: Array
    head: Array
    intake_rate: Array
    reference_rate: Array
    """The intake rate scaled to the reference frequency, which the envelope bounds."""
    power: Array
    efficiency: Array


def trusted_rate(head: list[float], max_rate: float) -> float:
    """How far a fitted curve is used: while its head is above zero and rises with the frequency.

    That is at most three times the envelope's top, and less than the top for a curve that is unusable.
    """
    curve, rates = Polynomial(head), np.linspace(0, 3 * max_rate, 301)
    sound = (curve(rates) > 0.02 * abs(head[0])) & (curve(rates) > rates * curve.deriv()(rates) / 1.9)
    return float(rates[-1] if sound.all() else rates[max(int(np.argmin(sound)) - 1, 0)])


def viscosity_parameter(rate: float, stage_head: float, frequency: float) -> float:
    """B of ANSI/HI 9.6.7 for 1 cSt, from the point of best efficiency, for a two-pole motor."""
    return 16.5 * stage_head**0.0625 / ((rate / 24) ** 0.375 * (_RPM_PER_HERTZ * frequency) ** 0.25)


def _polynomial(coefficients: Array, rate: Array) -> Array:
    total = jnp.zeros_like(rate)
    for coefficient in coefficients[::-1]:
        total = total * rate + coefficient
    return total


def head_at(pumps: Pumps, rate: Array, speed_squared: Array) -> Array:
    """Head at an intake rate and a squared relative speed.

    Past the run-out the curve goes on as a parabola in the rate. The head is then linear in the
    squared speed, and has a root for any demand, even a negative one.
    """
    value, slope = jax.jvp(lambda q: _polynomial(pumps.head, q), (pumps.runout,), (jnp.ones_like(pumps.runout),))
    fall = -slope / (2 * pumps.runout)
    on_curve = speed_squared * pumps.runout**2 > rate**2
    scaled = jnp.where(on_curve, rate, 0.0) * lax.rsqrt(jnp.where(on_curve, speed_squared, 1.0))
    beyond = (value + fall * pumps.runout**2) * speed_squared - fall * rate**2
    return jnp.where(on_curve, speed_squared * _polynomial(pumps.head, scaled), beyond)


def derating(pumps: Pumps, intake: Mixture, speed_squared: Array) -> tuple[Any, Any, Any]:
    """The factors of ANSI/HI 9.6.7 on the rate, the head and the efficiency that water would have."""
    if pumps.best_point is None:
        return 1.0, 1.0, 1.0
    (best_rate, parameter), speed = pumps.best_point, jnp.sqrt(jnp.maximum(speed_squared, _IDLE**2))
    b = jnp.clip(parameter * jnp.sqrt(1e6 * intake.viscosity / intake.density / speed), 1, 100)
    on_rate = 2.71 ** (-0.165 * jnp.log10(b) ** 3.15)
    on_head = 1 - (1 - on_rate) * jnp.clip(intake.rate / (on_rate * speed * best_rate), 1e-9, 1.4) ** 0.75
    return on_rate, on_head, b ** (-0.0547 * b**0.69)


def _head(pumps: Pumps, intake: Mixture, speed_squared: Array) -> Array:
    on_rate, on_head, _ = derating(pumps, intake, speed_squared)
    return on_head * head_at(pumps, intake.rate / on_rate, speed_squared)


def pressure_rise(pumps: Pumps, intake: Mixture, frequency: Array) -> Array:
    """Bar. The stream is taken to stay as it is at the intake."""
    return (
        _head(pumps, intake, (frequency / pumps.reference_frequency) ** 2) * intake.density * GRAVITY / PASCALS_PER_BAR
    )


def _speed_squared(pumps: Pumps, intake: Mixture, head: Array) -> Array:
    def excess(speed_squared: Array) -> Array:
        return _head(pumps, intake, speed_squared) - head

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, width = bracket
        above = lax.stop_gradient(excess(stretched(low + width))) > 0
        return jnp.where(above, low, low + width), width / 2

    def stretched(x: Array) -> Array:
        """From (-1, 1) to all numbers."""
        return x / (1 - jnp.abs(x))

    low, width = lax.fori_loop(0, _BISECTIONS, halve, (jnp.full_like(head, -1), jnp.ones(())))
    root = stretched(low + width)
    # One Newton step gives the last digits and the implicit derivative.
    value, slope = jax.jvp(excess, (root,), (jnp.ones_like(root),))
    return root - value / lax.stop_gradient(slope)


def operate(pumps: Pumps, intake: Mixture, rise: Array, frequency: Array | None = None) -> PumpState:
    """The state in which each pump raises its intake stream by `rise` bar. A `frequency` that is NaN is found."""
    head = rise * PASCALS_PER_BAR / (intake.density * GRAVITY)
    square = _speed_squared(pumps, intake, head)
    idling = _IDLE / (1 + (_IDLE**2 - jnp.minimum(square, _IDLE**2)) / (2 * _IDLE**2))
    speed = jnp.where(square > _IDLE**2, jnp.sqrt(jnp.maximum(square, _IDLE**2)), idling)
    if frequency is not None:
        speed = jnp.where(jnp.isnan(frequency), speed, jnp.nan_to_num(frequency) / pumps.reference_frequency)
    reference_rate = intake.rate / jnp.maximum(speed, _IDLE)
    on_rate, _, on_efficiency = derating(pumps, intake, speed**2)
    efficiency = pumps.efficiency * on_efficiency * jnp.ones_like(head)
    if pumps.efficiency_curve is not None:
        along = jnp.minimum(reference_rate / on_rate, pumps.runout)
        efficiency *= jnp.clip(_polynomial(pumps.efficiency_curve, along), 0.05, 1)
    watts = jnp.maximum(rise, 0) * PASCALS_PER_BAR * intake.rate / SECONDS_PER_DAY / efficiency
    return PumpState(speed * pumps.reference_frequency, head, intake.rate, reference_rate, watts / 1000, efficiency)
