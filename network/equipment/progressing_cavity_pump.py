"""Progressing-cavity pumps (PCPs): a displacement in proportion to the speed, less a slip that grows with the rise.

With displacement D, rotor speed N, pressure rise dp and the viscosity mu of the stream at the intake:

    theoretical rate   q_t = D N
    slip               q_s = rated slip * (dp / rated rise) * sqrt(1 cP / mu)
    intake rate        q = q_t - q_s
    shaft power        P = q_t dp + friction torque * angular speed

The volumetric efficiency is q / q_t and the mechanical efficiency is q_t dp / P. Their product is the hydraulic power
q dp over the shaft power. Slip falls only with the root of the viscosity, and not in proportion as in a rigid laminar
gap; this is an empirical rule for rotary pumps, which a test with water cannot check.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from network.equipment.pump import PumpEnvelope, PumpLimits, PumpState
from network.fluids import GRAVITY, PASCALS_PER_BAR, SECONDS_PER_DAY, Mixture

_TEST_VISCOSITY = 1e-3
"""The viscosity in Pa s of the water with which vendors test a pump."""
_WATER_BAR_PER_METRE = 1000 * GRAVITY / PASCALS_PER_BAR
"""The hydrostatic gradient of that water, in whose metres the head is given."""
_VISCOSITY_RANGE = (1e-5, 100.0)
"""The viscosities in Pa s, from a gas's to a bitumen's, beyond which the slip changes no further."""
_MIN_FLOWING_RATE = 1e-6
"""A pump with a lower intake rate, in m3/day, is taken to be stopped, since its well is shut or dead."""
_MIN_RELATIVE_SPEED = 0.1
"""A floor on the relative speed by which the reference rate is divided. It is below any envelope."""
_MIN_POWER = 1e-9
"""A floor in kW on the power by which the efficiency is divided."""
_RISE_OVER_RATING = 1.2
"""The margin above the rated rise in a bound on the pressure rise, so that the rating lies inside that bound."""


def _compute_hydraulic_power(rate: Array, rise: Array) -> Array:
    """Return the power in kW that raises a rate in m3/day by `rise` bar, and zero for a fall of pressure."""
    return jnp.maximum(rise, 0) * PASCALS_PER_BAR * rate / SECONDS_PER_DAY / 1000


class ProgressingCavityPumps(NamedTuple):
    """The `PumpModel` of progressing-cavity pumps. The rotor's speed is in proportion to the motor's frequency.

    Head is in metres of fresh water whatever the fluid, as vendors rate these pumps. A limit on the head is therefore a
    limit on the pressure rise.
    """

    displacement: Float[Any, " pumps"]
    """The theoretical rate per unit of rotor speed, in m3/day per rpm."""
    reference_speed: Float[Any, " pumps"]
    """The rotor's speed in rpm at the reference frequency."""
    reference_frequency: Float[Any, " pumps"]
    """The motor's frequency in Hz at the reference speed."""
    rated_rise: Float[Any, " pumps"]
    """The highest pressure rise in bar that the pump is built for."""
    rated_slip: Float[Any, " pumps"]
    """The rate in m3/day that slips back at the rated rise with water, at any speed."""
    friction_torque: Float[Any, " pumps"]
    """The torque in N m that turns the rotor with no pressure rise."""
    drive_efficiency: Float[Any, " pumps"]
    """The shaft power over the electric power, for the motor, the gearbox and any rods."""

    @classmethod
    def stack(cls, pumps: Sequence["ProgressingCavityPumps"]) -> "ProgressingCavityPumps":
        """Combine single pumps into one model, with an array in each field."""
        return cls(*np.array(pumps, float).T)

    @property
    def rated_head(self) -> Any:
        """The rated pressure rise in metres of fresh water."""
        return self.rated_rise / _WATER_BAR_PER_METRE

    def compute_theoretical_rate(self, frequency: Any) -> Any:
        """Return the rate in m3/day that each pump displaces at a frequency in Hz, before any slip."""
        return self.displacement * self.reference_speed * frequency / self.reference_frequency

    def _compute_slip_per_bar(self, intake: Mixture) -> Array:
        """Return each pump's slip in m3/day for each bar of pressure rise, at the intake stream's viscosity."""
        viscosity = jnp.clip(intake.viscosity, *_VISCOSITY_RANGE)
        return self.rated_slip / self.rated_rise * jnp.sqrt(_TEST_VISCOSITY / viscosity)

    def compute_shaft_power(self, rise: Array, frequency: Array) -> Array:
        """Return the power in kW at each pump's shaft: that of displacing against `rise` bar, and that of friction."""
        frequency = jnp.maximum(frequency, 0)
        radians_per_second = 2 * jnp.pi / 60 * self.reference_speed * frequency / self.reference_frequency
        friction_power = self.friction_torque * radians_per_second / 1000
        return _compute_hydraulic_power(self.compute_theoretical_rate(frequency), rise) + friction_power

    def pressure_rise(self, intake: Mixture, frequency: Array) -> Array:
        """Return the rise in bar at which the slip makes up the difference between displacement and intake rate.

        The rise is negative if more than the theoretical rate is forced through the pump.
        """
        return (self.compute_theoretical_rate(frequency) - intake.rate) / self._compute_slip_per_bar(intake)

    def operate(self, intake: Mixture, rise: Array, frequency: Array | None = None) -> PumpState:
        """Return the operating point at which each pump raises its intake stream by `rise` bar.

        Where `frequency` is None or NaN, the frequency is the one that displaces the intake rate and the slip. A pump
        through which nothing flows takes no power.
        """
        displaced = intake.rate + self._compute_slip_per_bar(intake) * rise
        needed = displaced / self.compute_theoretical_rate(1.0)
        frequency = needed if frequency is None else jnp.where(jnp.isnan(frequency), needed, jnp.nan_to_num(frequency))
        running_power = self.compute_shaft_power(rise, frequency) / self.drive_efficiency
        return PumpState(
            frequency=frequency,
            head=rise / _WATER_BAR_PER_METRE,
            intake_rate=intake.rate,
            reference_rate=intake.rate / jnp.maximum(frequency / self.reference_frequency, _MIN_RELATIVE_SPEED),
            power=jnp.where(intake.rate > _MIN_FLOWING_RATE, running_power, 0.0),
            efficiency=jnp.minimum(
                _compute_hydraulic_power(intake.rate, rise) / jnp.maximum(running_power, _MIN_POWER), 1
            ),
        )

    def max_pressure_rise(self, frequency: Any) -> Any:
        """Return an upper bound in bar on the rise within the envelope, which the rating sets at any frequency."""
        return _RISE_OVER_RATING * self.rated_rise

    def envelope(self, limits: PumpLimits, point_count: int) -> PumpEnvelope:
        """Return the curve with water between the limits on the head, and the area that the range of speeds covers.

        The area reaches from the rate with water at the lowest speed to the theoretical rate at the highest, so that it
        holds the operating points of any liquid that is more viscous than water.
        """
        min_head, max_head = limits.head
        min_frequency, max_frequency = limits.frequency
        falling_head = np.linspace(max_head, min_head, point_count)
        slip = self.rated_slip * falling_head / self.rated_head
        curve_rate = np.maximum(self.compute_theoretical_rate(self.reference_frequency) - slip, 0)
        slowest = np.maximum(self.compute_theoretical_rate(min_frequency) - slip, 0)
        ones = np.ones_like(falling_head)
        fastest = self.compute_theoretical_rate(max_frequency) * ones
        along_bottom = np.linspace(slowest[-1], fastest[-1], point_count)
        along_top = np.linspace(fastest[0], slowest[0], point_count)
        return PumpEnvelope(
            reference_frequency=self.reference_frequency,
            curve_rate=curve_rate,
            curve_head=falling_head,
            outline_rate=np.concatenate([slowest, along_bottom, fastest, along_top]),
            outline_head=np.concatenate([falling_head, min_head * ones, falling_head[::-1], max_head * ones]),
        )
