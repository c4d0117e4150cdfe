"""Centrifugal pumps, such as ESPs: a polynomial head curve, the affinity laws, and the viscosity correction.

At a relative speed s (the frequency over the reference frequency), the head at a rate q is s^2 H(q / s). The stream is
taken to keep the rate and the density that it has at the intake.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from numpy.polynomial import Polynomial
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

from network.equipment.pump import MAX_BAR_PER_METRE, PumpEnvelope, PumpLimits, PumpState
from network.fluids import GRAVITY, PASCALS_PER_BAR, SECONDS_PER_DAY, Mixture

_RPM_PER_HERTZ = 3500 / 60
"""A two-pole induction motor turns at about 3,500 rpm at 60 Hz."""
_BISECTIONS = 30
"""Bisections in the search for a speed. They give nine digits, and a Newton step then gives the rest."""
_IDLE_SPEED = 0.1
"""Below this relative speed a pump is idling, and its state is only continued so as to stay finite and smooth."""
_MIN_EFFICIENCY = 0.05
"""A floor on the efficiency curve, which falls to zero at shut-off and would make the power infinite."""
_MAX_HEAD_OVER_SHUT_OFF = 1.2
"""The allowance, in a bound on the pressure rise, for a head curve that rises above its shut-off head."""
_MAX_RUNOUT_RATIO = 3
"""A fitted curve is never used beyond this multiple of the envelope's highest rate."""
_RUNOUT_SAMPLES = 301
"""The run-out is looked for in steps of 1 % of the envelope's highest rate."""
_MIN_HEAD_SHARE = 0.02
"""A curve has run out where its head is below this share of the shut-off head."""
_MAX_HEAD_ELASTICITY = 1.9
"""The head rises with the speed only while q H'(q) / H is below 2. This bound leaves a margin."""


class CentrifugalPumps(NamedTuple):
    """The `PumpModel` of centrifugal pumps, which follow the affinity laws. Head is in metres of the pumped fluid."""

    head: Float[Any, "terms pumps"]
    """The whole pump's head in m at the reference frequency, in rising powers of the intake rate in m3/day."""
    runout: Float[Any, " pumps"]
    """The rate in m3/day up to which that polynomial is trusted; see `find_runout`."""
    reference_frequency: Float[Any, " pumps"]
    """The frequency in Hz at which the curves hold."""
    efficiency: Float[Any, " pumps"]
    """A constant efficiency, from electric to hydraulic power."""
    efficiency_curve: Float[Any, "terms pumps"] | None = None
    """A factor on `efficiency`, in rising powers of the rate at the reference frequency; None if no pump has one."""
    derating_data: Float[Any, "2 pumps"] | None = None
    """The rate of best efficiency in m3/day, and `compute_viscosity_parameter` there. That parameter is zero for a
    pump that is not derated for viscosity, and the field is None if no pump is."""

    @classmethod
    def stack(cls, pumps: Sequence["CentrifugalPumps"]) -> "CentrifugalPumps":
        """Combine single pumps, of which there may be none. A correction that no pump has becomes None."""
        efficiency_curves = _stack_polynomials(
            [np.ones(1) if pump.efficiency_curve is None else pump.efficiency_curve for pump in pumps]
        )
        not_derated = np.array([1.0, 0.0])
        derating_data = np.reshape(
            [not_derated if pump.derating_data is None else pump.derating_data for pump in pumps], (-1, 2)
        ).T
        _, viscosity_parameters = derating_data
        return cls(
            head=_stack_polynomials([pump.head for pump in pumps]),
            runout=np.array([pump.runout for pump in pumps], float),
            reference_frequency=np.array([pump.reference_frequency for pump in pumps], float),
            efficiency=np.array([pump.efficiency for pump in pumps], float),
            efficiency_curve=efficiency_curves if len(efficiency_curves) > 1 else None,
            derating_data=derating_data if viscosity_parameters.any() else None,
        )

    def pressure_rise(self, intake: Mixture, frequency: Array) -> Array:
        """Return each pump's pressure rise in bar at a frequency in Hz: its head times the intake's density times g."""
        head = self._compute_head(intake, (frequency / self.reference_frequency) ** 2)
        return head * intake.density * GRAVITY / PASCALS_PER_BAR

    def operate(self, intake: Mixture, rise: Array, frequency: Array | None = None) -> PumpState:
        """Return the operating point at which each pump raises its intake stream by `rise` bar.

        Where `frequency` is None or NaN, the frequency is the one at which the curve gives the head. If so little head
        is needed that the pump would idle, the frequency tends smoothly to zero, and still rises with `rise`.
        """
        head = rise * PASCALS_PER_BAR / (intake.density * GRAVITY)
        speed_squared = self._solve_speed_squared(intake, head)
        idle_squared = _IDLE_SPEED**2
        idling_speed = _IDLE_SPEED / (
            1 + (idle_squared - jnp.minimum(speed_squared, idle_squared)) / (2 * idle_squared)
        )
        speed = jnp.where(
            speed_squared > idle_squared, jnp.sqrt(jnp.maximum(speed_squared, idle_squared)), idling_speed
        )
        if frequency is not None:
            speed = jnp.where(jnp.isnan(frequency), speed, jnp.nan_to_num(frequency) / self.reference_frequency)
        reference_rate = intake.rate / jnp.maximum(speed, _IDLE_SPEED)

        rate_factor, _, efficiency_factor = self.compute_derating(intake, speed**2)
        efficiency = self.efficiency * efficiency_factor * jnp.ones_like(head)
        if self.efficiency_curve is not None:
            water_rate = jnp.minimum(reference_rate / rate_factor, self.runout)
            efficiency *= jnp.clip(_evaluate_polynomial(self.efficiency_curve, water_rate), _MIN_EFFICIENCY, 1)
        watts = jnp.maximum(rise, 0) * PASCALS_PER_BAR * intake.rate / SECONDS_PER_DAY / efficiency
        return PumpState(
            frequency=speed * self.reference_frequency,
            head=head,
            intake_rate=intake.rate,
            reference_rate=reference_rate,
            power=watts / 1000,
            efficiency=efficiency,
        )

    def max_pressure_rise(self, frequency: Any) -> Any:
        """Return an upper bound in bar on the rise up to a frequency in Hz, from the shut-off head in heavy brine."""
        shut_off_head = self.head[0]
        speed = frequency / self.reference_frequency
        return _MAX_HEAD_OVER_SHUT_OFF * MAX_BAR_PER_METRE * shut_off_head * speed**2

    def envelope(self, limits: PumpLimits, point_count: int) -> PumpEnvelope:
        """Return the water curve between the limits on the reference rate, and the area that it covers over speed."""
        rate = np.linspace(*limits.reference_rate, point_count)
        head = polyval(rate, self.head, tensor=False)
        min_speed, max_speed = (frequency / self.reference_frequency for frequency in limits.frequency)
        outline_rate, outline_head = outline_by_affinity_laws(rate, head, min_speed, max_speed)
        return PumpEnvelope(self.reference_frequency, rate, head, outline_rate, outline_head)

    def compute_derating(self, intake: Mixture, speed_squared: Array) -> tuple[Any, Any, Any]:
        """Return the viscosity corrections of ANSI/HI 9.6.7: the factors on the rate, head and efficiency for water.

        `speed_squared` is the square of the relative speed. All three factors are 1 for a pump that is not derated.
        """
        if self.derating_data is None:
            return 1.0, 1.0, 1.0
        speed = jnp.sqrt(jnp.maximum(speed_squared, _IDLE_SPEED**2))
        best_rate, viscosity_parameter = self.derating_data
        centistokes = 1e6 * intake.viscosity / intake.density
        b = jnp.clip(viscosity_parameter * jnp.sqrt(centistokes / speed), 1, 100)
        rate_factor = 2.71 ** (-0.165 * jnp.log10(b) ** 3.15)
        head_factor = (
            1 - (1 - rate_factor) * jnp.clip(intake.rate / (rate_factor * speed * best_rate), 1e-9, 1.4) ** 0.75
        )
        return rate_factor, head_factor, b ** (-0.0547 * b**0.69)

    def _compute_water_head(self, rate: Array, speed_squared: Array) -> Array:
        """Return the head in m with water, at a rate in m3/day and a squared relative speed, by the affinity laws.

        Past the run-out the curve goes on as a parabola in the rate. The head is then linear in the squared speed, so
        that some squared speed gives any head, even a negative one.
        """
        runout_head, runout_slope = jax.jvp(
            lambda q: _evaluate_polynomial(self.head, q), (self.runout,), (jnp.ones_like(self.runout),)
        )
        curvature = -runout_slope / (2 * self.runout)
        is_on_curve = speed_squared * self.runout**2 > rate**2
        reference_rate = jnp.where(is_on_curve, rate, 0.0) * lax.rsqrt(jnp.where(is_on_curve, speed_squared, 1.0))
        beyond_runout = (runout_head + curvature * self.runout**2) * speed_squared - curvature * rate**2
        return jnp.where(is_on_curve, speed_squared * _evaluate_polynomial(self.head, reference_rate), beyond_runout)

    def _compute_head(self, intake: Mixture, speed_squared: Array) -> Array:
        """Return the head in m for the intake stream at a squared relative speed, corrected for viscosity."""
        rate_factor, head_factor, _ = self.compute_derating(intake, speed_squared)
        return head_factor * self._compute_water_head(intake.rate / rate_factor, speed_squared)

    def _solve_speed_squared(self, intake: Mixture, head: Array) -> Array:
        """Find by bisection the squared relative speed at which each pump gives `head` metres. It may be negative."""

        def excess_head(speed_squared: Array) -> Array:
            return self._compute_head(intake, speed_squared) - head

        def to_real_line(x: Array) -> Array:
            """Map the interval from -1 to 1, in which the bisection runs, onto all real numbers."""
            return x / (1 - jnp.abs(x))

        def bisect(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            low, half_width = bracket
            is_too_fast = lax.stop_gradient(excess_head(to_real_line(low + half_width))) > 0
            return jnp.where(is_too_fast, low, low + half_width), half_width / 2

        low, half_width = lax.fori_loop(0, _BISECTIONS, bisect, (jnp.full_like(head, -1), jnp.ones(())))
        root = to_real_line(low + half_width)
        # One Newton step gives the last digits and the implicit derivative.
        value, slope = jax.jvp(excess_head, (root,), (jnp.ones_like(root),))
        return root - value / lax.stop_gradient(slope)


def _evaluate_polynomial(coefficients: Array, rate: Array) -> Array:
    """Evaluate each pump's polynomial by Horner's rule. The first axis of `coefficients` is in rising powers."""
    total = jnp.zeros_like(rate)
    for coefficient in coefficients[::-1]:
        total = total * rate + coefficient
    return total


def _stack_polynomials(polynomials: Sequence[NDArray]) -> NDArray:
    """Return the coefficients of polynomials as the columns of one array, padded with zeros to the highest degree."""
    term_count = max(map(len, polynomials), default=1)
    padded = [np.pad(polynomial, (0, term_count - len(polynomial))) for polynomial in polynomials]
    return np.array(padded).reshape(-1, term_count).T


def outline_by_affinity_laws(rate: NDArray, head: NDArray, min_speed: Any, max_speed: Any) -> tuple[NDArray, NDArray]:
    """Return the rates and heads around the area that a centrifugal pump's curve covers between two relative speeds.

    `rate` and `head` hold the curve at the reference frequency, with its points along the first axis. The outline has
    the four sides of `PumpEnvelope.outline_rate`.
    """
    rising_speed = np.linspace(min_speed, max_speed, len(rate))
    ones = np.ones_like(rate)
    speed = np.concatenate([min_speed * ones, rising_speed, max_speed * ones, rising_speed[::-1]])

    def go_around(curve: NDArray) -> NDArray:
        return np.concatenate([curve, curve[-1] * ones, curve[::-1], curve[0] * ones])

    return go_around(rate) * speed, go_around(head) * speed**2


def find_runout(head: list[float], max_rate: float) -> float:
    """Return the rate in m3/day up to which a fitted head curve is usable: positive, and rising with the speed.

    Args:
        head: The curve's coefficients, in rising powers of the rate.
        max_rate: The highest rate of the pump's envelope in m3/day.

    Returns:
        At most three times `max_rate`. A result below `max_rate` means that the curve does not cover the envelope.
    """
    curve = Polynomial(head)
    rates = np.linspace(0, _MAX_RUNOUT_RATIO * max_rate, _RUNOUT_SAMPLES)
    has_head = curve(rates) > _MIN_HEAD_SHARE * abs(head[0])
    rises_with_speed = curve(rates) > rates * curve.deriv()(rates) / _MAX_HEAD_ELASTICITY
    is_usable = has_head & rises_with_speed
    if is_usable.all():
        return float(rates[-1])
    return float(rates[max(int(np.argmin(is_usable)) - 1, 0)])


def compute_viscosity_parameter(rate: float, stage_head: float, frequency: float) -> float:
    """Return the parameter B of ANSI/HI 9.6.7 for a liquid of 1 cSt, in a pump with a two-pole motor.

    Args:
        rate: The rate of best efficiency in m3/day.
        stage_head: The head of one stage at that rate, in m.
        frequency: The frequency in Hz at which the rate and the head hold.
    """
    return 16.5 * stage_head**0.0625 / ((rate / 24) ** 0.375 * (_RPM_PER_HERTZ * frequency) ** 0.25)
